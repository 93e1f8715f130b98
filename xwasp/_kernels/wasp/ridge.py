"""Ridge regression of a response on a few predictors (Hoerl and Kennard 1970)."""

import numpy as np

from xwasp._kernels.common.calibration_rows import centre, mask_present
from xwasp._kernels.common.linalg import add_products, solve_symmetric
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array


@kernel
def fit_ridge(z: Array, y: Array, weight: Array, ridge: float) -> tuple[Array, Array]:
    """Intercept (cell,) and slopes (cell, predictor) of y (cell, row) on z.

    z is (cell or 1, predictor, row), and the calibration rows are those where y is present.
    A predictor with no weight or no variance gets slope 0.
    """
    cells = y.shape[0]
    _, predictors, n = z.shape
    intercept = np.empty(cells)
    slopes = np.empty((cells, predictors))
    mask = np.empty(n)
    means = np.empty(predictors)
    centred = np.empty((predictors + 1, n))  # The predictors, and then y.
    for cell in range(cells):
        mask[:] = 1.0
        mask_present(y[cell], mask)
        _, y_mean, _ = centre(y[cell], mask, centred[predictors])
        z_cell = cell if z.shape[0] > 1 else 0
        for p in range(predictors):
            _, means[p], sd = centre(z[z_cell, p], mask, centred[p])
            if not (sd > 0 and weight[cell, p] > 0):
                centred[p] = 0.0
                means[p] = 0.0

        # ZᵀZ, with Zᵀy as its last column.
        products = np.zeros((predictors, predictors + 1))
        add_products(centred[:predictors], centred, 0, n, products)
        for p in range(predictors):
            # The same as adding `ridge` to the diagonal of the correlation matrix.
            products[p, p] *= 1.0 + ridge
            slopes[cell, p] = products[p, predictors]
        solve_symmetric(products[:, :predictors].copy(), slopes[cell])

        intercept[cell] = y_mean
        for p in range(predictors):
            intercept[cell] -= slopes[cell, p] * means[p]
    return intercept, slopes


@kernel
def predict_linear(z: Array, intercept: Array, slopes: Array) -> Array:
    """Forecasts (cell, row). A predictor with slope 0 may be missing."""
    out = np.empty((intercept.size, z.shape[2]))
    for cell in range(intercept.size):
        forecast = out[cell]
        forecast[:] = intercept[cell]
        z_cell = cell if z.shape[0] > 1 else 0
        for p in range(z.shape[1]):
            slope = slopes[cell, p]
            series = z[z_cell, p]
            if slope != 0:
                for t in range(forecast.size):
                    forecast[t] += slope * series[t]
    return out
