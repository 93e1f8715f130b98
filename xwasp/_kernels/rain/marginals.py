"""Empirical and hybrid distributions of rain, one for each row of sorted samples.

A row is sorted with its missing values last. Its i-th of n values has the probability i/(n + 1),
with straight lines between them. A row of `tails` is the threshold and the Burr tail's scale, shape
and power; it is NaN where the distribution is purely empirical.
"""

import numpy as np

from xwasp._kernels.rain.burr_tail import burr_quantile, burr_survival, fit_burr
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

THRESHOLD, SCALE, SHAPE, POWER = range(4)  # The columns of `tails`.

CEILING = 3.0  # No quantile exceeds this many times the largest value of its sample.
# Amounts this close are one amount, so that rounding in a change of units or type keeps a tie.
_TIE = 1e-6


@kernel
def _count_up_to(sample: Array, value: float) -> int:
    """How many of a sorted sample are at most this value."""
    low = 0
    high = sample.size
    while low < high:
        middle = (low + high) >> 1
        if sample[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def sample_counts(samples: Array) -> tuple[Array, Array, Array]:
    """Each row's number of values, its number of zeros, and whether its values are all alike."""
    sizes = np.empty(len(samples), np.int64)
    zeros = np.empty(len(samples), np.int64)
    flat = np.empty(len(samples), np.bool_)
    for row in range(len(samples)):
        sample = samples[row]
        n = _count_up_to(sample, np.inf)
        sizes[row] = n
        zeros[row] = _count_up_to(sample, 0.0)
        flat[row] = n == 0 or sample[n - 1] <= sample[0] * (1 + _TIE)
    return sizes, zeros, flat


@kernel
def fit_tails(samples: Array, level: float, pareto: bool, likelihood: bool) -> Array:
    """The tail of each row above its quantile `level`; NaN if nothing exceeds that."""
    tails = np.full((len(samples), 4), np.nan)
    excess = np.empty(samples.shape[1])
    for row in range(len(samples)):
        sample = samples[row]
        n = _count_up_to(sample, np.inf)
        if n == 0:
            continue
        rank = max(min(int(level * (n + 1) + 1e-9), n), 1)
        threshold = sample[rank - 1]  # The paper's x_ts.
        below = _count_up_to(sample, threshold * (1 + _TIE))
        if below == n:
            continue
        for i in range(below, n):
            excess[i - below] = sample[i] - threshold
        scale, shape, power = fit_burr(excess[: n - below], pareto, likelihood)
        tails[row, THRESHOLD] = threshold
        tails[row, SCALE] = scale
        tails[row, SHAPE] = shape
        tails[row, POWER] = power
    return tails


@kernel
def _rank(sample: Array, value: float) -> float:
    """The rank of a positive value, from 1 to n; equal values share the middle of theirs."""
    up_to = _count_up_to(sample, value * (1 + _TIE))
    if up_to == 0:
        return 1.0
    least_equal = value * (1 - _TIE)
    if sample[up_to - 1] >= least_equal:
        if up_to == 1 or sample[up_to - 2] < least_equal:
            return float(up_to)
        return (_count_up_to(sample, least_equal) + 1 + up_to) / 2
    if up_to == sample.size:
        return float(up_to)
    gap = sample[up_to] - sample[up_to - 1]
    return float(up_to + (value - sample[up_to - 1]) / gap)


@kernel
def _least_rank(ratio: float) -> float:
    """A floor on (n + 1)(1 − F) at this many times the largest value of a sample.

    One new value in n + 1 sets a record, yet a tail with an upper end can call it impossible. The
    floor keeps it merely rare, and keeps an absurd value from mapping to certainty.
    """
    return max(0.5 / max(ratio, 1.0) ** 4, 0.01)


@kernel
def probabilities(samples: Array, tails: Array, values: Array) -> Array:
    """F of the values (row, k); for a zero, which is censored, minus the probability of zero."""
    out = np.empty(values.shape)
    for row in range(len(samples)):
        n = _count_up_to(samples[row], np.inf)
        sample = samples[row, :n]
        tail = tails[row]
        edge = tail[THRESHOLD] * (1 + _TIE)  # NaN without a tail, which no value then exceeds.
        zeros = max(_count_up_to(sample, 0.0), 1)
        above = n + 1 - _count_up_to(sample, edge)
        for k in range(values.shape[1]):
            value = values[row, k]
            if np.isnan(value) or n == 0:
                out[row, k] = np.nan
            elif value <= 0:
                out[row, k] = -zeros / (n + 1)
            elif value > edge:
                # Equation A9 above x_ts, rescaled to the probability that is left there.
                excess = value - tail[THRESHOLD]
                survival = burr_survival(excess, tail[SCALE], tail[SHAPE], tail[POWER])
                from_top = max(above * survival, _least_rank(value / sample[n - 1]))
                out[row, k] = 1 - from_top / (n + 1)
            else:
                out[row, k] = _rank(sample, value) / (n + 1)  # Equation A9 up to x_ts.
    return out


@kernel
def quantiles(samples: Array, tails: Array, levels: Array) -> Array:
    """F⁻¹ of the probabilities (row, k)."""
    out = np.empty(levels.shape)
    for row in range(len(samples)):
        n = _count_up_to(samples[row], np.inf)
        sample = samples[row, :n]
        tail = tails[row]
        below = _count_up_to(sample, tail[THRESHOLD] * (1 + _TIE))  # Zero without a tail.
        for k in range(levels.shape[1]):
            rank = levels[row, k] * (n + 1)
            if np.isnan(rank) or n == 0:
                out[row, k] = np.nan
            elif rank > below > 0:
                # Equation A10 above y_ts, rescaled like A9.
                survival = max((n + 1 - rank) / (n + 1 - below), 1e-16)
                excess = burr_quantile(survival, tail[SCALE], tail[SHAPE], tail[POWER])
                out[row, k] = min(tail[THRESHOLD] + excess, CEILING * sample[n - 1])
            else:
                # Equation A10 up to y_ts.
                place = min(max(rank, 1.0), n) - 1
                i = int(place)
                gap = sample[min(i + 1, n - 1)] - sample[i]
                out[row, k] = sample[i] + (place - i) * gap
    return out
