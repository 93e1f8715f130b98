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
    category_colours,
    check_axes,
    colorbar_beside,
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


def _cells_to_stipple(data: Data, score: xr.DataArray, significant: Any) -> xr.DataArray | None:
    """The cells to stipple, on the score's own labels."""
    if significant is None and "significant" not in getattr(data, "data_vars", ()):
        return None
    if significant is None or significant is True:
        significant = getattr(data, "significant", significant)
    if significant is False:
        return None
    if not isinstance(significant, xr.DataArray) or significant.dtype.kind != "b":
        raise TypeError(
            "significant must be a DataArray of True and False, such as compare's `significant` "
            "or `p_value < 0.05`; or False, for no stippling."
        )
    marks = with_only(significant, score.dims, "skill_map", "significant")
    _, marks = Cells.of(score, []).join(marks, [], what="significant", other="the score")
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

    See Also
    --------
    skill_by_lead : The mean over cells against lead.

    Notes
    -----
    A centred scale ends at the 98th percentile of the absolute values, and ``vmax`` sets both ends.
    Biases run from brown to green, ``roc_area`` and ``discrimination`` are centred on 0.5, and
    other scores use viridis, where yellow is better. On a grid of over 60 cells a side, the dots
    are an even sample.

    On cartopy axes the transform is supplied, but no coastlines are drawn. As in every figure, lazy
    input is computed, and the title says "looks ahead" if the result does.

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
    marks = _cells_to_stipple(data, score, significant)
    score, marks = compute(score, marks)

    places = Places.of(score, dims)
    style, extend = colour_scale(score, style)
    ax = places.axes(ax)
    drawn = places.paint(ax, score, **style)
    note = ""
    if marks is not None:
        places.stipple(ax, marks)
        note = "(dots: significant)"
    if colorbar:
        colorbar_beside(ax, drawn, label=label_of(score, note), extend=extend)
    set_title(ax, score)
    return drawn


def _strength(values: xr.DataArray) -> xr.DataArray:
    """By predictor: highest for the leading one, 0 for one that plays no part, NaN if masked."""
    if values.name == "order":
        return (values == 1).astype(np.float64)
    if "band" in values.dims:
        return (values**2).sum("band", min_count=1)
    return abs(values)


def _leader(strength: xr.DataArray) -> xr.DataArray:
    """The position of the strongest predictor; −1 where none plays a part, NaN if masked."""
    leader = strength.fillna(0).argmax(PREDICTOR)
    assert isinstance(leader, xr.DataArray)
    leader = leader.where((strength > 0).any(PREDICTOR), -1)
    return leader.where(strength.notnull().any(PREDICTOR))


def _leader_legend(ax: Any, leader: xr.DataArray, shades: dict[str, Any], ranking: Any) -> None:
    shades = dict(shades)
    if (leader == -1).any():
        shades["none"] = "white"
    if leader.isnull().any():
        shades["masked"] = MASKED
    patch = matplotlib("patches").Patch
    handles = [
        patch(facecolor=colour, edgecolor="0.4", label=name) for name, colour in shades.items()
    ]
    title = _RANKINGS.get(str(ranking), f"largest {ranking or 'value'}")
    legend_beside(ax, handles, title.replace(" ", "\n", 1))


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

    See Also
    --------
    weights_by_lead : Each predictor's weight against lead.

    Notes
    -----
    The default ``WASP()`` has only ``covariance``, which describes each predictor alone and not
    what it adds to the others.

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
    leader = _leader(strength.compute())

    names = names_along(strength, PREDICTOR)
    shades = dict(zip(names, category_colours(len(names)), strict=True))
    cmap = matplotlib("colors").ListedColormap(["white", *shades.values()])
    norm = matplotlib("colors").Normalize(-1.5, len(names) - 0.5)
    places = Places.of(leader, dims)
    ax = places.axes(ax)
    drawn = places.paint(ax, leader, cmap, norm=norm, **style)
    if legend:
        _leader_legend(ax, leader, shades, ranking=values.name)
    set_title(ax, leader)
    return drawn
