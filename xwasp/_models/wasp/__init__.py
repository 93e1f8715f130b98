"""WASP: transform the predictors, select among them, and regress.

It follows section 2 of Jiang, Rashid, Johnson and Sharma (2021), *Environmental Modelling and
Software* 135, 104907. The transform itself (equations 1 to 5) is in `variance_transform`, and the
equations are computed in `_kernels/wasp`. `Stepwise` and `DLM` follow Jiang, Sharma and Johnson
(2021), *Journal of Hydrology* 603, 126816, which numbers its equations differently.

model.py            `WASP`: the settings, and the work on labels
solver.py           The loops over leads, on a tile of cells. Each lead takes one of two routes:
closed_form.py        the default, with the transform and a ridge regression as one formula
staged.py             any other, with features and then a regressor at each depth
features.py         The predictors that a regressor gets: transformed, and perhaps selected
selection.py        `PIC` and `Stepwise`, which choose predictors (equations 6 to 8)
stepwise_search.py  The features of `Stepwise`, which transforms as it chooses (its paper's 9)
regressors.py       What WASP asks of a regressor, and `Linear`
knn.py              `KNN`, the nearest-neighbour regressor (equation 10)
dlm.py              `DLM`, the dynamic linear model (its paper's 11), and its stationary form
dlm_structural.py   Its form with a trend and a season
latest.py           The newest responses, which the stationary form starts each forecast from
issue.py            The time that `Fit.issue` forecasts from
cautions.py         Warnings of an annual cycle, of months without training, and of late predictors
record.py           The training data that a fit keeps for the regressors that read them again
"""
