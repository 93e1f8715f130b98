"""Matplotlib itself, and the colours that all figures share."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from xwasp._checks import import_extra

# Okabe and Ito's palette, then four of Paul Tol's: all tell apart with colour blindness.
PALETTE = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442",
    "#332288", "#882255", "#999933", "#44AA99",
)  # fmt: skip
BLUE, ORANGE = PALETTE[:2]
INK = "#222222"
MASKED = "#c8c8c8"


def matplotlib(module: str) -> ModuleType:
    """One of matplotlib's modules, or an error that names the extra."""
    import_extra("matplotlib", "plot")
    return import_extra(f"matplotlib.{module}", "plot")


def check_axes(ax: Any) -> None:
    """Refuse a missing matplotlib or a wrong `ax=`, before anything is computed."""
    if not isinstance(ax, matplotlib("axes").Axes | None):
        raise TypeError(f"ax is a {type(ax).__name__}; pass one matplotlib Axes, such as axes[0].")


def new_figure(width: float, height: float) -> Any:
    """A figure that pyplot knows of, so that it shows in a notebook and with `plt.show()`."""
    return matplotlib("pyplot").figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Any, width: float = 6.4, height: float = 3.6) -> Any:
    """The axes given, or those of a new figure."""
    if ax is None:
        return new_figure(width, height).add_subplot()
    return ax


def category_colours(count: int) -> Sequence[Any]:
    """A colour for each of so many categories."""
    if count <= len(PALETTE):
        return PALETTE[:count]
    return list(matplotlib("pyplot").get_cmap("viridis")(np.linspace(0, 1, count)))


def colorbar_beside(ax: Any, drawn: Any, **options: Any) -> Any:
    """A colour bar in an inset, which follows the height of a map whatever its aspect."""
    return ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.04, 1)), **options)


def legend_beside(ax: Any, handles: Sequence[Any], title: str | None = None) -> None:
    """A legend to the right of a panel that has no empty corner."""
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    ax.legend(handles=handles, title=title, frameon=False, fontsize="small", **place)
