"""The formulas of the scores of categories.

A case has a probability for each category, and an outcome: the number of the category that was
observed. The scores of one event are for each cell's own `Sample.category`.
"""

from collections.abc import Callable

import numpy as np

from xwasp._kernels.verify import category_scores
from xwasp._typing import Array, Block
from xwasp._verify.sample import Sample, only_where_present, ratio

# A reference whose mean score is below this is perfect, but for the rounding of its probabilities.
_PERFECT = 1e-12

# The score of each case (cell, case), from a sample and one forecast's summaries.
_CaseScore = Callable[[Sample, Block], Array]


def probabilities_in(summaries: Block, prefix: str = "probability") -> list[Array]:
    """The probabilities (cell, case) of the categories, from the lowest up."""
    count = sum(name.startswith(prefix) for name in summaries)
    return [summaries[f"{prefix}{category}"] for category in range(count)]


def _squared_error(probability: Array, happened: Array, summaries: Block) -> Array:
    """(p − o)², less p (1 − p) / (M − 1) for a fair score (Ferro 2014)."""
    error = (probability - happened) ** 2
    if "fair_factor" in summaries:
        error -= probability * (1 - probability) * summaries["fair_factor"]
    return error


def _case_rps(sample: Sample, summaries: Block) -> Array:
    """The sum over the edges of the squared error in the chance of not passing that edge."""
    outcome = summaries["outcome"]
    score = only_where_present(np.zeros(outcome.shape), outcome)
    up_to_edge = np.zeros(outcome.shape)
    for category, probability in enumerate(probabilities_in(summaries)[:-1]):
        up_to_edge += probability
        score += _squared_error(up_to_edge, outcome <= category, summaries)
    return score


def _event(sample: Sample, summaries: Block) -> tuple[Array, Array]:
    """The probability (cell, case) of each cell's own category, and 1 where it was observed."""
    assert sample.category is not None
    outcome = summaries["outcome"]
    probability = np.empty(outcome.shape)
    for category, values in enumerate(probabilities_in(summaries)):
        cells = sample.category == category
        probability[cells] = values[cells]
    happened = only_where_present(outcome == sample.category[:, None], outcome)
    return only_where_present(probability, outcome), happened


def _case_brier(sample: Sample, summaries: Block) -> Array:
    probability, happened = _event(sample, summaries)
    return _squared_error(probability, happened, summaries)


def _climatology(sample: Sample) -> Block:
    """The forecast that always gives each category its climatological frequency."""
    frequencies = probabilities_in(sample.forecast, prefix="frequency")
    summaries = {f"probability{category}": values for category, values in enumerate(frequencies)}
    return summaries | {"outcome": sample.forecast["outcome"]}


def _skill_score(sample: Sample, case_score: _CaseScore) -> Array:
    """1 − score / the reference's score, on the cases that both forecast."""
    score = case_score(sample, sample.forecast)
    reference_score = case_score(sample, sample.reference or _climatology(sample))
    mean = sample.average(only_where_present(score, reference_score))
    reference_mean = sample.average(only_where_present(reference_score, score))
    reference_mean[np.abs(reference_mean) < _PERFECT] = 0.0
    return 1 - ratio(mean, reference_mean)


def rps(sample: Sample) -> Array:
    return sample.average(_case_rps(sample, sample.forecast))


def rpss(sample: Sample) -> Array:
    return _skill_score(sample, _case_rps)


def brier(sample: Sample) -> Array:
    return sample.average(_case_brier(sample, sample.forecast))


def bss(sample: Sample) -> Array:
    return _skill_score(sample, _case_brier)


def roc_area(sample: Sample) -> Array:
    """The chance that a case with the event was given a higher probability than one without."""
    probability, happened = _event(sample, sample.forecast)
    order = np.argsort(probability)
    return sample.reduce(category_scores.ranked_rightly, probability, happened, order, 2)


def discrimination(sample: Sample) -> Array:
    """The chance that the forecasts rank two cases with different outcomes rightly.

    Forecast q ranks above p if Σ p(r) q(s) is larger over r < s than over r > s (Mason and Weigel
    2009).
    """
    outcome = sample.forecast["outcome"]
    probabilities = probabilities_in(sample.forecast)
    if len(probabilities) > 3:
        order = np.lexsort(probabilities)
        stacked = np.stack(probabilities, axis=-1)
        return sample.reduce(category_scores.paired_rightly, stacked, outcome, order)

    # With up to three categories the two sums differ by (1 − q₀)(1 − p₋₁) − (1 − p₀)(1 − q₋₁),
    # where 0 is the lowest category and −1 the highest. So one number ranks all the forecasts.
    not_lowest = 1 - probabilities[0]
    not_highest = 1 - probabilities[-1]
    rank = only_where_present(not_lowest / (not_lowest + not_highest), outcome)
    order = np.argsort(rank)
    return sample.reduce(category_scores.ranked_rightly, rank, outcome, order, len(probabilities))
