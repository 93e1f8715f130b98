"""Skill and weights against lead, averaged over cells."""

from typing import Any

import numpy as np
import xarray as xr
from dask.base import compute

from xwasp._checks import listed
from xwasp._labels.areas import area_weights
from xwasp._labels.axes import ALTERNATIVES, Data
from xwasp._labels.inputs import PREDICTOR
from xwasp._plot.canvas import (
    PALETTE,
    axes_or_new,
    category_colours,
    check_axes,
    legend_beside,
)
from xwasp._plot.colour_scales import has_zero, score_of
from xwasp._plot.selecting import cell_dims, role_dim, variable_of, with_only
from xwasp._plot.text import label_of, lead_axis, names_along, set_title

_MEAN_NOTE = "(mean over cells)"
_MOST_MARKERS = 20
_MOST_INSIDE = 4  # A longer legend would cover the lines.


def _cell_mean(data: xr.DataArray, cells: list[str]) -> xr.DataArray:
    if not cells:
        return data
    weights = area_weights(data, cells).compute()
    return data.where(np.isfinite(data)).weighted(weights).mean(cells, keep_attrs=True)


def _several(data: xr.DataArray, apart: list[str]) -> list[str]:
    return [dim for dim in cell_dims(data) if dim not in apart and data.sizes[dim] > 1]


def skill_by_lead(
    data: Data, metric: str | None = None, *, hue: str | None = None, ax: Any = None, **style: Any
) -> list[Any]:
    """Draw a score from `skill`, or a difference from `compare`, against lead.

    Cells are averaged, by area on a grid. The difference of a single series is shaded with its
    confidence interval. Call it again with the same `ax` and a ``label`` to add another forecast.

    Parameters
    ----------
    metric : str, optional
        A Dataset's variable, with the same default as in `skill_map`.
    hue : str, optional
        A dim to give a line for each of its labels, such as ``"region"``. By default it is a
        ``model``, ``scenario`` or ``predictor`` dim, if there is one.
    ax : Axes, optional
        Where to draw; by default a new figure.
    **style
        For ``Axes.plot``, such as ``label`` and ``color``.

    Returns
    -------
    list of Line2D

    Examples
    --------
    >>> import xwasp
    >>> y = xwasp.datasets.example().spi12
    >>> hindcast = y.wasp.cross_validate(y, xwasp.Persistence(lead=[1, 3, 6]))
    >>> (line,) = hindcast.wasp.skill(y).wasp.plot.skill_by_lead("correlation")
    >>> line.get_xdata().tolist(), line.axes.get_xlabel()
    ([1, 3, 6], 'lead [months]')
    """
    check_axes(ax)
    score = score_of(data, metric)
    lead = role_dim(score, "lead", "skill_by_lead")
    others = [str(dim) for dim in score.dims if dim != lead]
    if hue is not None and hue not in others:
        raise ValueError(f"hue={hue!r} is not valid; choose among {listed(others)}.")
    hue = hue or next((dim for dim in others if dim in {*ALTERNATIVES, PREDICTOR}), None)
    kept = [lead] if hue is None else [hue, lead]
    cells = _several(score, kept)
    score = with_only(score, [*kept, *cells], "skill_by_lead")
    arrays = [_cell_mean(score, cells)]
    if score.name == "difference" and not cells and isinstance(data, xr.Dataset):
        arrays += [
            with_only(data[n], kept, "skill_by_lead") for n in ("lower", "upper") if n in data
        ]
    arrays = compute(*(array.sortby(lead).transpose(*kept) for array in arrays))
    ax, lines = axes_or_new(ax), []
    leads = lead_axis(ax, arrays[0][lead])
    names = [style.get("label")] if hue is None else names_along(score, hue)
    if hue is not None and "label" in style:
        names = [f"{style['label']}, {name}" for name in names]
    before = sum(line.get_gid() == "skill" for line in ax.lines)
    colours = category_colours(max(before + len(names), len(PALETTE)))[before:]
    rows = np.stack([np.atleast_2d(array.values) for array in arrays], axis=1)
    for name, colour, (values, *interval) in zip(names, colours, rows, strict=False):
        (line,) = ax.plot(leads, values, color=colour, markersize=4, gid="skill")
        line.set(marker="o" if leads.size <= _MOST_MARKERS else "")
        line.set(**style | ({"label": name} if name else {}))
        if len(interval) == 2:
            ax.fill_between(leads, *interval, color=line.get_color(), alpha=0.2, linewidth=0)
        lines.append(line)
    if has_zero(arrays[0]) and not before:
        ax.axhline(0, color="0.6", linewidth=0.8, zorder=1)
    ax.set_ylabel(label_of(score, _MEAN_NOTE if cells else ""))
    if len(names) > _MOST_INSIDE:
        legend_beside(ax, ax.get_legend_handles_labels()[0], hue)
    elif any(names):
        ax.legend(title=hue, frameon=False, fontsize="small")
    set_title(ax, arrays[0])
    return lines


def weights_by_lead(
    data: Data, variable: str | None = None, *, ax: Any = None, **style: Any
) -> list[Any]:
    """Stack the weights in a fit's ``params`` against lead.

    Cells are averaged, by area on a grid. Select or average any ``component`` or ``month`` first.

    Parameters
    ----------
    variable : str, optional
        ``weight`` by default, which is stacked by predictor; or `HLC`'s ``component_weight``.
    ax : Axes, optional
        Where to draw; by default a new figure.
    **style
        For ``Axes.bar``.

    Returns
    -------
    list of BarContainer
        One for each predictor or component, from the bottom up.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> coords = {"predictor": ["enso", "iod"], "lead": [1, 2]}
    >>> weight = xr.DataArray([[0.7, 0.4], [0.3, 0.6]], coords, name="weight")
    >>> [bars.get_label() for bars in weight.wasp.plot.weights_by_lead()]
    ['enso', 'iod']
    """
    check_axes(ax)
    weight = variable_of(data, variable, ["weight"], "variable")
    lead = role_dim(weight, "lead", "weights_by_lead")
    parts = next((dim for dim in (PREDICTOR, "component", "model") if dim in weight.dims), None)
    if parts is None:
        raise ValueError(
            f"weights_by_lead needs a {PREDICTOR!r} or 'component' dim to stack, but the data "
            f"have {listed(weight.dims)}; pass the params of a fit that has weights."
        )
    cells = _several(weight, [parts, lead])
    weight = with_only(weight, [parts, lead, *cells], "weights_by_lead")
    mean = _cell_mean(weight, cells).sortby(lead).transpose(parts, lead).compute()
    ax = axes_or_new(ax)
    leads, heights = lead_axis(ax, mean[lead]), mean.fillna(0).values
    spacing = np.diff(leads).min() if leads.size > 1 and leads.dtype.kind in "iuf" else 1
    style = {"width": spacing * (0.85 if leads.size <= _MOST_MARKERS else 1)} | style
    names, bottoms = names_along(mean, parts), heights.cumsum(axis=0) - heights
    stacks = zip(names, category_colours(len(names)), heights, bottoms, strict=True)
    drawn = [
        ax.bar(leads, height, bottom=bottom, **{"color": colour, "label": name} | style)
        for name, colour, height, bottom in stacks
    ]
    ax.set_ylim(0, max(1.0, heights.sum(axis=0).max()))
    ax.set_ylabel(label_of(weight, _MEAN_NOTE if cells else ""))
    ax.margins(x=0.01)
    legend_beside(ax, drawn[::-1], parts)
    set_title(ax, mean)
    return drawn
