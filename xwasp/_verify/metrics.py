"""The formula of each score, and the table that names them.

| Score | Li, Xü, Wu, Zhu and Wang | Li, Jin and Shao (2021) |
| --- | --- | --- |
| `_crps` | Equations 15 and 16 | |
| `_crpss` | Equation 17, which is in per cent | Equation 2 |
| `_alpha_index`, and its PIT | Equations 18 and 19 | Equation 3 |
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from xwasp._engine.map_cells import Output
from xwasp._kernels.verify import ensemble_scores, scores
from xwasp._typing import Array
from xwasp._verify import category_metrics
from xwasp._verify.sample import Sample, only_where_present, ratio

MetricName = Literal[
    "correlation",
    "rmse",
    "mae",
    "bias",
    "relative_bias",
    "msss",
    "pdf_skill",
    "crps",
    "crpss",
    "alpha_index",
    "interval_width",
    "kge",
    "rps",
    "rpss",
    "brier",
    "bss",
    "roc_area",
    "discrimination",
]


def _correlation(sample: Sample) -> Array:
    moments = sample.moments
    deviations = np.sqrt(moments.forecast_variance * moments.observed_variance)
    return ratio(moments.covariance, deviations).clip(-1, 1)


def _rmse(sample: Sample) -> Array:
    return np.sqrt(sample.moments.squared_error)


def _mae(sample: Sample) -> Array:
    return sample.moments.absolute_error


def _bias(sample: Sample) -> Array:
    return sample.moments.forecast_mean - sample.moments.observed_mean


def _relative_bias(sample: Sample) -> Array:
    return ratio(_bias(sample), sample.moments.observed_mean)


def _msss(sample: Sample) -> Array:
    if not sample.reference:
        # The squared error of the observations' own mean is their variance.
        return 1 - ratio(sample.moments.squared_error, sample.moments.observed_variance)
    reference = sample.reference["mean"]
    observed = only_where_present(sample.observed, sample.mean + reference)
    forecast_mse = sample.moments_of(sample.mean, observed).squared_error
    reference_mse = sample.moments_of(reference, observed).squared_error
    return 1 - ratio(forecast_mse, reference_mse)


def _kge(sample: Sample) -> Array:
    """The distance from 1 of the correlation and the ratios of spreads and means (Gupta 2009)."""
    moments = sample.moments
    correlation = _correlation(sample)
    spread_ratio = np.sqrt(ratio(moments.forecast_variance, moments.observed_variance))
    mean_ratio = ratio(moments.forecast_mean, moments.observed_mean)
    return 1 - np.sqrt((correlation - 1) ** 2 + (spread_ratio - 1) ** 2 + (mean_ratio - 1) ** 2)


def _pdf_skill(sample: Sample) -> Array:
    return sample.reduce(scores.density_overlap, sample.mean, sample.observed)


def _crps(sample: Sample) -> Array:
    return sample.average(sample.crps)


def _crpss(sample: Sample) -> Array:
    if not sample.reference:
        observed = only_where_present(sample.observed, sample.crps)
        order = np.argsort(observed)
        climatology = sample.reduce(ensemble_scores.climatology_crps, observed, order, sample.fair)
        return 1 - ratio(_crps(sample), climatology)
    reference_crps = only_where_present(sample.crps_of(sample.reference), sample.crps)
    forecast_crps = only_where_present(sample.crps, reference_crps)
    return 1 - ratio(sample.average(forecast_crps), sample.average(reference_crps))


def _alpha_index(sample: Sample) -> Array:
    pit = sample.forecast["pit"]
    return sample.reduce(ensemble_scores.alpha_index, pit, np.argsort(pit))


def _interval_width(sample: Sample) -> Array:
    return sample.average(sample.forecast["width"])


def count_cases(sample: Sample) -> Array:
    """How many cases have both a forecast and an observation."""
    forecast = sample.mean if "mean" in sample.forecast else sample.forecast["outcome"]
    return np.isfinite(forecast + sample.observed).sum(axis=1)


@dataclass(frozen=True)
class Metric:
    """One score."""

    long_name: str
    score: Callable[[Sample], Array]
    best: Literal["high", "low", "zero"]
    has_units: bool = False  # The observations' units, or else none.
    summary: str = "mean"  # What it needs from each case of an ensemble.
    options: tuple[str, ...] = ()  # The arguments of `skill` that it depends on.
    by_category: bool = False  # It scores one event, so there is a score for each category.

    @property
    def needs_members(self) -> bool:
        return self.summary in ("pit", "width")

    @property
    def needs_categories(self) -> bool:
        return self.summary == "categories"


METRICS: dict[str, Metric] = {
    "correlation": Metric("correlation", _correlation, best="high"),
    "rmse": Metric("root mean squared error", _rmse, best="low", has_units=True),
    "mae": Metric("mean absolute error", _mae, best="low", has_units=True),
    "bias": Metric("mean error", _bias, best="zero", has_units=True),
    "relative_bias": Metric("mean error over the observed mean", _relative_bias, best="zero"),
    "msss": Metric("mean squared skill score", _msss, best="high"),
    "pdf_skill": Metric("overlap of the forecast and observed densities", _pdf_skill, best="high"),
    "crps": Metric(
        "continuous ranked probability score",
        _crps,
        best="low",
        has_units=True,
        summary="crps",
        options=("fair",),
    ),
    "crpss": Metric(
        "continuous ranked probability skill score",
        _crpss,
        best="high",
        summary="crps",
        options=("fair",),
    ),
    "alpha_index": Metric(
        "alpha index of reliability", _alpha_index, best="high", summary="pit", options=("seed",)
    ),
    "interval_width": Metric(
        "mean width of the central interval",
        _interval_width,
        best="low",
        has_units=True,
        summary="width",
        options=("confidence",),
    ),
    "kge": Metric("Kling-Gupta efficiency", _kge, best="high"),
    "rps": Metric(
        "ranked probability score",
        category_metrics.rps,
        best="low",
        summary="categories",
        options=("fair",),
    ),
    "rpss": Metric(
        "ranked probability skill score",
        category_metrics.rpss,
        best="high",
        summary="categories",
        options=("fair",),
    ),
    "brier": Metric(
        "Brier score",
        category_metrics.brier,
        best="low",
        summary="categories",
        options=("fair",),
        by_category=True,
    ),
    "bss": Metric(
        "Brier skill score",
        category_metrics.bss,
        best="high",
        summary="categories",
        options=("fair",),
        by_category=True,
    ),
    "roc_area": Metric(
        "area under the ROC curve",
        category_metrics.roc_area,
        best="high",
        summary="categories",
        by_category=True,
    ),
    "discrimination": Metric(
        "generalised discrimination score",
        category_metrics.discrimination,
        best="high",
        summary="categories",
    ),
}
SKILL_SCORES = ("msss", "crpss", "rpss", "bss")  # 1 − score / the reference's score.
DEFAULT_METRICS = ("correlation", "rmse", "mae", "bias", "msss")
ENSEMBLE_METRICS = ("crps", "crpss", "alpha_index", "interval_width")
CATEGORY_METRICS = ("rps", "rpss", "brier", "bss", "roc_area", "discrimination")
CASES = Output(attrs={"long_name": "cases scored", "units": "1"}, dtype=np.int32, fill=0)
