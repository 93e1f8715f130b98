"""The terms of the regression: causal Haar smooths of the record and of each predictor.

The smooth Vj is the mean of the last 2ʲ months. The terms are V0 … V7 of the record's normal
scores, which are its memory, and then V0 … V3 of each standardised predictor.
"""

import math

import numpy as np

from xwasp._kernels.runtime.compile import kernel, small_kernel
from xwasp._typing import Array

MEMORY_LEVELS = 8
PREDICTOR_LEVELS = 4
# The months for which a missing predictor is carried forward.
MOST_LATE = 6
# The months before the issue month that a predictor's terms can depend on.
PREDICTOR_REACH = 2 ** (PREDICTOR_LEVELS - 1) - 1 + MOST_LATE

# Running sums begin with zeros, so that the longest smooth can reach back before the record.
_LEAD_IN = 2 ** (MEMORY_LEVELS - 1)
# A predictor with fewer training values in a calendar month counts as missing in that month.
_MIN_VALUES = 5
# In a month when a predictor hardly varies, as snow in summer, an anomaly can be of any size.
_LARGEST_ANOMALY = 4.0


@small_kernel
def _fill_anomalies(series: Array, training: Array, month: int, anomalies: Array) -> None:
    """Standardise one calendar month of a series by the same month of `training`."""
    count = 0
    total = 0.0
    for row in range(month, training.size, 12):
        if not np.isnan(training[row]):
            count += 1
            total += training[row]
    if count < _MIN_VALUES:
        return
    mean = total / count
    squares = 0.0
    for row in range(month, training.size, 12):
        if not np.isnan(training[row]):
            squares += (training[row] - mean) ** 2
    deviation = math.sqrt(squares / count)
    if not deviation > 1e-12 * abs(mean):  # It is constant, but for rounding.
        deviation = math.inf
    for row in range(month, series.size, 12):
        if not np.isnan(series[row]):
            anomaly = (series[row] - mean) / deviation
            anomalies[row] = min(max(anomaly, -_LARGEST_ANOMALY), _LARGEST_ANOMALY)


@small_kernel
def _lag_one_correlation(anomalies: Array) -> float:
    products = 0.0
    squares = 0.0
    for row in range(1, anomalies.size):
        product = anomalies[row] * anomalies[row - 1]
        if not np.isnan(product):
            products += product
            squares += (anomalies[row] ** 2 + anomalies[row - 1] ** 2) / 2
    if squares > 0:
        return products / squares
    return 0.0


@small_kernel
def _carry_forward(anomalies: Array, correlation: float) -> None:
    """Fill the first months of each gap with the last anomaly, damped a month at a time.

    A gap inside the record is treated as its end is: on the day, the two look alike.
    """
    months_late = 0
    for row in range(1, anomalies.size):
        if not np.isnan(anomalies[row]):
            months_late = 0
            continue
        months_late += 1
        if months_late <= MOST_LATE:
            anomalies[row] = correlation * anomalies[row - 1]


@small_kernel
def standardise_predictors(predictors: Array, training: Array) -> Array:
    """Standardised anomalies of predictors (cell, predictor, row), with short gaps filled.

    The moments come from `training`: the same predictors, NaN on rows not to be learnt from.
    """
    anomalies = np.full(predictors.shape, np.nan)
    training_anomalies = np.empty(training.shape[2])
    for cell in range(predictors.shape[0]):
        for predictor in range(predictors.shape[1]):
            series = predictors[cell, predictor]
            sample = training[cell, predictor]
            training_anomalies[:] = np.nan
            for month in range(12):
                _fill_anomalies(series, sample, month, anomalies[cell, predictor])
                _fill_anomalies(sample, sample, month, training_anomalies)
            _carry_forward(anomalies[cell, predictor], _lag_one_correlation(training_anomalies))
    return anomalies


@kernel
def running_sums(series: Array) -> Array:
    """Running sums of series (cell, series, row), of which every smooth is a difference.

    A missing value enters as 0, which is the mean.
    """
    cells, count, rows = series.shape
    sums = np.zeros((cells, count, _LEAD_IN + rows))
    for cell in range(cells):
        for i in range(count):
            total = 0.0
            for row in range(rows):
                if not np.isnan(series[cell, i, row]):
                    total += series[cell, i, row]
                sums[cell, i, _LEAD_IN + row] = total
    return sums


@kernel
def fill_smooths(sums: Array, levels: int, rows: Array, terms: Array) -> None:
    """Fill terms (term, i) for the issue months `rows[i]`, from running sums (series, row)."""
    for series in range(len(sums)):
        for level in range(levels):
            term = np.uint64(series * levels + level)
            months = 1 << level
            share = 1 / months
            # Unsigned indices spare numba a test for negative ones.
            back = np.uint64(_LEAD_IN - months)
            for i in range(rows.size):
                row = np.uint64(rows[i])
                now = sums[series, row + np.uint64(_LEAD_IN)]
                terms[term, i] = share * (now - sums[series, row + back])
