"""The maps of an outlook: the most likely category, and the chance of staying below a threshold."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_flag, check_number, listed
from xwasp._kernels.verify.category_scores import SAME_PROBABILITY
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data, find_axes
from xwasp._labels.pandas_inputs import Observations
from xwasp._plot.canvas import (
    BLUE,
    INK,
    axes_or_new,
    check_axes,
    colorbar_beside,
    matplotlib,
)
from xwasp._plot.category_colours import categories_of, category_names, shades, usual_colours
from xwasp._plot.cell_geometry import HATCH, Places, map_dims
from xwasp._plot.selecting import at_same_places, cell_dims, only_variable, selected, with_only
from xwasp._plot.text import label_of, set_title
from xwasp._typing import Array
from xwasp._verify.categories import CATEGORY, Categories, add_up_to_one
from xwasp._verify.category_edges import TIED, UPPER
from xwasp._verify.probabilities import probabilities

Side = Literal["below", "above"]

# Grey is taken by "near normal", so a cell with no forecast has the colour of the sea.
NO_FORECAST = "#d9e6fa"
_SHADE_COUNT = 4


def categories(
    data: Data,
    y: Observations | None = None,
    *,
    colors: Sequence[Any] | None = None,
    ax: Any = None,
    colorbar: bool = True,
    **options: Any,
) -> Any:
    """Map the most likely category, shaded by its probability.

    Below normal is brown, near normal grey and above normal green. A cell is white if no category
    stands out, as when none of the terciles reaches 40 %; hatched if its edges are ``tied``, as in
    a dry season; and pale blue if it has no forecast. The title gives the season and issue month.

    Parameters
    ----------
    y : DataArray, DataFrame or Series, optional
        The observed record, if the object is an ensemble and not the result of `probabilities`.
        The categories are then its terciles.
    colors : list of color, optional
        One for each category from the lowest up, such as blue, grey and red for temperature.
    ax : Axes, optional
        Where to draw, which may be a cartopy map; by default a new figure.
    colorbar : bool
        Whether to add the key, which has a bar for each category.
    **options
        The labels to select, such as ``lead=3``. The rest are for ``pcolormesh`` or ``scatter``.

    Returns
    -------
    QuadMesh or PathCollection
        The cells. Each holds ``4 × category + shade``, both counted from 0, or −1 if it is white.

    See Also
    --------
    exceedance : The chance of one event.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> y = xwasp.datasets.example().spi12
    >>> wet = xr.concat([y + 10, y + 11], "member").wasp.probabilities(y)
    >>> int(wet.wasp.plot.categories(time="2000-06").get_array().min())
    11
    """
    check_axes(ax)
    check_flag("colorbar", colorbar)
    chances, style = selected(only_variable(data, "categories"), options)
    if y is not None:
        chances = probabilities(chances, at_same_places(y, options))
    if CATEGORY not in chances.dims:
        raise ValueError(
            f"categories needs a {CATEGORY!r} dim, but the data have {listed(chances.dims)}; pass "
            "the result of .wasp.probabilities(y), or pass y."
        )
    definition = categories_of(chances)
    chances = definition.arrange(chances, "The forecast")
    colors = usual_colours(definition) if colors is None else colors
    if isinstance(colors, str) or len(colors) != definition.count:
        raise ValueError(f"colors={colors!r} is not valid; give {definition.count} colours.")
    dims = map_dims(chances, "categories")
    chances = with_only(chances, [CATEGORY, *dims], "categories")
    chances = chances.transpose(CATEGORY, ...).compute()

    one_map = chances.isel({CATEGORY: 0}, drop=True)
    tied = one_map.notnull() & chances.coords.get(TIED, False)
    bounds = _shade_bounds(definition)
    codes = one_map.copy(data=np.where(tied, -1, _shade_codes(chances.values, bounds)))
    ramps = [shades(colour, _SHADE_COUNT) for colour in colors]
    cmap = matplotlib("colors").ListedColormap(np.vstack([(1, 1, 1), *ramps]))
    norm = matplotlib("colors").Normalize(-1.5, cmap.N - 1.5)

    places = Places.of(one_map, dims)
    ax = places.axes(ax, width=6.8, row_height=3.4)  # The key's bars need this height.
    drawn = places.paint(ax, codes, cmap, masked_colour=NO_FORECAST, norm=norm, **style)
    if tied.any():
        places.hatch(ax, tied)
    if colorbar:
        names = category_names(definition, chances[CATEGORY].values.tolist())
        _draw_key(ax, names, ramps, bounds)
        _draw_notes(ax, codes, tied, is_mesh=places.corners is not None)
    set_title(ax, one_map)
    return drawn


def _shade_bounds(definition: Categories) -> Array:
    """The probabilities at which the shades change; the first is the least that is shown."""
    if definition.fixed:
        return np.array([0, 0.6, 0.75, 0.9, 1])
    # The first whole tenth that is clearly above the odds of climatology: 0.4 for terciles.
    widest = np.diff(definition.levels, prepend=0, append=1).max()
    first = math.ceil(10 * (widest + 0.05) - 1e-9) / 10
    if first > 0.6:
        return np.linspace(min(first, widest + (1 - widest) / 2), 1, _SHADE_COUNT + 1)
    return np.append(first + 0.1 * np.arange(_SHADE_COUNT), 1)


def _shade_codes(chances: Array, bounds: Array) -> Array:
    """For probabilities (category, cells…): the colour's number, −1 for white, NaN for none."""
    present = np.isfinite(chances).all(axis=0)
    if (present & ~add_up_to_one(chances)).any():
        raise ValueError(
            f"The values do not add up to 1 along {CATEGORY!r}; pass the result of "
            ".wasp.probabilities(y)."
        )
    *_, runner_up, highest = np.sort(chances, axis=0)
    shade = np.searchsorted(bounds[:-1], highest + SAME_PROBABILITY) - 1
    stands_out = (shade >= 0) & (highest > runner_up + SAME_PROBABILITY)
    codes = np.where(stands_out, _SHADE_COUNT * chances.argmax(axis=0) + shade, -1)
    return np.where(present, codes, np.nan)


def _draw_key(ax: Any, names: list[str], ramps: list[Array], bounds: Array) -> None:
    """A colour bar for each category beside the map, with the highest category on top."""
    colors = matplotlib("colors")
    transforms = matplotlib("transforms")
    # Across, inches from the map's right edge, so that the bars are as wide beside any map.
    from_edge = ax.figure.dpi_scale_trans + transforms.ScaledTranslation(1, 0, ax.transAxes)
    beside = transforms.blended_transform_factory(from_edge, ax.transAxes)
    spacing = 0.72 / len(names)
    ticks = [f"{100 * bound:.0f}" for bound in bounds]
    ticks[-1] += "%"
    for index, (name, ramp) in enumerate(zip(names, ramps, strict=True)):
        scale = matplotlib("cm").ScalarMappable(
            colors.BoundaryNorm(100 * bounds, len(ramp)), colors.ListedColormap(ramp)
        )
        inset = ax.inset_axes((0.2, 0.33 + index * spacing, 1.3, 0.2 * spacing), transform=beside)
        ax.figure.colorbar(scale, cax=inset, orientation="horizontal")
        inset.set_xticks(100 * bounds, ticks)
        inset.set_title(name, fontsize="small", pad=3)
        inset.tick_params(labelsize="x-small", length=2, pad=1)


def _draw_notes(ax: Any, codes: xr.DataArray, tied: xr.DataArray, is_mesh: bool) -> None:
    """Explain those of white, hatched and pale blue that the map has."""
    patch = partial(matplotlib("patches").Patch, edgecolor="0.4", facecolor="white")
    notes = []
    if ((codes == -1) & ~tied).any():
        notes.append(patch(label="none stands out"))
    if tied.any():
        notes.append(patch(label="dry season (ties)", hatch=HATCH))
    if codes.isnull().any():
        if is_mesh:
            notes.append(patch(label="no forecast", facecolor=NO_FORECAST))
        else:
            cross = {"marker": "x", "color": "0.55", "linestyle": ""}
            notes.append(matplotlib("lines").Line2D([], [], label="no forecast", **cross))
    if notes:
        place = {"loc": "upper left", "bbox_to_anchor": (1.02, 0.22), "borderaxespad": 0}
        ax.legend(handles=notes, frameon=False, fontsize="small", **place)


def exceedance(
    data: Data,
    threshold: float | None = None,
    *,
    side: Side = "below",
    ax: Any = None,
    colorbar: bool = True,
    **options: Any,
) -> Any:
    """Map the chance of a value at or below a threshold, such as an SPI of −1.

    The object is an ensemble, or the result of `probabilities`. For an ensemble in one place, it
    draws that chance against every value.

    Parameters
    ----------
    threshold : float, optional
        In the forecast's units. For probabilities it must be one of their ``thresholds``; without
        it, the map is of their lowest category or, for the side above, their highest.
    side : {"below", "above"}
        Whether to show the chance of staying at or below the threshold, or of passing it.
    ax : Axes, optional
        Where to draw, which may be a cartopy map; by default a new figure.
    colorbar : bool
        Whether a map gets one.
    **options
        The labels to select, such as ``lead=3``. The rest are for ``pcolormesh``, ``scatter`` or,
        in one place, ``step``.

    Returns
    -------
    QuadMesh, PathCollection or Line2D
        Its values are the chances, from 0 to 1.

    See Also
    --------
    categories : The most likely category.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> y = xwasp.datasets.example().spi12
    >>> ensemble = xr.concat([y - 10, y + 10], "member")
    >>> float(ensemble.wasp.plot.exceedance(-1, time="2000-06").get_array().max())
    0.5
    """
    check_axes(ax)
    check_flag("colorbar", colorbar)
    check_choice("side", side, get_args(Side))
    if threshold is not None:
        check_number("threshold", threshold)
    forecast, style = selected(only_variable(data, "exceedance"), options)
    if CATEGORY not in forecast.dims:
        member = find_axes(forecast).get("member")
        if member and all(forecast.sizes[dim] == 1 for dim in cell_dims(forecast)):
            ensemble = with_only(forecast, [member], "exceedance")
            return _draw_curve(ensemble.compute(), threshold, side, ax=ax, style=style)
        if threshold is None:
            raise ValueError("A map of exceedance needs a threshold, as in exceedance(-1).")
        with_only(forecast, [member, *map_dims(forecast, "exceedance")], "exceedance")
        forecast = probabilities(forecast, thresholds=threshold)

    chance, event = _chance_of_side(forecast, threshold, side)
    dims = map_dims(chance, "exceedance")
    chance = with_only(chance, dims, "exceedance").compute()
    tied = chance.notnull() & chance.coords.get(TIED, False)

    places = Places.of(chance, dims)
    ax = places.axes(ax)
    usual_map = {"below": "YlOrBr", "above": "YlGnBu"}[side]
    style["cmap"] = matplotlib("pyplot").get_cmap(style.get("cmap", usual_map))
    if "norm" not in style:
        style = {"vmin": 0, "vmax": 1} | style
    drawn = places.paint(ax, chance, **style)
    label = f"chance of {event}"
    if tied.any():
        places.hatch(ax, tied)
        label += "\n(hatched: dry season, ties)"
    if colorbar:
        colorbar_beside(ax, drawn, label=label, format=matplotlib("ticker").PercentFormatter(1))
    set_title(ax, chance)
    return drawn


def _chance_of_side(
    chances: xr.DataArray, threshold: float | None, side: Side
) -> tuple[xr.DataArray, str]:
    """The total probability on one side of an edge, and that event in words."""
    definition = categories_of(chances)
    chances = definition.arrange(chances, "The forecast")
    edge = 0 if side == "below" else len(definition.levels) - 1
    if threshold is not None:
        if not (definition.fixed and np.isclose(definition.levels, threshold).any()):
            raise ValueError(
                f"threshold={threshold!r} is not an edge of these probabilities, which are for "
                f"{definition}; leave it out, or draw the ensemble itself."
            )
        edge = int(np.abs(np.array(definition.levels) - threshold).argmin())

    level = definition.levels[edge]
    value = f"percentile {100 * level:.0f}"
    if definition.fixed:
        value = f"{level:g}".replace("-", "−")
        if UPPER in chances.coords and units_of(chances[UPPER]) not in ("1", None):
            value += f" {units_of(chances[UPPER])}"
    if side == "below":
        counted = chances.isel({CATEGORY: slice(edge + 1)})
        event = f"{value} or less"
    else:
        counted = chances.isel({CATEGORY: slice(edge + 1, None)})
        event = f"more than {value}"
    return counted.sum(CATEGORY, skipna=False, keep_attrs=True), event


def _draw_curve(
    ensemble: xr.DataArray, threshold: float | None, side: Side, *, ax: Any, style: dict[str, Any]
) -> Any:
    """The chance on one side of every value, from the members in one place."""
    members = np.sort(ensemble.values[np.isfinite(ensemble.values)])
    if not members.size:
        raise ValueError("exceedance has nothing to draw: every member is missing here.")
    values = np.append(members[0], members)
    chances = np.arange(values.size) / members.size
    label = "chance of this value or less"
    if side == "above":
        chances = 1 - chances
        label = "chance of more than this value"

    ax = axes_or_new(ax, 4.8, 3.4)
    (line,) = ax.step(values, chances, **{"where": "post", "color": BLUE} | style)
    if threshold is not None:
        chance = chances[np.count_nonzero(members <= float(threshold))]
        ax.axvline(threshold, color=INK, linestyle="--", linewidth=1)
        ax.plot(threshold, chance, "o", color=INK)
        ax.annotate(
            f"{chance:.0%}", (threshold, chance), (-8, 6), textcoords="offset points", ha="right"
        )
    ax.yaxis.set_major_formatter(matplotlib("ticker").PercentFormatter(1))
    ax.set(xlabel=label_of(ensemble, width=50), ylabel=label, ylim=(-0.02, 1.02))
    set_title(ax, ensemble)
    return line
