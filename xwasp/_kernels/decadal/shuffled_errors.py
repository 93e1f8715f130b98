"""A hindcast's error, and that of the same hindcast with its starts shuffled."""

import numpy as np

from xwasp._kernels.runtime.compile import kernel, lean_kernel
from xwasp._kernels.status import MIN_ROWS
from xwasp._typing import Array


@lean_kernel
def _squared_error(forecast: Array, observed: Array, order: Array) -> float:
    """Between the observations in turn and the forecasts in this order, passing over NaN.

    The observations are those of the starts that have a forecast, and no others.
    """
    total = 0.0
    matched = 0
    for start in order:
        if not np.isnan(forecast[start]):
            total += (forecast[start] - observed[matched]) ** 2
            matched += 1
    return total


@kernel
def shuffled_errors(forecast: Array, y: Array, orders: Array, rank: int) -> tuple[Array, Array]:
    """The RMSE of each series, and the one of this rank, from 0, among those of its shuffles.

    Both inputs are (series, start), and `orders` (shuffle, start). Starts that lack either value
    are left out first, so that every shuffle has the same forecasts and observations.
    """
    series, starts = forecast.shape
    rmse = np.full(series, np.nan)
    random_rmse = np.full(series, np.nan)
    in_order = np.arange(starts)
    paired = np.empty(starts)
    observed = np.empty(starts)
    errors = np.empty(len(orders))
    for s in range(series):
        count = 0
        for start in range(starts):
            paired[start] = np.nan if np.isnan(y[s, start]) else forecast[s, start]
            if not np.isnan(paired[start]):
                observed[count] = y[s, start]
                count += 1
        if count < MIN_ROWS:
            continue
        for shuffle in range(len(orders)):
            errors[shuffle] = _squared_error(paired, observed, orders[shuffle])
        errors.sort()
        rmse[s] = np.sqrt(_squared_error(paired, observed, in_order) / count)
        random_rmse[s] = np.sqrt(errors[rank] / count)
    return rmse, random_rmse
