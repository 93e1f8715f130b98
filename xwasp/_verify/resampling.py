"""Every score for many resamples at once: those of the block bootstrap, or of the jackknife."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from xwasp._kernels.common.calibration_rows import FLAT
from xwasp._kernels.verify import bootstrap, scores
from xwasp._typing import Array
from xwasp._verify.sample import Moments, Sample, only_where_present


@dataclass(frozen=True)
class Resamples:
    """The circular moving-block resamples of a record, which are the same in every cell."""

    rows: int  # The record's times or starts.
    length: int  # Of a block.
    count: int
    seed: int

    @cached_property
    def starts(self) -> Array:
        """The first row of each block, as (block, resample); resample 0 is the record itself."""
        seed = np.uint64(self.seed % 2**64)
        return bootstrap.block_starts(self.rows, self.length, self.count, seed)

    def sums(self, values: Array, weight: Array) -> Array:
        return bootstrap.resampled_sums(values, weight, self.starts, self.rows, self.length)

    def row_counts(self) -> Iterator[Array]:
        """How often each row occurs, in one resample after another."""
        for starts in np.ascontiguousarray(self.starts.T):
            yield bootstrap.row_counts(starts, self.rows, self.length)


@dataclass(frozen=True)
class Jackknife:
    """The record itself, and then the record without each group of rows in turn."""

    rows: int
    length: int  # Of a group.

    @property
    def groups(self) -> int:
        return math.ceil(self.rows / self.length)

    def sums(self, values: Array, weight: Array) -> Array:
        return bootstrap.sums_without_each_group(values, weight, self.rows, self.length)

    def row_counts(self) -> Iterator[Array]:
        group_of_row = np.arange(self.rows) // self.length
        for left_out in range(-1, self.groups):
            yield (group_of_row != left_out).astype(np.float64)


@dataclass(frozen=True, eq=False, kw_only=True)
class ResampledSample(Sample):
    """A sample whose scores come out as (cell, resample); resample 0 is the record itself."""

    resamples: Resamples | Jackknife

    def of_cells(self, cells: Array, resamples: Resamples) -> "ResampledSample":
        """The cells at these positions, under other resamples."""
        if cells.size == len(self.observed):
            return replace(self, resamples=resamples)
        return replace(
            self,
            forecast={name: values[cells] for name, values in self.forecast.items()},
            observed=self.observed[cells],
            reference={name: values[cells] for name, values in self.reference.items()},
            weight=self.weight if len(self.weight) == 1 else self.weight[cells],
            category=None if self.category is None else self.category[cells],
            resamples=resamples,
        )

    def sums(self, values: Array) -> Array:
        """The weighted sum of the values (cell, case) that are present, in each resample."""
        return self.resamples.sums(values, self.weight)

    def total_weight(self, values: Array) -> Array:
        """The weight of the cases present in each resample; NaN if there is none."""
        present = _one_where_present(values)
        if len(self.weight) == 1 and (np.isnan(present) == np.isnan(present[0])).all():
            present = present[:1]  # Every cell would give the same totals.
        total = self.sums(present)
        return np.where(total > 0, total, np.nan)

    def average(self, values: Array) -> Array:
        return self.sums(values) / self.total_weight(values)

    def moments_of(self, forecast: Array, observed: Array) -> Moments:
        return cast(Moments, _ResampledMoments(self, forecast, observed))

    def reduce(self, kernel: Callable[..., Array], *arguments: Any) -> Array:
        """A score that is no function of means is found anew, with each resample as weights."""
        cases_per_row = self.weight.shape[1] // self.resamples.rows
        by_resample = []
        for row_counts in self.resamples.row_counts():
            case_counts = np.repeat(row_counts, cases_per_row)
            by_resample.append(kernel(*arguments, self.weight * case_counts))
        return np.stack(by_resample, axis=-1)

    def blocks_with_data(self, length: int) -> Array:
        """How many full blocks of this length each cell's observations are worth."""
        present = _one_where_present(self.observed)
        return bootstrap.blocks_with_data(present, self.weight, self.resamples.rows, length)


def _one_where_present(values: Array) -> Array:
    return values * 0 + 1


class _Spread(NamedTuple):
    """How one series varies in each resample."""

    anomalies: Array  # (cell, case), about the record's own mean, so that no digits are lost.
    shift: Array  # (cell, resample): the mean of those.
    variance: Array  # (cell, resample)


class _ResampledMoments:
    """The fields of `Moments`. Each costs a pass over the resamples, so none is made unasked."""

    def __init__(self, sample: ResampledSample, forecast: Array, observed: Array) -> None:
        self._sample = sample
        self._error = forecast - observed
        self._forecast = only_where_present(forecast, self._error)
        self._observed = only_where_present(observed, self._error)
        self._total_weight = sample.total_weight(self._error)

    def _mean(self, values: Array) -> Array:
        return self._sample.sums(values) / self._total_weight

    def _spread(self, values: Array) -> _Spread:
        centre = scores.weighted_mean(values, self._sample.weight)[:, None]
        anomalies = values - centre
        shift = self._mean(anomalies)
        mean_square = self._mean(anomalies**2)
        variance = mean_square - shift**2
        rounding = 1e-10 * mean_square + (FLAT * centre) ** 2
        variance[variance <= rounding] = 0.0
        return _Spread(anomalies, shift, variance)

    @cached_property
    def _forecast_spread(self) -> _Spread:
        return self._spread(self._forecast)

    @cached_property
    def _observed_spread(self) -> _Spread:
        return self._spread(self._observed)

    @cached_property
    def forecast_mean(self) -> Array:
        return self._mean(self._forecast)

    @cached_property
    def observed_mean(self) -> Array:
        return self._mean(self._observed)

    @property
    def forecast_variance(self) -> Array:
        return self._forecast_spread.variance

    @property
    def observed_variance(self) -> Array:
        return self._observed_spread.variance

    @property
    def covariance(self) -> Array:
        forecast = self._forecast_spread
        observed = self._observed_spread
        return self._mean(forecast.anomalies * observed.anomalies) - forecast.shift * observed.shift

    @property
    def squared_error(self) -> Array:
        return self._mean(self._error**2)

    @property
    def absolute_error(self) -> Array:
        return self._mean(np.abs(self._error))
