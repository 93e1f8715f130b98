"""The default model in closed form: transform, ridge regression and blending, from sums.

Under frozen scaling the forecast at each depth is linear in the bands, and so is their average.
It follows from the bands' covariances with y and with each other, so no transformed series is
ever built, and cells with the same rows share all but the former.

A predictor's *terms* are d1 … dJ, aJ, a1 … aJ−1. Where bands are additive the first J + 1 span
the rest, and only those are ever held as series.
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.calibration_rows import (
    calibration_groups,
    centre,
    equal_groups,
    mask_count,
    mask_present,
    mask_runs,
    response_status,
    single_groups,
)
from xwasp._kernels.common.linalg import add_products, aligned_zeros, weighted_sums
from xwasp._kernels.runtime.compile import inline_kernel, kernel, vector_kernel
from xwasp._kernels.status import Status
from xwasp._kernels.wasp.band_moments import EMPTY_BAND, filter_input
from xwasp._kernels.wasp.variance_transform import blank_gaps, negative_bound
from xwasp._kernels.wasp.wavelets import Bank, copy_into, is_additive, split_bands
from xwasp._typing import Array

_LANES = 32  # Cells solved side by side, so that the small algebra vectorises across them.


class Blend(NamedTuple):
    """forecast = intercept + Σ coefficient · term(x − mean); arrays start with the cell."""

    intercept: Array
    coefficient: Array  # (cell, predictor, term)
    mean: Array  # (cell, predictor)


class _Design(NamedTuple):
    """All that cells with the same predictors and rows have in common."""

    series: Array  # (predictor · term, time): centred on the rows and 0 off them.
    term_mean: Array  # (predictor · term)
    mean: Array  # (predictor)
    sd: Array  # (predictor)
    alike: Array  # (predictor, 2J): each term's covariance with its predictor.
    covariance: Array  # (predictor, 2J, predictor, 2J)
    precision: Array  # (predictor, 2J): 1 / variance, or 0 for an empty term.


@kernel
def count_terms(bank: Bank) -> int:
    """How many terms of each predictor carry a coefficient."""
    return bank.levels + 1 if is_additive(bank) else 2 * bank.levels


@inline_kernel
def _smooth(depth: int, levels: int) -> int:
    """Where a`depth` stands among the terms."""
    return levels if depth == levels else levels + depth


@kernel
def _fill_smooths(values: Array, levels: int) -> None:
    """Given (2J, …) values that are linear in additive bands, derive those of a1 … aJ−1."""
    for depth in range(levels - 1, 0, -1):
        for i in range(values.shape[1]):
            values[levels + depth, i] = values[depth, i] + values[_smooth(depth + 1, levels), i]


@kernel
def _prepare(x: Array, mask: Array, runs: Array, bank: Bank, design: _Design, work: Array) -> None:
    predictors, levels, terms = x.shape[0], bank.levels, count_terms(bank)
    total, scale = predictors * terms, 1.0 / (mask_count(mask) - 1)
    alike, gram = np.zeros((predictors, terms)), np.zeros((total, total))
    for p in range(predictors):
        _, design.mean[p], design.sd[p] = centre(x[p], mask, work[3])
        filter_input(x[p], design.mean[p], work[2])
        own = design.series[p * terms : (p + 1) * terms]
        split_bands(work[2], bank, own, work)
        for k in range(terms):
            _, design.term_mean[p * terms + k], _ = centre(own[k], mask, work[0])
            copy_into(own[k], work[0])
        for start, stop in runs:
            add_products(work[3:], own, start, stop, alike[p:])
            add_products(own, design.series[: (p + 1) * terms], start, stop, gram[p * terms :])
    covariance = design.covariance
    for p in range(predictors):
        for k in range(terms):
            design.alike[p, k] = alike[p, k] * scale
            for q in range(p + 1):
                for j in range(terms):
                    value = gram[p * terms + k, q * terms + j] * scale
                    covariance[p, k, q, j] = covariance[q, j, p, k] = value
    if terms < 2 * levels:
        for row in covariance.reshape(-1, 2 * levels, 1):
            _fill_smooths(row, levels)
        for p in range(predictors):
            _fill_smooths(covariance[p].reshape(2 * levels, -1), levels)
            _fill_smooths(design.alike[p].reshape(2 * levels, 1), levels)
    for p in range(predictors):
        floor = (EMPTY_BAND * design.sd[p]) ** 2
        for k in range(2 * levels):
            variance = covariance[p, k, p, k]
            design.precision[p, k] = 1.0 / variance if floor > 0 and variance > floor else 0.0


@vector_kernel
def _solve_lanes(matrix: Array, vector: Array, floor: Array) -> None:
    """`solve_symmetric` for systems that lie along the last axis."""
    n = vector.shape[0]
    for p in range(n):
        for c in range(_LANES):
            floor[p, c] = 1e-10 * matrix[p, p, c]
    for p in range(n):
        for c in range(_LANES):
            matrix[p, p, c] = 1.0 / matrix[p, p, c] if matrix[p, p, c] > floor[p, c] else 0.0
        for q in range(p + 1, n):
            for c in range(_LANES):
                vector[q, c] -= matrix[p, q, c] * matrix[p, p, c] * vector[p, c]
            for r in range(q, n):
                for c in range(_LANES):
                    matrix[q, r, c] -= matrix[p, q, c] * matrix[p, p, c] * matrix[p, r, c]
    for p in range(n - 1, -1, -1):
        for q in range(p + 1, n):
            for c in range(_LANES):
                vector[p, c] -= matrix[p, q, c] * vector[q, c]
        for c in range(_LANES):
            vector[p, c] *= matrix[p, p, c]


@vector_kernel
def _average_depths(
    with_y: Array, design: _Design, ridge: float, shallowest: int, out: Array
) -> Array:
    """Mean coefficients over depths from covariances with y, both (predictor, 2J, lane).

    Returns the variance (predictor, lane) of each weighted sum of bands at full depth.
    """
    predictors, levels, cov = with_y.shape[0], with_y.shape[1] // 2, design.covariance
    w = np.empty_like(with_y)
    for p in range(predictors):
        for k in range(2 * levels):
            for c in range(_LANES):
                w[p, k, c] = with_y[p, k, c] * design.precision[p, k]
    details = np.zeros((predictors, predictors, _LANES))  # Covariances among the details so far.
    explained = np.zeros((predictors, _LANES))
    matrix, slopes = np.empty_like(details), np.empty_like(explained)
    floor, spread = np.empty_like(explained), np.empty_like(explained)
    share = 1.0 / (levels - shallowest + 1)
    out[:] = 0.0
    for d in range(levels):
        a = _smooth(d + 1, levels)
        for p in range(predictors):
            for q in range(p, predictors):
                dd, aa = cov[p, d, q, d], cov[p, a, q, a]
                da, ad = cov[p, d, q, a], cov[p, a, q, d]
                for c in range(_LANES):
                    details[p, q, c] += w[p, d, c] * w[q, d, c] * dd
                    matrix[p, q, c] = (
                        w[p, a, c] * (w[q, a, c] * aa + w[q, d, c] * ad)
                        + w[p, d, c] * w[q, a, c] * da
                    )
                for k in range(d):
                    dk, kd = cov[p, d, q, k], cov[p, k, q, d]
                    ak, ka = cov[p, a, q, k], cov[p, k, q, a]
                    for c in range(_LANES):
                        wp, wq = w[p, k, c], w[q, k, c]
                        details[p, q, c] += w[p, d, c] * wq * dk + wp * w[q, d, c] * kd
                        matrix[p, q, c] += w[p, a, c] * wq * ak + wp * w[q, a, c] * ka
                for c in range(_LANES):
                    matrix[p, q, c] += details[p, q, c]
            for c in range(_LANES):
                spread[p, c] = matrix[p, p, c]
                matrix[p, p, c] *= 1.0 + ridge
                explained[p, c] += w[p, d, c] * with_y[p, d, c]
                slopes[p, c] = explained[p, c] + w[p, a, c] * with_y[p, a, c]
        if d + 1 >= shallowest:
            _solve_lanes(matrix, slopes, floor)
            for p in range(predictors):
                for j in range(d + 2):
                    k = j if j <= d else a
                    for c in range(_LANES):
                        out[p, k, c] += share * slopes[p, c] * w[p, k, c]
    return spread


@kernel
def _fold_smooths(coefficient: Array, levels: int) -> None:
    """Move the coefficients (2J, lane) of a1 … aJ−1 onto the additive bands they are sums of."""
    for depth in range(1, levels):
        deeper = _smooth(depth + 1, levels)
        for c in range(_LANES):
            coefficient[depth, c] += coefficient[levels + depth, c]
            coefficient[deeper, c] += coefficient[levels + depth, c]


@kernel
def _fit(
    x: Array,
    y: Array,
    allowed: Array,
    order: Array,
    starts: Array,
    bank: Bank,
    ridge: float,
    shallowest: int,
    fit: Blend,
    covariance: Array,
    correlation: Array,
    status: Array,
    counts: Array,
) -> None:
    predictors, n, levels, terms = x.shape[1], x.shape[2], bank.levels, count_terms(bank)
    design = _Design(
        aligned_zeros(predictors * terms, n),
        np.zeros(predictors * terms),
        np.zeros(predictors),
        np.zeros(predictors),
        np.zeros((predictors, 2 * levels)),
        np.zeros((predictors, 2 * levels, predictors, 2 * levels)),
        np.zeros((predictors, 2 * levels)),
    )
    mask, work, batch = np.empty(n), aligned_zeros(4, n), aligned_zeros(_LANES, n)
    products, y_mean = np.empty((_LANES, predictors * terms)), np.empty(_LANES)
    with_y = np.zeros((predictors, 2 * levels, _LANES))
    coefficient = np.empty_like(with_y)
    for group in range(starts.size - 1):
        cells = order[starts[group] : starts[group + 1]]
        own = x[cells[0] if x.shape[0] > 1 else 0]
        copy_into(mask, allowed)
        mask_present(y[cells[0]], mask)
        for p in range(predictors):
            mask_present(own[p], mask)
        count, runs = mask_count(mask), mask_runs(mask, 64)
        _prepare(own, mask, runs, bank, design, work)
        varies = design.precision.sum() > 0
        for first in range(0, cells.size, _LANES):
            lanes = cells[first : first + _LANES]
            for c, cell in enumerate(lanes):
                _, y_mean[c], sd = centre(y[cell], mask, batch[c])
                status[cell], counts[cell] = response_status(count, sd), int(count)
                if status[cell] == Status.OK.value and not varies:
                    status[cell] = Status.CONSTANT_PREDICTOR.value
            products[:] = 0.0
            for start, stop in runs:
                add_products(batch[: lanes.size], design.series, start, stop, products)
            scale = 1.0 / (count - 1)
            for p in range(predictors):
                for k in range(terms):
                    for c in range(_LANES):
                        with_y[p, k, c] = products[c, p * terms + k] * scale
                if terms < 2 * levels:
                    _fill_smooths(with_y[p], levels)
            spread = _average_depths(with_y, design, ridge, shallowest, coefficient)
            for p in range(predictors):
                if terms < 2 * levels:
                    _fold_smooths(coefficient[p], levels)
                root = np.sqrt(design.precision[p])
                for c, cell in enumerate(lanes):
                    alike = 0.0
                    for k in range(levels + 1):
                        covariance[cell, p, k] = with_y[p, k, c] * root[k]
                        alike += with_y[p, k, c] * design.precision[p, k] * design.alike[p, k]
                    correlation[cell, p] = alike / (np.sqrt(spread[p, c]) * design.sd[p])
                    for k in range(terms):
                        fit.coefficient[cell, p, k] = coefficient[p, k, c]
                        y_mean[c] -= coefficient[p, k, c] * design.term_mean[p * terms + k]
                    fit.mean[cell, p] = design.mean[p]
            for c, cell in enumerate(lanes):
                fit.intercept[cell] = y_mean[c]


@kernel
def _predict(
    x: Array, order: Array, starts: Array, bank: Bank, fit: Blend, start: int, out: Array
) -> None:
    predictors, n, terms = x.shape[1], x.shape[2], count_terms(bank)
    series, work = aligned_zeros(predictors * terms, n), aligned_zeros(3, n)
    weights, offsets = np.empty((order.size, predictors * terms)), np.empty(order.size)
    gaps = np.empty(predictors, np.int64)
    for group in range(starts.size - 1):
        cells = order[starts[group] : starts[group + 1]]
        own = x[cells[0] if x.shape[0] > 1 else 0]
        for p in range(predictors):
            gaps[p] = filter_input(own[p], fit.mean[cells[0], p], work[2])
            split_bands(work[2], bank, series[p * terms : (p + 1) * terms], work)
        for i, cell in enumerate(cells):
            offsets[i] = fit.intercept[cell]
            copy_into(weights[i], fit.coefficient[cell].reshape(-1))
        weighted_sums(weights, offsets, series, start, out, cells)
        for p in range(predictors):
            if gaps[p]:
                for cell in cells:
                    if fit.coefficient[cell, p].any():
                        blank_gaps(own[p, start:], out[cell])


def fit_blend(
    x: Array, y: Array, allowed: Array, bank: Bank, sign: int, ridge: float, blend: bool
) -> tuple[Blend, Array, Array, Array]:
    """Fit y (cell, time) on x (cell or 1, predictor, time) over the allowed steps.

    Returns the fit, the covariance by band at full depth, and each cell's status and row count.
    """
    shape = (y.shape[0], x.shape[1])
    fit = Blend(np.empty(shape[0]), np.empty((*shape, count_terms(bank))), np.empty(shape))
    covariance, correlation = np.empty((*shape, bank.levels + 1)), np.empty(shape)
    status, counts = np.empty(shape[0], np.int8), np.empty(shape[0], np.int32)
    x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
    mask = np.ascontiguousarray(allowed, np.float64)
    groups = calibration_groups(x, y, mask)
    shallowest = 1 if blend else bank.levels
    _fit(
        x, y, mask, *groups, bank, float(ridge), shallowest, fit, covariance, correlation,
        status, counts,
    )  # fmt: skip
    covariance[correlation < negative_bound(sign, mask.size)[counts, None]] *= -1.0
    for values in (*fit, covariance):
        values[status != Status.OK] = np.nan
    return fit, covariance, status, counts


def predict_blend(x: Array, fit: Blend, bank: Bank, start: int, stop: int) -> Array:
    """Forecasts (cell, time) for steps `start` to `stop` of x (cell or 1, predictor, time)."""
    cells = fit.intercept.size
    fit = Blend(*(np.ascontiguousarray(part) for part in fit))
    groups = single_groups(cells) if x.shape[0] > 1 else equal_groups(fit.mean)
    out = np.empty((cells, stop - start))
    _predict(np.ascontiguousarray(x), *groups, bank, fit, start, out)
    return out
