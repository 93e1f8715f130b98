"""Normal scores by calendar month, and the way back.

`samples` (cell, month, year) holds each month's training values in rising order, and `counts`
(cell, month) how many there are. `knots[n, i]` is the score Φ⁻¹((i + ½) / n) of the i-th of n.
"""

import numpy as np

from xwasp._kernels.runtime.compile import kernel, small_kernel, vector_kernel
from xwasp._typing import Array

# A calendar month with fewer values than this has no distribution.
MIN_YEARS = 10
# A value outside the sample scores at most this much beyond the sample's end, so that one freak
# flood cannot run away with the forecast.
_MOST_BEYOND = 1.5
# `_index_knots` cuts the scores from −4 to 4 into this many bins.
_BINS = 512
_BINS_PER_UNIT = _BINS / 8
# A line of the way back: the highest score that it serves, a point on it, and its slope.
_HIGHEST, _SCORE, _VALUE, _SLOPE = range(4)


@kernel
def _count_below(sample: Array, count: int, values: Array, below: Array) -> None:
    """Fill `below` with how many of the sample lie below each value.

    The values are bisected side by side, so that no step has to wait for the one before.
    """
    below[:] = 0
    while count > 0:
        half = np.uint64((count + 1) // 2)
        for i in range(values.size):
            is_below = sample[below[i] + half - np.uint64(1)] < values[i]
            below[i] += half * np.uint64(is_below)
        count //= 2


@kernel
def _share_among_ties(sample: Array, count: int, knots: Array, scores: Array) -> None:
    """Fill `scores` with the knots, of which equal values share their mean."""
    first = 0
    while first < count:
        stop = first + 1
        total = knots[first]
        while stop < count and sample[stop] == sample[first]:
            total += knots[stop]
            stop += 1
        for i in range(first, stop):
            scores[i] = total / (stop - first)
        first = stop


@kernel
def _slope(across: Array, up: Array, first: int, last: int) -> float:
    """The slope between two points of a rising curve; 0 if they are one point."""
    width = across[last] - across[first]
    if width > 0:
        return (up[last] - up[first]) / width
    return 0.0


@vector_kernel
def to_scores(values: Array, samples: Array, counts: Array, knots: Array) -> Array:
    """The normal scores of values (cell, row); NaN in a month that has no distribution."""
    cells, rows = values.shape
    out = np.full((cells, rows), np.nan)
    years = rows // 12
    scores = np.empty(years)
    by_year = np.empty(years)
    below = np.empty(years, np.uint64)
    for cell in range(cells):
        for month in range(12):
            count = counts[cell, month]
            if count < MIN_YEARS:
                continue
            sample = samples[cell, month]
            _share_among_ties(sample, count, knots[count], scores)
            last = count - 1
            lower_slope = _slope(sample, scores, 0, count // 10)
            upper_slope = _slope(sample, scores, last - count // 10, last)
            for year in range(years):
                by_year[year] = values[cell, 12 * year + month]
            _count_below(sample, count, by_year, below)
            for year in range(years):
                value = by_year[year]
                if np.isnan(value):
                    continue
                above = np.int64(below[year])  # The first that is not below it.
                if above == 0:
                    score = scores[0] - min((sample[0] - value) * lower_slope, _MOST_BEYOND)
                elif above == count:
                    score = scores[last] + min((value - sample[last]) * upper_slope, _MOST_BEYOND)
                else:
                    share = (sample[above] - value) / (sample[above] - sample[above - 1])
                    score = scores[above] - share * (scores[above] - scores[above - 1])
                out[cell, 12 * year + month] = score
    return out


@kernel
def _join_knots(sample: Array, count: int, knots: Array, lines: Array) -> None:
    """Fill `lines` with the way back: line i serves the scores that have i knots below them.

    The first and the last continue the slope over the outer tenth of the sample.
    """
    last = count - 1
    for i in range(count):
        lines[i, _HIGHEST] = knots[i]
        lines[i, _SCORE] = knots[i]
        lines[i, _VALUE] = sample[i]
        if i > 0:
            lines[i, _SLOPE] = (sample[i] - sample[i - 1]) / (knots[i] - knots[i - 1])
    lines[0, _SLOPE] = _slope(knots, sample, 0, count // 10)
    lines[count, _HIGHEST] = np.inf
    lines[count, _SCORE] = knots[last]
    lines[count, _VALUE] = sample[last]
    lines[count, _SLOPE] = _slope(knots, sample, last - count // 10, last)


@small_kernel
def _index_knots(knots: Array) -> Array:
    """(n, bin): how many knots of n values lie below each bin, to spare each member a search."""
    knots_below = np.zeros((len(knots), _BINS), np.uint32)
    for count in range(len(knots)):
        below = 0
        for i in range(1, _BINS):
            while below < count and knots[count, below] < (i - _BINS / 2) / _BINS_PER_UNIT:
                below += 1
            knots_below[count, i] = below
    return knots_below


@vector_kernel
def to_members(
    mean: Array,
    spread: Array,
    known: Array,
    floor: Array,
    first_month: int,
    quantiles: Array,
    samples: Array,
    counts: Array,
    knots: Array,
) -> Array:
    """Members (cell, row, member): the standard normal `quantiles` about a forecast, mapped back.

    `mean` and `spread` (cell, row) are in normal scores, and their row 0 is in `first_month`.
    No member of the unknown part is below the cell's `floor`, and the `known` part is added.
    """
    cells, rows = mean.shape
    members = np.empty((cells, rows, quantiles.size))
    lines = np.empty((samples.shape[2] + 1, 4))
    knots_below = _index_knots(knots)
    scores = np.empty(quantiles.size)
    bins = np.empty(quantiles.size, np.int32)
    unknown = np.empty(quantiles.size)
    for cell in range(cells):
        lowest = floor[cell]
        for first_row in range(min(12, rows)):
            month = (first_month + first_row) % 12
            count = counts[cell, month]
            if count >= MIN_YEARS:
                _join_knots(samples[cell, month], count, knots[count], lines)
            first_lines = knots_below[count]
            for row in range(first_row, rows, 12):
                if count < MIN_YEARS or np.isnan(mean[cell, row] + spread[cell, row]):
                    members[cell, row] = np.nan
                    continue
                centre = mean[cell, row]
                width = spread[cell, row]
                observed = known[cell, row]
                # Three short loops, of which the first and the last vectorise.
                for member in range(quantiles.size):
                    scores[member] = centre + width * quantiles[member]
                    place = scores[member] * _BINS_PER_UNIT + _BINS / 2
                    bins[member] = np.int32(min(max(place, 0.0), _BINS - 1.0))
                for member in range(quantiles.size):
                    score = scores[member]
                    i = np.uint64(first_lines[np.uint32(bins[member])])
                    # A bin seldom holds two knots, so one step without a branch is mostly enough.
                    i += np.uint64(score > lines[i, _HIGHEST])
                    while score > lines[i, _HIGHEST]:
                        i += np.uint64(1)
                    unknown[member] = (
                        lines[i, _VALUE] + (score - lines[i, _SCORE]) * lines[i, _SLOPE]
                    )
                for member in range(quantiles.size):
                    members[cell, row, member] = observed + max(unknown[member], lowest)
    return members
