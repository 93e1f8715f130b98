"""A series' wavelet bands, and how its variance is spread over them."""

import json
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.base import compute

from xwasp._checks import listed
from xwasp._climate import bands as wavelet
from xwasp._climate.wavelet_settings import Decomposition
from xwasp._labels.attributes import SETTINGS, title_of
from xwasp._labels.axes import Data, find_time, with_time
from xwasp._labels.inputs import PREDICTOR, resolve_inputs
from xwasp._labels.pandas_inputs import Observations
from xwasp._labels.timeline import read_timeline
from xwasp._models.base.settings import decode
from xwasp._models.variance_transform.operation import transform
from xwasp._plot.canvas import BLUE, INK, ORANGE, axes_or_new, check_axes, matplotlib, new_figure
from xwasp._plot.selecting import only_variable, with_only
from xwasp._plot.text import along_time, label_of, set_title, step_units, time_axis
from xwasp._typing import Array


class _Bars(NamedTuple):
    """One set of bars."""

    label: str
    colour: str
    spectrum: xr.Dataset


def _periods(data: xr.DataArray) -> list[str]:
    """Each band's range of periods."""
    ranges = zip(data["period_min"].values, data["period_max"].values, strict=True)
    return [f"{low:g}–{high:g}" if np.isfinite(high) else f">{low:g}" for low, high in ranges]


def _band_names(split: xr.DataArray) -> list[str]:
    """Each band's name, above its periods if they are known."""
    names = [str(name) for name in split["band"].values]
    if "period_min" not in split.coords:
        return names
    units = step_units(split["period_min"])
    periods = _periods(split)
    return [f"{name}\n{period} {units}" for name, period in zip(names, periods, strict=True)]


def _draw_bands(panels: Any, positions: Array, values: Array, names: list[str]) -> None:
    """Draw values (band, time). The last holds the mean, so they share a range but no centre."""
    present = [band[np.isfinite(band)] for band in values]
    widest_range = max((np.ptp(band) for band in present if band.size), default=0)
    reach = 0.55 * widest_range or 1
    for panel, band, finite, name in zip(panels, values, present, names, strict=True):
        panel.plot(positions, band, color=BLUE, linewidth=0.7)
        middle = (finite.min() + finite.max()) / 2 if finite.size else 0
        panel.set_ylim(middle - reach, middle + reach)
        panel.text(1.01, 0.5, name, transform=panel.transAxes, va="center", fontsize="small")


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
        ``method``, ``wavelet``, ``levels``, ``boundary`` and ``pad``, which `decompose` takes.

    Returns
    -------
    Figure

    See Also
    --------
    spectrum : The variance in each band.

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
        series = None
        split = source.compute()
    else:
        series = source.compute()
        split = only_variable(wavelet.decompose(series, **options), "bands")
    time = read_timeline(split)
    positions, values = along_time(split, time)

    count = len(values) + (series is not None)
    if fig is None:
        fig = new_figure(7.5, 0.9 + 0.62 * count)
    panels = fig.subplots(count, sharex=True, squeeze=False)[:, 0]
    if series is not None:
        panels[0].plot(*along_time(series, read_timeline(series)), color=INK, linewidth=0.7)
    _draw_bands(panels[-len(values) :], positions, values, names=_band_names(split))
    for panel in panels:
        panel.tick_params(axis="y", labelsize="small")
        panel.margins(x=0)
    time_axis(panels[-1], time, positions)
    fig.supylabel(label_of(source, width=14 + 7 * count), fontsize="medium")
    set_title(panels[0], split)
    return fig


def _bars_of_series(x: Data, y: Any, dim: str | None, options: dict[str, Any]) -> list[_Bars]:
    """The spectrum of the predictor and, with `y`, those of its transform and of the response."""
    if y is None:
        x = with_time(x, dim)
    else:
        x, y = resolve_inputs(x, y, dim=dim)
    before = with_only(only_variable(x, "spectrum"), [find_time(x)], "spectrum", "x")
    if y is None:
        options = {"estimator": "biased", **options}
        return [_Bars(title_of(before), ORANGE, wavelet.spectrum(before, **options))]

    y = with_only(y, [find_time(y, "y")], "spectrum", "y")
    before, y = compute(before, y)
    after = only_variable(transform(before, y, **options), "spectrum")
    # The transform chooses its depth from the common record, and all three must share it.
    settings = decode(json.loads(after.attrs[SETTINGS]))
    shared = {field.name: getattr(settings, field.name) for field in fields(Decomposition)}
    shared["estimator"] = settings.estimator
    return [
        _Bars(title_of(before, "predictor"), ORANGE, wavelet.spectrum(before, **shared)),
        _Bars("transformed", BLUE, wavelet.spectrum(after, **shared)),
        _Bars(title_of(y, "response"), INK, wavelet.spectrum(y, **shared)),
    ]


def _bars_of_spectrum(data: Data, y: Any, options: dict[str, Any]) -> list[_Bars]:
    """The result of `.wasp.spectrum()` for one series."""
    if not isinstance(data, xr.Dataset) or not {"variance", "fraction"} <= set(data.data_vars):
        raise ValueError("spectrum draws a series or the result of .wasp.spectrum(), not bands.")
    if y is not None:
        options = options | {"y": y}
    _refuse_options(options, "a plot of the series itself")
    with_only(data["fraction"], ["band"], "spectrum")
    data = data.squeeze([name for name in data.dims if name != "band"])
    label = str(data[PREDICTOR].item()) if PREDICTOR in data.coords else ""
    return [_Bars(label, ORANGE, data)]


def _whiskers(spectrum: xr.Dataset) -> Array | None:
    """How far each band's interval reaches below and above its share, as (2, band)."""
    if "lower" not in spectrum or "upper" not in spectrum:
        return None
    ends = np.stack([spectrum["lower"], spectrum["upper"]]) / spectrum["variance"].sum().item()
    return np.abs(ends - spectrum["fraction"].values)


def spectrum(
    data: Data,
    y: Observations | str | None = None,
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
    y : DataArray, DataFrame, Series or str, optional
        The response in one cell. The transform is fitted to all of it.
    ax : Axes, optional
        Where to draw; by default a new figure.
    dim : str, optional
        The time dim, if it cannot be found.
    **options
        Such as ``wavelet`` and ``levels``, which go to `VarianceTransform` with `y` and to
        `spectrum` without. Either way the ``estimator`` is ``"biased"`` by default, which leaves no
        band empty.

    Returns
    -------
    list of BarContainer
        The bars of the predictor; with `y`, then those of its transform and of the response.

    See Also
    --------
    bands : The bands themselves.

    Examples
    --------
    >>> import xwasp
    >>> cell = xwasp.datasets.example().sel(lat=-21, lon=145.5)
    >>> [bars.get_label() for bars in cell.nino34.wasp.plot.spectrum(cell.spi12, levels=7)]
    ['synthetic El Niño index', 'transformed', 'synthetic 12-month drought index']
    """
    check_axes(ax)
    if "band" in data.dims:
        sets = _bars_of_spectrum(data, y, options)
    else:
        sets = _bars_of_series(data, y, dim, options)
    sets = [bars._replace(spectrum=bars.spectrum.compute()) for bars in sets]
    share = sets[-1].spectrum["fraction"]
    band_positions = np.arange(share.size)

    ax = axes_or_new(ax)
    width = 0.8 / len(sets)
    drawn = []
    for index, bars in enumerate(sets):
        positions = band_positions + (index - (len(sets) - 1) / 2) * width
        whiskers = _whiskers(bars.spectrum) if len(sets) == 1 else None
        style = {"color": bars.colour, "label": bars.label, "yerr": whiskers}
        drawn.append(ax.bar(positions, bars.spectrum["fraction"], width, **style))

    # The slowest bands' intervals reach far above any share; the rest of the room is the legend's.
    tallest = max(float(bars.spectrum["fraction"].fillna(0).max()) for bars in sets)
    ax.set_ylim(0, 1.5 * tallest or 1)
    slant: dict[str, Any] = {}
    if share.size > 7:
        slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(band_positions, _periods(share), **slant)
    ax.set(xlabel=f"period [{step_units(share['period_min'])}]", ylabel=label_of(share))
    if sets[-1].label:
        ax.legend(frameon=False, fontsize="small")
    set_title(ax, share)
    return drawn
