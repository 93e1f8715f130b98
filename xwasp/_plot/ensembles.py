"""An ensemble's reliability, and its spread."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from dask.base import compute

from xwasp._checks import check_integer, check_number
from xwasp._labels.attributes import title_of, units_of
from xwasp._labels.axes import Data, find_axes, with_time
from xwasp._labels.hindcast import with_start_dim
from xwasp._labels.pandas_inputs import Observations
from xwasp._labels.selected_months import note_for
from xwasp._labels.timeline import read_timeline
from xwasp._plot.canvas import BLUE, INK, axes_or_new, check_axes
from xwasp._plot.selecting import only_variable, role_dim, with_only
from xwasp._plot.text import along_time, label_of, lead_axis, set_title, time_axis
from xwasp._typing import Array
from xwasp._verify.matching import match
from xwasp._verify.pit import pit


def pit_histogram(
    data: Data,
    y: Observations | None = None,
    *,
    bins: int = 10,
    seed: int = 0,
    ax: Any = None,
    dim: str | None = None,
    **style: Any,
) -> Any:
    """Draw the histogram of PIT values, pooled over every dim.

    A reliable ensemble is flat at the dashed line. A U has too little spread, a hump too much, and
    a slope a bias.

    Parameters
    ----------
    y : DataArray, DataFrame or Series, optional
        The observations, if the object is an ensemble and not the result of `pit`.
    bins : int
        The number of bars.
    seed : int
        It fixes the draws that break ties.
    dim : str, optional
        The time dim, if it cannot be found.
    ax : Axes, optional
        Where to draw; by default a new figure.
    **style
        For ``Axes.bar``.

    Returns
    -------
    BarContainer
        The bars, whose heights are densities and so average 1.

    See Also
    --------
    reliability : The same question for categories.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> y = xwasp.datasets.example().nino34
    >>> too_warm = xr.concat([y + 1, y + 2, y + 3], "member")
    >>> too_warm.wasp.plot.pit_histogram(y, bins=4).datavalues.tolist()
    [4.0, 0.0, 0.0, 0.0]
    """
    check_axes(ax)
    check_integer("bins", bins, 2)
    if y is not None:
        values = pit(data, y, seed=seed, dim=dim)
    elif "member" in find_axes(data):
        raise ValueError("pit_histogram of an ensemble needs the observations; pass y.")
    else:
        values = only_variable(data, "pit_histogram")
    edges = np.linspace(0, 1, bins + 1)
    counts = _pit_counts(values, edges)

    ax = axes_or_new(ax, 4.5, 3.2)
    style = {"color": BLUE, "edgecolor": "white", "width": 1 / bins, "align": "edge"} | style
    bars = ax.bar(edges[:-1], counts * bins / counts.sum(), **style)
    ax.axhline(1, color=INK, linestyle="--", linewidth=1)
    ax.set(xlim=(0, 1), xlabel="probability integral transform", ylabel="density")
    set_title(ax, values)
    return bars


def _pit_counts(values: xr.DataArray, edges: Array) -> Array:
    """The values in each bin. A lazy array is counted block by block."""
    # Two outer bins catch what cannot be a PIT.
    limits = np.array([-np.inf, *edges[:-1], np.nextafter(1, 2), np.inf])
    counts = np.asarray(np.histogram(values.astype(np.float64).data, limits)[0])
    if counts[0] or counts[-1] or not counts.any():
        problem = "lie outside 0 to 1" if counts.any() else "are all missing"
        raise ValueError(f"The values {problem}; pass the result of .wasp.pit(y), or pass y.")
    return counts[1:-1]


def _fan_dim(forecast: xr.DataArray) -> str:
    """Time, or the lead of one start, or the starts of one lead."""
    axes = find_axes(forecast)
    candidates = [axes[role] for role in ("time", "lead", "start") if role in axes]
    if not candidates:
        raise ValueError("fan needs a time, start or lead dim; name one with dim=.")
    return next((dim for dim in candidates if forecast.sizes[dim] > 1), candidates[0])


def _on_valid_time(forecast: xr.DataArray) -> xr.DataArray:
    """An issue's leads as their valid times, on which observations can be matched."""
    is_issue = {"issued", "time"} <= set(forecast.coords)
    if not is_issue or forecast["time"].dims != ("lead",):
        return forecast
    by_time = forecast.swap_dims(lead="time").drop_vars("lead")
    # However far apart the leads are, none is a mean over the months between them.
    by_time.encoding |= note_for(by_time["time"].values)
    return by_time


def fan(
    data: Data,
    y: Observations | None = None,
    *,
    confidence: float | Sequence[float] = (0.5, 0.9),
    color: Any = BLUE,
    ax: Any = None,
    dim: str | None = None,
) -> list[Any]:
    """Draw an ensemble's median and central intervals in one cell, with what was observed.

    It runs over time, over the leads of one start, or over the starts of one lead. With `y`, the
    result of `Fit.issue` runs over its valid times; leave `y` out if none has been observed yet.

    Parameters
    ----------
    y : DataArray, DataFrame or Series, optional
        The observations in that cell. They are matched, and units converted, as in `skill`.
    confidence : float or list of float
        The probability inside each shaded interval.
    color : color
        Of the median and the shading.
    ax : Axes, optional
        Where to draw; by default a new figure.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    list of Artist
        The intervals from the widest in, the median, and the observations if given.

    See Also
    --------
    pit_histogram : Whether the spread is right.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> y = xwasp.datasets.example().nino34[:24]
    >>> ensemble = xr.concat([y - 1, y, y + 2], "member")
    >>> [artist.get_label() for artist in ensemble.wasp.plot.fan(y)]
    ['90 %', '50 %', 'median', 'observed']
    """
    check_axes(ax)
    levels = np.atleast_1d(np.asarray(confidence, object)).tolist()
    for level in levels:
        check_number("confidence", level, 0, 1)
    forecast = with_time(only_variable(data, "fan"), dim)
    if y is not None:
        forecast = _on_valid_time(forecast)
    member = role_dim(forecast, "member", "fan")
    along = _fan_dim(forecast)
    ensemble = with_only(forecast, [member, along], "fan")
    labelled = ensemble  # Keeps the coordinates that were selected, for the title.
    series = [ensemble]
    if y is not None:
        if isinstance(y, xr.DataArray):
            y = with_time(y, dim, required=False)
        matched = match(with_start_dim(forecast), y)
        observed = with_only(matched.observed, [along], "fan", "y")
        series = [with_only(matched.forecast, [member, along], "fan"), observed]
        if units := units_of(observed):
            labelled = labelled.drop_attrs(deep=False).assign_attrs(
                long_name=title_of(labelled), units=units
            )
    series = list(compute(*series))

    ax = axes_or_new(ax, 7.0, 3.2)
    widest_first = sorted(levels, reverse=True)
    if along == find_axes(forecast).get("lead"):
        series = [array.sortby(along).transpose(..., along) for array in series]
        x = lead_axis(ax, series[0][along])
        drawn = _draw_fan(ax, x, [array.values for array in series], widest_first, color=color)
    else:
        time = read_timeline(series[0], dim=along)
        x, _ = along_time(series[0], time)
        values = [along_time(array, time)[1] for array in series]
        drawn = _draw_fan(ax, x, values, widest_first, color=color)
        time_axis(ax, time, x)
    ax.set_ylabel(label_of(labelled))
    ax.margins(x=0.01, y=0.15)
    ax.legend(frameon=False, fontsize="small", ncols=4, loc="upper right")
    set_title(ax, labelled)
    return drawn


def _draw_fan(ax: Any, x: Array, series: list[Array], levels: list[float], color: Any) -> list[Any]:
    """`series` holds the members (member, x) and then, if there are any, the observations (x)."""
    members, *observations = series
    lower_shares = [0.5 - level / 2 for level in levels]
    upper_shares = [0.5 + level / 2 for level in levels]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        median, *ends = np.nanquantile(members, [0.5, *lower_shares, *upper_shares], axis=0)

    drawn = []
    for index, level in enumerate(levels):
        lower = ends[index]
        upper = ends[len(levels) + index]
        shade = {"color": color, "alpha": 0.2 + 0.3 * index / len(levels), "linewidth": 0}
        drawn.append(ax.fill_between(x, lower, upper, label=f"{100 * level:g} %", **shade))
    drawn += ax.plot(x, median, color=color, linewidth=1.3, label="median")
    for observed in observations:
        dots = {"marker": "o", "markersize": 3 if x.size < 200 else 1.5, "linestyle": ""}
        drawn += ax.plot(x, observed, color=INK, label="observed", **dots)
    return drawn
