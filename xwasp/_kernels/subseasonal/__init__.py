"""Kernels of BJP and STP-CBaM. Equation numbers are those of Li, Xü, Wu, Zhu and Wang.

| File | Step | Equations |
| --- | --- | --- |
| `field_patterns.py` | A field's pattern, its significance, and the projection on it | 1, 2 |
| `sample_sums.py` | The sums over years that those patterns are made of | |
| `yeo_johnson.py` | Normalise a predictor or the response, and undo that | 3, 4 |
| `joint.py` | The parameters θ of the bivariate normal | 5 to 9 |
| `bjp.py` | Fit one model for each predictor | 10 |
| `gibbs.py` | Sample the posterior of θ when values are censored | 10 |
| `bjp_predict.py` | Predictive distributions and their densities | 11 |
| `bjp_members.py` | Members of those, and of the mixture | 11, 12 |
| `member_variates.py` | The random variates of all the members at once | |
| `bounds.py` | Keep the members within reach of the training records | |
| `mixture_weights.py` | The weights of the mixture | 13, 14 |

A *problem* is one cell at one lead: a response, with a *model* of it for each predictor.

Roots and logarithms come from NumPy, not `math`, which raises errors where compiled code gives
NaN or infinity, and so would behave differently with the JIT off.
"""
