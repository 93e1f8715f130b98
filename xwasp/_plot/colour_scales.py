"""Which score to draw, and the colour scale that suits it."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.attributes import SETTINGS
from xwasp._labels.axes import Data
from xwasp._plot.canvas import matplotlib
from xwasp._plot.selecting import variable_of
from xwasp._typing import Array
from xwasp._verify.metrics import METRICS

_ZERO_IS_NO_SKILL = ("crpss", "msss", "correlation", "rpss", "bss")
_HALF_IS_NO_SKILL = ("roc_area", "discrimination")
_DIFFERENCES = ("difference", "lower", "upper", "mean_difference")
# By which end of a score is best: blue or yellow is the better side.
_CENTRED_MAPS = {"high": "RdBu", "low": "RdBu_r", "zero": "BrBG"}
_PLAIN_MAPS = {"high": "viridis", "low": "viridis_r"}
# By whether any value lies below the scale, and above it.
_ARROWS = {
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}


def score_of(data: Data, metric: str | None) -> xr.DataArray:
    """The variable named; by default a comparison's difference, or else a skill score."""
    return variable_of(data, metric, ("difference", *_ZERO_IS_NO_SKILL, *METRICS), "metric")


def _metric(score: xr.DataArray) -> str:
    """The metric behind a variable of `skill` or `compare`."""
    if score.name in (*_DIFFERENCES, "score", "reference_score"):
        return str(json.loads(score.attrs.get(SETTINGS, "{}")).get("metric"))
    return str(score.name)


def _best(score: xr.DataArray) -> str:
    """Whether the best value is "high", "low" or "zero"."""
    metric = METRICS.get(_metric(score))
    if metric is None:
        return "high"
    if metric.best == "zero" and score.name in _DIFFERENCES:
        return "low"  # `compare` takes the difference of absolute biases.
    return metric.best


def has_zero(score: xr.DataArray) -> bool:
    """Whether zero divides this score into two kinds, so that a figure should mark it."""
    if score.name in _DIFFERENCES or _metric(score) in _ZERO_IS_NO_SKILL:
        return True
    return _best(score) == "zero" or bool((score < 0).any())


def _plain_limits(values: Array, vmin: float | None, vmax: float | None) -> tuple[float, float]:
    if not values.size:
        values = np.array([0.0, 1.0])
    low = values.min() if vmin is None else vmin
    high = values.max() if vmax is None else vmax
    return low, high


def _centred_limits(
    values: Array, vmin: float | None, vmax: float | None, centre: float = 0.0
) -> tuple[float, float]:
    distances = np.abs(values - centre)
    asked = [abs(limit - centre) for limit in (vmin, vmax) if limit is not None]
    if asked or not distances.any():
        reach = max(asked, default=1.0 - centre)
    else:
        # Skill scores have no floor, and one hopeless cell should not bleach the rest.
        reach = np.quantile(distances, 0.98, method="higher") or distances.max()
    return centre - reach, centre + reach


def colour_scale(score: xr.DataArray, style: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """`style` with a colour map and a norm, and which ends of the scale the values pass."""
    limits: Callable[..., tuple[float, float]]
    if has_zero(score):
        usual_map = _CENTRED_MAPS[_best(score)]
        limits = _centred_limits
    elif _metric(score) in _HALF_IS_NO_SKILL:
        usual_map = _CENTRED_MAPS["high"]
        limits = partial(_centred_limits, centre=0.5)
    else:
        usual_map = _PLAIN_MAPS[_best(score)]
        limits = _plain_limits
    style = dict(style)
    style["cmap"] = matplotlib("pyplot").get_cmap(style.get("cmap", usual_map))
    if "norm" in style:
        return style, "neither"

    values = score.values[np.isfinite(score.values)].astype(np.float64)
    low, high = limits(values, style.pop("vmin", None), style.pop("vmax", None))
    style["norm"] = matplotlib("colors").Normalize(low, high)
    return style, _ARROWS[bool((values < low).any()), bool((values > high).any())]
