"""The sign of a transformed predictor X′.

Equation 4 of Jiang et al. (2021) makes X′ correlate positively with the response, so it may come
out upside down beside X. The automatic rule turns it back where the two correlate negatively at
p < 0.05.
"""

from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from scipy.special import stdtrit

from xwasp._kernels.runtime.compile import lean_kernel, loop_kernel
from xwasp._kernels.wasp.band_moments import MEAN, SD, Analysis
from xwasp._typing import Array

Sign = Literal["auto", "positive", "negative"]
SIGNS = get_args(Sign)
AUTO, POSITIVE, NEGATIVE = range(3)

# What to do with the sign of one cell's series.
FLIP, UNDECIDED, KEEP = range(-1, 2)


@lru_cache(maxsize=32)
def flip_bounds(sign: int, n: int) -> Array:
    """For each count of calibration rows up to n, the correlation below which X′ is flipped."""
    if sign == POSITIVE:
        return np.full(n + 1, -np.inf)
    if sign == NEGATIVE:
        return np.full(n + 1, np.inf)
    # Pearson's test, two-sided: t = r √(df / (1 − r²)), solved for r.
    freedom = np.maximum(np.arange(n + 1) - 2.0, 1.0)
    t = stdtrit(freedom, 0.975)
    return -t / np.sqrt(t * t + freedom)


@lean_kernel
def sign_from_sums(
    weights: Array, flip_below: float, sign: int, detrend: int | None, analysis: Analysis
) -> int:
    """KEEP or FLIP the sum of bands with these weights; UNDECIDED if only its series can tell."""
    if sign == POSITIVE:
        return KEEP
    if sign == NEGATIVE:
        return FLIP
    if detrend is not None:
        return UNDECIDED  # X′ holds the trend too, which is not among the bands.

    covariance = 0.0  # Of X′ with X.
    for b in range(weights.size):
        covariance += weights[b] * analysis.with_predictor[b]
    if not covariance < 0:
        return KEEP
    if np.isnan(analysis.among_bands[0, 0]):
        return UNDECIDED

    variance = 0.0  # Of X′.
    for b in range(weights.size):
        with_earlier = 0.0
        for k in range(b):
            with_earlier += weights[k] * analysis.among_bands[b, k]
        variance += weights[b] * (2.0 * with_earlier + weights[b] * analysis.among_bands[b, b])
    if covariance < flip_below * np.sqrt(variance) * analysis.moments[SD]:
        return FLIP
    return KEEP


@loop_kernel
def correlation_with_predictor(series: Array, count: float, analysis: Analysis) -> float:
    """Of X′ with X over the calibration rows, where the two have the same mean."""
    mean = analysis.moments[MEAN]
    centred = analysis.centred
    mask = analysis.mask
    squares = 0.0
    products = 0.0
    for t in range(mask.size):
        value = (series[t] - mean) * mask[t]
        squares += value * value
        products += value * centred[t]
    return products / (np.sqrt(squares * (count - 1)) * analysis.moments[SD])


@loop_kernel
def mirror(series: Array, mean: float, trend: Array) -> None:
    """Flip X′ about the predictor's mean and trend."""
    for t in range(series.size):
        series[t] = 2.0 * (mean + trend[t]) - series[t]


@lean_kernel
def negate(values: Array) -> None:
    """In place."""
    for i in range(values.size):
        values[i] = -values[i]
