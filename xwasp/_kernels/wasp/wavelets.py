"""Wavelet bands of one series: MODWT, à trous and the two multiresolution analyses."""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.runtime.compile import kernel, lean_kernel, vector_kernel
from xwasp._kernels.runtime.simd import WIDTH, add_product, load, splat, store
from xwasp._typing import Array

METHODS = ("modwt", "atrous", "dwt", "modwt-mra")
BOUNDARIES = ("causal", "periodic", "reflection")
PADS = ("zero", "periodic", "symmetric")
MODWT, ATROUS, DWT, MODWT_MRA = range(4)
CAUSAL, PERIODIC, REFLECTION = range(3)
PAD_ZERO, PAD_PERIODIC, PAD_SYMMETRIC = range(3)


class Bank(NamedTuple):
    """A decomposition's settings as kernels take them; options index the tables above."""

    low: Array  # The scaling filter over √2.
    high: Array  # The wavelet filter over √2.
    levels: int
    method: int
    boundary: int
    pad: int


@kernel
def is_additive(bank: Bank) -> bool:
    """Whether each smooth is the sum of the bands below it."""
    return bank.method != MODWT or bank.low.size == 2


@kernel
def padded_length(bank: Bank, n: int) -> int:
    """The power of two that the multiresolution methods extend a series to."""
    length = 1 << bank.levels
    while length < n:
        length *= 2
    return length


@kernel
def interior(bank: Bank, band: int, n: int) -> tuple[int, int]:
    """The rows of a band that the boundary does not touch, as start and stop."""
    reach = ((1 << min(band + 1, bank.levels)) - 1) * (bank.low.size - 1)
    stop = n if bank.method <= ATROUS else min(n, padded_length(bank, n) - reach)
    start = min(reach, n)
    return start, max(stop, start)


@vector_kernel
def _add_shifted(out: Array, source: Array, weight: float, lag: int, wrap: bool) -> None:
    """out[t] += weight · source[t − lag]."""
    n = source.size
    lag = lag % n if wrap else min(lag, n)
    late, early = out[lag:], source[n - lag :]
    for t in range(late.size):
        late[t] += weight * source[t]
    if wrap:
        for t in range(lag):
            out[t] += weight * early[t]


@lean_kernel
def _filter_stretch(
    v: Array, low: Array, high: Array, step: int, taps: int, inside: int, start: int, stop: int,
    detail: Array, smooth: Array,
) -> None:  # fmt: skip
    """Both filters from `start` to `stop`; the taps from `inside` on wrap round the record."""
    for first in range(start, stop, WIDTH):
        at = min(first, stop - WIDTH)
        details = smooths = splat(0.0)
        for tap in range(taps):
            values = load(v, at - tap * step + (0 if tap < inside else v.size))
            details = add_product(details, splat(high[tap]), values)
            smooths = add_product(smooths, splat(low[tap]), values)
        store(detail, at, details)
        store(smooth, at, smooths)


@lean_kernel
def _split(v: Array, bank: Bank, step: int, wrap: bool, detail: Array, smooth: Array) -> None:
    """One level of the undecimated pyramid."""
    n, low, high = v.size, bank.low, bank.high
    t = 0
    while t < n:
        # Up to `stop`, the same taps lie inside the record and the same ones before it.
        inside = min(t // step + 1, low.size)
        stop = n if inside == low.size else min(inside * step, n)
        taps = low.size if wrap else inside
        if stop - t >= WIDTH and (taps - 1) * step <= n:
            if taps == inside == 2:  # With a fixed count of taps, Haar's loop unrolls.
                _filter_stretch(v, low, high, step, 2, 2, t, stop, detail, smooth)
            else:
                _filter_stretch(v, low, high, step, taps, inside, t, stop, detail, smooth)
        else:
            for at in range(t, stop):
                detail[at] = smooth[at] = 0.0
                for tap in range(taps):
                    value = v[at - tap * step if tap < inside else (at - tap * step) % n]
                    detail[at] += high[tap] * value
                    smooth[at] += low[tap] * value
        t = stop


@lean_kernel
def _undecimated(x: Array, bank: Bank, wrap: bool, out: Array, work: Array) -> None:
    levels = bank.levels
    v = x
    for j in range(levels):
        if j == levels - 1:
            smooth = out[levels]
        else:
            smooth = out[levels + 1 + j] if out.shape[0] > levels + 1 else work[j % 2]
        detail = out[j]
        _split(v, bank, 1 << j, wrap, detail, smooth)
        if bank.method == ATROUS:
            for t in range(v.size):
                detail[t] = v[t] - smooth[t]
        v = smooth


@kernel
def _undecimated_analysis(x: Array, bank: Bank, out: Array) -> None:
    _undecimated(x, bank, True, out, np.empty((2, x.size)))
    for band in range(bank.levels + 1):
        series = out[band].copy()
        for j in range(min(band, bank.levels - 1), -1, -1):
            taps = bank.high if j == band else bank.low
            finer = np.zeros(x.size)
            for tap in range(taps.size):
                _add_shifted(finer, series, taps[tap], -(tap << j), True)
            series = finer
        copy_into(out[band], series)


@kernel
def _decimated_analysis(x: Array, bank: Bank, out: Array) -> None:
    v = x
    for band in range(bank.levels + 1):
        series = v
        if band < bank.levels:
            series, v = _decimate(v, bank.high), _decimate(v, bank.low)
        for j in range(min(band, bank.levels - 1), -1, -1):
            series = _interpolate(series, bank.high if j == band else bank.low)
        copy_into(out[band], series)


@kernel
def _decimate(v: Array, taps: Array) -> Array:
    out = np.zeros(v.size // 2)
    for t in range(out.size):
        for tap in range(taps.size):
            out[t] += taps[tap] * v[(2 * t + 1 - tap) & (v.size - 1)]
    return out


@kernel
def _interpolate(c: Array, taps: Array) -> Array:
    out = np.zeros(2 * c.size)
    for t in range(c.size):
        for tap in range(taps.size):
            # The 2 makes up for the √2 taken out of the filters, once down and once up.
            out[(2 * t + 1 - tap) & (out.size - 1)] += 2.0 * taps[tap] * c[t]
    return out


@kernel
def copy_into(target: Array, source: Array) -> None:
    """Fill `target` from the start of `source`; numba's slice assignment is far slower."""
    for t in range(target.size):
        target[t] = source[t]


@kernel
def _extended(x: Array, bank: Bank) -> Array:
    """The series as the periodic pyramid sees it: padded, then mirrored, as the settings ask."""
    n = x.size
    length = n if bank.method <= ATROUS else padded_length(bank, n)
    out = np.zeros(2 * length if bank.boundary == REFLECTION else length)
    for t in range(length):
        if t < n or bank.pad == PAD_PERIODIC:
            out[t] = x[t % n]
        elif bank.pad == PAD_SYMMETRIC:
            out[t] = x[min(t % (2 * n), 2 * n - 1 - t % (2 * n))]
    for t in range(length, out.size):
        out[t] = out[2 * length - 1 - t]
    return out


@kernel
def split_bands(x: Array, bank: Bank, out: Array, work: Array) -> None:
    """Write d1 … dJ, aJ of a series without gaps into the rows of `out`.

    With 2J rows, the MODWT also writes the smooths a1 … aJ−1. `work` is (2, n) scratch.
    """
    if bank.method <= ATROUS and bank.boundary != REFLECTION:
        _undecimated(x, bank, bank.boundary == PERIODIC, out, work)
        return
    series = _extended(x, bank)
    bands = np.empty((out.shape[0], series.size))
    if bank.method == DWT:
        _decimated_analysis(series, bank, bands)
    elif bank.method == MODWT_MRA:
        _undecimated_analysis(series, bank, bands)
    else:
        _undecimated(series, bank, bank.boundary == REFLECTION, bands, np.empty((2, series.size)))
    for band in range(out.shape[0]):
        copy_into(out[band], bands[band])


@kernel
def decompose(x: Array, bank: Bank) -> Array:
    """Bands (cell, band, time) of each row of x, not centred; NaN where x is missing.

    A gap enters the filter as the mean: under the causal boundary, of the values before it.
    """
    n = x.shape[1]
    out = np.empty((x.shape[0], bank.levels + 1, n))
    series, work = np.empty(n), np.empty((2, n))
    for cell in range(x.shape[0]):
        row, total, count = x[cell], 0.0, 0
        for t in range(n):
            if np.isnan(row[t]):
                series[t] = total / max(count, 1)
            else:
                series[t], total, count = row[t], total + row[t], count + 1
        gaps = np.flatnonzero(np.isnan(row))
        if bank.boundary != CAUSAL:
            for gap in gaps:
                series[gap] = total / max(count, 1)
        split_bands(series, bank, out[cell], work)
        for gap in gaps:
            out[cell, :, gap] = np.nan
    return out


@kernel
def band_power(x: Array, bank: Bank, unbiased: bool) -> tuple[Array, Array]:
    """Mean square of each band of the centred rows of x, and how many steps went into it."""
    n = x.shape[1]
    power = np.zeros((x.shape[0], bank.levels + 1))
    count = np.zeros_like(power)
    series, bands, work = np.empty(n), np.empty((bank.levels + 1, n)), np.empty((2, n))
    for cell in range(x.shape[0]):
        row = x[cell]
        # Measured from the largest value, a constant series is exactly zero.
        top = np.nanmax(row)
        mean = np.nanmean(row - top)
        for t in range(n):
            series[t] = 0.0 if np.isnan(row[t]) else row[t] - top - mean
        split_bands(series, bank, bands, work)
        for band in range(bank.levels + 1):
            start, stop = interior(bank, band, n) if unbiased else (0, n)
            for t in range(start, stop):
                if not np.isnan(row[t]):
                    power[cell, band] += bands[band, t] ** 2
                    count[cell, band] += 1
            power[cell, band] /= count[cell, band]
    return power, count
