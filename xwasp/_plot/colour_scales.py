"""Which score to draw, and the colour scale that suits it."""

import json
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.attributes import SETTINGS
from xwasp._labels.axes import Data
from xwasp._plot.canvas import matplotlib
from xwasp._plot.selecting import variable_of
from xwasp._typing import Array
from xwasp._verify.metrics import METRICS

_ZERO_IS_NO_SKILL = ("crpss", "msss", "correlation")
_DIFFERENCES = ("difference", "lower", "upper", "mean_difference")


def score_of(data: Data, metric: str | None) -> xr.DataArray:
    """The variable named; by default a comparison's difference, or else a skill score."""
    return variable_of(data, metric, ("difference", *_ZERO_IS_NO_SKILL, *METRICS), "metric")


def _metric(score: xr.DataArray) -> str:
    """The metric behind a variable of `skill` or `compare`."""
    if score.name in (*_DIFFERENCES, "score", "reference_score"):
        return str(json.loads(score.attrs.get(SETTINGS, "{}")).get("metric"))
    return str(score.name)


def _best(score: xr.DataArray) -> str:
    metric = METRICS.get(_metric(score))
    best = metric.best if metric else "high"
    # `compare` takes the difference of absolute biases.
    return "low" if best == "zero" and score.name in _DIFFERENCES else best


def has_zero(score: xr.DataArray) -> bool:
    """Whether zero divides this score into two kinds, so that a figure should mark it."""
    known = score.name in _DIFFERENCES or _metric(score) in _ZERO_IS_NO_SKILL
    return known or _best(score) == "zero" or bool((score < 0).any())


def _limits(values: Array, centred: bool, vmin: float | None, vmax: float | None) -> Array:
    if not centred:
        low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
        return np.array([low if vmin is None else vmin, high if vmax is None else vmax])
    given = [abs(limit) for limit in (vmin, vmax) if limit is not None]
    if given or not values.any():
        return np.array([-1, 1]) * max(given, default=1.0)
    # Skill scores have no floor, and one hopeless cell should not bleach the rest.
    usual = np.quantile(np.abs(values), 0.98, method="higher")
    return np.array([-1, 1]) * (usual or np.abs(values).max())


def colour_scale(score: xr.DataArray, style: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """`style` with a colour map and a norm, and which ends of the scale the values pass."""
    style, centred, best = dict(style), has_zero(score), _best(score)
    values = score.values[np.isfinite(score.values)].astype(np.float64)
    if centred:
        usual = {"high": "RdBu", "low": "RdBu_r", "zero": "BrBG"}[best]
    else:
        usual = "viridis_r" if best == "low" else "viridis"
    style["cmap"] = matplotlib("pyplot").get_cmap(style.get("cmap", usual))
    if "norm" in style:
        return style, "neither"
    low, high = _limits(values, centred, style.pop("vmin", None), style.pop("vmax", None))
    style["norm"] = matplotlib("colors").Normalize(low, high)
    passed = int((values < low).any()) + 2 * int((values > high).any())
    return style, ("neither", "min", "max", "both")[passed]
