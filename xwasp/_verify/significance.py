"""The arithmetic of `compare`, on plain arrays: a test in each cell, then tests of the field."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr, stdtrit

from xwasp._kernels.verify.bootstrap import centre_resamples
from xwasp._typing import Array, Block
from xwasp._verify.metrics import METRICS, SKILL_SCORES, ratio
from xwasp._verify.resampling import ResampledSample, Resamples
from xwasp._verify.sample import only_where_present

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
        return 1.0 if METRICS[self.metric].best == "high" else -1.0

    def test_cells(self, block: Block) -> Block:
        """Each cell's difference, interval and p-value, and the errors of its resamples."""
        sample = ResampledSample.read(block, fair=self.fair, resamples=self.resamples)
        metric = METRICS[self.metric]
        y = sample.observed
        for values in (*sample.forecast.values(), *sample.reference.values()):
            y = only_where_present(y, values)
        forecast, reference = (
            {name: only_where_present(values, y) for name, values in summaries.items()}
            for summaries in (sample.forecast, sample.reference)
        )
        paired = replace(sample, forecast=forecast, observed=y, reference=reference)
        own, other = metric.score(paired), metric.score(replace(paired, forecast=reference))
        change = np.abs(own) - np.abs(other) if metric.best == "zero" else own - other
        change[np.abs(change) <= _ROUNDING * np.abs(own)] = 0.0
        difference, blocks = change[:, 0], paired.blocks_with_data()
        # 1 − a/b is skewed, which would make the test liberal; log(b/a) is not.
        skewed = self.metric in SKILL_SCORES
        change = -np.log(np.maximum(1 - change, _ROUNDING)) if skewed else change
        errors, squares, count = centre_resamples(change)
        # Blocks vary about the record's own mean, so their variance lacks one block's worth.
        variance = ratio(squares * blocks, (count - 1) * (blocks - 1))
        enough = (blocks > 2 - 1e-9) & (count > self.resamples.count / 2)
        standard_error = np.sqrt(np.where(enough, variance, np.nan))
        # A variance from overlapping blocks is worth about 3/2 as many as lie end to end.
        freedom = 1.5 * (blocks - 1)
        margin = stdtrit(freedom, (1 + self.confidence) / 2) * standard_error
        bounds = np.stack([change[:, 0] - margin, change[:, 0] + margin])
        bounds = -np.expm1(-bounds) if skewed else bounds
        p_value = self._p_value(change[:, 0], standard_error, freedom)
        untested = np.isnan(p_value)
        errors[untested] = squares[untested] = 0.0
        return {
            "score": own[:, 0],
            "reference_score": other[:, 0],
            "difference": difference,
            "lower": bounds[0],
            "upper": bounds[1],
            "p_value": p_value,
            "n_valid": np.isfinite(y).sum(axis=1),
            "errors": errors,
            "squares": squares,
            "freedom": np.where(untested, 0.0, freedom),
        }

    def _p_value(self, difference: Array, standard_error: Array, freedom: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            t = self.sign * difference / standard_error
        p_value = 2 * stdtr(freedom, -np.abs(t)) if self.two_sided else stdtr(freedom, -t)
        return np.where((difference == 0) & (standard_error == 0), 1.0, p_value)

    def test_field(self, block: Block) -> Block:
        """False-discovery control and the field's tests; each row of the block is a whole field."""
        shape = block["p_value"].shape
        p_value, difference, squares, freedoms = (
            block[name].reshape(shape[0], -1) for name in FIELD_INPUTS
        )
        gain = only_where_present(self.sign * difference, p_value)
        cells = np.isfinite(gain).sum(axis=1).astype(np.float64)
        q_value = adjust_p_values(p_value)
        significant = q_value <= self.alpha
        mean = ratio(np.nansum(gain, axis=1), cells)
        spread = np.sqrt(ratio(np.nansum((gain - mean[:, None]) ** 2, axis=1), cells))
        # The cells' mean variance over the variance of their mean.
        effective = ratio(cells * squares.sum(axis=1), np.sum(block["total"] ** 2, axis=1))
        effective = np.clip(effective, np.minimum(cells, 1), cells)

        def t_test(count: Array, most_freedom: Array) -> Array:
            freedom = np.where(count > 1 + 1e-6, count - 1, np.nan)
            error = spread / np.sqrt(freedom)
            return self._p_value(self.sign * mean, error, np.minimum(freedom, most_freedom))

        return {
            "q_value": q_value.reshape(shape),
            "significant": significant.reshape(shape),
            "mean_difference": self.sign * mean,
            "fraction_improved": ratio((gain > 0).sum(axis=1), cells),
            "fraction_significant": ratio((significant & (gain > 0)).sum(axis=1), cells),
            "n_cells": cells,
            "effective_cells": effective,
            "plain_field_p_value": t_test(cells, cells),
            # The effective number is itself an estimate, no surer than the blocks it came from.
            "field_p_value": t_test(effective, freedoms.max(axis=1)),
        }


def adjust_p_values(p_values: Array) -> Array:
    """Benjamini and Hochberg's adjustment of each row, over the values that are present."""
    order = np.argsort(p_values, axis=1)
    count = np.isfinite(p_values).sum(axis=1, keepdims=True)
    scaled = np.take_along_axis(p_values, order, 1) * count / np.arange(1, order.shape[1] + 1)
    adjusted = np.empty_like(scaled)
    np.put_along_axis(adjusted, order, np.fmin.accumulate(scaled[:, ::-1], axis=1)[:, ::-1], 1)
    return adjusted
