"""Empirical and hybrid distributions of rain, one for each row of sorted samples.

A row is sorted with its missing values last. Its i-th of n values has the probability i/(n + 1),
with straight lines between them. A row of `tails` is the threshold and the Burr tail's scale, shape
and power; it is NaN where the distribution is purely empirical.
"""

import numpy as np

from xwasp._kernels.rain.burr_tail import burr_quantile, burr_survival, fit_burr
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

CEILING = 3.0  # No quantile exceeds this many times the largest value of its sample.
# Amounts this close are one amount, so that rounding in a change of units or type keeps a tie.
_TIE = 1e-6


@kernel
def _count_up_to(sample: Array, value: float) -> int:
    low, high = 0, sample.size
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if sample[middle] <= value else (low, middle)
    return low


@kernel
def sample_counts(samples: Array) -> tuple[Array, Array, Array]:
    """Each row's number of values, its number of zeros, and whether its values are all alike."""
    rows = len(samples)
    sizes, zeros, flat = (
        np.empty(rows, np.int64),
        np.empty(rows, np.int64),
        np.empty(rows, np.bool_),
    )
    for row in range(rows):
        sample = samples[row]
        sizes[row], zeros[row] = _count_up_to(sample, np.inf), _count_up_to(sample, 0.0)
        flat[row] = sizes[row] == 0 or sample[sizes[row] - 1] <= sample[0] * (1 + _TIE)
    return sizes, zeros, flat


@kernel
def fit_tails(samples: Array, level: float, pareto: bool, likelihood: bool) -> Array:
    """The tail of each row above its quantile `level`; NaN if nothing exceeds that."""
    tails, excess = np.full((len(samples), 4), np.nan), np.empty(samples.shape[1])
    for row in range(len(samples)):
        sample = samples[row]
        n = _count_up_to(sample, np.inf)
        if n == 0:
            continue
        threshold = sample[max(min(int(level * (n + 1) + 1e-9), n), 1) - 1]
        below = _count_up_to(sample, threshold * (1 + _TIE))
        if below < n:
            for i in range(below, n):
                excess[i - below] = sample[i] - threshold
            scale, shape, power = fit_burr(excess[: n - below], pareto, likelihood)
            tails[row, 0], tails[row, 1] = threshold, scale
            tails[row, 2], tails[row, 3] = shape, power
    return tails


@kernel
def _rank(sample: Array, value: float) -> float:
    """The rank of a positive value, from 1 to n; equal values share the middle of theirs."""
    up_to = _count_up_to(sample, value * (1 + _TIE))
    if up_to == 0:
        return 1.0
    if sample[up_to - 1] >= value * (1 - _TIE):
        if up_to == 1 or sample[up_to - 2] < value * (1 - _TIE):
            return float(up_to)
        return (_count_up_to(sample, value * (1 - _TIE)) + 1 + up_to) / 2
    if up_to == sample.size:
        return float(up_to)
    return float(up_to + (value - sample[up_to - 1]) / (sample[up_to] - sample[up_to - 1]))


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
        sample, edge = samples[row, :n], tails[row, 0] * (1 + _TIE)
        zeros, above = max(_count_up_to(sample, 0.0), 1), n + 1 - _count_up_to(sample, edge)
        for k in range(values.shape[1]):
            value = values[row, k]
            if np.isnan(value) or n == 0:
                out[row, k] = np.nan
            elif value <= 0:
                out[row, k] = -zeros / (n + 1)
            elif value > edge:
                excess = value - tails[row, 0]
                survival = burr_survival(excess, tails[row, 1], tails[row, 2], tails[row, 3])
                out[row, k] = 1 - max(above * survival, _least_rank(value / sample[n - 1])) / (
                    n + 1
                )
            else:
                out[row, k] = _rank(sample, value) / (n + 1)
    return out


@kernel
def quantiles(samples: Array, tails: Array, levels: Array) -> Array:
    """F⁻¹ of the probabilities (row, k)."""
    out = np.empty(levels.shape)
    for row in range(len(samples)):
        n = _count_up_to(samples[row], np.inf)
        sample, threshold = samples[row, :n], tails[row, 0]
        below = _count_up_to(sample, threshold * (1 + _TIE))
        for k in range(levels.shape[1]):
            rank = levels[row, k] * (n + 1)
            if np.isnan(rank) or n == 0:
                out[row, k] = np.nan
            elif rank > below > 0:
                survival = max((n + 1 - rank) / (n + 1 - below), 1e-16)
                excess = burr_quantile(survival, tails[row, 1], tails[row, 2], tails[row, 3])
                out[row, k] = min(threshold + excess, CEILING * sample[n - 1])
            else:
                place = min(max(rank, 1.0), n) - 1
                i = int(place)
                out[row, k] = sample[i] + (place - i) * (sample[min(i + 1, n - 1)] - sample[i])
    return out
