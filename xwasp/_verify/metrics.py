"""The table of scores."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xwasp._kernels import scores
from xwasp._kernels.compile import Array


class Moments(NamedTuple):
    """The rows of `scores.paired_moments`."""

    forecast_mean: Array
    observed_mean: Array
    forecast_variance: Array
    observed_variance: Array
    covariance: Array
    squared_error: Array
    absolute_error: Array


@dataclass(frozen=True, eq=False)
class Sample:
    """A tile of cases to score; what several scores need is worked out once."""

    members: Array  # (cell, case, member)
    observed: Array  # (cell, case)
    reference: Array | None  # (cell, case, member)
    weight: Array  # (cell or 1, case)

    @cached_property
    def mean(self) -> Array:
        return _mean(self.members)

    @cached_property
    def moments(self) -> Moments:
        return self.moments_of(self.mean, self.observed)

    def moments_of(self, forecast: Array, observed: Array) -> Moments:
        return Moments(*scores.paired_moments(forecast, observed, self.weight))


def _mean(members: Array) -> Array:
    return members[:, :, 0] if members.shape[2] == 1 else scores.ensemble_mean(members)


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom != 0)


def _correlation(sample: Sample) -> Array:
    m = sample.moments
    return _ratio(m.covariance, np.sqrt(m.forecast_variance * m.observed_variance)).clip(-1, 1)


def _bias(sample: Sample) -> Array:
    return sample.moments.forecast_mean - sample.moments.observed_mean


def _msss(sample: Sample) -> Array:
    if sample.reference is None:
        return 1 - _ratio(sample.moments.squared_error, sample.moments.observed_variance)
    reference = _mean(sample.reference)
    common = np.where(np.isnan(sample.mean + reference), np.nan, sample.observed)
    errors = (sample.moments_of(f, common).squared_error for f in (sample.mean, reference))
    return 1 - _ratio(*errors)


@dataclass(frozen=True)
class Metric:
    """One score."""

    long_name: str
    score: Callable[[Sample], Array]
    has_units: bool  # The observations' units, or else none.
    best: str  # "high", "low" or "zero".


METRICS = {
    "correlation": Metric("correlation", _correlation, False, "high"),
    "rmse": Metric(
        "root mean squared error", lambda s: np.sqrt(s.moments.squared_error), True, "low"
    ),
    "mae": Metric("mean absolute error", lambda s: s.moments.absolute_error, True, "low"),
    "bias": Metric("mean error", _bias, True, "zero"),
    "relative_bias": Metric(
        "mean error over the observed mean",
        lambda s: _ratio(_bias(s), s.moments.observed_mean),
        False,
        "zero",
    ),
    "msss": Metric("mean squared skill score", _msss, False, "high"),
    "pdf_skill": Metric(
        "overlap of the forecast and observed densities",
        lambda s: scores.density_overlap(s.mean, s.observed, s.weight),
        False,
        "high",
    ),
}
DEFAULT_METRICS = ("correlation", "rmse", "mae", "bias", "msss")
