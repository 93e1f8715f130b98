"""The colours of ordered categories: brown below normal, grey near it and green above it."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from xwasp._plot.canvas import matplotlib
from xwasp._typing import Array
from xwasp._verify.categories import CATEGORY, Categories

# From the middle outwards. With colour blindness the dry side stays yellowish, the wet side bluish.
_DRY_SIDE = ("#8c510a", "#b2182b", "#4d004b")
_WET_SIDE = ("#00705c", "#3f007d", "#08306b")
_MIDDLE = "#5c5c5c"
# The palest and the darkest shade of each. Those of terciles are chosen to stay apart when red and
# green look alike: the greens are darker than the greys, and lean to blue.
_SHADES = {
    _DRY_SIDE[0]: ("#eccd85", "#6b3a05"),
    _WET_SIDE[0]: ("#2db5a6", "#00352f"),
    _MIDDLE: ("#e6e6e6", "#bcbcbc"),
}


def categories_of(data: xr.DataArray) -> Categories:
    """The definition of the data's categories; without one they are taken to be equally likely."""
    count = data.sizes[CATEGORY]
    equal = Categories(tuple(np.arange(1, count) / count), fixed=False)
    return Categories.recorded_on(data) or equal


def category_names(categories: Categories, labels: Sequence[Any]) -> list[str]:
    """The labels as a figure writes them."""
    names = [str(label) for label in labels]
    if not categories.fixed and categories.count <= 3 and set(names) <= set(categories.labels):
        return [f"{name} normal" for name in names]
    return [name.replace("<=", "≤").replace("-", "−") for name in names]


def usual_colours(categories: Categories) -> list[str]:
    """A colour for each category, by its side of normal."""
    edges = np.array(categories.levels)
    if not categories.fixed:
        sides = _sides(edges, normal=0.5)
    elif edges[0] < 0:  # An anomaly or a standardised index.
        sides = _sides(edges, normal=0.0)
    else:
        sides = np.sign(np.arange(categories.count) - (categories.count - 1) / 2)
    dry = [colour for colour, _ in zip(cycle(_DRY_SIDE), sides[sides < 0])]
    wet = [colour for colour, _ in zip(cycle(_WET_SIDE), sides[sides > 0])]
    return [*reversed(dry), *[_MIDDLE] * int((sides == 0).sum()), *wet]


def _sides(edges: Array, normal: float) -> Array:
    """−1 for each category below the normal value, 1 for each above, and 0 for one around it."""
    lower = np.append(-np.inf, edges)
    upper = np.append(edges, np.inf)
    return (lower >= normal).astype(int) - (upper <= normal)


def shades(colour: Any, count: int) -> Array:
    """So many shades (shade, RGB) of a colour, from pale to dark."""
    to_rgb = matplotlib("colors").to_rgb
    darkest = np.array(to_rgb(colour))
    palest = 1 - 0.45 * (1 - darkest)
    if isinstance(colour, str) and colour in _SHADES:
        palest, darkest = (np.array(to_rgb(end)) for end in _SHADES[colour])
    return np.linspace(palest, darkest, count)
