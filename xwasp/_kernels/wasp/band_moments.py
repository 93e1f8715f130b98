"""One predictor's bands, and their moments over the calibration rows."""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.calibration_rows import (
    centre,
    mask_count,
)
from xwasp._kernels.common.linalg import add_products, aligned_zeros
from xwasp._kernels.runtime.compile import kernel, lean_kernel, vector_kernel
from xwasp._kernels.wasp.trend import LINEAR, NO_TREND, SPLINE, fit_line, fit_spline
from xwasp._kernels.wasp.wavelets import Bank, interior, split_bands
from xwasp._typing import Array

MEAN, SD, SLOPE, PIVOT = range(4)
BAND_MEAN, BAND_SD = range(2)

# A band whose sd is below this share of the predictor's is rounding error.
EMPTY_BAND = 1e-7
_MANY_CELLS = 32


class Work(NamedTuple):
    """One predictor, decomposed."""

    mask: Array
    moments: Array
    bands: Array  # (band, time)
    band_moments: Array
    gram: Array  # The bands' covariances, where many cells repay them; else NaN in the corner.
    alike: Array  # Each band's covariance with the predictor.
    centred: Array  # The predictor less its mean, 0 off the mask.
    trend: Array  # Less the mean; 0 when there is no detrending.
    scratch: Array  # (3, time)


@kernel
def new_work(bands: int, n: int) -> Work:
    """Room for a predictor of n steps."""
    series = aligned_zeros(3, n)
    return Work(
        series[0],
        np.zeros(4),
        aligned_zeros(bands, n),
        np.zeros((2, bands)),
        np.zeros((bands, bands)),
        np.zeros(bands),
        series[1],
        series[2],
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
def split_detrended(x: Array, mean: float, bank: Bank, detrend: int, work: Work) -> int:
    """Decompose x less its mean and `work.trend`; return the number of gaps."""
    series = work.scratch[2]
    gaps = filter_input(x, mean, series)
    if detrend != NO_TREND:
        for t in range(x.size):
            series[t] -= 0.0 if np.isnan(x[t]) else work.trend[t]
    split_bands(series, bank, work.bands, work.scratch)
    return gaps


@kernel
def draw_line(moments: Array, first: int, out: Array) -> None:
    """The linear trend less the mean, from step `first` on."""
    for t in range(out.size):
        out[t] = moments[SLOPE] * (first + t - moments[PIVOT])


@lean_kernel
def _measure_bands(count: float, sd: float, work: Work) -> None:
    bands, centred, mask = work.bands, work.centred, work.mask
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
def analyse(x: Array, bank: Bank, detrend: int, work: Work) -> int:
    """Decompose x and take all its moments over the mask; return the number of gaps."""
    mask, moments = work.mask, work.moments
    count, mean, sd = centre(x, mask, work.centred)
    moments[MEAN], moments[SD], moments[SLOPE], moments[PIVOT] = mean, sd, 0.0, 0.0
    if not sd > 0:
        return filter_input(x, mean, work.centred)
    if detrend == LINEAR:
        moments[SLOPE], moments[PIVOT] = fit_line(work.centred, mask)
        draw_line(moments, 0, work.trend)
    elif detrend == SPLINE:
        fit_spline(work.centred, mask, work.trend)
    gaps = split_detrended(x, mean, bank, detrend, work)
    _measure_bands(count, sd, work)
    return gaps


@kernel
def interior_probes(bank: Bank, work: Work) -> Array:
    """Stand-ins for the bands whose products with y give the unbiased covariances."""
    probes, mask = work.bands.copy(), work.mask
    count, sd = mask_count(mask), work.moments[SD]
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
def relate_bands(work: Work, cells: int) -> None:
    """Fill in `work.gram`, if it will serve so many cells."""
    if cells < _MANY_CELLS:
        work.gram[0, 0] = np.nan
        return
    centred = np.empty_like(work.bands)
    for b in range(len(centred)):
        count, _, _ = centre(work.bands[b], work.mask, centred[b])
    work.gram[:] = 0.0
    add_products(centred, centred, 0, work.mask.size, work.gram)
    for b in range(len(centred)):
        for k in range(len(centred)):
            work.gram[b, k] /= count - 1
