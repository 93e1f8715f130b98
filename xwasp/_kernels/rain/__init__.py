"""Kernels of quantile mapping and copula post-processing, after Li, Jin and Shao (2021).

The equations are those of the paper's appendix. A row is one cell and lead.

- `marginals`: the empirical and hybrid distributions, A9, and their quantiles, A10.
- `burr_tail`: the hybrid's tail, A6 and A7, and its fit, A8.
- `tail_moments`: the correction of that fit's bias, which is not in the paper.
- `new_forecasts`: what a forecast adds to the sample that it is ranked in; nor is this.
- `copulas`: each family's C of A2, its h of A3, and the inverse of h.
- `copula_fit`: the censored likelihood, the choice by AIC, and the draws of A4 and A5.
- `shuffle_keys`: the random streams, and the ranks of the Schaake shuffle.
"""
