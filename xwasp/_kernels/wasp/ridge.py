"""Ridge regression of a response on a few predictors."""

import numpy as np

from xwasp._kernels.common.calibration_rows import centre, mask_present
from xwasp._kernels.common.linalg import add_products, solve_symmetric
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array


@kernel
def fit_ridge(z: Array, y: Array, weight: Array, ridge: float) -> tuple[Array, Array]:
    """Intercept and slopes of y (cell, time) on z (cell or 1, predictor, time).

    Rows are those where y is present. A predictor with no weight or no variance gets slope 0.
    """
    cells, predictors, n = y.shape[0], z.shape[1], z.shape[2]
    intercept, slopes = np.empty(cells), np.empty((cells, predictors))
    mask, centred, means = np.empty(n), np.empty((predictors + 1, n)), np.empty(predictors)
    for cell in range(cells):
        mask[:] = 1.0
        mask_present(y[cell], mask)
        _, intercept[cell], _ = centre(y[cell], mask, centred[predictors])
        for p in range(predictors):
            _, means[p], sd = centre(z[cell if z.shape[0] > 1 else 0, p], mask, centred[p])
            if not (sd > 0 and weight[cell, p] > 0):
                centred[p], means[p] = 0.0, 0.0
        sums = np.zeros((predictors, predictors + 1))
        add_products(centred[:predictors], centred, 0, n, sums)
        for p in range(predictors):
            sums[p, p] *= 1.0 + ridge
            slopes[cell, p] = sums[p, predictors]
        solve_symmetric(sums[:, :predictors].copy(), slopes[cell])
        for p in range(predictors):
            intercept[cell] -= slopes[cell, p] * means[p]
    return intercept, slopes


@kernel
def predict_linear(z: Array, intercept: Array, slopes: Array) -> Array:
    """Forecasts (cell, time). A predictor with slope 0 may be missing."""
    out = np.empty((intercept.size, z.shape[2]))
    for cell in range(intercept.size):
        row = out[cell]
        row[:] = intercept[cell]
        for p in range(z.shape[1]):
            slope, series = slopes[cell, p], z[cell if z.shape[0] > 1 else 0, p]
            if slope != 0:
                for t in range(row.size):
                    row[t] += slope * series[t]
    return out
