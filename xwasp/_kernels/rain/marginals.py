"""Empirical and hybrid distributions of rain, one for each row of sorted samples.

A row is sorted with its missing values last. Each of its n values holds 1/n of the probability, so
the i-th stands at (i − ½)/n, with straight lines between them. The distribution then has the mean
of its sample. A row of `tails` is the threshold and the Burr tail's scale, shape and power; it is
NaN where the distribution is purely empirical.
"""

import numpy as np

from xwasp._kernels.rain.burr_tail import burr_quantile, burr_survival, fit_burr
from xwasp._kernels.rain.tail_moments import NODES, match_moments
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

THRESHOLD, SCALE, SHAPE, POWER = range(4)  # The columns of `tails`.
CLUMP, ADDED = range(2)  # Those of `clumps`, which `new_forecasts.clump_sizes` explains.

CEILING = 3.0  # No quantile exceeds this many times the largest value of its sample.
# Amounts this close are one amount, so that rounding in a change of units or type keeps a tie.
TIE = 1e-6

# Lines across the wide gaps below the largest few values would take rain from the heaviest days.
_TOP_STEPS = 3
_TOP_VALUES = 3  # So many independent values set the pace at which records grow rarer.
_STRETCH = 2 / 3  # Heavy daily rain is nearer to exponential when raised to this power.
_RAREST_RECORD = 0.01  # This keeps an absurd value from mapping to certainty.
_LEAST_ZEROS = 0.25  # A sample without a zero still leaves some room for one.


@kernel
def count_up_to(sample: Array, value: float) -> int:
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
        n = count_up_to(sample, np.inf)
        sizes[row] = n
        zeros[row] = count_up_to(sample, 0.0)
        flat[row] = n == 0 or sample[n - 1] <= sample[0] * (1 + TIE)
    return sizes, zeros, flat


@kernel
def fit_tails(samples: Array, level: float, pareto: bool, likelihood: bool) -> Array:
    """The tail of each row above its quantile `level`; NaN if nothing exceeds that."""
    tails = np.full((len(samples), 4), np.nan)
    excess = np.empty(samples.shape[1])
    for row in range(len(samples)):
        sample = samples[row]
        n = count_up_to(sample, np.inf)
        if n == 0:
            continue
        rank = max(min(int(level * (n + 1) + 1e-9), n), 1)
        threshold = sample[rank - 1]  # The paper's x_ts.
        below = count_up_to(sample, threshold * (1 + TIE))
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
def unbiased_tails(samples: Array, tails: Array) -> Array:
    """The tails, each with the scale and power that give it the moments of its exceedances."""
    matched = tails.copy()
    excess = np.empty(samples.shape[1])
    work = np.empty(NODES)
    for row in range(len(samples)):
        sample = samples[row]
        tail = tails[row]
        n = count_up_to(sample, np.inf)
        below = count_up_to(sample, tail[THRESHOLD] * (1 + TIE))
        if not 0 < below < n:
            continue
        for i in range(below, n):
            excess[i - below] = sample[i] - tail[THRESHOLD]
        most = CEILING * sample[n - 1] - tail[THRESHOLD]
        matched[row, SCALE], matched[row, POWER] = match_moments(
            excess[: n - below], shape=tail[SHAPE], power=tail[POWER], most=most, logs=work
        )
    return matched


@kernel
def _position(sample: Array, value: float) -> float:
    """n F of a positive value: i − ½ for the i-th, and the middle of theirs for equal values."""
    up_to = count_up_to(sample, value * (1 + TIE))
    least_equal = value * (1 - TIE)
    if up_to > 0 and sample[up_to - 1] >= least_equal:
        if up_to == 1 or sample[up_to - 2] < least_equal:
            return up_to - 0.5
        return (count_up_to(sample, least_equal) + up_to) / 2
    if up_to == sample.size:
        return float(up_to)
    if up_to == 0 or sample[up_to - 1] == 0:
        # From the probability of zero up to the least wet value.
        dry = max(up_to, _LEAST_ZEROS)
        return float(dry + (up_to + 0.5 - dry) * value / sample[up_to])
    gap = sample[up_to] - sample[up_to - 1]
    return float(up_to - 0.5 + (value - sample[up_to - 1]) / gap)


@kernel
def _record_pace(sample: Array, clump: float) -> float:
    """The mean excess of the largest few values over the next one, on the stretched scale."""
    n = sample.size
    wet = n - count_up_to(sample, 0.0)
    count = min(round(_TOP_VALUES * max(clump, 1.0)), wet, n - 1)
    next_largest = sample[n - count - 1] ** _STRETCH
    pace = 0.0
    for i in range(n - count, n):
        pace += (sample[i] ** _STRETCH - next_largest) / count
    return pace


@kernel
def _share_of_records(value: float, record: float, pace: float) -> float:
    """The share of new records that exceed this value.

    It is exact for an exponential tail whose scale is known only from `_TOP_VALUES` excesses.
    """
    if value <= record:
        return 1.0
    beyond = value**_STRETCH - record**_STRETCH
    share = 1 / (1 + np.divide(beyond, _TOP_VALUES * pace)) ** _TOP_VALUES
    return max(share, _RAREST_RECORD)


@kernel
def probabilities(samples: Array, tails: Array, values: Array, new: Array, clumps: Array) -> Array:
    """F of the values (row, case, member); for a zero, minus the probability of zero.

    A value's probability is its place in a sample that includes it. A case that is `new` adds a
    clump of like values, of which half lie above it. Without them a record would seem to come half
    as often as it does, and be given far too much rain.
    """
    out = np.empty(values.shape)
    for row in range(len(samples)):
        n = count_up_to(samples[row], np.inf)
        if n == 0:
            out[row] = np.nan
            continue
        sample = samples[row, :n]
        tail = tails[row]
        edge = tail[THRESHOLD] * (1 + TIE)  # NaN without a tail, which no value then exceeds.
        in_tail = n - count_up_to(sample, edge)
        zeros = max(count_up_to(sample, 0.0), _LEAST_ZEROS)
        pace = _record_pace(sample, clumps[row, CLUMP])
        for case in range(values.shape[1]):
            clump = 1.0
            added = 0.0
            if new[row, case]:
                clump = max(clumps[row, CLUMP], 1.0)
                added = clumps[row, ADDED]
            for member in range(values.shape[2]):
                value = values[row, case, member]
                if np.isnan(value):
                    out[row, case, member] = np.nan
                    continue
                if value <= 0:
                    out[row, case, member] = -(zeros + added / 2) / (n + added)
                    continue
                if value > edge:
                    # Equation A9 above x_ts, rescaled to the probability that is left there.
                    excess = value - tail[THRESHOLD]
                    above = in_tail * burr_survival(excess, tail[SCALE], tail[SHAPE], tail[POWER])
                else:
                    above = n - _position(sample, value)  # Equation A9 up to x_ts.

                # Neither the sample nor a tail with an upper end may call a record impossible.
                share = _share_of_records(value, sample[n - 1] * (1 + TIE), pace)
                above = max(above, share * clump / 2)
                out[row, case, member] = 1 - (above + share * added / 2) / (n + added)
    return out


@kernel
def quantiles(samples: Array, tails: Array, levels: Array) -> Array:
    """F⁻¹ of the probabilities (row, k)."""
    out = np.empty(levels.shape)
    for row in range(len(samples)):
        n = count_up_to(samples[row], np.inf)
        sample = samples[row, :n]
        tail = tails[row]
        below = count_up_to(sample, tail[THRESHOLD] * (1 + TIE))
        if below == 0:  # There is no tail.
            below = n
        for k in range(levels.shape[1]):
            position = levels[row, k] * n
            if np.isnan(position) or n == 0:
                out[row, k] = np.nan
            elif position > below:
                # Equation A10 above y_ts, rescaled like A9.
                survival = max((n - position) / (n - below), 1e-16)
                excess = burr_quantile(survival, tail[SCALE], tail[SHAPE], tail[POWER])
                out[row, k] = min(tail[THRESHOLD] + excess, CEILING * sample[n - 1])
            else:
                # Equation A10 up to y_ts.
                place = min(max(position - 0.5, 0.0), below - 1)
                i = int(place)
                part = place - i
                if sample[i] == 0 or i >= n - 1 - _TOP_STEPS:
                    part = 1.0 if part > 0.5 else 0.0  # A line from zero would add wet days.
                out[row, k] = sample[i] + part * (sample[min(i + 1, n - 1)] - sample[i])
    return out
