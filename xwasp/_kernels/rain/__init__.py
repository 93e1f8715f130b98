"""Kernels of quantile mapping and copula post-processing, after Li, Jin and Shao (2021).

The equations are those of the paper's appendix. A row is one cell and lead.

- `marginals`: the empirical and hybrid distributions, A9, and their quantiles, A10.
- `burr_tail`: the hybrid's tail, A6 and A7, and its fit, A8.
- `copulas`: each family's C of A2, its h of A3, and the inverse of h.
- `copula_fit`: the censored likelihood, the choice by AIC, and the draws of A4 and A5.
- `shuffle_keys`: the random streams, and the ranks of the Schaake shuffle.
"""
