"""Post-processing of daily rain: `QuantileMapping` and `CPP`, after Li, Jin and Shao (2021).

Both take a raw forecast to its probability under the raw forecasts' distribution, turn that into
probabilities under the observations' distribution, and read off the amounts. They differ in the
middle step. The equations are those of the paper's appendix, and `_kernels/rain` computes them.
The scores of its equations 2 and 3 are in `_verify/metrics.py`.

- `quantile_mapping`: the middle step of equation A1, which keeps the probability.
- `cpp`: the middle step of equations A2 to A5, which draws from a copula.
- `base`: the settings that they share, and the layout of a fit.
- `inputs` and `amounts`: a raw forecast's labels, and its units.
- `pools`: the sliding window of forecasts and observations that each model learns from.
- `marginal`: the two distributions, equations A6 to A10.
- `shuffle`: the Schaake shuffle.
- `solver`: those steps in order, on plain arrays.
"""
