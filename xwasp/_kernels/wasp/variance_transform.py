"""The variance transform: reweight a predictor's bands by their covariance with a response."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from xwasp._kernels.common.calibration_rows import (
    calibration_groups,
    centre,
    equal_groups,
    mask_present,
    response_status,
    single_groups,
)
from xwasp._kernels.common.linalg import add_products, aligned_zeros, weighted_sums
from xwasp._kernels.runtime.compile import kernel, lean_kernel
from xwasp._kernels.status import Status
from xwasp._kernels.wasp.band_moments import (
    BAND_MEAN,
    BAND_SD,
    MEAN,
    SD,
    Work,
    analyse,
    draw_line,
    interior_probes,
    new_work,
    relate_bands,
    split_detrended,
)
from xwasp._kernels.wasp.trend import NO_TREND
from xwasp._kernels.wasp.wavelets import Bank, copy_into
from xwasp._typing import Array

SIGNS = ("auto", "positive", "negative")
AUTO, POSITIVE, NEGATIVE = range(3)
_BATCH = 16


class Rule(NamedTuple):
    """The transform's options beyond the decomposition; `sign` and `detrend` index tables."""

    unbiased: bool
    sign: int
    detrend: int
    period: bool


class Calibration(NamedTuple):
    """What the transform learns; every array starts with (cell, predictor)."""

    covariance: Array  # (…, band)
    moments: Array  # (…, MEAN | SD | SLOPE | PIVOT)
    band_moments: Array  # (…, BAND_MEAN | BAND_SD, band)


@lean_kernel
def _weigh(covariance: Array, moments: Array, band_moments: Array, out: Array) -> float:
    """Write the weights of the raw bands in the transform, and return its constant."""
    norm = 0.0
    for b in range(covariance.size):
        norm += covariance[b] * covariance[b]
    scale = moments[SD] / np.sqrt(norm) if norm != 0 else 0.0
    offset = np.nan if np.isnan(norm) or not moments[SD] > 0 else moments[MEAN]
    for b in range(covariance.size):
        spread = band_moments[BAND_SD, b]
        out[b] = scale * covariance[b] / spread if spread > 0 else 0.0
        offset -= out[b] * band_moments[BAND_MEAN, b]
    return offset


@lean_kernel
def _correlation(series: Array, count: float, work: Work) -> float:
    """Of a transformed series with its predictor; the two have the same mean."""
    mean, centred, mask = work.moments[MEAN], work.centred, work.mask
    squares = product = 0.0
    for t in range(mask.size):
        value = (series[t] - mean) * mask[t]
        squares += value * value
        product += value * centred[t]
    return product / (np.sqrt(squares * (count - 1)) * work.moments[SD])


@lean_kernel
def _add(target: Array, source: Array) -> None:
    for t in range(target.size):
        target[t] += source[t]


@lean_kernel
def _mirror(series: Array, mean: float, trend: Array) -> None:
    for t in range(series.size):
        series[t] = 2.0 * (mean + trend[t]) - series[t]


@kernel
def blank_gaps(x: Array, out: Array) -> None:
    """Set `out` to NaN wherever x is missing."""
    for t in range(out.size):
        out[t] = np.nan if np.isnan(x[t]) else out[t]


@lean_kernel
def _sign_from_sums(weights: Array, least: float, rule: Rule, work: Work) -> int:
    """1 to keep the sign and −1 to flip it, or 0 if that takes a pass over the series."""
    if rule.sign != AUTO:
        return -1 if rule.sign == NEGATIVE else 1
    if rule.detrend != NO_TREND:
        return 0
    alike = variance = 0.0
    for b in range(weights.size):
        alike += weights[b] * work.alike[b]
    if not alike < 0:
        return 1
    if np.isnan(work.gram[0, 0]):
        return 0
    for b in range(weights.size):
        for k in range(weights.size):
            variance += weights[b] * weights[k] * work.gram[b, k]
    return -1 if alike < least * np.sqrt(variance) * work.moments[SD] else 1


@lean_kernel
def _negate(values: Array) -> None:
    for i in range(values.size):
        values[i] = -values[i]


class _Batch(NamedTuple):
    """Scratch for the cells that go through the matrix products together."""

    y: Array  # (cell, time), centred.
    y_sd: Array
    products: Array  # (cell, band)
    weights: Array  # (cell, band)
    offsets: Array
    signs: Array
    rows: Array  # Of the result, seen as (cell · predictor, time).


@lean_kernel
def _weigh_batch(
    cells: Array, p: int, count: float, least: float, rule: Rule, work: Work, batch: _Batch,
    fit: Calibration, status: Array,
) -> None:  # fmt: skip
    """Turn each cell's products with the bands into its calibration and its weights."""
    for i, cell in enumerate(cells):
        state = response_status(count, batch.y_sd[i])
        if state == Status.OK.value and not work.moments[SD] > 0:
            state = Status.CONSTANT_PREDICTOR.value
        status[cell, p], batch.rows[i] = state, cell * status.shape[1] + p
        if state == Status.OK.value:
            _keep(batch.products[i], count, work, fit, cell, p)
        covariance, weights = fit.covariance[cell, p], batch.weights[i]
        batch.offsets[i] = _weigh(covariance, work.moments, work.band_moments, weights)
        batch.signs[i] = _sign_from_sums(weights, least, rule, work)
        if batch.signs[i] < 0:
            _negate(covariance)
            _negate(weights)
            batch.offsets[i] = 2.0 * work.moments[MEAN] - batch.offsets[i]


@lean_kernel
def _finish_batch(
    size: int, count: float, least: float, rule: Rule, work: Work, batch: _Batch,
    covariance: Array, out: Array,
) -> None:  # fmt: skip
    """Put the trend back, and settle the signs that the sums left open."""
    for i in range(size):
        series = out[batch.rows[i]]
        if rule.detrend != NO_TREND:
            _add(series, work.trend)
        if batch.signs[i] == 0 and _correlation(series, count, work) < least:
            _mirror(series, work.moments[MEAN], work.trend)
            _negate(covariance[batch.rows[i]])


@kernel
def _calibrate(
    x: Array,
    y: Array,
    allowed: Array,
    order: Array,
    starts: Array,
    bank: Bank,
    rule: Rule,
    bound: Array,
    fit: Calibration,
    status: Array,
    counts: Array,
    out: Array,
) -> None:
    predictors, n, bands = x.shape[1], x.shape[2], bank.levels + 1
    works = [new_work(bands, n) for _ in range(predictors)]
    probes, gaps = [work.bands for work in works], np.empty(predictors, np.int64)
    flat, covariance = out.reshape(-1, n), fit.covariance.reshape(-1, bands)
    # Written by these names: numba drops a write through a tuple here, taking it for dead code.
    y_sd, products = np.empty(_BATCH), np.empty((_BATCH, bands))
    batch = _Batch(
        aligned_zeros(_BATCH, n),
        y_sd,
        products,
        np.empty((_BATCH, bands)),
        np.empty(_BATCH),
        np.empty(_BATCH, np.int64),
        np.empty(_BATCH, np.int64),
    )
    for group in range(starts.size - 1):
        leader = order[starts[group]]
        own = x[leader if x.shape[0] > 1 else 0]
        for p, work in enumerate(works):
            copy_into(work.mask, allowed)
            mask_present(y[leader], work.mask)
            mask_present(own[p], work.mask)
            gaps[p] = analyse(own[p], bank, rule.detrend, work)
            relate_bands(work, starts[group + 1] - starts[group])
            if rule.unbiased and work.moments[SD] > 0:
                probes[p] = interior_probes(bank, work)
        for first in range(starts[group], starts[group + 1], _BATCH):
            cells, count = order[first : min(first + _BATCH, starts[group + 1])], 0.0
            size = cells.size
            for p, work in enumerate(works):
                if p == 0 or gaps[p] or gaps[p - 1]:  # Otherwise the rows are the same again.
                    for i in range(size):
                        count, _, y_sd[i] = centre(y[cells[i]], work.mask, batch.y[i])
                products[:size] = 0.0
                add_products(batch.y[:size], probes[p], 0, n, products)
                least = bound[int(count)]
                _weigh_batch(cells, p, count, least, rule, work, batch, fit, status)
                weighted_sums(batch.weights, batch.offsets, work.bands, 0, flat, batch.rows[:size])
                _finish_batch(size, count, least, rule, work, batch, covariance, flat)
                for i in range(size):
                    counts[cells[i], p] = count
                    if gaps[p]:
                        blank_gaps(own[p], flat[batch.rows[i]])


@lean_kernel
def _keep(products: Array, count: float, work: Work, fit: Calibration, cell: int, p: int) -> None:
    for b in range(products.size):
        spread = work.band_moments[BAND_SD, b]
        fit.covariance[cell, p, b] = products[b] / (spread * (count - 1)) if spread > 0 else 0.0
        fit.band_moments[cell, p, BAND_MEAN, b] = work.band_moments[BAND_MEAN, b]
        fit.band_moments[cell, p, BAND_SD, b] = spread
    for k in range(4):
        fit.moments[cell, p, k] = work.moments[k]


@kernel
def _apply(
    x: Array,
    order: Array,
    starts: Array,
    bank: Bank,
    rule: Rule,
    fit: Calibration,
    first: int,
    out: Array,
) -> None:
    predictors, n = x.shape[1], x.shape[2]
    work, flat = new_work(bank.levels + 1, n), out.reshape(-1, n)
    weights, offsets = np.empty((order.size, bank.levels + 1)), np.empty(order.size)
    mask, moments = work.mask, work.moments
    for group in range(starts.size - 1):
        cells = order[starts[group] : starts[group + 1]]
        for p in range(predictors):
            series = x[cells[0] if x.shape[0] > 1 else 0, p]
            if rule.period:
                mask[:] = 1.0
                mask_present(series, mask)
                analyse(series, bank, rule.detrend, work)
            else:
                copy_into(moments, fit.moments[cells[0], p])
                draw_line(moments, first, work.trend)
                split_detrended(series, moments[MEAN], bank, rule.detrend, work)
            for i, cell in enumerate(cells):
                scales = work.band_moments if rule.period else fit.band_moments[cell, p]
                own = moments if rule.period else fit.moments[cell, p]
                offsets[i] = _weigh(fit.covariance[cell, p], own, scales, weights[i])
            weighted_sums(weights, offsets, work.bands, 0, flat, cells * predictors + p)
            for cell in cells:
                if rule.detrend != NO_TREND and moments[SD] > 0:
                    _add(out[cell, p], work.trend)
                blank_gaps(series, out[cell, p])


@lru_cache(maxsize=32)
def negative_bound(sign: int, n: int) -> Array:
    """For each sample size up to n, the correlation with x below which the sign is flipped.

    The automatic rule flips at p < 0.05, two-sided.
    """
    if sign != AUTO:
        return np.full(n + 1, np.inf if sign == NEGATIVE else -np.inf)
    df = np.maximum(np.arange(n + 1) - 2.0, 1.0)
    t = stdtrit(df, 0.975)
    return -t / np.sqrt(t * t + df)


def calibrate(
    x: Array, y: Array, allowed: Array, bank: Bank, rule: Rule, out: Array | None = None
) -> tuple[Calibration, Array, Array, Array]:
    """Fit the transform of x (cell or 1, predictor, time) against y (cell, time).

    Returns the calibration, its status and row count by (cell, predictor), and the transformed
    predictors. The filter runs over all of x; only the `allowed` steps are calibration rows.
    """
    shape, bands = (y.shape[0], x.shape[1]), bank.levels + 1
    fit = Calibration(*(np.full(shape + tail, np.nan) for tail in [(bands,), (4,), (2, bands)]))
    status, counts = np.empty(shape, np.int8), np.empty(shape, np.int32)
    out = np.empty((*shape, x.shape[2])) if out is None else out
    x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
    mask = np.ascontiguousarray(allowed, np.float64)
    groups = calibration_groups(x, y, mask)
    bound = negative_bound(rule.sign, mask.size)
    _calibrate(x, y, mask, *groups, bank, rule, bound, fit, status, counts, out)
    return fit, status, counts, out


def apply(x: Array, fit: Calibration, bank: Bank, rule: Rule, first: int = 0) -> Array:
    """Transform x (cell or 1, predictor, time), which starts at the calibration's step `first`."""
    cells = fit.covariance.shape[0]
    fit = Calibration(*(np.ascontiguousarray(part) for part in fit))
    if x.shape[0] > 1:
        groups = single_groups(cells)
    else:
        groups = equal_groups(
            np.zeros((cells, 1)) if rule.period else fit.moments.reshape(cells, -1)
        )
    out = np.empty((cells, *x.shape[1:]))
    _apply(np.ascontiguousarray(x), *groups, bank, rule, fit, first, out)
    return out
