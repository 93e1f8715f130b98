"""Scores of ensembles (case, member), and of whole samples (cell, case) in sorted order.

Small ensembles are sorted many cases at once, by a network of comparisons that has no branches and
so vectorises across the cases. NumPy's own sort is the faster for large ones.
"""

from functools import cache

import numpy as np

from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.common.sorted_samples import sorted_quantile
from xwasp._kernels.runtime.compile import inline_kernel, kernel, vector_kernel
from xwasp._typing import Array

_LANES = 64
_LARGEST_NETWORK = 48
# Keeps the draws that break ties apart from those of a model with the same seed.
_TIES = 0x71E5


@cache
def sorting_network(size: int) -> Array:
    """The pairs that Batcher's merge exchange compares (Knuth's algorithm 5.2.2M)."""
    pairs = []
    p = top = (1 << max(size - 1, 0).bit_length()) // 2
    while p:
        q, r, d = top, 0, p
        while d:
            pairs += [(i, i + d) for i in range(size - d) if i & p == r]
            q, r, d = q // 2, p, q - p
        p //= 2
    return np.array(pairs, np.uint64).reshape(-1, 2)


def crps(members: Array, observed: Array, fair: bool) -> Array:
    """The CRPS of each case; NaN with no members, or if `fair`, with one. It may sort `members`."""
    if members.shape[1] <= _LARGEST_NETWORK:
        return _crps(members, sorting_network(members.shape[1]), observed, float(fair))
    members.sort()
    return _sorted_crps(members, observed, float(fair))


def interval_width(members: Array, confidence: float) -> Array:
    """Each case's central width, between linearly interpolated quantiles. It sorts `members`."""
    members.sort()
    return _width(members, confidence)


@inline_kernel
def _combine(error: float, spread: float, count: float, fair: float) -> float:
    """The CRPS from Σ|xi − y| and half of ΣΣ|xi − xj|; only rounding could make it negative."""
    score = (error - spread / (count - fair)) / count
    return 0.0 if score < 0 else score


@vector_kernel
def _sort_lanes(members: Array, network: Array, lanes: Array, count: Array) -> None:
    """Sort some cases into the columns of `lanes`; missing members go last, as infinity."""
    for case in range(len(members)):
        for i in range(members.shape[1]):
            lanes[i, case] = members[case, i]
    for case in range(count.size):
        count[case] = 0.0
    for i in range(len(lanes)):
        for case in range(count.size):
            present = abs(lanes[i, case]) < np.inf
            count[case] += 1.0 if present else 0.0
            lanes[i, case] = lanes[i, case] if present else np.inf
    for pair in range(len(network)):
        i, j = network[pair, 0], network[pair, 1]
        for case in range(count.size):
            a, b = lanes[i, case], lanes[j, case]
            lanes[i, case], lanes[j, case] = (a if a < b else b), (b if a < b else a)


@vector_kernel
def _crps(members: Array, network: Array, observed: Array, fair: float) -> Array:
    out, lanes = np.empty(len(members)), np.zeros((members.shape[1], _LANES))
    count, error, spread = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for first in range(0, len(members), _LANES):
        _sort_lanes(members[first : first + _LANES], network, lanes, count)
        y = observed[first : first + _LANES]
        for case in range(y.size):
            error[case] = spread[case] = 0.0
        for i in range(len(lanes)):
            for case in range(y.size):
                miss = lanes[i, case] - y[case] if i < count[case] else 0.0
                error[case] += abs(miss)
                spread[case] += miss * (2.0 * i + 1.0 - count[case])
        for case in range(y.size):
            out[first + case] = _combine(error[case], spread[case], count[case], fair)
    return out


@kernel
def _present(ordered: Array) -> Array:
    """Sorted values without the missing ones at their end."""
    count = ordered.size
    while count and np.isnan(ordered[count - 1]):
        count -= 1
    return ordered[:count]


@vector_kernel
def _sorted_crps(members: Array, observed: Array, fair: float) -> Array:
    out = np.empty(len(members))
    for case in range(len(members)):
        values, error, spread = _present(members[case]), 0.0, 0.0
        for i in range(values.size):
            miss = values[i] - observed[case]
            error, spread = error + abs(miss), spread + miss * (2.0 * i + 1.0 - values.size)
        out[case] = _combine(error, spread, values.size, fair)
    return out


@kernel
def _width(members: Array, confidence: float) -> Array:
    out, tail = np.full(len(members), np.nan), (1 - confidence) / 2
    for case in range(len(members)):
        values = _present(members[case])
        if values.size:
            out[case] = sorted_quantile(values, 1 - tail) - sorted_quantile(values, tail)
    return out


@kernel
def randomised_ranks(members: Array, observed: Array, seeds: Array, keys: Array) -> Array:
    """The PIT of each case: uniform over the ranks that the observation shares."""
    out = np.full(observed.size, np.nan)
    for case in range(observed.size):
        y, below, tied, count = observed[case], 0, 0, 0
        for i in range(members.shape[1]):
            below += members[case, i] < y
            tied += members[case, i] == y
            count += not np.isnan(members[case, i])
        if count:
            draw = uniform(substream(seeds[case], _TIES), keys[case])
            out[case] = (below + draw * (tied + 1)) / (count + 1)
    return out


@kernel
def _present_weight(values: Array, weight: Array) -> tuple[int, float]:
    count, total = 0, 0.0
    for t in range(values.size):
        if not np.isnan(values[t]):
            count, total = count + 1, total + weight[t]
    return count, total


@kernel
def alpha_index(pit: Array, order: Array, weights: Array) -> Array:
    """1 − 2 mean|PIT(i) − i/(n+1)|, where a weighted case stands at the middle of its share."""
    out = np.empty(len(pit))
    for cell in range(len(pit)):
        weight = weights[cell if len(weights) > 1 else 0]
        n, total = _present_weight(pit[cell], weight)
        before = distance = 0.0
        for t in order[cell, :n]:
            rank = (before + weight[t] / 2) * (n / total) + 0.5
            distance += weight[t] * abs(pit[cell, t] - rank / (n + 1))
            before += weight[t]
        out[cell] = 1 - 2 * distance / total
    return out


@kernel
def own_crps(observed: Array, order: Array, fair: bool, weights: Array) -> Array:
    """The mean CRPS of a sample as a forecast of its own values: half its mean difference."""
    out = np.empty(len(observed))
    for cell in range(len(observed)):
        y, weight = observed[cell], weights[cell if len(weights) > 1 else 0]
        n, total = _present_weight(y, weight)
        before = spread = squares = 0.0
        for t in order[cell, :n]:
            spread += weight[t] * (y[t] - y[order[cell, 0]]) * (2 * before + weight[t] - total)
            before, squares = before + weight[t], squares + weight[t] ** 2
        out[cell] = spread / (total**2 - (squares if fair else 0.0))
    return out
