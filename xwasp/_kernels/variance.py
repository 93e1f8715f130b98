"""The variance transform: reweight a predictor's bands by their covariance with a response."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from xwasp._kernels.compile import Array, kernel, vector_kernel
from xwasp._kernels.products import add_products, aligned_zeros, weighted_sums
from xwasp._kernels.rows import (
    calibration_groups,
    centre,
    equal_groups,
    mask_count,
    mask_present,
    response_status,
    single_groups,
)
from xwasp._kernels.status import Status
from xwasp._kernels.trend import LINEAR, NO_TREND, SPLINE, fit_line, fit_spline
from xwasp._kernels.wavelets import Bank, copy_into, interior, split_bands

SIGNS = ("auto", "positive", "negative")
AUTO, POSITIVE, NEGATIVE = range(3)
MEAN, SD, SLOPE, PIVOT = range(4)
BAND_MEAN, BAND_SD = range(2)

# A band whose sd is below this share of the predictor's is rounding error.
EMPTY_BAND = 1e-7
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


class _Work(NamedTuple):
    """One predictor, decomposed."""

    bands: Array  # (band, time)
    band_moments: Array
    alike: Array  # Each band's covariance with the predictor.
    centred: Array  # The predictor less its mean, 0 off the mask.
    trend: Array  # Less the mean; stale when there is no detrending.
    scratch: Array  # (3, time)


@kernel
def _new_work(bands: int, n: int) -> _Work:
    return _Work(
        aligned_zeros(bands, n),
        np.zeros((2, bands)),
        np.zeros(bands),
        np.zeros(n),
        np.zeros(n),
        aligned_zeros(3, n),
    )


@vector_kernel
def filter_input(x: Array, mean: float, out: Array) -> int:
    """Write x less its mean, with gaps as 0, and count the gaps."""
    gaps = 0
    for t in range(x.size):
        gaps += np.isnan(x[t])
        out[t] = 0.0 if np.isnan(x[t]) else x[t] - mean
    return gaps


@kernel
def _split_detrended(x: Array, mean: float, bank: Bank, detrend: int, work: _Work) -> int:
    series = work.scratch[2]
    gaps = filter_input(x, mean, series)
    if detrend != NO_TREND:
        for t in range(x.size):
            series[t] -= 0.0 if np.isnan(x[t]) else work.trend[t]
    split_bands(series, bank, work.bands, work.scratch)
    return gaps


@kernel
def _draw_line(moments: Array, first: int, out: Array) -> None:
    for t in range(out.size):
        out[t] = moments[SLOPE] * (first + t - moments[PIVOT])


@vector_kernel
def _measure_bands(mask: Array, count: float, sd: float, work: _Work) -> None:
    bands, centred = work.bands, work.centred
    for b in range(bands.shape[0]):
        total = squares = product = 0.0
        for t in range(mask.size):
            value = bands[b, t] * mask[t]
            total += value
            squares += value * value
            product += value * centred[t]
        spread = np.sqrt(max(squares - total * total / count, 0.0) / (count - 1))
        work.band_moments[BAND_MEAN, b] = total / count
        work.band_moments[BAND_SD, b] = spread if spread > EMPTY_BAND * sd else 0.0
        work.alike[b] = product / (count - 1)


@kernel
def _analyse(x: Array, mask: Array, bank: Bank, detrend: int, work: _Work, moments: Array) -> int:
    """Decompose x and take all its moments over the mask; return the number of gaps."""
    count, mean, sd = centre(x, mask, work.centred)
    moments[MEAN], moments[SD], moments[SLOPE], moments[PIVOT] = mean, sd, 0.0, 0.0
    if not sd > 0:
        return 0
    if detrend == LINEAR:
        moments[SLOPE], moments[PIVOT] = fit_line(work.centred, mask)
        _draw_line(moments, 0, work.trend)
    elif detrend == SPLINE:
        fit_spline(work.centred, mask, work.trend)
    gaps = _split_detrended(x, mean, bank, detrend, work)
    _measure_bands(mask, count, sd, work)
    return gaps


@kernel
def _interior_probes(mask: Array, bank: Bank, count: float, sd: float, work: _Work) -> Array:
    """Stand-ins for the bands whose products with y give the unbiased covariances."""
    probes = work.bands.copy()
    inside, standard = np.empty(mask.size), np.empty(mask.size)
    for b in range(probes.shape[0]):
        start, stop = interior(bank, b, mask.size)
        for t in range(mask.size):
            inside[t] = mask[t] if start <= t < stop else 0.0
        rows, _, spread = centre(work.bands[b], inside, standard)
        if rows >= 2:
            scale = work.band_moments[BAND_SD, b] * (count - 1) / (spread * (rows - 1))
            for t in range(mask.size):
                probes[b, t] = standard[t] * scale if spread > EMPTY_BAND * sd else 0.0
    return probes


@kernel
def _band_weights(covariance: Array, moments: Array, band_moments: Array, out: Array) -> float:
    """Write the weights of the raw bands in the transform, and return its constant."""
    norm = 0.0
    for b in range(covariance.size):
        norm += covariance[b] * covariance[b]
    scale = moments[SD] / np.sqrt(norm) if norm != 0 else 0.0
    offset = moments[MEAN] + 0.0 * norm  # NaN for a cell that was not fitted.
    for b in range(covariance.size):
        spread = band_moments[BAND_SD, b]
        out[b] = scale * covariance[b] / spread if spread > 0 else 0.0
        offset -= out[b] * band_moments[BAND_MEAN, b]
    return offset


@vector_kernel
def _correlation(series: Array, mask: Array, count: float, moments: Array, work: _Work) -> float:
    """Of a transformed series with its predictor; the two have the same mean."""
    mean, centred = moments[MEAN], work.centred
    squares = product = 0.0
    for t in range(mask.size):
        value = (series[t] - mean) * mask[t]
        squares += value * value
        product += value * centred[t]
    return product / (np.sqrt(squares * (count - 1)) * moments[SD])


@kernel
def _add(target: Array, source: Array) -> None:
    for t in range(target.size):
        target[t] += source[t]


@kernel
def _mirror(series: Array, mean: float, detrend: int, trend: Array) -> None:
    for t in range(series.size):
        series[t] = 2.0 * (mean + trend[t] if detrend != NO_TREND else mean) - series[t]


@kernel
def blank_gaps(x: Array, out: Array) -> None:
    """Set `out` to NaN wherever x is missing."""
    for t in range(out.size):
        out[t] = np.nan if np.isnan(x[t]) else out[t]


@kernel
def _calibrate_group(
    x: Array,
    y: Array,
    mask: Array,
    cells: Array,
    p: int,
    bank: Bank,
    rule: Rule,
    bound: Array,
    work: _Work,
    batch: Array,
    fit: Calibration,
    status: Array,
    out: Array,
    rows: Array,
) -> int:
    """Calibrate predictor p for cells with the same rows; cell i's series goes to out[rows[i]]."""
    bands = bank.levels + 1
    small = np.empty((2 * _BATCH + 2, max(bands, _BATCH)))
    products, weights = small[:_BATCH, :bands], small[_BATCH : 2 * _BATCH, :bands]
    offsets, moments = small[2 * _BATCH], small[2 * _BATCH + 1, :4]
    gaps = _analyse(x, mask, bank, rule.detrend, work, moments)
    count, probes = mask_count(mask), work.bands
    if rule.unbiased and moments[SD] > 0:
        probes = _interior_probes(mask, bank, count, moments[SD], work)
    for first in range(0, cells.size, _BATCH):
        size = min(_BATCH, cells.size - first)
        for i in range(size):
            _, _, sd = centre(y[cells[first + i]], mask, batch[i])
            state = response_status(count, sd)
            if state == Status.OK.value and not moments[SD] > 0:
                state = Status.CONSTANT_PREDICTOR.value
            status[cells[first + i], p] = state
        products[:size] = 0.0
        add_products(batch[:size], probes, 0, mask.size, products)
        for i in range(size):
            cell = cells[first + i]
            covariance = fit.covariance[cell, p]
            if status[cell, p] == Status.OK.value:
                for b in range(bands):
                    spread = work.band_moments[BAND_SD, b]
                    covariance[b] = products[i, b] / (spread * (count - 1)) if spread > 0 else 0.0
                    fit.band_moments[cell, p, BAND_MEAN, b] = work.band_moments[BAND_MEAN, b]
                    fit.band_moments[cell, p, BAND_SD, b] = spread
                for k in range(4):
                    fit.moments[cell, p, k] = moments[k]
            offsets[i] = _band_weights(covariance, moments, work.band_moments, weights[i])
        weighted_sums(weights, offsets, work.bands, 0, out, rows[first : first + size])
        for i in range(size):
            series = out[rows[first + i]]
            if rule.detrend != NO_TREND:
                _add(series, work.trend)
            flip = rule.sign == NEGATIVE
            if rule.sign == AUTO:
                alike = 0.0
                for b in range(bands):
                    alike += weights[i, b] * work.alike[b]
                if alike < 0 or rule.detrend != NO_TREND:
                    flip = _correlation(series, mask, count, moments, work) < bound[int(count)]
            if flip:
                _mirror(series, moments[MEAN], rule.detrend, work.trend)
                for b in range(bands):
                    fit.covariance[cells[first + i], p, b] *= -1.0
            if gaps:
                blank_gaps(x, series)
    return int(count)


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
    predictors, n = x.shape[1], x.shape[2]
    work, batch, mask = _new_work(bank.levels + 1, n), aligned_zeros(_BATCH, n), np.empty(n)
    flat = out.reshape(-1, n)
    for group in range(starts.size - 1):
        cells = order[starts[group] : starts[group + 1]]
        for p in range(predictors):
            series = x[cells[0] if x.shape[0] > 1 else 0, p]
            copy_into(mask, allowed)
            mask_present(y[cells[0]], mask)
            mask_present(series, mask)
            count = _calibrate_group(
                series, y, mask, cells, p, bank, rule, bound, work, batch, fit, status,
                flat, cells * predictors + p,
            )  # fmt: skip
            for cell in cells:
                counts[cell, p] = count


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
    work, mask, flat = _new_work(bank.levels + 1, n), np.empty(n), out.reshape(-1, n)
    weights, offsets = np.empty((order.size, bank.levels + 1)), np.empty(order.size)
    moments = np.empty(4)
    for group in range(starts.size - 1):
        cells = order[starts[group] : starts[group + 1]]
        for p in range(predictors):
            series = x[cells[0] if x.shape[0] > 1 else 0, p]
            if rule.period:
                mask[:] = 1.0
                mask_present(series, mask)
                _analyse(series, mask, bank, rule.detrend, work, moments)
            else:
                copy_into(moments, fit.moments[cells[0], p])
                _draw_line(moments, first, work.trend)
                _split_detrended(series, moments[MEAN], bank, rule.detrend, work)
            for i, cell in enumerate(cells):
                scales = work.band_moments if rule.period else fit.band_moments[cell, p]
                own = moments if rule.period else fit.moments[cell, p]
                offsets[i] = _band_weights(fit.covariance[cell, p], own, scales, weights[i])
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
