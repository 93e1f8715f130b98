"""The table of scores."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xwasp._engine.map_cells import Output
from xwasp._kernels.verify import ensemble_scores, scores
from xwasp._typing import Array
from xwasp._verify.sample import Sample, only_where_present


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and NaN where that is a division by zero."""
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom != 0)


def _correlation(sample: Sample) -> Array:
    m = sample.moments
    return ratio(m.covariance, np.sqrt(m.forecast_variance * m.observed_variance)).clip(-1, 1)


def _bias(sample: Sample) -> Array:
    return sample.moments.forecast_mean - sample.moments.observed_mean


def _msss(sample: Sample) -> Array:
    if not sample.reference:
        return 1 - ratio(sample.moments.squared_error, sample.moments.observed_variance)
    reference = sample.reference["mean"]
    common = only_where_present(sample.observed, sample.mean + reference)
    errors = (sample.moments_of(f, common).squared_error for f in (sample.mean, reference))
    return 1 - ratio(*errors)


def _crpss(sample: Sample) -> Array:
    if not sample.reference:
        y = only_where_present(sample.observed, sample.crps)
        baseline = sample.reduce(ensemble_scores.own_crps, y, np.argsort(y), sample.fair)
        return 1 - ratio(sample.average(sample.crps), baseline)
    own, other = sample.crps, sample.crps_of(sample.reference)
    own, other = only_where_present(own, other), only_where_present(other, own)
    return 1 - ratio(sample.average(own), sample.average(other))


def _alpha_index(sample: Sample) -> Array:
    pit = sample.forecast["pit"]
    return sample.reduce(ensemble_scores.alpha_index, pit, np.argsort(pit))


def count_cases(sample: Sample) -> Array:
    """How many cases have both a forecast and an observation."""
    return np.isfinite(sample.mean + sample.observed).sum(axis=1)


@dataclass(frozen=True)
class Metric:
    """One score."""

    long_name: str
    score: Callable[[Sample], Array]
    has_units: bool  # The observations' units, or else none.
    best: str  # "high", "low" or "zero".
    summary: str = "mean"  # What it needs from each case of an ensemble.
    options: tuple[str, ...] = ()  # The arguments of `skill` that it depends on.

    @property
    def needs_members(self) -> bool:
        return self.summary in ("pit", "width")


METRICS = {
    "correlation": Metric("correlation", _correlation, False, "high"),
    "rmse": Metric(
        "root mean squared error", lambda s: np.sqrt(s.moments.squared_error), True, "low"
    ),
    "mae": Metric("mean absolute error", lambda s: s.moments.absolute_error, True, "low"),
    "bias": Metric("mean error", _bias, True, "zero"),
    "relative_bias": Metric(
        "mean error over the observed mean",
        lambda s: ratio(_bias(s), s.moments.observed_mean),
        False,
        "zero",
    ),
    "msss": Metric("mean squared skill score", _msss, False, "high"),
    "pdf_skill": Metric(
        "overlap of the forecast and observed densities",
        lambda s: s.reduce(scores.density_overlap, s.mean, s.observed),
        False,
        "high",
    ),
    "crps": Metric(
        "continuous ranked probability score",
        lambda s: s.average(s.crps),
        True,
        "low",
        "crps",
        ("fair",),
    ),
    "crpss": Metric(
        "continuous ranked probability skill score", _crpss, False, "high", "crps", ("fair",)
    ),
    "alpha_index": Metric(
        "alpha index of reliability", _alpha_index, False, "high", "pit", ("seed",)
    ),
    "interval_width": Metric(
        "mean width of the central interval",
        lambda s: s.average(s.forecast["width"]),
        True,
        "low",
        "width",
        ("confidence",),
    ),
}
SKILL_SCORES = ("msss", "crpss")  # 1 − score / the reference's score.
DEFAULT_METRICS = ("correlation", "rmse", "mae", "bias", "msss")
ENSEMBLE_METRICS = ("crps", "crpss", "alpha_index", "interval_width")
CASES = Output(attrs={"long_name": "cases scored", "units": "1"}, dtype=np.int32, fill=0)
