"""kNN regression from neighbours that have been found: their mean, or draws among them."""

import math

import numpy as np

from xwasp._kernels.common.calibration_rows import centre, mask_present
from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.runtime.compile import kernel
from xwasp._kernels.wasp.neighbours import harmonic_numbers
from xwasp._typing import Array

_TAIL = 0.25  # Of the response's distribution, at either end.


@kernel
def fit_scales(z: Array, y: Array, weight: Array) -> tuple[Array, Array, Array]:
    """The mean of y (cell, row), and each predictor's weight / sd and covariance with it.

    Rows are those where y is present. Both are 0 for a predictor with no weight or no variance.
    """
    mean, scale, covariance = np.empty(len(y)), np.zeros(weight.shape), np.zeros(weight.shape)
    mask, response, series = np.empty(y.shape[1]), np.empty(y.shape[1]), np.empty(y.shape[1])
    for cell in range(len(y)):
        mask[:] = 1.0
        mask_present(y[cell], mask)
        count, mean[cell], _ = centre(y[cell], mask, response)
        for p in range(z.shape[1]):
            sd = centre(z[cell if len(z) > 1 else 0, p], mask, series)[2]
            if sd > 0 and weight[cell, p] > 0:
                total = 0.0
                for t in range(mask.size):
                    total += series[t] * response[t]
                scale[cell, p], covariance[cell, p] = weight[cell, p] / sd, total / (count - 1)
    return mean, scale, covariance


@kernel
def gather(z: Array, rows: Array, scale: Array, slope: Array) -> tuple[Array, Array]:
    """At these rows of z (predictor, row): the predictors in use, scaled, and their linear term."""
    points, linear = np.empty((scale.size, rows.size)), np.zeros(rows.size)
    axis = 0
    for p in range(scale.size):
        if scale[p] != 0:
            for i in range(rows.size):
                points[axis, i] = scale[p] * z[p, rows[i]]
                linear[i] += slope[p] * z[p, rows[i]]
            axis += 1
    return points[:axis], linear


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
