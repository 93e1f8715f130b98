"""Scores of ensembles (case, member), and of whole samples (cell, case) in sorted order.

Small ensembles are sorted many cases at once, by a network of comparisons that has no branches and
so vectorises across the cases. NumPy's own sort is the faster for large ones.
"""

from functools import cache

import numpy as np

from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.common.sorted_samples import sorted_quantile
from xwasp._kernels.runtime.compile import inline_kernel, kernel, vector_kernel
from xwasp._kernels.verify.weights import divided, weights_of
from xwasp._typing import Array

_LANES = 64  # The cases that are sorted at once.
_LARGEST_NETWORK = 48
# Keeps the draws that break ties apart from those of a model with the same seed.
_TIES = 0x71E5


@cache
def sorting_network(size: int) -> Array:
    """The pairs that Batcher's merge exchange compares; the letters are Knuth's (5.2.2M)."""
    pairs = []
    half = (1 << max(size - 1, 0).bit_length()) // 2  # The largest power of two below the size.
    p = half
    while p:
        q = half
        r = 0
        d = p
        while d:
            pairs += [(i, i + d) for i in range(size - d) if i & p == r]
            d = q - p
            q //= 2
            r = p
        p //= 2
    return np.array(pairs, np.uint64).reshape(-1, 2)


def crps(members: Array, observed: Array, fair: bool) -> Array:
    """The CRPS of each case; NaN with no members, or if `fair`, with one. It may sort `members`."""
    size = members.shape[1]
    if size <= _LARGEST_NETWORK:
        return _network_crps(members, sorting_network(size), observed, float(fair))
    members.sort()
    return _sorted_crps(members, observed, float(fair))


def interval_width(members: Array, confidence: float) -> Array:
    """Each case's central width, between linearly interpolated quantiles. It sorts `members`."""
    members.sort()
    return _sorted_width(members, confidence)


@inline_kernel
def _crps_from_sums(error: float, spread: float, count: float, fair: float) -> float:
    """Σ|xi − y| / M − ΣΣ|xi − xj| / (2 M²), or with 2 M (M − 1) if `fair` is 1.

    `error` is the first sum, `spread` half of the second, and `count` is M.
    """
    if count <= fair:
        return np.nan
    score = (error - spread / (count - fair)) / count
    return max(score, 0.0)  # Only rounding could make it negative.


@vector_kernel
def _sort_lanes(members: Array, network: Array, lanes: Array, count: Array) -> None:
    """Sort some cases into `lanes` (member, case); missing members go last, as infinity."""
    for case in range(len(members)):
        for member in range(members.shape[1]):
            lanes[member, case] = members[case, member]

    for case in range(count.size):
        count[case] = 0.0
    for member in range(len(lanes)):
        for case in range(count.size):
            present = abs(lanes[member, case]) < np.inf
            count[case] += 1.0 if present else 0.0
            lanes[member, case] = lanes[member, case] if present else np.inf

    for pair in range(len(network)):
        lower = network[pair, 0]
        upper = network[pair, 1]
        for case in range(count.size):
            first = lanes[lower, case]
            second = lanes[upper, case]
            lanes[lower, case] = first if first < second else second
            lanes[upper, case] = second if first < second else first


@vector_kernel
def _network_crps(members: Array, network: Array, observed: Array, fair: float) -> Array:
    scores = np.empty(len(members))
    lanes = np.zeros((members.shape[1], _LANES))
    count = np.empty(_LANES)
    error = np.empty(_LANES)
    spread = np.empty(_LANES)
    for first in range(0, len(members), _LANES):
        _sort_lanes(members[first : first + _LANES], network, lanes, count)
        y = observed[first : first + _LANES]
        for case in range(y.size):
            error[case] = 0.0
            spread[case] = 0.0
        # In rising order, half of ΣΣ|xi − xj| is Σ (2 i + 1 − M) xi, counting i from 0.
        for rank in range(len(lanes)):
            for case in range(y.size):
                miss = lanes[rank, case] - y[case] if rank < count[case] else 0.0
                error[case] += abs(miss)
                spread[case] += miss * (2.0 * rank + 1.0 - count[case])
        for case in range(y.size):
            scores[first + case] = _crps_from_sums(error[case], spread[case], count[case], fair)
    return scores


@kernel
def _present(ordered: Array) -> Array:
    """Sorted values without the missing ones at their end."""
    count = ordered.size
    while count and np.isnan(ordered[count - 1]):
        count -= 1
    return ordered[:count]


@vector_kernel
def _sorted_crps(members: Array, observed: Array, fair: float) -> Array:
    scores = np.empty(len(members))
    for case in range(len(members)):
        ordered = _present(members[case])
        error = 0.0
        spread = 0.0
        for rank in range(ordered.size):
            miss = ordered[rank] - observed[case]
            error += abs(miss)
            spread += miss * (2.0 * rank + 1.0 - ordered.size)
        scores[case] = _crps_from_sums(error, spread, ordered.size, fair)
    return scores


@kernel
def _sorted_width(members: Array, confidence: float) -> Array:
    widths = np.full(len(members), np.nan)
    tail = (1 - confidence) / 2
    for case in range(len(members)):
        ordered = _present(members[case])
        if ordered.size:
            widths[case] = sorted_quantile(ordered, 1 - tail) - sorted_quantile(ordered, tail)
    return widths


@kernel
def randomised_ranks(members: Array, observed: Array, seeds: Array, keys: Array) -> Array:
    """The PIT of each case: uniform over the ranks that the observation shares."""
    pit = np.full(observed.size, np.nan)
    for case in range(observed.size):
        y = observed[case]
        below = 0
        tied = 0
        count = 0
        for member in range(members.shape[1]):
            below += members[case, member] < y
            tied += members[case, member] == y
            count += not np.isnan(members[case, member])
        if count:
            draw = uniform(substream(seeds[case], _TIES), keys[case])
            pit[case] = (below + draw * (tied + 1)) / (count + 1)
    return pit


@kernel
def _present_weight(values: Array, weight: Array) -> tuple[int, float]:
    """How many values are present, and their total weight."""
    count = 0
    total_weight = 0.0
    for case in range(values.size):
        if not np.isnan(values[case]):
            count += 1
            total_weight += weight[case]
    return count, total_weight


@kernel
def alpha_index(pit: Array, order: Array, weights: Array) -> Array:
    """1 − 2 mean|PIT(i) − i/(n+1)|, where a weighted case stands at the middle of its share.

    `order` (cell, case) sorts each cell's PIT, with the missing values last.
    """
    alpha = np.full(len(pit), np.nan)
    for cell in range(len(pit)):
        weight = weights_of(weights, cell)
        count, total_weight = _present_weight(pit[cell], weight)
        if total_weight == 0:
            continue
        weight_before = 0.0
        distance = 0.0
        for case in order[cell, :count]:
            rank = (weight_before + weight[case] / 2) * (count / total_weight) + 0.5
            distance += weight[case] * abs(pit[cell, case] - rank / (count + 1))
            weight_before += weight[case]
        alpha[cell] = 1 - 2 * distance / total_weight
    return alpha


@kernel
def climatology_crps(observed: Array, order: Array, fair: bool, weights: Array) -> Array:
    """The mean CRPS of a sample as a forecast of its own values: half its mean difference.

    `order` (cell, case) sorts each cell's values, with the missing ones last.
    """
    scores = np.empty(len(observed))
    for cell in range(len(observed)):
        y = observed[cell]
        weight = weights_of(weights, cell)
        count, total_weight = _present_weight(y, weight)
        smallest = y[order[cell, 0]]
        weight_before = 0.0
        spread = 0.0
        squared_weights = 0.0
        for case in order[cell, :count]:
            # The weight of the values below this one, less that of those above.
            balance = 2 * weight_before + weight[case] - total_weight
            spread += weight[case] * (y[case] - smallest) * balance
            weight_before += weight[case]
            squared_weights += weight[case] ** 2
        pair_weight = total_weight**2
        if fair:  # No value is paired with itself.
            pair_weight -= squared_weights
        scores[cell] = divided(spread, pair_weight)
    return scores
