"""Diagrams of how good probabilities were: their reliability, and their ROC curves."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.axes import Data
from xwasp._labels.pandas_inputs import Observations
from xwasp._plot.canvas import INK, axes_or_new, check_axes
from xwasp._plot.category_colours import categories_of, category_names, usual_colours
from xwasp._plot.selecting import at_same_places, selected, with_only
from xwasp._plot.text import set_title
from xwasp._verify import reliability as tables
from xwasp._verify.categories import CATEGORY, Levels

# Each probability from an ensemble of up to 100 members has one of so many bins to itself.
_ROC_BINS = 101
# With the colours, these tell the lines apart.
_MARKERS = ("v", "o", "^", "s", "D", "P", "X")
_TABLE = ("forecast_probability", "observed_frequency", "count")


def reliability(
    data: Data,
    y: Observations | None = None,
    *,
    bins: int | Sequence[float] | None = None,
    quantiles: Levels = None,
    thresholds: Levels = None,
    base: Any = None,
    ax: Any = None,
    **options: Any,
) -> list[Any]:
    """Draw how often each category was observed, against the probability that it was given.

    A reliable forecast follows the diagonal, and an overconfident one is flatter. The inset shows
    how often each probability was forecast: a point with few cases means little.

    Parameters
    ----------
    y : DataArray, DataFrame or Series, optional
        The observations, if the object is an ensemble or probabilities, and not the result of
        `reliability`. The cases are then pooled over every dim.
    bins : int or list of float
        With `y`, the number of equal bins of probability, or their edges.
    quantiles : float or list of float, optional
        The categories' edges as shares of the climatology; terciles by default. Probabilities bring
        their own edges.
    thresholds : float or list of float, optional
        Fixed edges in y's units, in place of quantiles.
    base : slice or pair of dates or years, optional
        The period of y that is the climatology; by default all of it.
    ax : Axes, optional
        Where to draw; by default a new figure.
    **options
        The labels to select, such as ``lead=3`` or ``category="below"``. The rest are for
        ``Axes.plot``.

    Returns
    -------
    list of Line2D
        One for each category.

    See Also
    --------
    roc : How well the categories are told apart.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> y = xwasp.datasets.example().nino34
    >>> lagged = xr.concat([y.shift(time=months) for months in range(1, 6)], "member")
    >>> [line.get_label() for line in lagged.wasp.plot.reliability(y)]
    ['below normal', 'near normal', 'above normal']
    """
    check_axes(ax)
    arguments = {"bins": bins, "quantiles": quantiles, "thresholds": thresholds, "base": base}
    table, style = _table(data, y, "reliability", arguments=arguments, options=options)
    ax = _square_axes(ax, "forecast probability", "observed frequency")
    inset = _count_inset(ax)

    lines = []
    for row, look in _rows(table):
        used = row.isel({tables.BIN: row["count"].values > 0})
        (line,) = ax.plot(used["forecast_probability"], used["observed_frequency"], **look)
        line.set(**style)
        lines.append(line)
        bin_edges = np.append(row["bin_lower"], 1)
        share = row["count"] / max(int(row["count"].sum()), 1)
        inset.stairs(share, bin_edges, color=line.get_color())
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    set_title(ax, table["count"])
    return lines


def roc(
    data: Data,
    y: Observations | None = None,
    *,
    quantiles: Levels = None,
    thresholds: Levels = None,
    base: Any = None,
    ax: Any = None,
    **options: Any,
) -> list[Any]:
    """Draw each category's ROC curve: hits against false alarms, for every probability acted on.

    The further a curve lies above the diagonal, the better the forecast tells that category from
    the others. The legend gives the area under it, with all cases counting equally.

    Parameters
    ----------
    y : DataArray, DataFrame or Series, optional
        The observations, if the object is an ensemble or probabilities. The cases are then pooled
        over every dim, and probabilities are told apart to 0.01. Without it, the object is the
        result of `reliability`, whose bins are the steps of the curve.
    quantiles : float or list of float, optional
        The categories' edges as shares of the climatology; terciles by default. Probabilities bring
        their own edges.
    thresholds : float or list of float, optional
        Fixed edges in y's units, in place of quantiles.
    base : slice or pair of dates or years, optional
        The period of y that is the climatology; by default all of it.
    ax : Axes, optional
        Where to draw; by default a new figure.
    **options
        The labels to select, such as ``lead=3`` or ``category="below"``. The rest are for
        ``Axes.plot``.

    Returns
    -------
    list of Line2D
        One for each category.

    See Also
    --------
    reliability : Whether the probabilities can be taken at face value.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> y = xwasp.datasets.example().nino34
    >>> perfect = xr.concat([y, y], "member")
    >>> [line.get_label() for line in perfect.wasp.plot.roc(y, category="below")]
    ['below normal (area 1.00)']
    """
    check_axes(ax)
    arguments = {"quantiles": quantiles, "thresholds": thresholds, "base": base}
    if y is not None:
        arguments["bins"] = _ROC_BINS
    table, style = _table(data, y, "roc", arguments=arguments, options=options)
    ax = _square_axes(ax, "false alarm rate", "hit rate")

    lines = []
    for row, look in _rows(table):
        # Act on the highest probabilities first, and then on ever lower ones.
        used = row.isel({tables.BIN: np.flatnonzero(row["count"].values)[::-1]})
        count = used["count"].values
        events = np.rint(count * used["observed_frequency"].values.astype(np.float64))
        hits = np.append(0, events.cumsum())
        false_alarms = np.append(0, (count - events).cumsum())
        if hits[-1] and false_alarms[-1]:
            hit_rate = hits / hits[-1]
            false_alarm_rate = false_alarms / false_alarms[-1]
            area = np.sum(np.diff(false_alarm_rate) * (hit_rate[1:] + hit_rate[:-1]) / 2)
            look["label"] += f" (area {area:.2f})"
        else:
            hit_rate = false_alarm_rate = np.array([])
            look["label"] += " (always observed)" if hits[-1] else " (never observed)"
        (line,) = ax.plot(false_alarm_rate, hit_rate, markevery=0.1, **look)
        line.set(**style)
        lines.append(line)
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    set_title(ax, table["count"])
    return lines


def _table(
    data: Data, y: Any, figure: str, *, arguments: dict[str, Any], options: dict[str, Any]
) -> tuple[xr.Dataset, dict[str, Any]]:
    """A result of `reliability` by category and bin alone, and the options that are left."""
    arguments = {name: value for name, value in arguments.items() if value is not None}
    options = dict(options)
    category = options.pop(CATEGORY, None)
    data, style = selected(data, options, keep_time=True)
    if y is not None:
        data = tables.reliability(data, at_same_places(y, options), dim=..., **arguments)
    elif not isinstance(data, xr.Dataset) or not set(_TABLE) <= set(data.data_vars):
        raise ValueError(f"{figure} needs the observations; pass y, or use .wasp.reliability(y).")
    elif arguments:
        raise ValueError(f"The cases are already counted; pass {min(arguments)}= to reliability.")

    if category is not None:
        data, _ = selected(data, {CATEGORY: category})
    if CATEGORY not in data.dims:
        attrs = data[CATEGORY].attrs
        data = data.expand_dims(CATEGORY)
        data[CATEGORY].attrs = attrs
    table = xr.Dataset(
        {name: with_only(data[name], [CATEGORY, tables.BIN], figure) for name in _TABLE}
    ).compute()
    if not table["count"].any():
        raise ValueError(
            f"{figure} has nothing to draw: no case has a forecast and an observation."
        )
    return table, style


def _rows(table: xr.Dataset) -> list[tuple[xr.Dataset, dict[str, Any]]]:
    """Each category's part of the table, with the look of its line."""
    definition = categories_of(table["count"])
    colours = usual_colours(definition)
    markers = [marker for marker, _ in zip(cycle(_MARKERS), colours)]
    labels = [str(label) for label in table[CATEGORY].values]
    rows = []
    for index, name in enumerate(category_names(definition, labels)):
        # A category keeps its look whichever others are drawn.
        rank = index
        if labels[index] in definition.labels:
            rank = definition.labels.index(labels[index])
        look = {"label": name, "color": colours[rank], "marker": markers[rank], "markersize": 5}
        rows.append((table.isel({CATEGORY: index}), look))
    return rows


def _square_axes(ax: Any, xlabel: str, ylabel: str) -> Any:
    """Axes from 0 to 1, with the diagonal."""
    ax = axes_or_new(ax, 4.4, 4.4)
    ax.axline((0, 0), (1, 1), color=INK, linestyle="--", linewidth=0.8, zorder=1)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), xlabel=xlabel, ylabel=ylabel, aspect="equal")
    return ax


def _count_inset(ax: Any) -> Any:
    """The small panel for the share of cases in each bin; a second call reuses the first's."""
    for inset in ax.child_axes:
        if inset.get_gid() == "counts":
            return inset
    inset = ax.inset_axes((0.11, 0.72, 0.27, 0.2), gid="counts", xlim=(0, 1), facecolor="none")
    inset.set_title("share of cases", fontsize="x-small", pad=2)
    inset.tick_params(labelsize="xx-small", length=2, pad=1)
    return inset
