"""Ordered categories, such as terciles or drought classes: their definition and their labels."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._labels.attributes import to_json
from xwasp._labels.timeline import period_ends
from xwasp._typing import Array

CATEGORY = "category"
TERCILES = (1 / 3, 2 / 3)
Levels = float | Sequence[float] | None

# The attribute of the category coordinate that holds `Categories.settings`.
_DEFINITION = "xwasp_categories"
_NAMES = {2: ["below", "above"], 3: ["below", "near", "above"]}
# Published probabilities are rounded, as in 33, 33 and 33 %.
_SUM_TOLERANCE = 0.021


@dataclass(frozen=True)
class Categories:
    """The categories between rising edges. A value on an edge is in the category below it."""

    levels: tuple[float, ...]  # The edges themselves if `fixed`, and else their quantiles.
    fixed: bool
    base: tuple[Any, Any] | None = None  # The period of the climatology; None for all of y.

    @classmethod
    def of(cls, quantiles: Levels, thresholds: Levels, base: Any) -> "Categories":
        """The categories that a call's arguments ask for; terciles by default."""
        if quantiles is not None and thresholds is not None:
            raise ValueError("quantiles= and thresholds= both set the edges; pass only one.")
        period = None if base is None else _plain_period(base)
        if thresholds is not None:
            return cls(_checked_levels("thresholds", thresholds), fixed=True, base=period)
        levels = TERCILES if quantiles is None else _checked_levels("quantiles", quantiles)
        if levels[0] <= 0 or levels[-1] >= 1:
            raise ValueError(
                f"quantiles={quantiles!r} is not valid; use shares between 0 and 1, such as "
                "(1/3, 2/3), or pass values of y as thresholds=."
            )
        return cls(levels, fixed=False, base=period)

    @classmethod
    def recorded_on(cls, data: xr.DataArray | xr.Dataset) -> "Categories | None":
        """The categories of a result of `probabilities`; None for anything else."""
        if CATEGORY not in data.coords or _DEFINITION not in data[CATEGORY].attrs:
            return None
        settings = json.loads(data[CATEGORY].attrs[_DEFINITION])
        return cls.of(settings.get("quantiles"), settings.get("thresholds"), settings["base"])

    @property
    def count(self) -> int:
        return len(self.levels) + 1

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that give these categories."""
        return {"thresholds" if self.fixed else "quantiles": self.levels, "base": self.base}

    def __str__(self) -> str:
        name = "thresholds" if self.fixed else "quantiles"
        text = f"{name}=[{', '.join(f'{level:.4g}' for level in self.levels)}]"
        if self.base is None:
            return text
        return f"{text}, base={self.base!r}"

    def has_edges_of(self, other: "Categories") -> bool:
        """Whether both have the same levels and, if those are quantiles, the same period."""
        if (self.fixed, self.count) != (other.fixed, other.count):
            return False
        same_period = self.base == other.base
        return np.allclose(self.levels, other.levels, rtol=1e-6) and (self.fixed or same_period)

    @property
    def labels(self) -> list[str]:
        """Such as "below", "near" and "above"; or "<= -2", "-2 to -1" and "> -1"."""
        if self.fixed:
            edges = [f"{level:.10g}" for level in self.levels]
        elif self.count in _NAMES:
            return _NAMES[self.count]
        else:
            edges = [f"{100 * level:.4g}%" for level in self.levels]
        between = [f"{lower} to {upper}" for lower, upper in pairwise(edges)]
        return [f"<= {edges[0]}", *between, f"> {edges[-1]}"]

    @property
    def coordinate(self) -> xr.Variable:
        attrs = {"long_name": "category", _DEFINITION: to_json(self.settings)}
        return xr.Variable(CATEGORY, np.array(self.labels), attrs)

    def arrange(self, probabilities: xr.DataArray, what: str) -> xr.DataArray:
        """Probabilities with one of each category, in rising order. Unknown labels stay put."""
        size = probabilities.sizes[CATEGORY]
        if size != self.count:
            raise ValueError(
                f"{what} has {size} categories, but {self} makes {self.count} "
                f"({listed(self.labels)}); pass them all, with their quantiles= or thresholds=."
            )
        labels = [str(label) for label in probabilities[CATEGORY].values]
        if labels == self.labels or set(labels) != set(self.labels):
            return probabilities
        return probabilities.isel({CATEGORY: [labels.index(label) for label in self.labels]})


@dataclass(frozen=True)
class CategoryOptions:
    """The arguments `quantiles`, `thresholds` and `base` of a score, any of which may be unset."""

    quantiles: Levels
    thresholds: Levels
    base: Any

    @property
    def any_set(self) -> bool:
        return any(value is not None for value in (self.quantiles, self.thresholds, self.base))

    def categories_of(self, forecast: xr.DataArray) -> Categories:
        """The categories asked for. Probabilities have their own, which these must agree with."""
        asked = Categories.of(self.quantiles, self.thresholds, self.base)
        recorded = Categories.recorded_on(forecast)
        if recorded is None:
            return asked
        if self.quantiles is None and self.thresholds is None:
            asked = replace(recorded, base=asked.base)
        if self.base is None:
            asked = replace(asked, base=recorded.base)
        if not asked.has_edges_of(recorded):
            raise ValueError(
                f"The probabilities are for {recorded}, not {asked}; leave those arguments out, "
                "or score the members."
            )
        return asked


def add_up_to_one(probabilities: Array) -> Array:
    """Which cases of (category, case…) hold true probabilities."""
    none_negative = (probabilities >= -1e-6).all(axis=0)
    return none_negative & (np.abs(probabilities.sum(axis=0) - 1) <= _SUM_TOLERANCE)


def _plain_period(base: Any) -> tuple[Any, Any]:
    """The ends of a period as JSON keeps them, and with 1961 and "1961" alike."""
    ends = json.loads(to_json([np.asarray(end)[()] for end in period_ends(base)]))
    first, last = (int(end) if str(end).isdigit() else end for end in ends)
    return first, last


def _checked_levels(name: str, levels: Any) -> tuple[float, ...]:
    problem = ValueError(
        f"{name}={levels!r} is not valid; use one number or several in rising order, each once."
    )
    # A labelled array is one value for each cell, not a list of edges.
    if isinstance(levels, xr.DataArray) and levels.ndim:
        raise TypeError(
            f"{name} is a DataArray; pass plain numbers, which all cells share. For a threshold "
            "in each cell, subtract it from both the forecast and y, and use thresholds=0."
        )
    values = np.atleast_1d(np.asarray(levels))
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
        raise problem
    values = values.astype(np.float64)
    if not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise problem
    return tuple(values.tolist())
