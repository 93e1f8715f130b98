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
from xwasp._typing import Array
from xwasp._verify.categories import CATEGORY

_MEAN_NOTE = "(mean over cells)"
_MOST_MARKERS = 20
_MOST_INSIDE = 4  # A longer legend would cover the lines.


def _cell_mean(data: xr.DataArray, cells: list[str]) -> xr.DataArray:
    if not cells:
        return data
    weights = area_weights(data, cells).compute()
    return data.where(np.isfinite(data)).weighted(weights).mean(cells, keep_attrs=True)


def _dims_to_average(data: xr.DataArray, kept: list[str]) -> list[str]:
    return [dim for dim in cell_dims(data) if dim not in kept and data.sizes[dim] > 1]


def _hue_dim(score: xr.DataArray, lead: str, hue: str | None) -> str | None:
    """The dim that gets a line for each of its labels, if any does."""
    others = [str(dim) for dim in score.dims if dim != lead]
    if hue is None:
        return next((dim for dim in others if dim in {*ALTERNATIVES, PREDICTOR, CATEGORY}), None)
    if hue not in others:
        raise ValueError(f"hue={hue!r} is not valid; choose among {listed(others)}.")
    return hue


def _line_names(score: xr.DataArray, hue: str | None, style: dict[str, Any]) -> list[Any]:
    if hue is None:
        return [style.get("label")]
    names = names_along(score, hue)
    if "label" in style:
        return [f"{style['label']}, {name}" for name in names]
    return names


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
        ``model``, ``scenario``, ``predictor`` or ``category`` dim, if there is one.
    ax : Axes, optional
        Where to draw; by default a new figure.
    **style
        For ``Axes.plot``, such as ``label`` and ``color``.

    Returns
    -------
    list of Line2D

    See Also
    --------
    skill_map : The score in each cell.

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
    hue = _hue_dim(score, lead, hue)
    kept = [lead] if hue is None else [hue, lead]
    cells = _dims_to_average(score, kept)
    score = with_only(score, [*kept, *cells], "skill_by_lead")
    arrays = [_cell_mean(score, cells)]
    if score.name == "difference" and not cells and isinstance(data, xr.Dataset):
        bounds = [data[name] for name in ("lower", "upper") if name in data]
        arrays += [with_only(bound, kept, "skill_by_lead") for bound in bounds]
    arrays = compute(*(array.sortby(lead).transpose(*kept) for array in arrays))
    mean = arrays[0]
    # (line, the score and any bounds, lead)
    curves = np.stack([np.atleast_2d(array.values) for array in arrays], axis=1)

    ax = axes_or_new(ax)
    leads = lead_axis(ax, mean[lead])
    names = _line_names(score, hue, style)
    # A second call on the same axes goes on with the next colours.
    earlier_lines = sum(line.get_gid() == "skill" for line in ax.lines)
    colours = category_colours(max(earlier_lines + len(names), len(PALETTE)))[earlier_lines:]
    marker = "o" if leads.size <= _MOST_MARKERS else ""
    lines = []
    for name, colour, (values, *interval) in zip(names, colours, curves, strict=False):
        (line,) = ax.plot(leads, values, color=colour, marker=marker, markersize=4, gid="skill")
        line.set(**style)
        if name:
            line.set_label(name)
        if len(interval) == 2:
            ax.fill_between(leads, *interval, color=line.get_color(), alpha=0.2, linewidth=0)
        lines.append(line)

    if has_zero(mean) and not earlier_lines:
        ax.axhline(0, color="0.6", linewidth=0.8, zorder=1)
    ax.set_ylabel(label_of(score, _MEAN_NOTE if cells else ""))
    if len(names) > _MOST_INSIDE:
        legend_beside(ax, ax.get_legend_handles_labels()[0], hue)
    elif any(names):
        ax.legend(title=hue, frameon=False, fontsize="small")
    set_title(ax, mean)
    return lines


def _bar_width(leads: Array) -> float:
    """A few bars stand apart, and many touch."""
    spacing = 1
    if leads.size > 1 and leads.dtype.kind in "iuf":
        spacing = np.diff(leads).min()
    if leads.size <= _MOST_MARKERS:
        return 0.85 * spacing
    return spacing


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

    See Also
    --------
    leading_predictor : The leading one in each cell.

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
    cells = _dims_to_average(weight, [parts, lead])
    weight = with_only(weight, [parts, lead, *cells], "weights_by_lead")
    mean = _cell_mean(weight, cells).sortby(lead).transpose(parts, lead).compute()
    heights = mean.fillna(0).values  # (part, lead)
    bottoms = heights.cumsum(axis=0) - heights
    names = names_along(mean, parts)
    colours = category_colours(len(names))

    ax = axes_or_new(ax)
    leads = lead_axis(ax, mean[lead])
    drawn = []
    for name, colour, height, bottom in zip(names, colours, heights, bottoms, strict=True):
        usual = {"width": _bar_width(leads), "color": colour, "label": name}
        drawn.append(ax.bar(leads, height, bottom=bottom, **usual | style))
    ax.set_ylim(0, max(1.0, heights.sum(axis=0).max()))
    ax.set_ylabel(label_of(weight, _MEAN_NOTE if cells else ""))
    ax.margins(x=0.01)
    legend_beside(ax, drawn[::-1], parts)
    set_title(ax, mean)
    return drawn
