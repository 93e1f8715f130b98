"""Hierarchical linear combination: simple regressions, weighted by their residual covariance.

Equation numbers are those of Jiang, Choudhury and Sharma (2025).
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.calibration_rows import FLAT, response_status
from xwasp._kernels.common.linalg import add_products, aligned_zeros
from xwasp._kernels.decadal.simplex import new_simplex, simplex_weights
from xwasp._kernels.runtime.compile import lean_kernel, vector_kernel
from xwasp._kernels.status import Status
from xwasp._typing import Array

# Rows are padded with zeros to a multiple of this, so that short sums have no scalar tail.
_PAD = 16
_TINY = 1e-12


class Combination(NamedTuple):
    """What is learnt at one lead. A predictor that cannot be used has a NaN slope and no weight."""

    intercept: Array  # (cell, component, predictor): β₀ of equation 8.
    slope: Array  # β₁ of equation 8.
    weight: Array  # w of equation 8.
    component_weight: Array  # (cell, component): w and 1 − w of equation 9.


@lean_kernel
def _centre_response(y: Array, mask: Array, centred: Array) -> tuple[float, float, float]:
    """Mark the rows that have y, and write y less its mean; return the count, mean and sd."""
    count = 0.0
    total = 0.0
    for t in range(y.size):
        mask[t] = 0.0 if np.isnan(y[t]) else 1.0
        count += mask[t]
        total += 0.0 if np.isnan(y[t]) else y[t]
    mean = total / count
    squares = 0.0
    for t in range(y.size):
        centred[t] = y[t] - mean if mask[t] > 0 else 0.0
        squares += centred[t] ** 2
    sd = np.sqrt(squares / (count - 1))
    return count, mean, sd if sd > FLAT * abs(mean) else 0.0


@lean_kernel
def _copy_training_rows(x: Array, mask: Array, out: Array) -> None:
    """x (predictor, row), with 0 off the mask."""
    for p in range(x.shape[0]):
        for t in range(x.shape[1]):
            value = x[p, t]
            out[p, t] = value if mask[t] > 0 else 0.0


@lean_kernel
def _regress(x: Array, y: Array, mask: Array, count: float, out: Array) -> tuple[float, float]:
    """Regress the centred y on one predictor, which is 0 off the mask; return its mean and slope.

    `out` gets the leave-one-out residuals, centred. A predictor that is constant or missing has a
    NaN slope and no residuals.
    """
    rows = mask.size
    share = 1.0 / count
    total = 0.0
    for t in range(rows):
        total += x[t]
    mean = total * share
    squares = 0.0
    product = 0.0
    for t in range(rows):
        anomaly = (x[t] - mean) * mask[t]
        squares += anomaly * anomaly
        product += anomaly * y[t]
    if not squares > count * (FLAT * mean) ** 2:
        for t in range(rows):
            out[t] = 0.0
        return mean, np.nan
    inverse = 1.0 / squares
    slope = product * inverse

    # ε of equations 6 and 7. Leaving a row out divides its residual by one less its leverage.
    total = 0.0
    for t in range(rows):
        anomaly = (x[t] - mean) * mask[t]
        room = 1.0 - share - anomaly * anomaly * inverse
        # Without its only distinct value the predictor is constant, and forecasts the mean.
        is_alone = room < 1e-9
        residual = y[t] if is_alone else y[t] - slope * anomaly
        residual /= 1.0 - share if is_alone else room
        out[t] = residual
        total += residual
    for t in range(rows):
        out[t] -= total * share * mask[t]
    return mean, slope


@lean_kernel
def _clear(matrix: Array) -> None:
    for p in range(matrix.shape[0]):
        for q in range(matrix.shape[1]):
            matrix[p, q] = 0.0


@lean_kernel
def _weighted_residuals(residuals: Array, weights: Array, out: Array) -> None:
    """The residuals of a whole component, from its predictors' (predictor, row)."""
    for t in range(out.size):
        out[t] = 0.0
    for p in range(weights.size):
        weight = weights[p]
        if weight > 0:
            for t in range(out.size):
                out[t] += weight * residuals[p, t]


@lean_kernel
def _first_weight(first: Array, second: Array) -> float:
    """w of equation 9, from two components' residuals: (S₂ − S₁₂) / (S₁ + S₂ − 2 S₁₂).

    This minimises the variance of the combined error. The paper misprints it, with S₁ above and
    without the 2.
    """
    numerator = 0.0
    denominator = 0.0
    size = 0.0
    for t in range(first.size):
        difference = second[t] - first[t]
        numerator += second[t] * difference
        denominator += difference * difference
        size += second[t] ** 2
    if denominator > _TINY * size:
        return min(max(numerator / denominator, 0.0), 1.0)
    return 0.5


@vector_kernel
def _fit(
    x: Array, y: Array, scratch: Array, fit: Combination, status: Array, counts: Array
) -> None:
    """`scratch` is (4 + 2 · predictor, padded row), and comes filled with zeros."""
    _, components, predictors, _ = x.shape
    intercept, slope, weight, component_weight = fit
    padded = scratch.shape[1]
    mask = scratch[0]
    centred_y = scratch[1]
    component_residuals = scratch[2:4]
    series = scratch[4 : 4 + predictors]
    residuals = scratch[4 + predictors :]
    covariance = np.empty((predictors, predictors))
    weights = np.empty(predictors)
    simplex = new_simplex(predictors)
    has_slope = simplex.free
    is_usable = np.zeros(2, np.bool_)  # (component)

    for cell in range(len(y)):
        count, y_mean, y_sd = _centre_response(y[cell], mask, centred_y)
        status[cell] = response_status(count, y_sd)
        counts[cell] = count
        if status[cell] != Status.OK.value:
            continue

        for k in range(components):
            # Equation 8: a simple regression on each predictor …
            _copy_training_rows(x[cell if len(x) > 1 else 0, k], mask, series)
            is_usable[k] = False
            for p in range(predictors):
                x_mean, beta = _regress(series[p], centred_y, mask, count, residuals[p])
                slope[cell, k, p] = beta
                intercept[cell, k, p] = y_mean - beta * x_mean
                has_slope[p] = not np.isnan(beta)
                is_usable[k] |= has_slope[p]

            # … and their weights, from the covariance of their residuals.
            _clear(covariance)
            add_products(residuals, residuals, 0, padded, covariance)
            simplex_weights(covariance, weights, simplex)
            for p in range(predictors):
                weight[cell, k, p] = weights[p]
            _weighted_residuals(residuals, weights, component_residuals[k])

        # Equation 9: the weight of each component.
        if is_usable[0] and is_usable[1]:
            first = _first_weight(component_residuals[0], component_residuals[1])
        elif is_usable[0] or is_usable[1]:
            first = 1.0 * is_usable[0]
        else:
            status[cell] = Status.CONSTANT_PREDICTOR.value
            weight[cell] = np.nan
            continue
        component_weight[cell, 0] = first
        if components == 2:
            component_weight[cell, 1] = 1.0 - first


@lean_kernel
def _additive_model(x: Array, intercept: Array, slope: Array, weight: Array, out: Array) -> bool:
    """G(x) of equation 8, from x (predictor, row); return whether any predictor is used."""
    for t in range(out.size):
        out[t] = 0.0
    is_usable = False
    for p in range(slope.size):
        if not np.isnan(slope[p]):
            is_usable = True
            weighted_intercept = weight[p] * intercept[p]
            weighted_slope = weight[p] * slope[p]
            for t in range(out.size):
                out[t] += weighted_intercept + weighted_slope * x[p, t]
    return is_usable


@vector_kernel
def _predict(x: Array, fit: Combination, out: Array) -> None:
    _, components, _, rows = x.shape
    intercept, slope, weight, component_weight = fit
    forecasts = np.empty((2, rows))  # (component, row)
    last = components - 1
    for cell in range(len(out)):
        # Equation 6 for the empirical component, and 7 for the dynamical one.
        last_is_usable = False
        for k in range(components):
            last_is_usable = _additive_model(
                x=x[cell % len(x), k],
                intercept=intercept[cell, k],
                slope=slope[cell, k],
                weight=weight[cell, k],
                out=forecasts[k],
            )
        last_weight = component_weight[cell, last]
        for t in range(rows):
            first = forecasts[0, t]
            # The last component stands in where the first has no forecast.
            if last_is_usable and np.isnan(first):
                first = forecasts[last, t]
            # Equation 9.
            out[cell, t] = (1.0 - last_weight) * first + last_weight * forecasts[last, t]


def fit_combination(x: Array, y: Array) -> tuple[Combination, Array, Array]:
    """Fit y (cell, row) on x (cell or 1, component, predictor, row), where y is present.

    There are one or two components. Also returns each cell's status and count of rows.
    """
    cells = len(y)
    _, components, predictors, rows = x.shape
    intercept, slope, weight = np.full((3, cells, components, predictors), np.nan)
    fit = Combination(intercept, slope, weight, np.full((cells, components), np.nan))
    status = np.empty(cells, np.int8)
    counts = np.empty(cells, np.int32)
    scratch = aligned_zeros(4 + 2 * predictors, -(-rows // _PAD) * _PAD)
    _fit(np.ascontiguousarray(x), np.ascontiguousarray(y), scratch, fit, status, counts)
    return fit, status, counts


def predict_combination(x: Array, fit: Combination) -> Array:
    """Forecasts (cell, row) from x (cell, component, predictor, row); a short x repeats."""
    out = np.empty((len(fit.slope), x.shape[3]))
    _predict(np.ascontiguousarray(x), Combination(*map(np.ascontiguousarray, fit)), out)
    return out
