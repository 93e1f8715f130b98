"""Every score, for many block-bootstrap resamples at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xwasp._kernels import bootstrap, scores
from xwasp._kernels.compile import Array
from xwasp._kernels.rows import FLAT
from xwasp._verify.metrics import ratio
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

    def _sums(self, values: Array) -> Array:
        plan = self.resamples
        return bootstrap.resampled_sums(values, self.weight, plan.starts, plan.steps, plan.length)

    def average(self, values: Array) -> Array:
        return ratio(self._sums(values), self._sums(values * 0 + 1))

    def moments_of(self, forecast: Array, observed: Array) -> Moments:
        error = forecast - observed
        total = self._sums(error * 0 + 1)

        def mean(values: Array) -> Array:
            return ratio(self._sums(values), total)

        def spread(values: Array) -> tuple[Array, Array, Array, Array]:
            values = only_where_present(values, error)
            centre = scores.weighted_mean(values, self.weight)[:, None]
            centred, level = values - centre, mean(values)
            shift, square = mean(centred), mean(centred**2)
            variance = square - shift**2
            variance[variance <= 1e-10 * square + (FLAT * centre) ** 2] = 0.0
            return centred, level, shift, variance

        (f, f_mean, f_shift, ff), (o, o_mean, o_shift, oo) = spread(forecast), spread(observed)
        covariance = mean(f * o) - f_shift * o_shift
        return Moments(f_mean, o_mean, ff, oo, covariance, mean(error**2), mean(np.abs(error)))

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
