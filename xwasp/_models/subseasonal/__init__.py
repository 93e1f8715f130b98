"""BJP and STP-CBaM, for sub-seasonal and seasonal ensembles.

They follow Li, Xü, Wu, Zhu and Wang, "A statistical-dynamical approach for probabilistic
prediction of sub-seasonal precipitation anomalies over 17 hydroclimatic regions in China". Start
with `cbam_solver.py`, which runs the paper's steps in order. The equations themselves are computed
in `_kernels/subseasonal`, and the signal of section 3.1 in `_climate/intraseasonal.py`. The scores
of equations 15 to 19 are in `_verify/metrics.py`.

| File | Job | Paper |
| --- | --- | --- |
| `bjp.py` | `BJP`: settings, inputs and solver | 3.2.2 |
| `cbam.py` | `CBaM`: settings, and the role of each variable of x | 3.2 |
| `cbam_solver.py` | Learn the predictors, fit a model on each, and weigh the models | 3.2 |
| `cbam_fields.py` | Match forecast and observed fields by their labels | |
| `cbam_projection.py` | Turn each field into one predictor | 3.2.1 |
| `cbam_indices.py` | Put indices through a variance transform | Not in it |
| `inputs.py` | Pair starts with observations, and group them by month | |
| `censoring.py` | The limits below which amounts are only known to be small | Not in it |
| `parameters.py` | Fitted models as the variables of `Fit.params` | Equations 6 to 9 |
| `records.py` | The lowest and highest training response, which bound the members | Not in it |
| `solver.py` | Fit one start month at a time, for one fold or many | 3.3 |
| `sampler.py` | Draw members from fitted models | Equations 11 and 12 |

A *problem* is one cell at one lead: a response, with a *model* of it for each predictor.
"""
