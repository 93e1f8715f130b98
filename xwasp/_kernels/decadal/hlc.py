"""Hierarchical linear combination: simple regressions, weighted by their residual covariance."""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.calibration_rows import FLAT, response_status
from xwasp._kernels.common.linalg import add_products, aligned_zeros
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._kernels.status import Status
from xwasp._typing import Array

# Rows are padded with zeros to a multiple of this, so that short sums have no scalar tail.
_PAD = 16
_TINY = 1e-12


class Combination(NamedTuple):
    """What is learnt at one lead. A predictor that cannot be used has a NaN slope and no weight."""

    intercept: Array  # (cell, component, predictor)
    slope: Array
    weight: Array
    component_weight: Array  # (cell, component)


class _Simplex(NamedTuple):
    """Scratch for `_simplex_weights`."""

    factor: Array  # Cholesky factor over the active set, with its diagonal inverted.
    trial: Array
    active: Array
    free: Array  # Which unknowns may still enter.


@kernel
def _new_simplex(size: int) -> _Simplex:
    return _Simplex(
        np.empty((size, size)), np.empty(size), np.empty(size, np.int64), np.empty(size, np.bool_)
    )


@kernel
def _simplex_weights(matrix: Array, weights: Array, work: _Simplex) -> None:
    """Minimise wᵀ S w with w ≥ 0 and Σw = 1, over `work.free`. `matrix` is S; it is overwritten.

    With A = S + 11ᵀ, the v ≥ 0 that minimises ½ vᵀAv − Σv is a multiple of w. That is
    non-negative least squares, which Lawson and Hanson's active set method solves exactly. It
    only ever takes in independent columns, so S may be singular.
    """
    factor, trial, active, free = work
    size, largest, entering = weights.size, 0.0, -1
    for i in range(size):
        weights[i] = 0.0
        if free[i]:
            largest = max(largest, matrix[i, i])
            if entering < 0 or matrix[i, i] < matrix[entering, entering]:
                entering = i
    scale = 1.0 / largest if largest > 0 else 0.0
    for i in range(size):
        for j in range(size):
            matrix[i, j] = matrix[i, j] * scale + 1.0
    count = factored = 0
    for _ in range(10 * size):
        if entering < 0:
            break
        active[count], free[entering] = entering, False
        count += 1
        while True:
            while factored < count:
                row = active[factored]
                pivot = matrix[row, row]
                for j in range(factored):
                    value = matrix[row, active[j]]
                    for k in range(j):
                        value -= factor[factored, k] * factor[j, k]
                    factor[factored, j] = value * factor[j, j]
                    pivot -= factor[factored, j] ** 2
                factor[factored, factored] = 1.0 / np.sqrt(pivot) if pivot > _TINY else 0.0
                factored += 1
            for i in range(count):
                value = 1.0
                for j in range(i):
                    value -= factor[i, j] * trial[j]
                trial[i] = value * factor[i, i]
            step, leaving = 1.0, -1
            for i in range(count - 1, -1, -1):
                value = trial[i]
                for j in range(i + 1, count):
                    value -= factor[j, i] * trial[j]
                trial[i] = value * factor[i, i]
                if trial[i] <= 0:
                    now = weights[active[i]]
                    reach = now / (now - trial[i]) if now > 0 else 0.0
                    if reach <= step:
                        step, leaving = reach, i
            for i in range(count):
                weights[active[i]] += step * (trial[i] - weights[active[i]])
            if leaving < 0:
                break
            # One that leaves as soon as it has entered would do so for ever.
            weights[active[leaving]], free[active[leaving]] = 0.0, active[leaving] != entering
            count, factored = count - 1, leaving
            for i in range(leaving, count):
                active[i] = active[i + 1]
        entering, steepest = -1, _TINY
        for i in range(size):
            if free[i]:
                descent = 1.0
                for j in range(count):
                    descent -= matrix[i, active[j]] * weights[active[j]]
                if descent > steepest:
                    entering, steepest = i, descent
    total = 0.0
    for i in range(size):
        total += weights[i]
    for i in range(size):
        weights[i] = max(weights[i], 0.0) / total if total > 0 else 0.0


@vector_kernel
def _regress(
    x: Array, y: Array, mask: Array, count: float, residuals: Array, means: Array, slopes: Array
) -> None:
    """Regress the centred y on each row of x; write the centred leave-one-out residuals.

    x is 0 off the mask. A row that is constant or missing gets a NaN slope and no residuals.
    """
    size, share = mask.size, 1.0 / count
    for p in range(x.shape[0]):
        total = squares = product = 0.0
        for t in range(size):
            total += x[p, t]
        mean = total * share
        for t in range(size):
            value = (x[p, t] - mean) * mask[t]
            squares += value * value
            product += value * y[t]
        means[p] = mean
        if not squares > count * (FLAT * mean) ** 2:
            slopes[p] = np.nan
            for t in range(size):
                residuals[p, t] = 0.0
            continue
        inverse, total = 1.0 / squares, 0.0
        slope = slopes[p] = product * inverse
        for t in range(size):
            value = (x[p, t] - mean) * mask[t]
            room = 1.0 - share - value * value * inverse
            # Without its only distinct value the predictor is constant, and forecasts the mean.
            alone = room < 1e-9
            error = (y[t] if alone else y[t] - slope * value) / (1.0 - share if alone else room)
            residuals[p, t] = error
            total += error
        for t in range(size):
            residuals[p, t] -= total * share * mask[t]


@vector_kernel
def _first_share(residuals: Array) -> float:
    """The weight of the first of two components' residuals: (S2 − S12) / (S1 + S2 − 2 S12)."""
    above = below = size = 0.0
    for t in range(residuals.shape[1]):
        gap = residuals[1, t] - residuals[0, t]
        above += residuals[1, t] * gap
        below += gap * gap
        size += residuals[1, t] ** 2
    return min(max(above / below, 0.0), 1.0) if below > _TINY * size else 0.5


@vector_kernel
def _fit(x: Array, y: Array, fit: Combination, status: Array, counts: Array) -> None:
    components, predictors, n = x.shape[1], x.shape[2], x.shape[3]
    padded = -(-n // _PAD) * _PAD
    series, residuals = aligned_zeros(predictors, padded), aligned_zeros(predictors, padded)
    combined, rows = aligned_zeros(2, padded), aligned_zeros(2, padded)
    mask, centred = rows[0], rows[1]
    matrix, work = np.empty((predictors, predictors)), _new_simplex(predictors)
    means, slopes, weights = np.empty(predictors), np.empty(predictors), np.empty(predictors)
    usable, free = np.zeros(2, np.bool_), work.free
    intercept, slope, weight, component_weight = fit
    for cell in range(len(y)):
        own = cell if len(x) > 1 else 0
        count = total = squares = 0.0
        for t in range(n):
            mask[t] = 0.0 if np.isnan(y[cell, t]) else 1.0
            count += mask[t]
            total += 0.0 if np.isnan(y[cell, t]) else y[cell, t]
        mean = total / count
        for t in range(n):
            centred[t] = y[cell, t] - mean if mask[t] > 0 else 0.0
            squares += centred[t] ** 2
        sd = np.sqrt(squares / (count - 1))
        status[cell] = response_status(count, sd if sd > FLAT * abs(mean) else 0.0)
        counts[cell] = count
        if status[cell] != Status.OK.value:
            continue
        for k in range(components):
            for p in range(predictors):
                for t in range(n):
                    value = x[own, k, p, t]
                    series[p, t] = value if mask[t] > 0 else 0.0
            _regress(series, centred, mask, count, residuals, means, slopes)
            usable[k] = False
            for p in range(predictors):
                free[p] = not np.isnan(slopes[p])
                usable[k] |= free[p]
                for q in range(predictors):
                    matrix[p, q] = 0.0
            add_products(residuals, residuals, 0, padded, matrix)
            _simplex_weights(matrix, weights, work)
            for t in range(padded):
                combined[k, t] = 0.0
            for p in range(predictors):
                intercept[cell, k, p] = mean - slopes[p] * means[p]
                slope[cell, k, p], weight[cell, k, p] = slopes[p], weights[p]
                share = weights[p]
                if share > 0:
                    for t in range(padded):
                        combined[k, t] += share * residuals[p, t]
        if not (usable[0] or usable[1]):
            status[cell] = Status.CONSTANT_PREDICTOR.value
            for k in range(components):
                for p in range(predictors):
                    weight[cell, k, p] = np.nan
            continue
        first = _first_share(combined) if usable[0] and usable[1] else 1.0 * usable[0]
        for k in range(components):
            component_weight[cell, k] = 1.0 - first if k else first


@vector_kernel
def _predict(x: Array, fit: Combination, out: Array) -> None:
    components, predictors, n = x.shape[1], x.shape[2], x.shape[3]
    intercept, slope, weight, component_weight = fit
    parts = np.empty((2, n))
    for cell in range(len(out)):
        own, used = cell % len(x), False
        for k in range(components):
            used = False
            for t in range(n):
                parts[k, t] = 0.0
            for p in range(predictors):
                if not np.isnan(slope[cell, k, p]):
                    used, share = True, weight[cell, k, p]
                    a, b = share * intercept[cell, k, p], share * slope[cell, k, p]
                    for t in range(n):
                        parts[k, t] += a + b * x[own, k, p, t]
        last, share = components - 1, component_weight[cell, components - 1]
        for t in range(n):
            # The last component stands in where the first has no forecast.
            first = parts[last, t] if used and np.isnan(parts[0, t]) else parts[0, t]
            out[cell, t] = (1.0 - share) * first + share * parts[last, t]


def fit_combination(x: Array, y: Array) -> tuple[Combination, Array, Array]:
    """Fit y (cell, start) on x (cell or 1, component, predictor, start), where y is present.

    There are one or two components. Also returns each cell's status and count of rows.
    """
    shape = (len(y), *x.shape[1:3])
    fit = Combination(*np.full((3, *shape), np.nan), np.full(shape[:2], np.nan))  # type: ignore[call-arg]
    status, counts = np.empty(len(y), np.int8), np.empty(len(y), np.int32)
    _fit(np.ascontiguousarray(x), np.ascontiguousarray(y), fit, status, counts)
    return fit, status, counts


def predict_combination(x: Array, fit: Combination) -> Array:
    """Forecasts (cell, start) from x (cell, component, predictor, start); a short x repeats."""
    out = np.empty((len(fit.slope), x.shape[3]))
    _predict(np.ascontiguousarray(x), Combination(*map(np.ascontiguousarray, fit)), out)
    return out
