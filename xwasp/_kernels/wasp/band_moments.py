"""One predictor's bands, and their moments over the calibration rows.

This is the part of the variance transform that does not depend on the response's values, so
cells with the same predictor and calibration rows share it. The bands are never standardised:
their means and standard deviations go into the weights instead.

`detrend` is LINEAR, SPLINE or None. Numba compiles only one side of a test of whether an argument
is None, so the default compiles no detrending.
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.calibration_rows import centre, mask_count
from xwasp._kernels.common.linalg import add_products, aligned_zeros, clear
from xwasp._kernels.runtime.compile import kernel, lean_kernel, loop_kernel
from xwasp._kernels.wasp.trend import LINEAR, fit_line, fit_spline
from xwasp._kernels.wasp.wavelets import Bank, copy_into, interior, split_bands
from xwasp._typing import Array

# Positions in a predictor's moments, and in its bands' moments.
MEAN, SD, SLOPE, PIVOT = range(4)
BAND_MEAN, BAND_SD = range(2)

# A band whose sd is below this share of the predictor's is rounding error.
EMPTY_BAND = 1e-7

# From this many cells on, the bands' covariances cost less than a pass over each cell's series.
_MANY_CELLS = 32


class Analysis(NamedTuple):
    """One predictor, decomposed. The arrays are filled again for each group of cells."""

    mask: Array  # (row,): 1 on the calibration rows, and 0 off them.
    centred: Array  # (row,): the predictor less its mean, and 0 off the mask.
    trend: Array  # (row,): less the mean; 0 when there is no detrending.
    moments: Array  # (MEAN | SD | SLOPE | PIVOT,)
    bands: Array  # (band, row), over the whole record.
    band_moments: Array  # (BAND_MEAN | BAND_SD, band)
    with_predictor: Array  # (band,): each band's covariance with the predictor.
    among_bands: Array  # (band, band): their covariances, or NaN at [0, 0] if not worked out.
    scratch: Array  # (3, row)


def new_analyses(predictors: int, bands: int, n: int) -> Analysis:
    """Room for predictors of n rows: each array has one more axis, which `analysis_of` takes."""
    series = aligned_zeros(3, predictors, n)
    return Analysis(
        mask=series[0],
        centred=series[1],
        trend=series[2],
        moments=np.zeros((predictors, 4)),
        bands=aligned_zeros(predictors, bands, n),
        band_moments=np.zeros((predictors, 2, bands)),
        with_predictor=np.zeros((predictors, bands)),
        among_bands=np.zeros((predictors, bands, bands)),
        scratch=aligned_zeros(3, n),  # The predictors share this one.
    )


@lean_kernel
def analysis_of(analyses: Analysis, p: int) -> Analysis:
    """Predictor p's part of `new_analyses`."""
    return Analysis(
        mask=analyses.mask[p],
        centred=analyses.centred[p],
        trend=analyses.trend[p],
        moments=analyses.moments[p],
        bands=analyses.bands[p],
        band_moments=analyses.band_moments[p],
        with_predictor=analyses.with_predictor[p],
        among_bands=analyses.among_bands[p],
        scratch=analyses.scratch,
    )


@lean_kernel
def analyse(x: Array, bank: Bank, detrend: int | None, analysis: Analysis) -> int:
    """Decompose x and take all its moments over the mask; return the number of gaps."""
    mask = analysis.mask
    moments = analysis.moments
    count, mean, sd = centre(x, mask, analysis.centred)
    moments[MEAN] = mean
    moments[SD] = sd
    moments[SLOPE] = 0.0
    moments[PIVOT] = 0.0
    if not sd > 0:
        # A constant predictor has no bands, and only its gaps are left to count.
        return filter_input(x, mean, analysis.centred)

    if detrend is not None:
        _fit_trend(detrend, analysis)
    gaps = split_detrended(x, mean, bank=bank, detrend=detrend, analysis=analysis)
    _measure_bands(count, sd, analysis)
    return gaps


@lean_kernel
def _fit_trend(detrend: int, analysis: Analysis) -> None:
    moments = analysis.moments
    if detrend == LINEAR:
        moments[SLOPE], moments[PIVOT] = fit_line(analysis.centred, analysis.mask)
        draw_line(moments, 0, analysis.trend)
    else:
        fit_spline(analysis.centred, analysis.mask, analysis.trend)


@kernel
def draw_line(moments: Array, first: int, out: Array) -> None:
    """The linear trend less the mean, from the calibration's row `first` on."""
    for t in range(out.size):
        out[t] = moments[SLOPE] * (first + t - moments[PIVOT])


@lean_kernel
def split_detrended(
    x: Array, mean: float, bank: Bank, detrend: int | None, analysis: Analysis
) -> int:
    """Decompose x less its mean and `analysis.trend`; return the number of gaps."""
    series = analysis.scratch[2]  # `split_bands` takes the other two.
    gaps = filter_input(x, mean, series)
    if detrend is not None:
        _remove_trend(x, analysis.trend, series)
    split_bands(series, bank, analysis.bands, analysis.scratch)
    return gaps


@loop_kernel
def _remove_trend(x: Array, trend: Array, series: Array) -> None:
    for t in range(x.size):
        series[t] -= 0.0 if np.isnan(x[t]) else trend[t]


@loop_kernel
def filter_input(x: Array, mean: float, out: Array) -> int:
    """Write x less its mean, with gaps as 0, and count the gaps."""
    gaps = 0
    for t in range(x.size):
        gaps += np.isnan(x[t])
        out[t] = 0.0 if np.isnan(x[t]) else x[t] - mean
    return gaps


@loop_kernel
def _measure_bands(count: float, predictor_sd: float, analysis: Analysis) -> None:
    """Each band's mean, sd and covariance with the predictor, in one pass."""
    bands = analysis.bands
    centred = analysis.centred
    mask = analysis.mask
    for b in range(bands.shape[0]):
        total = 0.0
        squares = 0.0
        products = 0.0
        for t in range(mask.size):
            value = bands[b, t] * mask[t]
            total += value
            squares += value * value
            products += value * centred[t]
        variance = max(squares - total * total / count, 0.0) / (count - 1)
        sd = np.sqrt(variance)
        analysis.band_moments[BAND_MEAN, b] = total / count
        analysis.band_moments[BAND_SD, b] = sd if sd > EMPTY_BAND * predictor_sd else 0.0
        analysis.with_predictor[b] = products / (count - 1)


@loop_kernel
def unbiased_bands(bank: Bank, analysis: Analysis, stand_ins: Array) -> None:
    """Write stand-ins (band, row) for the bands, with which equation 2 gives equation 5's C*.

    Each is the band without its boundary rows, centred on the rest. Equation 2 divides by the
    whole band's sd and row count, so the stand-in is scaled to put the interior's in their place.
    """
    mask = analysis.mask
    count = mask_count(mask)
    empty_below = EMPTY_BAND * analysis.moments[SD]
    interior_mask = analysis.scratch[0]
    centred = analysis.scratch[1]
    for b in range(stand_ins.shape[0]):
        start, stop = interior(bank, b, mask.size)
        for t in range(mask.size):
            interior_mask[t] = mask[t] if start <= t < stop else 0.0
        interior_count, _, interior_sd = centre(analysis.bands[b], interior_mask, centred)
        if interior_count < 2:
            # There is no covariance to take, so the band keeps its biased one.
            copy_into(stand_ins[b], analysis.bands[b])
            continue
        band_sd = analysis.band_moments[BAND_SD, b]
        scale = band_sd * (count - 1) / (interior_sd * (interior_count - 1))
        for t in range(mask.size):
            stand_ins[b, t] = centred[t] * scale if interior_sd > empty_below else 0.0


@lean_kernel
def relate_bands(analysis: Analysis, cells: int, centred: Array) -> None:
    """Fill in `analysis.among_bands`, if it will serve enough cells to repay the work.

    `centred` (band, row) is scratch.
    """
    covariance = analysis.among_bands
    if cells < _MANY_CELLS:
        covariance[0, 0] = np.nan
        return
    for b in range(len(centred)):
        count, _, _ = centre(analysis.bands[b], analysis.mask, centred[b])
    clear(covariance)
    add_products(centred, centred, 0, analysis.mask.size, covariance)
    for b in range(len(centred)):
        for k in range(len(centred)):
            covariance[b, k] /= count - 1
