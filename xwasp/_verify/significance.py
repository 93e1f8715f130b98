"""The arithmetic of `compare`, on plain arrays: a test in each cell, then tests of the field.

1. The jackknife gives each group of rows' influence on the cell's difference.
2. The memory of those influences sets the cell's block length.
3. Resamples in blocks of that length give the difference's standard error, and so its p-value.
4. The influences, summed over the cells, do the same for the field's mean difference.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.special import stdtr, stdtrit

from xwasp._kernels.verify import bootstrap
from xwasp._typing import Array, Block
from xwasp._verify.metrics import METRICS, SKILL_SCORES
from xwasp._verify.resampling import Jackknife, ResampledSample, Resamples
from xwasp._verify.sample import only_where_present, ratio

# Differences below this share of the scores are rounding error.
_ROUNDING = 1e-11
# A block is so many times the memory, so the bootstrap misses at most an eighth of the variance.
_BLOCK_PER_MEMORY = 8
# Rows are grouped so that the shortest block holds about so many groups. That averages away fast
# noise, which would hide a slow part of the errors from their lag-1 correlation.
_GROUPS_PER_BLOCK = 8
_FEWEST_BLOCKS = 2 - 1e-9
FIELD_INPUTS = (
    "p_value",
    "difference",
    "estimate",
    "variance",
    "rows_with_data",
    "block",
    "status",
)


class Verdict(IntEnum):
    """Whether a test was made, and if not, why."""

    TESTED = 0
    NO_SCORE = 1
    TOO_FEW_CASES = 2
    ERRORS_TOO_PERSISTENT = 3
    TOO_FEW_CELLS = 4


@dataclass(frozen=True)
class Comparison:
    """The settings of the tests."""

    metric: str
    resamples: Resamples  # With the shortest block length.
    lengthen: bool  # Whether persistent errors get longer blocks.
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

    @property
    def jackknife(self) -> Jackknife:
        group = max(self.resamples.length // _GROUPS_PER_BLOCK, 1)
        return Jackknife(self.resamples.rows, group)

    @cached_property
    def _resamples_by_length(self) -> dict[int, Resamples]:
        """The block lengths on offer. They grow by √2, so that cells can share their resamples."""
        longest = self.resamples.rows // 2
        lengths = [self.resamples.length]
        while lengths[-1] < longest:
            length = round(self.resamples.length * 2 ** (len(lengths) / 2))
            lengths.append(min(length, longest))
        return {length: replace(self.resamples, length=length) for length in lengths}

    def _block_lengths(self, influence: Array) -> Array:
        """The block length, in rows, for influences (series, group). It may exceed the record."""
        if not self.lengthen:
            return np.full(len(influence), self.resamples.length)
        needed = np.ceil(_BLOCK_PER_MEMORY * self.jackknife.length * bootstrap.memory(influence))
        on_offer = np.array(list(self._resamples_by_length))
        shortest_that_serves = on_offer[np.searchsorted(on_offer[:-1], needed)]
        return np.maximum(shortest_that_serves, needed).astype(np.int64)

    def test_cells(self, block: Block) -> Block:
        """Each cell's difference, interval and p-value, and what the field's test needs."""
        sample = _paired(ResampledSample.read(block, fair=self.fair, resamples=self.jackknife))
        score, reference_score, difference = self._scores(sample)  # Each (cell, 1 + group).
        statistic = self._to_tested_scale(difference)
        estimate = statistic[:, 0]
        influence = _influence(statistic, sample)

        lengths = self._block_lengths(influence)
        variance, blocks = self._bootstrap_variance(sample, lengths)
        standard_error = np.sqrt(variance)
        freedom = _freedom(blocks)
        margin = stdtrit(freedom, (1 + self.confidence) / 2) * standard_error
        p_value = self._p_value(estimate, standard_error, freedom)

        untested = np.isnan(p_value)
        influence[untested] = 0.0
        shortest = self.resamples.length
        shortest_blocks = sample.blocks_with_data(shortest)
        too_few_blocks = ~(blocks > _FEWEST_BLOCKS)
        reasons = {
            Verdict.TESTED: ~untested,
            Verdict.NO_SCORE: np.isnan(estimate),
            Verdict.ERRORS_TOO_PERSISTENT: too_few_blocks & (shortest_blocks > _FEWEST_BLOCKS),
        }
        return {
            "score": score[:, 0],
            "reference_score": reference_score[:, 0],
            "difference": difference[:, 0],
            "lower": self._from_tested_scale(estimate - margin),
            "upper": self._from_tested_scale(estimate + margin),
            "p_value": p_value,
            "n_valid": np.isfinite(sample.observed).sum(axis=1),
            "block": lengths,
            "status": np.select(list(reasons.values()), list(reasons), Verdict.TOO_FEW_CASES),
            "influence": influence,
            "estimate": np.where(untested, 0.0, estimate),
            "variance": np.where(untested, 0.0, variance),
            "rows_with_data": np.where(untested, 0.0, shortest_blocks * shortest),
        }

    def _bootstrap_variance(self, sample: ResampledSample, lengths: Array) -> tuple[Array, Array]:
        """The variance of each cell's statistic (NaN if it has too few blocks), and its blocks."""
        variance = np.full(lengths.size, np.nan)
        blocks = np.full(lengths.size, np.nan)
        for length, resamples in self._resamples_by_length.items():
            cells = np.flatnonzero(lengths == length)
            if not cells.size:
                continue
            part = sample.of_cells(cells, resamples)
            _, _, difference = self._scores(part)  # (cell, 1 + resample)
            squares, count = bootstrap.resampled_spread(self._to_tested_scale(difference))
            blocks[cells] = part.blocks_with_data(length)
            testable = count > resamples.count / 2
            plain_variance = np.where(testable, ratio(squares, count - 1), np.nan)
            variance[cells] = _corrected(plain_variance, blocks[cells])
        return variance, blocks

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
        # Where most cells are too persistent to test, the others may only seem less so by chance,
        # and their p-values are too small. So the declined ones still count as tests.
        attempted = np.isin(by_cell["status"], [Verdict.TESTED, Verdict.ERRORS_TOO_PERSISTENT])
        q_value = adjust_p_values(by_cell["p_value"], attempted.sum(axis=1))  # (field, cell)
        significant = q_value <= self.alpha

        gain = only_where_present(self.sign * by_cell["difference"], by_cell["p_value"])
        cells = np.isfinite(gain).sum(axis=1).astype(np.float64)
        mean_gain = ratio(np.nansum(gain, axis=1), cells)
        spread = np.sqrt(ratio(np.nansum((gain - mean_gain[:, None]) ** 2, axis=1), cells))
        plain_freedom = np.where(cells > 1, cells - 1, np.nan)
        plain_error = spread / np.sqrt(plain_freedom)
        return self._test_sum(block["influence"], by_cell, attempted) | {
            "q_value": q_value.reshape(shape),
            "significant": significant.reshape(shape),
            "mean_difference": self.sign * mean_gain,
            "fraction_improved": ratio((gain > 0).sum(axis=1), cells),
            "fraction_significant": ratio((significant & (gain > 0)).sum(axis=1), cells),
            "n_cells": cells,
            "plain_field_p_value": self._p_value(self.sign * mean_gain, plain_error, plain_freedom),
        }

    def _test_sum(self, influence: Array, by_cell: Block, attempted: Array) -> Block:
        """Test the sum of the tested cells' differences, whose influences are (field, group)."""
        # One series gives only a rough memory, so the field's block is at least its usual cell's.
        usual_length = np.ma.median(np.ma.array(by_cell["block"], mask=~attempted), axis=1)
        lengths = np.maximum(self._block_lengths(influence), np.ceil(usual_length.filled(0)))
        groups_per_block = np.rint(lengths / self.jackknife.length).astype(np.int64)
        groups_per_block = groups_per_block.clip(max=self.jackknife.groups)
        blocks = by_cell["rows_with_data"].max(axis=1) / lengths
        variance = _corrected(_variance_of_sum(influence, groups_per_block), blocks)

        total = by_cell["estimate"].sum(axis=1)
        p_value = self._p_value(total, np.sqrt(variance), _freedom(blocks))
        cells = np.isfinite(by_cell["p_value"]).sum(axis=1)
        p_value[cells < 2] = np.nan
        reasons = {
            Verdict.TOO_FEW_CELLS: attempted.sum(axis=1) < 2,
            Verdict.ERRORS_TOO_PERSISTENT: np.isnan(p_value),
        }
        # The cells' mean variance over the variance of their mean.
        effective = ratio(cells * by_cell["variance"].sum(axis=1), variance)
        return {
            "field_p_value": p_value,
            "field_block": lengths,
            "field_status": np.select(list(reasons.values()), list(reasons), Verdict.TESTED),
            "effective_cells": np.clip(effective, np.minimum(cells, 1), cells),
        }


def _influence(statistic: Array, sample: ResampledSample) -> Array:
    """What each group of rows adds to a statistic, from its jackknife values (cell, 1 + group).

    The influences (cell, group) add up to 0, and are exactly 0 for a group with no cases.
    """
    total_weight = np.nan_to_num(sample.total_weight(sample.observed))
    change = statistic[:, :1] - statistic[:, 1:]
    present = (total_weight[:, 1:] < total_weight[:, :1]) & np.isfinite(change)
    beyond_rounding = np.abs(change) > _ROUNDING * np.abs(statistic[:, :1])
    change = np.where(present & beyond_rounding, change, 0.0)
    groups = np.maximum(present.sum(axis=1, keepdims=True), 1)
    centred = change - change.sum(axis=1, keepdims=True) / groups
    return np.where(present, centred * (groups - 1) / groups, 0.0)


def _variance_of_sum(influence: Array, lengths: Array) -> Array:
    """The variance of the sum of each centred series (field, group) over all its block resamples.

    It needs no draws: it is the number of blocks times the mean square of a block's sum.
    """
    groups = influence.shape[1]
    running = np.cumsum(np.hstack([influence, influence]), axis=1)
    block_ends = np.arange(groups) + lengths[:, None]
    block_sums = np.take_along_axis(running, block_ends, axis=1) - running[:, :groups]
    return np.sum(block_sums**2, axis=1) / lengths


def _corrected(variance: Array, blocks: Array) -> Array:
    """Blocks vary about the record's own mean, so their variance lacks one block's worth."""
    return np.where(blocks > _FEWEST_BLOCKS, ratio(variance * blocks, blocks - 1), np.nan)


def _freedom(blocks: Array) -> Array:
    """A variance from overlapping blocks is worth about 3/2 as many as lie end to end."""
    return 1.5 * (blocks - 1)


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


def adjust_p_values(p_values: Array, tests: Array) -> Array:
    """Benjamini and Hochberg's adjustment of (field, cell), for so many tests m in each field.

    The i-th smallest becomes the least of 1 and of p(j) m / j over all j ≥ i.
    """
    order = np.argsort(p_values, axis=1)
    ordered = np.take_along_axis(p_values, order, axis=1)
    rank = np.arange(1, p_values.shape[1] + 1)
    scaled = np.minimum(ordered * tests[:, None] / rank, 1)
    least_from_here = np.fmin.accumulate(scaled[:, ::-1], axis=1)[:, ::-1]
    adjusted = np.empty_like(scaled)
    np.put_along_axis(adjusted, order, least_from_here, axis=1)
    return adjusted
