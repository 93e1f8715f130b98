"""Maps of skill, and of the predictor that leads in each cell."""

from typing import Any

import numpy as np
import xarray as xr
from dask.base import compute

from xwasp._checks import check_flag, listed
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.inputs import PREDICTOR
from xwasp._plot.canvas import (
    MASKED,
    axes_or_new,
    category_colours,
    check_axes,
    legend_beside,
    matplotlib,
)
from xwasp._plot.cell_geometry import Places, map_dims
from xwasp._plot.colour_scales import colour_scale, score_of
from xwasp._plot.selecting import variable_of, with_only
from xwasp._plot.text import label_of, names_along, set_title

_RANKINGS = {
    "order": "chosen first",
    "weight": "largest weight",
    "covariance": "largest covariance",
}


def _map_axes(ax: Any, places: Places) -> Any:
    return axes_or_new(ax, 6.0, 4.0 if places.names is None else 2.6)


def _marks(data: Data, score: xr.DataArray, significant: Any) -> xr.DataArray | None:
    """The cells to stipple, on the score's own labels."""
    if significant is None or significant is True:
        if significant is None and "significant" not in getattr(data, "data_vars", ()):
            return None
        significant = getattr(data, "significant", significant)
    if significant is False:
        return None
    if not isinstance(significant, xr.DataArray) or significant.dtype.kind != "b":
        raise TypeError(
            "significant must be a DataArray of True and False, such as compare's `significant` "
            "or `p_value < 0.05`; or False, for no stippling."
        )
    marks = with_only(significant, score.dims, "skill_map", "significant")
    marks = Cells.of(score, []).join(marks, [], "significant", "the score")[1]
    return xr.DataArray(marks.variable.set_dims(dict(score.sizes)))


def skill_map(
    data: Data,
    metric: str | None = None,
    *,
    significant: xr.DataArray | bool | None = None,
    ax: Any = None,
    colorbar: bool = True,
    **style: Any,
) -> Any:
    """Map a score from `skill`, or a difference from `compare`, with dots where it is significant.

    Skill scores, correlations and differences are centred on zero, and blue is the better side.
    Masked cells are grey. Stations are markers, and cells with no coordinates a row of tiles.

    Parameters
    ----------
    metric : str, optional
        A Dataset's variable. The default is ``difference``, else ``crpss``, ``msss`` or
        ``correlation``, else another score.
    significant : DataArray of bool or False, optional
        The cells to stipple; by default the Dataset's own ``significant``, if it has one.
    ax : Axes, optional
        Where to draw, which may be a cartopy map; by default a new figure.
    colorbar : bool
        Whether to add one.
    **style
        For ``pcolormesh`` or ``scatter``, such as ``cmap`` and ``vmax``. A centred scale stays
        centred unless you pass a ``norm``.

    Returns
    -------
    QuadMesh or PathCollection
        The cells, whose ``.axes``, ``.figure`` and ``.colorbar`` give the rest.

    Examples
    --------
    >>> import xwasp
    >>> y = xwasp.datasets.example().spi12
    >>> mesh = y.shift(time=3).wasp.skill(y, "msss").wasp.plot.skill_map(vmax=0.8)
    >>> [float(limit) for limit in mesh.get_clim()]
    [-0.8, 0.8]
    """
    check_axes(ax)
    check_flag("colorbar", colorbar)
    score = score_of(data, metric)
    dims = map_dims(score, "skill_map")
    score = with_only(score, dims, "skill_map")
    marks = _marks(data, score, significant)
    score, marks = compute(score, marks)
    places = Places.of(score, dims)
    style, extend = colour_scale(score, style)
    ax = _map_axes(ax, places)
    drawn = places.paint(ax, score, **style)
    if marks is not None:
        places.stipple(ax, marks)
    if colorbar:
        label = label_of(score, "" if marks is None else "(dots: significant)")
        # An inset follows the height of the map, whatever its aspect.
        ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label, extend=extend)
    set_title(ax, score)
    return drawn


def _strength(values: xr.DataArray) -> xr.DataArray:
    """By predictor: highest for the leading one, 0 for one that plays no part, NaN if masked."""
    if values.name == "order":
        return (values == 1).astype(np.float64)
    if "band" in values.dims:
        return (values**2).sum("band", min_count=1)
    return abs(values)


def leading_predictor(
    data: Data, variable: str | None = None, *, ax: Any = None, legend: bool = True, **style: Any
) -> Any:
    """Map which predictor leads in each cell, from `select` or a fit's ``params``.

    Cells where none was chosen are white, and masked cells grey.

    Parameters
    ----------
    variable : str, optional
        What ranks the predictors. By default it is ``order`` (the one chosen first), else the
        largest ``weight``, else the largest sum of squares of ``covariance`` over the bands. Any
        other variable with a ``predictor`` dim ranks them by its absolute value.
    ax : Axes, optional
        Where to draw, which may be a cartopy map; by default a new figure.
    legend : bool
        Whether to add one.
    **style
        For ``pcolormesh`` or ``scatter``.

    Returns
    -------
    QuadMesh or PathCollection
        The cells. Each holds its predictor's position along ``predictor``, or −1 for none.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> mesh = ds[["nino34", "dmi"]].wasp.fit(ds.spi12).params.wasp.plot.leading_predictor()
    >>> [text.get_text() for text in mesh.axes.get_legend().get_texts()]
    ['nino34', 'dmi', 'masked']
    """
    check_axes(ax)
    check_flag("legend", legend)
    values = variable_of(data, variable, list(_RANKINGS), "variable")
    if PREDICTOR not in values.dims:
        raise ValueError(
            f"leading_predictor needs a {PREDICTOR!r} dim, but the data have "
            f"{listed(values.dims)}; pass the result of select, or a fit's params."
        )
    strength = _strength(values)
    dims = map_dims(strength, "leading_predictor")
    strength = with_only(strength, [PREDICTOR, *dims], "leading_predictor")
    if values.name == "order" and "weight" in getattr(data, "data_vars", ()):
        # An order of 0 stands both for "not chosen" and for a cell that was not fitted.
        fitted = with_only(data["weight"], strength.dims, "leading_predictor").notnull()
        strength = strength.where(fitted.variable)
    strength = strength.compute()
    leader = strength.fillna(0).argmax(PREDICTOR)
    assert isinstance(leader, xr.DataArray)
    leader = leader.where((strength > 0).any(PREDICTOR), -1).where(
        strength.notnull().any(PREDICTOR)
    )
    names, colors = names_along(strength, PREDICTOR), matplotlib("colors")
    shades = dict(zip(names, category_colours(len(names)), strict=True))
    cmap = colors.ListedColormap(["white", *shades.values()])
    places = Places.of(leader, dims)
    ax = _map_axes(ax, places)
    drawn = places.paint(ax, leader, cmap, norm=colors.Normalize(-1.5, len(names) - 0.5), **style)
    if legend:
        shades |= {"none": "white"} if (leader == -1).any() else {}
        shades |= {"masked": MASKED} if leader.isnull().any() else {}
        patch = matplotlib("patches").Patch
        handles = [patch(facecolor=c, edgecolor="0.4", label=name) for name, c in shades.items()]
        title = _RANKINGS.get(str(values.name), f"largest {values.name or 'value'}")
        legend_beside(ax, handles, title.replace(" ", "\n", 1))
    set_title(ax, leader)
    return drawn
