"""A series' wavelet bands, and how its variance is spread over them."""

import json
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr
from dask.base import compute

from xwasp._checks import listed
from xwasp._climate import bands as wavelet
from xwasp._climate.wavelet_settings import Decomposition
from xwasp._labels.attributes import SETTINGS, title_of
from xwasp._labels.axes import Data, find_time, with_time
from xwasp._labels.inputs import PREDICTOR, resolve_inputs
from xwasp._labels.timeline import read_timeline
from xwasp._models.base.settings import decode
from xwasp._models.variance_transform.operation import transform
from xwasp._plot.canvas import BLUE, INK, ORANGE, axes_or_new, check_axes, matplotlib, new_figure
from xwasp._plot.selecting import only_variable, with_only
from xwasp._plot.text import along_time, label_of, set_title, step_units, time_axis


def _periods(data: xr.DataArray) -> list[str]:
    """Each band's range of periods."""
    ranges = zip(data["period_min"].values, data["period_max"].values, strict=True)
    return [f"{low:g}–{high:g}" if np.isfinite(high) else f">{low:g}" for low, high in ranges]


def _refuse_options(options: dict[str, Any], source: str) -> None:
    if options:
        raise ValueError(f"The data are already by band; pass {listed(options)} to {source}.")


def bands(data: Data, *, fig: Any = None, dim: str | None = None, **options: Any) -> Any:
    """Draw one series above its wavelet bands, with a panel for each band and one scale for all.

    The object is a series, or the result of `decompose`, of which only the bands are drawn.

    Parameters
    ----------
    fig : Figure or SubFigure, optional
        An empty figure to fill; by default a new one.
    dim : str, optional
        The time dim, if it cannot be found.
    **options
        As for `decompose`.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import xwasp
    >>> len(xwasp.datasets.example().nino34.wasp.plot.bands(levels=4).axes)
    6
    """
    if not isinstance(fig, matplotlib("figure").FigureBase | None):
        raise TypeError(f"fig is a {type(fig).__name__}; pass a matplotlib Figure or SubFigure.")
    if "ax" in options:
        raise TypeError("bands draws several panels, so it takes fig= and not ax=.")
    source = with_time(only_variable(data, "bands"), dim)
    source = with_only(source, [find_time(source), "band"], "bands")
    if "band" in source.dims:
        _refuse_options(options, "decompose")
        series, split = None, source.compute()
    else:
        series = source = source.compute()
        split = only_variable(wavelet.decompose(series, **options), "bands")
    time = read_timeline(split)
    positions, rows = along_time(split, time)
    count = len(rows) + (series is not None)
    fig = new_figure(7.5, 0.9 + 0.62 * count) if fig is None else fig
    panels = fig.subplots(count, sharex=True, squeeze=False)[:, 0]
    if series is not None:
        panels[0].plot(*along_time(series, read_timeline(series)), color=INK, linewidth=0.7)
    names = [str(name) for name in split["band"].values]
    if "period_min" in split.coords:
        units = step_units(split["period_min"])
        names = [f"{n}\n{p} {units}" for n, p in zip(names, _periods(split), strict=True)]
    # The last band holds the mean, so the panels share a range but not a centre.
    known = [row[np.isfinite(row)] for row in rows]
    reach = 0.55 * max((np.ptp(row) for row in known if row.size), default=0) or 1
    for panel, row, finite, name in zip(panels[-len(rows) :], rows, known, names, strict=True):
        panel.plot(positions, row, color=BLUE, linewidth=0.7)
        middle = (finite.min() + finite.max()) / 2 if finite.size else 0
        panel.set_ylim(middle - reach, middle + reach)
        panel.text(1.01, 0.5, name, transform=panel.transAxes, va="center", fontsize="small")
    for panel in panels:
        panel.tick_params(axis="y", labelsize="small")
        panel.margins(x=0)
    time_axis(panels[-1], time, positions)
    fig.supylabel(label_of(source, width=14 + 7 * count), fontsize="medium")
    set_title(panels[0], split)
    return fig


def _spectra(
    x: Data, y: Any, dim: str | None, options: dict[str, Any]
) -> list[tuple[str, str, xr.Dataset]]:
    """The label, colour and spectrum of the predictor, its transform and the response."""
    x, y = (with_time(x, dim), None) if y is None else resolve_inputs(x, y, None, dim)
    before = with_only(only_variable(x, "spectrum"), [find_time(x)], "spectrum", "x")
    if y is None:
        options = {"estimator": "biased", **options}
        return [(title_of(before), ORANGE, wavelet.spectrum(before, **options))]
    y = with_only(y, [find_time(y, "y")], "spectrum", "y")
    before, y = compute(before, y)
    after = only_variable(transform(before, y, **options), "spectrum")
    # The transform chooses its depth from the common record, and all three must share it.
    used = decode(json.loads(after.attrs[SETTINGS]))
    split = {field.name: getattr(used, field.name) for field in fields(Decomposition)}
    series = [(title_of(before, "predictor"), ORANGE, before), ("transformed", BLUE, after)]
    series.append((title_of(y, "response"), INK, y))
    return [
        (label, colour, wavelet.spectrum(values, estimator=used.estimator, **split))
        for label, colour, values in series
    ]


def spectrum(
    data: Data,
    y: xr.DataArray | str | None = None,
    *,
    ax: Any = None,
    dim: str | None = None,
    **options: Any,
) -> list[Any]:
    """Draw the share of variance in each band: of a predictor, its transform and the response.

    The object is one series, or the result of `spectrum`. Without `y` there is one set of bars,
    with their confidence intervals.

    Parameters
    ----------
    y : DataArray or str, optional
        The response in one cell. The transform is fitted to all of it.
    ax : Axes, optional
        Where to draw; by default a new figure.
    dim : str, optional
        The time dim, if it cannot be found.
    **options
        With `y`, as for `VarianceTransform`; without, as for `spectrum`. Either way the
        ``estimator`` is ``"biased"`` by default, which leaves no band empty.

    Returns
    -------
    list of BarContainer
        The bars of the predictor; with `y`, then those of its transform and of the response.

    Examples
    --------
    >>> import xwasp
    >>> cell = xwasp.datasets.example().sel(lat=-21, lon=145.5)
    >>> [bars.get_label() for bars in cell.nino34.wasp.plot.spectrum(cell.spi12, levels=7)]
    ['synthetic El Niño index', 'transformed', 'synthetic 12-month drought index']
    """
    check_axes(ax)
    if "band" not in data.dims:
        spectra = _spectra(data, y, dim, options)
    elif isinstance(data, xr.Dataset) and {"variance", "fraction"} <= set(data.data_vars):
        _refuse_options(options | ({} if y is None else {"y": y}), "a plot of the series itself")
        with_only(data["fraction"], ["band"], "spectrum")
        data = data.squeeze([name for name in data.dims if name != "band"])
        spectra = [(str(data[PREDICTOR].item()) if PREDICTOR in data.coords else "", ORANGE, data)]
    else:
        raise ValueError("spectrum draws a series or the result of .wasp.spectrum(), not bands.")
    spectra = [(label, colour, found.compute()) for label, colour, found in spectra]
    ax, width, drawn = axes_or_new(ax), 0.8 / len(spectra), []
    for index, (label, colour, found) in enumerate(spectra):
        share, whiskers = found["fraction"], None
        if len(spectra) == 1 and "lower" in found and "upper" in found:
            ends = np.stack([found["lower"], found["upper"]]) / found["variance"].sum().item()
            whiskers = np.abs(ends - share.values)
        places = np.arange(share.size) + (index - (len(spectra) - 1) / 2) * width
        drawn.append(ax.bar(places, share, width, color=colour, label=label, yerr=whiskers))
    # The slowest bands' intervals reach far above any share; the rest of the room is the legend's.
    tallest = max(float(found["fraction"].fillna(0).max()) for _, _, found in spectra)
    ax.set_ylim(0, 1.5 * tallest or 1)
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if share.size > 7 else {}
    ax.set_xticks(np.arange(share.size), _periods(share), **slant)
    ax.set(xlabel=f"period [{step_units(share['period_min'])}]", ylabel=label_of(share))
    if label:
        ax.legend(frameon=False, fontsize="small")
    set_title(ax, share)
    return drawn
