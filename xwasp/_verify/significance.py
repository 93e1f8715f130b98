"""The arithmetic of `compare`, on plain arrays: a test in each cell, then tests of the field."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr, stdtrit

from xwasp._kernels.verify.bootstrap import centre_resamples
from xwasp._typing import Array, Block
from xwasp._verify.metrics import METRICS, SKILL_SCORES
from xwasp._verify.resampling import ResampledSample, Resamples
from xwasp._verify.sample import only_where_present, ratio

# Differences below this share of the scores are rounding error.
_ROUNDING = 1e-11
FIELD_INPUTS = ("p_value", "difference", "squares", "freedom")


@dataclass(frozen=True)
class Comparison:
    """The settings of the tests."""

    metric: str
    resamples: Resamples
    confidence: float
    alpha: float
    two_sided: bool
    fair: bool

    @property
    def sign(self) -> float:
        """What a difference is multiplied by to make an improvement positive."""
        if METRICS[self.metric].best == "high":
            return 1.0
        return -1.0

    def test_cells(self, block: Block) -> Block:
        """Each cell's difference, interval and p-value, and the errors of its resamples."""
        sample = _paired(ResampledSample.read(block, fair=self.fair, resamples=self.resamples))
        score, reference_score, difference = self._scores(sample)  # Each (cell, resample).
        statistic = self._to_tested_scale(difference)
        estimate = statistic[:, 0]

        errors, squares, count = centre_resamples(statistic)
        blocks = sample.blocks_with_data()
        # Blocks vary about the record's own mean, so their variance lacks one block's worth.
        variance = ratio(squares * blocks, (count - 1) * (blocks - 1))
        testable = (blocks > 2 - 1e-9) & (count > self.resamples.count / 2)
        standard_error = np.sqrt(np.where(testable, variance, np.nan))
        # A variance from overlapping blocks is worth about 3/2 as many as lie end to end.
        freedom = 1.5 * (blocks - 1)

        margin = stdtrit(freedom, (1 + self.confidence) / 2) * standard_error
        p_value = self._p_value(estimate, standard_error, freedom)
        untested = np.isnan(p_value)
        errors[untested] = 0.0
        squares[untested] = 0.0
        return {
            "score": score[:, 0],
            "reference_score": reference_score[:, 0],
            "difference": difference[:, 0],
            "lower": self._from_tested_scale(estimate - margin),
            "upper": self._from_tested_scale(estimate + margin),
            "p_value": p_value,
            "n_valid": np.isfinite(sample.observed).sum(axis=1),
            "errors": errors,
            "squares": squares,
            "freedom": np.where(untested, 0.0, freedom),
        }

    def _scores(self, sample: ResampledSample) -> tuple[Array, Array, Array]:
        """The forecast's score, the reference's, and their difference."""
        metric = METRICS[self.metric]
        score = metric.score(sample)
        reference_score = metric.score(replace(sample, forecast=sample.reference))
        if metric.best == "zero":
            difference = np.abs(score) - np.abs(reference_score)
        else:
            difference = score - reference_score
        difference[np.abs(difference) <= _ROUNDING * np.abs(score)] = 0.0
        return score, reference_score, difference

    def _to_tested_scale(self, difference: Array) -> Array:
        """A skill score 1 − a/b is skewed, which would make the test liberal; log(b/a) is not."""
        if self.metric in SKILL_SCORES:
            return -np.log(np.maximum(1 - difference, _ROUNDING))
        return difference

    def _from_tested_scale(self, statistic: Array) -> Array:
        if self.metric in SKILL_SCORES:
            return -np.expm1(-statistic)
        return statistic

    def _p_value(self, difference: Array, standard_error: Array, freedom: Array) -> Array:
        """From Student's t. Two forecasts that never differ get 1."""
        with np.errstate(divide="ignore", invalid="ignore"):
            t = self.sign * difference / standard_error
        p_value = stdtr(freedom, -t)
        if self.two_sided:
            p_value = 2 * stdtr(freedom, -np.abs(t))
        return np.where((difference == 0) & (standard_error == 0), 1.0, p_value)

    def test_field(self, block: Block) -> Block:
        """False-discovery control and the field's tests, for a block of whole fields."""
        shape = block["p_value"].shape
        by_cell = {name: block[name].reshape(shape[0], -1) for name in FIELD_INPUTS}
        q_value = adjust_p_values(by_cell["p_value"])  # (field, cell)
        significant = q_value <= self.alpha

        gain = only_where_present(self.sign * by_cell["difference"], by_cell["p_value"])
        cells = np.isfinite(gain).sum(axis=1).astype(np.float64)
        mean_gain = ratio(np.nansum(gain, axis=1), cells)
        spread = np.sqrt(ratio(np.nansum((gain - mean_gain[:, None]) ** 2, axis=1), cells))

        # The cells' mean variance over the variance of their mean.
        squares_of_total = np.sum(block["total"] ** 2, axis=1)
        effective = ratio(cells * by_cell["squares"].sum(axis=1), squares_of_total)
        effective = np.clip(effective, np.minimum(cells, 1), cells)

        def t_test(count: Array, most_freedom: Array) -> Array:
            freedom = np.where(count > 1 + 1e-6, count - 1, np.nan)
            error = spread / np.sqrt(freedom)
            return self._p_value(self.sign * mean_gain, error, np.minimum(freedom, most_freedom))

        return {
            "q_value": q_value.reshape(shape),
            "significant": significant.reshape(shape),
            "mean_difference": self.sign * mean_gain,
            "fraction_improved": ratio((gain > 0).sum(axis=1), cells),
            "fraction_significant": ratio((significant & (gain > 0)).sum(axis=1), cells),
            "n_cells": cells,
            "effective_cells": effective,
            "plain_field_p_value": t_test(cells, cells),
            # The effective number is itself an estimate, no surer than the blocks it came from.
            "field_p_value": t_test(effective, by_cell["freedom"].max(axis=1)),
        }


def _paired(sample: ResampledSample) -> ResampledSample:
    """The sample with only those cases that have an observation and both forecasts."""
    observed = sample.observed
    for values in (*sample.forecast.values(), *sample.reference.values()):
        observed = only_where_present(observed, values)

    def on_those_cases(summaries: Block) -> Block:
        return {name: only_where_present(values, observed) for name, values in summaries.items()}

    return replace(
        sample,
        forecast=on_those_cases(sample.forecast),
        observed=observed,
        reference=on_those_cases(sample.reference),
    )


def adjust_p_values(p_values: Array) -> Array:
    """Benjamini and Hochberg's adjustment of (field, cell), over the values that are present.

    The i-th smallest of m becomes the least of p(j) m / j over all j ≥ i.
    """
    order = np.argsort(p_values, axis=1)
    ordered = np.take_along_axis(p_values, order, axis=1)
    count = np.isfinite(p_values).sum(axis=1, keepdims=True)
    rank = np.arange(1, p_values.shape[1] + 1)
    scaled = ordered * count / rank
    least_from_here = np.fmin.accumulate(scaled[:, ::-1], axis=1)[:, ::-1]
    adjusted = np.empty_like(scaled)
    np.put_along_axis(adjusted, order, least_from_here, axis=1)
    return adjusted
