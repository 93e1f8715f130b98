"""kNN regression from neighbours that have been found: their mean, or draws among them."""

import math

import numpy as np

from xwasp._kernels.compile import Array, kernel
from xwasp._kernels.neighbours import harmonic_numbers
from xwasp._kernels.streams import substream, uniform

_TAIL = 0.25  # Of the response's distribution, at either end.


@kernel
def tail_counts(y: Array, order: Array, k: int) -> Array:
    """How many neighbours to use when each row is the nearest; `order` sorts y.

    Tied responses share their mean rank.
    """
    n, least = y.size, math.ceil(0.2 * k)
    counts, first = np.empty(n, np.int64), 0
    for last in range(n):
        if last + 1 == n or y[order[last + 1]] != y[order[last]]:
            p = (0.5 * (first + last) + 1) / (n + 1)
            p = min(p, 1 - p)
            for i in range(first, last + 1):
                counts[order[i]] = math.ceil(least + (k - least) * p / _TAIL) if p < _TAIL else k
            first = last + 1
    return counts


@kernel
def neighbour_means(values: Array, neighbours: Array, counts: Array) -> Array:
    """For each query, the mean of its neighbours' values, weighted by 1 / rank."""
    sums, out = harmonic_numbers(neighbours.shape[1]), np.empty(len(neighbours))
    for q in range(out.size):
        used, total = counts[neighbours[q, 0]], 0.0
        for i in range(used):
            total += values[neighbours[q, i]] / (i + 1)
        out[q] = total / sums[used]
    return out


@kernel
def neighbour_draws(values: Array, neighbours: Array, counts: Array, draws: Array) -> Array:
    """The neighbours' values that uniform draws (query, member) pick; a NaN draw gives NaN."""
    sums, out = harmonic_numbers(neighbours.shape[1]), np.empty(draws.shape)
    for q in range(len(neighbours)):
        used = counts[neighbours[q, 0]]
        for member in range(draws.shape[1]):
            target, low, high = draws[q, member] * sums[used], 0, used - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if sums[middle + 1] <= target else (low, middle)
            out[q, member] = np.nan if np.isnan(target) else values[neighbours[q, low]]
    return out


@kernel
def member_draws(seeds: Array, steps: Array, lead: int, members: int) -> Array:
    """Uniform draws (cell, step, member) for the forecasts issued at `steps`."""
    out = np.empty((seeds.size, steps.size, members))
    for cell in range(seeds.size):
        for t in range(steps.size):
            stream = substream(substream(seeds[cell], steps[t]), lead)
            for member in range(members):
                out[cell, t, member] = uniform(stream, member)
    return out
