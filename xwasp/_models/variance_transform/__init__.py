"""The variance transform, which WASP, HLC and CBaM all use.

It follows sections 2.1 and 2.2 of Jiang, Rashid, Johnson and Sharma (2021), *Environmental
Modelling and Software* 135, 104907. The equations are computed in
`xwasp._kernels.wasp.variance_transform`.

model.py        `VarianceTransform`: the settings, and the transform as a model that can be fitted
operation.py    `transform`: fit and apply in one call
driver.py       Runs any transform over the cells, and labels the series that it makes
solver.py       The model's arithmetic on a tile of cells
transformer.py  `Transformer`: calibrate and apply on plain arrays, which is what other models call
parameters.py   A calibration, as the parameters of a fit
"""
