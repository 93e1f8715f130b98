"""Every score, for many block-bootstrap resamples at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from xwasp._kernels.common.calibration_rows import FLAT
from xwasp._kernels.verify import bootstrap, scores
from xwasp._typing import Array
from xwasp._verify.sample import Moments, Sample, only_where_present


@dataclass(frozen=True)
class Resamples:
    """The resamples of a record: the same in every cell, so that spatial correlation is kept."""

    steps: int
    length: int  # Of a block.
    count: int
    seed: int

    @cached_property
    def starts(self) -> Array:
        seed = np.uint64(self.seed % 2**64)
        return bootstrap.block_starts(self.steps, self.length, self.count, seed)


@dataclass(frozen=True, eq=False, kw_only=True)
class ResampledSample(Sample):
    """A sample whose scores come out as (cell, resample); resample 0 is the record itself."""

    resamples: Resamples

    def sums(self, values: Array) -> Array:
        plan = self.resamples
        return bootstrap.resampled_sums(values, self.weight, plan.starts, plan.steps, plan.length)

    def total_weight(self, values: Array) -> Array:
        """The weight of the cases present in each resample; NaN if there is none."""
        present = values * 0 + 1
        alike = len(self.weight) == 1 and (np.isnan(present) == np.isnan(present[0])).all()
        total = self.sums(present[:1] if alike else present)
        return np.where(total > 0, total, np.nan)

    def average(self, values: Array) -> Array:
        return self.sums(values) / self.total_weight(values)

    def moments_of(self, forecast: Array, observed: Array) -> Moments:
        return cast(Moments, _ResampledMoments(self, forecast, observed))

    def reduce(self, kernel: Callable[..., Array], *arguments: Any) -> Array:
        """A score that is no function of means is found anew, with each resample as weights."""
        plan, found = self.resamples, []
        for starts in np.ascontiguousarray(plan.starts.T):
            counts = bootstrap.step_counts(starts, plan.steps, plan.length)
            counts = np.repeat(counts, self.weight.shape[1] // plan.steps)
            found.append(kernel(*arguments, self.weight * counts))
        return np.stack(found, axis=-1)

    def blocks_with_data(self) -> Array:
        """How many full blocks each cell's observations are worth."""
        plan = self.resamples
        present = self.observed * 0 + 1
        return bootstrap.blocks_with_data(present, self.weight, plan.steps, plan.length)


class _ResampledMoments:
    """The fields of `Moments`. Each costs a pass over the resamples, so none is made unasked."""

    def __init__(self, sample: ResampledSample, forecast: Array, observed: Array) -> None:
        self._sample, self._error = sample, forecast - observed
        self._pair = [only_where_present(values, self._error) for values in (forecast, observed)]
        self._total = sample.total_weight(self._error)

    def _mean(self, values: Array) -> Array:
        return self._sample.sums(values) / self._total

    @cached_property
    def _second_moments(self) -> list[Array]:
        """The two variances and the covariance, from values centred on the record's own means."""
        centres = [scores.weighted_mean(v, self._sample.weight)[:, None] for v in self._pair]
        f, o = (values - centre for values, centre in zip(self._pair, centres, strict=True))
        shifts, found = [self._mean(f), self._mean(o)], []
        for values, centre, shift in zip((f, o), centres, shifts, strict=True):
            square = self._mean(values**2)
            variance = square - shift**2
            variance[variance <= 1e-10 * square + (FLAT * centre) ** 2] = 0.0
            found.append(variance)
        return [*found, self._mean(f * o) - shifts[0] * shifts[1]]

    forecast_mean = property(lambda self: self._mean(self._pair[0]))
    observed_mean = property(lambda self: self._mean(self._pair[1]))
    forecast_variance = property(lambda self: self._second_moments[0])
    observed_variance = property(lambda self: self._second_moments[1])
    covariance = property(lambda self: self._second_moments[2])
    squared_error = property(lambda self: self._mean(self._error**2))
    absolute_error = property(lambda self: self._mean(np.abs(self._error)))
