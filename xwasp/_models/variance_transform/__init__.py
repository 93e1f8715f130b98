"""The variance transform, which WASP, HLC and CBaM all use.

It follows sections 2.1 and 2.2 of Jiang, Rashid, Johnson and Sharma (2021), *Environmental
Modelling and Software* 135, 104907. The equations are computed in
`xwasp._kernels.wasp.variance_transform`. Two other papers give the same ones under other numbers:

| Formula | This paper | Jiang, Sharma and Johnson (2021) | Jiang, Choudhury and Sharma (2025) |
| --- | --- | --- | --- |
| The bands of X | Section 2.1 | 1, 2 | 1 |
| The covariances C | 2 | 4 | 3 |
| The transformed X′ | 1, 4 | 3, 6, 7 | 2 |

model.py        `VarianceTransform`: the settings, and the transform as a model that can be fitted
operation.py    `transform`: fit and apply in one call
driver.py       Runs any transform over the cells, and labels the series that it makes
solver.py       The model's arithmetic on a tile of cells
transformer.py  `Transformer`: calibrate and apply on plain arrays, which is what other models call
parameters.py   A calibration, as the parameters of a fit
"""
