"""Panels of an outlook's page with a bar for each station, for stations that have no map."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xwasp._plot.canvas import BLUE, INK, matplotlib
from xwasp._plot.cell_geometry import HATCH
from xwasp._plot.text import names_along
from xwasp._typing import Array
from xwasp._verify.categories import CATEGORY

_MOST_NAMES = 55
_PALE = 0.3
_DROUGHT_COLOURS = {"extreme": "#67000d", "severe": "#d94801", "moderate": "#fdae6b"}
_NEAR_NORMAL = "#bcbcbc"
_USUAL_DROUGHT = 0.159  # Φ(−1)


def _bars(ax: Any, values: Array, colour: str, faded: Array, left: Any = 0) -> Any:
    colours = matplotlib("colors").to_rgba_array(colour, np.where(faded, _PALE, 1.0))
    return ax.barh(np.arange(values.size), values, left=left, color=colours)


def _stack(ax: Any, parts: dict[str, Array], colours: Sequence[str], faded: Array) -> None:
    """Probabilities end to end, with their key below."""
    left = np.zeros(faded.size)
    keys = []
    for (label, values), colour in zip(parts.items(), colours, strict=True):
        _bars(ax, values, colour, faded, left)
        left = left + values
        keys.append(matplotlib("patches").Patch(color=colour, label=label))
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter(matplotlib("ticker").PercentFormatter(1))
    below_ticks = matplotlib("transforms").offset_copy(ax.transAxes, ax.figure, y=-0.22)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below_ticks}
    ax.legend(handles=keys, ncols=3, frameon=False, fontsize="small", columnspacing=1, **place)


def chance_bars(ax: Any, terciles: xr.DataArray, colours: Sequence[str], faded: Array) -> None:
    """Each station's three chances, against the thirds that climatology gives."""
    parts = {
        f"{name} normal": np.atleast_1d(terciles.sel({CATEGORY: name}).values)
        for name in terciles[CATEGORY].values
    }
    _stack(ax, parts, [colours[0], _NEAR_NORMAL, colours[2]], faded)
    for third in (1 / 3, 2 / 3):
        ax.axvline(third, color=INK, linestyle=":", linewidth=0.8)
    is_missing = np.isnan(parts["below normal"])
    is_tied = np.atleast_1d(terciles["tied"].values) & ~is_missing
    ax.barh(np.flatnonzero(is_tied), 1, color="white", edgecolor="0.6", hatch=HATCH, linewidth=0)
    if faded.size > _MOST_NAMES:
        return
    for rows, note in ((is_missing, "no forecast"), (is_tied, "dry season (ties)")):
        for row in np.flatnonzero(rows):
            backing = {"color": "white", "pad": 0}
            ax.text(0.5, row, note, ha="center", va="center", fontsize="x-small", bbox=backing)


def drought_bars(ax: Any, products: xr.Dataset, faded: Array) -> None:
    """Each station's chance of each class of drought, against the usual chance of any."""
    parts = {
        name: np.atleast_1d(products[f"probability_{name}_drought"].values)
        for name in _DROUGHT_COLOURS
    }
    _stack(ax, parts, list(_DROUGHT_COLOURS.values()), faded)
    ax.axvline(_USUAL_DROUGHT, color=INK, linestyle=":", linewidth=0.8)


def skill_bars(ax: Any, skill: xr.Dataset, limit: float, faded: Array) -> None:
    """Each station's skill in this season, and over the year."""
    scores = np.atleast_1d(skill["crpss_season"].values)
    _bars(ax, scores, BLUE, faded)
    yearly = np.atleast_1d(skill["crpss"].values)
    size = 14 if yearly.size <= _MOST_NAMES else 3
    ax.scatter(yearly, np.arange(yearly.size), s=size, c=INK, marker="D", linewidths=0, zorder=3)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_xlim(-limit / 2, 1.05 * np.nanmax([limit, *scores, *yearly]))


def name_rows(panels: Sequence[Any], cells: xr.DataArray, faded: Array) -> None:
    """Line the panels' rows up, and name them on the first; an even sample if they are many."""
    names = names_along(cells, str(cells.dims[0])) if cells.ndim else [""]
    if "name" in cells.coords and cells["name"].ndim == 1 and cells.dims != ("name",):
        names = [f"{label} {name}" for label, name in zip(names, cells["name"].values, strict=True)]
    labels = [
        textwrap.shorten(name, 36, placeholder="…") if " " in name else name[:36] for name in names
    ]
    labels = [f"{label} *" if pale else label for label, pale in zip(labels, faded, strict=True)]
    every = math.ceil(len(labels) / _MOST_NAMES)
    margin = max(0.6, (6 - len(labels)) / 2)  # So that a few bars are not huge.
    for ax in panels:
        ax.set(ylim=(len(labels) - 1 + margin, -margin), yticks=np.arange(len(labels))[::every])
        ax.tick_params(labelsize="small", labelleft=ax is panels[0])
    panels[0].set_yticklabels(labels[::every], fontsize="x-small")
