"""Wavelet bands of one series: MODWT, à trous and the two multiresolution analyses.

`split_bands` is the way in. Its bands are the columns of R, or of W for the MODWT, in section 2.1
of Jiang et al. (2021). g is the scaling filter and h the wavelet filter, both of length L.
"""

from typing import Literal, NamedTuple, get_args

import numpy as np

from xwasp._kernels.runtime.compile import (
    kernel,
    lean_kernel,
    loop_kernel,
    outer_kernel,
    small_kernel,
)
from xwasp._kernels.runtime.simd import WIDTH, add_product, load, splat, store
from xwasp._typing import Array

Method = Literal["modwt", "atrous", "dwt", "modwt-mra"]
METHODS = get_args(Method)
MODWT, ATROUS, DWT, MODWT_MRA = range(4)  # From DWT on, they are multiresolution analyses.

Boundary = Literal["causal", "periodic", "reflection"]
BOUNDARIES = get_args(Boundary)
CAUSAL, PERIODIC, REFLECTION = range(3)

Pad = Literal["zero", "periodic", "symmetric"]
PADS = get_args(Pad)
PAD_ZERO, PAD_PERIODIC, PAD_SYMMETRIC = range(3)


class Bank(NamedTuple):
    """A decomposition's settings as kernels take them; options index the tables above."""

    low: Array  # g / √2
    high: Array  # h / √2
    levels: int  # J
    method: int
    boundary: int
    pad: int | None  # None if the series is neither padded nor mirrored.


def is_additive(bank: Bank) -> bool:
    """Whether each smooth is the sum of the bands below it. Of the MODWTs, only Haar's is."""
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
    """The rows of a band that the boundary does not touch, as start and stop (table 1)."""
    level = min(band + 1, bank.levels)  # aJ has the same filter length as dJ.
    reach = ((1 << level) - 1) * (bank.low.size - 1)  # L_j − 1
    start = min(reach, n)
    stop = n
    if bank.method >= DWT:
        # These filter forwards as well, so they also lose the end of the padded series.
        stop = min(n, padded_length(bank, n) - reach)
    return start, max(stop, start)


@loop_kernel
def copy_into(target: Array, source: Array) -> None:
    """Fill `target` from the start of `source`; numba's slice assignment is far slower."""
    for t in range(target.size):
        target[t] = source[t]


@loop_kernel
def blank_gaps(x: Array, out: Array) -> None:
    """Set `out` to NaN wherever x is missing."""
    for t in range(out.size):
        out[t] = np.nan if np.isnan(x[t]) else out[t]


@kernel
def decompose(x: Array, bank: Bank) -> Array:
    """Bands (cell, band, row) of x (cell, row), not centred; NaN where x is missing.

    A gap enters the filter as the mean: under the causal boundary, of the values before it.
    """
    n = x.shape[1]
    out = np.empty((x.shape[0], bank.levels + 1, n))
    filled = np.empty(n)
    scratch = np.empty((2, n))
    for cell in range(x.shape[0]):
        series = x[cell]
        total = 0.0
        count = 0
        for t in range(n):
            if np.isnan(series[t]):
                filled[t] = total / max(count, 1)
            else:
                filled[t] = series[t]
                total += series[t]
                count += 1
        if bank.boundary != CAUSAL and count < n:
            for t in range(n):
                if np.isnan(series[t]):
                    filled[t] = total / max(count, 1)

        split_bands(filled, bank, out[cell], scratch)
        if count < n:
            for band in range(bank.levels + 1):
                blank_gaps(series, out[cell, band])
    return out


@kernel
def band_power(x: Array, bank: Bank, unbiased: bool) -> tuple[Array, Array]:
    """Mean square of each band of the centred x (cell, row), and how many rows went into it.

    Both are (cell, band). `unbiased` leaves out the rows that the boundary touches.
    """
    n = x.shape[1]
    power = np.zeros((x.shape[0], bank.levels + 1))
    count = np.zeros_like(power)
    centred = np.empty(n)
    bands = np.empty((bank.levels + 1, n))
    scratch = np.empty((2, n))
    for cell in range(x.shape[0]):
        series = x[cell]
        _centre_exactly(series, centred)
        split_bands(centred, bank, bands, scratch)
        for band in range(bank.levels + 1):
            start, stop = interior(bank, band, n) if unbiased else (0, n)
            for t in range(start, stop):
                if not np.isnan(series[t]):
                    power[cell, band] += bands[band, t] ** 2
                    count[cell, band] += 1
            power[cell, band] /= count[cell, band]
    return power, count


@kernel
def _centre_exactly(series: Array, out: Array) -> None:
    """Write the series less its mean, with gaps as 0.

    It is measured from its largest value, so that a constant series is exactly zero.
    """
    largest = -np.inf
    for value in series:
        if value > largest:
            largest = value
    total = 0.0
    count = 0
    for value in series:
        if not np.isnan(value):
            total += value - largest
            count += 1
    mean = total / max(count, 1)
    for t in range(series.size):
        out[t] = 0.0 if np.isnan(series[t]) else series[t] - largest - mean


@lean_kernel
def split_bands(x: Array, bank: Bank, out: Array, scratch: Array) -> None:
    """Write d1 … dJ, aJ of a series without gaps into `out` (band, row).

    If `out` has room for 2J bands, the MODWT also writes the smooths a1 … aJ−1. The first two
    series of `scratch` are overwritten.
    """
    _split_as_padded(x, bank, bank.pad, out, scratch)


@lean_kernel
def _split_as_padded(x: Array, bank: Bank, pad: int | None, out: Array, scratch: Array) -> None:
    # Numba compiles only one side of a test of whether an argument is None.
    if pad is None:
        _undecimated_pyramid(x, bank, wrap=bank.boundary == PERIODIC, out=out, scratch=scratch)
    else:
        _split_extended(x, bank, out)


@small_kernel
def _split_extended(x: Array, bank: Bank, out: Array) -> None:
    """Filter a longer series, and crop its bands."""
    extended = _extended(x, bank)
    bands = np.empty((out.shape[0], extended.size))
    if bank.method == DWT:
        _decimated_analysis(extended, bank, bands)
    elif bank.method == MODWT_MRA:
        _undecimated_analysis(extended, bank, bands)
    else:
        longer = np.empty((2, extended.size))
        _undecimated_pyramid(extended, bank, wrap=True, out=bands, scratch=longer)
    for band in range(out.shape[0]):
        copy_into(out[band], bands[band])


@kernel
def _extended(x: Array, bank: Bank) -> Array:
    """The series as the periodic pyramid sees it: padded, then mirrored, as the settings ask."""
    n = x.size
    length = n
    if bank.method >= DWT:
        length = padded_length(bank, n)
    out = np.zeros(2 * length if bank.boundary == REFLECTION else length)
    for t in range(length):
        if t < n or bank.pad == PAD_PERIODIC:
            out[t] = x[t % n]
        elif bank.pad == PAD_SYMMETRIC:
            phase = t % (2 * n)  # In a cycle of x forwards and then backwards.
            out[t] = x[min(phase, 2 * n - 1 - phase)]
    for t in range(length, out.size):
        out[t] = out[2 * length - 1 - t]
    return out


@outer_kernel
def _undecimated_pyramid(x: Array, bank: Bank, wrap: bool, out: Array, scratch: Array) -> None:
    """The MODWT or à trous bands: V0 = x, and each level splits Vj−1 into a detail and Vj.

    Before the record, x is its own end if `wrap`, and otherwise 0.
    """
    levels = bank.levels
    keeps_smooths = out.shape[0] > levels + 1
    finer = x
    for j in range(levels):
        if j == levels - 1:
            smooth = out[levels]
        elif keeps_smooths:
            smooth = out[levels + 1 + j]
        else:
            smooth = scratch[j % 2]
        detail = out[j]
        _split_level(finer, bank, spacing=1 << j, wrap=wrap, detail=detail, smooth=smooth)
        if bank.method == ATROUS:
            _subtract(finer, smooth, detail)
        finer = smooth


@loop_kernel
def _subtract(a: Array, b: Array, out: Array) -> None:
    for t in range(out.size):
        out[t] = a[t] - b[t]


@lean_kernel
def _split_level(
    finer: Array, bank: Bank, spacing: int, wrap: bool, detail: Array, smooth: Array
) -> None:
    """Wj[t] = Σ h[l]/√2 · Vj−1[t − spacing · l], and Vj likewise with g; spacing is 2^(j−1)."""
    n = finer.size
    low = bank.low
    high = bank.high
    start = 0
    while start < n:
        # From `start` to `stop`, the same taps lie inside the record and the same ones before it.
        inside = min(start // spacing + 1, low.size)
        stop = n if inside == low.size else min(inside * spacing, n)
        taps = low.size if wrap else inside
        wraps_once_at_most = (taps - 1) * spacing <= n
        if stop - start >= WIDTH and wraps_once_at_most:
            if taps == inside == 2:  # With a fixed count of taps, Haar's loop unrolls.
                _split_wide(finer, low, high, spacing, 2, 2, start, stop, detail, smooth)
            else:
                _split_wide(finer, low, high, spacing, taps, inside, start, stop, detail, smooth)
        else:
            for t in range(start, stop):
                high_sum = 0.0
                low_sum = 0.0
                for tap in range(taps):
                    row = t - tap * spacing
                    value = finer[row if tap < inside else row % n]
                    high_sum += high[tap] * value
                    low_sum += low[tap] * value
                detail[t] = high_sum
                smooth[t] = low_sum
        start = stop


@lean_kernel
def _split_wide(
    finer: Array,
    low: Array,
    high: Array,
    spacing: int,
    taps: int,
    inside: int,
    start: int,
    stop: int,
    detail: Array,
    smooth: Array,
) -> None:
    """`_split_level`'s sums, WIDTH rows at a time; taps from `inside` on wrap round the record."""
    # Stretches start on multiples of WIDTH, and so on cache lines. The first and the last move
    # inside the range, and do a few rows again.
    for first in range(start & -WIDTH, stop, WIDTH):
        t = min(max(first, start), stop - WIDTH)
        details = splat(0.0)
        smooths = splat(0.0)
        for tap in range(taps):
            wrapped = 0 if tap < inside else finer.size
            values = load(finer, t - tap * spacing + wrapped)
            details = add_product(details, splat(high[tap]), values)
            smooths = add_product(smooths, splat(low[tap]), values)
        store(detail, t, details)
        store(smooth, t, smooths)


@small_kernel
def _undecimated_analysis(x: Array, bank: Bank, out: Array) -> None:
    """The MODWT's multiresolution analysis: each band's coefficients, inverted on their own."""
    _undecimated_pyramid(x, bank, wrap=True, out=out, scratch=np.empty((2, x.size)))
    for band in range(bank.levels + 1):
        series = out[band].copy()
        # Back up the pyramid: through h at a detail's own level, and through g at all others.
        for j in range(min(band, bank.levels - 1), -1, -1):
            taps = bank.high if j == band else bank.low
            finer = np.zeros(x.size)
            for tap in range(taps.size):
                _add_shifted(finer, series, weight=taps[tap], lag=-(tap << j))
            series = finer
        copy_into(out[band], series)


@loop_kernel
def _add_shifted(out: Array, source: Array, weight: float, lag: int) -> None:
    """out[t] += weight · source[(t − lag) mod n]."""
    n = source.size
    lag = lag % n
    end_of_out = out[lag:]
    for t in range(end_of_out.size):
        end_of_out[t] += weight * source[t]
    end_of_source = source[n - lag :]
    for t in range(lag):
        out[t] += weight * end_of_source[t]


@kernel
def _decimated_analysis(x: Array, bank: Bank, out: Array) -> None:
    """The DWT's multiresolution analysis of a series whose length is a power of two."""
    smooth = x
    for band in range(bank.levels + 1):
        # Down one level, for this band's coefficients. The last band is the smooth that is left.
        series = smooth
        if band < bank.levels:
            series = _decimate(smooth, bank.high)
            smooth = _decimate(smooth, bank.low)
        # Back up the pyramid: through h at a detail's own level, and through g at all others.
        for j in range(min(band, bank.levels - 1), -1, -1):
            taps = bank.high if j == band else bank.low
            series = _interpolate(series, taps)
        copy_into(out[band], series)


@kernel
def _decimate(finer: Array, taps: Array) -> Array:
    """out[t] = Σ taps[l] · finer[(2t + 1 − l) mod n]."""
    out = np.zeros(finer.size // 2)
    modulo = finer.size - 1  # As a bit mask, since the length is a power of two.
    for t in range(out.size):
        for tap in range(taps.size):
            out[t] += taps[tap] * finer[(2 * t + 1 - tap) & modulo]
    return out


@kernel
def _interpolate(coarser: Array, taps: Array) -> Array:
    """The transpose of `_decimate`."""
    out = np.zeros(2 * coarser.size)
    modulo = out.size - 1
    for t in range(coarser.size):
        for tap in range(taps.size):
            # The 2 makes up for the √2 taken out of the filters, once down and once up.
            out[(2 * t + 1 - tap) & modulo] += 2.0 * taps[tap] * coarser[t]
    return out
