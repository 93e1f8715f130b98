"""Probabilities of ordered categories, and how well they rank the cases.

A value on an edge belongs to the category below it. An outcome is the number of the observed
category, counted from 0, and NaN for a case that is not scored.
"""

import numpy as np

from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._kernels.verify.weights import divided, weights_of
from xwasp._typing import Array

# Probabilities that differ by less are the same one: float32 rounds them by a fifth of this.
SAME_PROBABILITY = 5e-7


@vector_kernel
def category_shares(members: Array, edges: Array) -> tuple[Array, Array]:
    """The share (category, case) of the members present in each category, and their number (case).

    The members are (case, member) and the edges (edge, case). The shares are NaN for a case with
    no member or a missing edge.
    """
    cases, size = members.shape
    shares = np.empty((len(edges) + 1, cases))
    counts = np.empty(cases)
    for case in range(cases):
        count = 0.0
        for member in range(size):
            count += 0.0 if np.isnan(members[case, member]) else 1.0
        counts[case] = count

        known = True
        below_last_edge = 0.0
        for index in range(len(edges)):
            edge = edges[index, case]
            known = known and not np.isnan(edge)
            below = 0.0
            for member in range(size):
                below += 1.0 if members[case, member] <= edge else 0.0
            shares[index, case] = divided(below - below_last_edge, count)
            below_last_edge = below
        shares[len(edges), case] = divided(count - below_last_edge, count)

        if not known:
            for category in range(len(shares)):
                shares[category, case] = np.nan
    return shares, counts


@kernel
def ranked_rightly(rank: Array, outcome: Array, order: Array, count: int, weights: Array) -> Array:
    """Of the pairs of cases whose outcomes differ, the share that `rank` puts in the same order.

    A pair that it ties counts as a half. `rank` and `outcome` are (cell, case), there are `count`
    outcomes, and `order` sorts each cell's ranks with the missing ones last.
    """
    scores = np.empty(len(rank))
    lower = np.empty(count)  # By outcome: the weight of the cases ranked below the present tie.
    tie = np.empty(count)  # And of those in it.
    for cell in range(len(rank)):
        weight = weights_of(weights, cell)
        for category in range(count):
            lower[category] = 0.0
            tie[category] = 0.0
        tie_rank = -np.inf
        right = 0.0
        pairs = 0.0
        for case in order[cell]:
            if np.isnan(rank[cell, case]):
                break
            if rank[cell, case] > tie_rank + SAME_PROBABILITY:
                tie_rank = rank[cell, case]
                for category in range(count):
                    lower[category] += tie[category]
                    tie[category] = 0.0
            # Pair this case with all those before it.
            observed = int(outcome[cell, case])
            for category in range(count):
                if category != observed:
                    pairs += weight[case] * (lower[category] + tie[category])
                    right += weight[case] * tie[category] / 2
                if category < observed:
                    right += weight[case] * lower[category]
            tie[observed] += weight[case]
        scores[cell] = divided(right, pairs)
    return scores


@kernel
def _distinct_forecasts(
    probabilities: Array, outcome: Array, order: Array, weight: Array
) -> tuple[Array, Array]:
    """One cell's distinct forecasts, and the weight of each outcome after each of them.

    Both are (forecast, category). `order` brings equal forecasts together.
    """
    count = probabilities.shape[1]
    forecasts = np.empty(probabilities.shape)
    outcomes = np.zeros(probabilities.shape)
    last = -1
    for case in order:
        if np.isnan(outcome[case]) or weight[case] == 0:
            continue
        is_new = last < 0
        for category in range(count):
            is_new = is_new or probabilities[case, category] != forecasts[last, category]
        if is_new:
            last += 1
            for category in range(count):
                forecasts[last, category] = probabilities[case, category]
        outcomes[last, int(outcome[case])] += weight[case]
    return forecasts[: last + 1], outcomes[: last + 1]


@kernel
def _above_and_below(first: Array, second: Array) -> tuple[float, float]:
    """Σ first[r] second[s] over r < s, and over r > s."""
    above = 0.0
    below = 0.0
    first_so_far = 0.0
    second_so_far = 0.0
    for category in range(first.size):
        above += first_so_far * second[category]
        below += second_so_far * first[category]
        first_so_far += first[category]
        second_so_far += second[category]
    return above, below


@kernel
def paired_rightly(probabilities: Array, outcome: Array, order: Array, weights: Array) -> Array:
    """`ranked_rightly` for forecasts (cell, case, category) that no single number can rank.

    One forecast is above another if a draw from it is more often above a draw from the other than
    below. With four categories or more that can go in a circle, so every pair is looked at.
    """
    scores = np.empty(len(outcome))
    for cell in range(len(outcome)):
        forecasts, outcomes = _distinct_forecasts(
            probabilities[cell], outcome[cell], order[cell], weights_of(weights, cell)
        )
        right = 0.0
        pairs = 0.0
        for first in range(len(forecasts)):
            tied_pairs, _ = _above_and_below(outcomes[first], outcomes[first])
            pairs += tied_pairs
            right += tied_pairs / 2
            for second in range(first):
                drawn_above, drawn_below = _above_and_below(forecasts[first], forecasts[second])
                seen_above, seen_below = _above_and_below(outcomes[first], outcomes[second])
                pairs += seen_above + seen_below
                if drawn_above > drawn_below + SAME_PROBABILITY:
                    right += seen_above
                elif drawn_below > drawn_above + SAME_PROBABILITY:
                    right += seen_below
                else:
                    right += (seen_above + seen_below) / 2
        scores[cell] = divided(right, pairs)
    return scores
