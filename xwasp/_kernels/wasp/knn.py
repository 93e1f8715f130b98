"""kNN regression from neighbours that have been found: their mean, or draws among them.

It follows section 2.4 of Jiang, Rashid, Johnson and Sharma (2021). Its equation 10 gives the
neighbour of rank i the weight K(i) = (1/i) / Σ 1/i. Neighbours are (query, rank), nearest first.
"""

import math

import numpy as np

from xwasp._kernels.common.calibration_rows import centre, mask_present
from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

_TAIL = 0.25  # Of the response's distribution, at either end.
_FEWEST = 0.2  # The share of the k neighbours that is left at the very end of a tail.


@kernel
def fit_scales(z: Array, y: Array, weight: Array) -> tuple[Array, Array, Array]:
    """The mean of y (cell, row), and each predictor's weight / sd and covariance with it.

    Rows are those where y is present. Both are 0 for a predictor with no weight or no variance.
    """
    cells, rows = y.shape
    mean = np.empty(cells)
    scale = np.zeros(weight.shape)
    covariance = np.zeros(weight.shape)
    mask = np.empty(rows)
    y_centred = np.empty(rows)
    z_centred = np.empty(rows)

    for cell in range(cells):
        mask[:] = 1.0
        mask_present(y[cell], mask)
        count, mean[cell], _ = centre(y[cell], mask, y_centred)
        predictors = z[cell if len(z) > 1 else 0]
        for p in range(len(predictors)):
            _, _, sd = centre(predictors[p], mask, z_centred)
            if not (sd > 0 and weight[cell, p] > 0):
                continue
            products = 0.0
            for t in range(rows):
                products += z_centred[t] * y_centred[t]
            scale[cell, p] = weight[cell, p] / sd
            covariance[cell, p] = products / (count - 1)
    return mean, scale, covariance


@kernel
def points_and_linear_term(
    z: Array, rows: Array, scale: Array, slope: Array
) -> tuple[Array, Array]:
    """At these rows of z (predictor, row): the predictors in use, scaled, and slope · z."""
    points = np.empty((scale.size, rows.size))
    linear_term = np.zeros(rows.size)
    used = 0
    for p in range(scale.size):
        if scale[p] == 0:
            continue
        for i in range(rows.size):
            points[used, i] = scale[p] * z[p, rows[i]]
            linear_term[i] += slope[p] * z[p, rows[i]]
        used += 1
    return points[:used], linear_term


@kernel
def tail_counts(y: Array, order: Array, k: int) -> Array:
    """How many neighbours to use when each row is the nearest; `order` sorts y.

    Tied responses share their mean rank.
    """
    n = y.size
    fewest = math.ceil(_FEWEST * k)
    counts = np.empty(n, np.int64)
    first = 0  # With `last`, the ends of a run of equal responses.
    for last in range(n):
        if last + 1 < n and y[order[last + 1]] == y[order[last]]:
            continue
        mean_rank = 0.5 * (first + last) + 1
        probability = mean_rank / (n + 1)
        from_nearer_end = min(probability, 1 - probability)
        count = k
        if from_nearer_end < _TAIL:
            count = math.ceil(fewest + (k - fewest) * from_nearer_end / _TAIL)
        for i in range(first, last + 1):
            counts[order[i]] = count
        first = last + 1
    return counts


@kernel
def harmonic_numbers(k: int) -> Array:
    """The sums of 1/i up to 0, 1, … k, which normalise the weights by rank."""
    sums = np.empty(k + 1)
    sums[0] = 0.0
    for i in range(1, k + 1):
        sums[i] = sums[i - 1] + 1.0 / i
    return sums


@kernel
def neighbour_means(values: Array, neighbours: Array, counts: Array) -> Array:
    """For each query, Σ K(i) times the value of neighbour i: the sum in equation 10."""
    weight_sums = harmonic_numbers(neighbours.shape[1])
    means = np.empty(len(neighbours))
    for q in range(len(neighbours)):
        used = counts[neighbours[q, 0]]
        total = 0.0
        for i in range(used):
            total += values[neighbours[q, i]] / (i + 1)
        means[q] = total / weight_sums[used]
    return means


@kernel
def neighbour_draws(values: Array, neighbours: Array, counts: Array, draws: Array) -> Array:
    """The values that uniform draws (query, member) pick, neighbour i with probability K(i).

    A NaN draw gives NaN.
    """
    weight_sums = harmonic_numbers(neighbours.shape[1])
    picked = np.empty(draws.shape)
    for q in range(len(neighbours)):
        used = counts[neighbours[q, 0]]
        for member in range(draws.shape[1]):
            target = draws[q, member] * weight_sums[used]
            if np.isnan(target):
                picked[q, member] = np.nan
                continue
            # Bisect for the first neighbour at which the weights sum to more than the target.
            low = 0
            high = used - 1
            while low < high:
                middle = (low + high) // 2
                if weight_sums[middle + 1] <= target:
                    low = middle + 1
                else:
                    high = middle
            picked[q, member] = values[neighbours[q, low]]
    return picked


@kernel
def member_draws(seeds: Array, steps: Array, lead: int, members: int) -> Array:
    """Uniform draws (cell, step, member) for the forecasts issued at `steps`."""
    draws = np.empty((seeds.size, steps.size, members))
    for cell in range(seeds.size):
        for t in range(steps.size):
            stream = substream(substream(seeds[cell], steps[t]), lead)
            for member in range(members):
                draws[cell, t, member] = uniform(stream, member)
    return draws
