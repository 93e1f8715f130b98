"""The one-page figure of `xwasp demo`."""

from os import PathLike
from typing import Any

import xarray as xr

from xwasp._labels.inputs import PREDICTOR
from xwasp._labels.timeline import read_timeline
from xwasp._models.fit import Fit
from xwasp._plot.canvas import BLUE, INK, matplotlib
from xwasp._plot.maps import leading_predictor, skill_map
from xwasp._plot.text import along_time, time_axis
from xwasp._plot.wavelets import spectrum

_MONTHS_SHOWN = 480


def _first_lead(data: Any) -> Any:
    return data.isel(lead=0, drop=True, missing_dims="ignore").compute()


def save_overview(
    path: str | PathLike[str],
    data: xr.Dataset,
    hindcast: xr.DataArray,
    skill: xr.Dataset,
    plain_skill: xr.Dataset,
    fit: Fit,
) -> None:
    """Save skill with and without the transform, and show how it works where it gains most.

    `data` is `datasets.example()`, `hindcast` the held-out forecast of its ``spi12``, `skill` and
    `plain_skill` hold the ``msss`` of ``WASP()`` and ``WASP(transform=None)``, and `fit` is of
    ``WASP()``.
    """
    # Without pyplot, so that the demo needs no display and leaves no figure open.
    figure = matplotlib("figure").Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle(
        "xwasp demo on synthetic data: drought from four climate indices", weight="bold"
    )
    top, bottom = figure.subfigures(2, 1, height_ratios=(1.05, 1))
    maps = top.subplots(1, 3)
    spectrum_ax, series_ax = bottom.subplots(1, 2, width_ratios=(1, 1.5))

    plain_msss = _first_lead(plain_skill.msss)
    wasp_msss = _first_lead(skill.msss)
    params = _first_lead(fit.params)
    gain = (wasp_msss - plain_msss).stack(cell=["lat", "lon"])
    lat, lon = gain.idxmax("cell").item()
    cell = {"lat": lat, "lon": lon}

    _draw_skill(maps[:2], plain_msss, wasp_msss)
    leading_predictor(params, ax=maps[2])
    maps[2].set_title("Leading index")
    for ax in maps:
        ax.plot(lon, lat, "*", markersize=13, color="white", markeredgecolor=INK)
        ax.set(xlabel="", ylabel="", xticks=[], yticks=[])

    y = data["spi12"].sel(cell)
    index = (params["covariance"].sel(cell) ** 2).sum("band").idxmax(PREDICTOR).item()
    spectrum(data[index], y, ax=spectrum_ax, levels=params.sizes["band"] - 1)
    spectrum_ax.set_title("At ★, the transform moves the index's variance")

    _draw_series(series_ax, y, forecast=_first_lead(hindcast.sel(cell)))
    figure.savefig(path, dpi=100)


def _draw_skill(axes: Any, plain_msss: xr.DataArray, wasp_msss: xr.DataArray) -> None:
    """The two maps of skill, on one scale."""
    maps = {"Plain regression": plain_msss, "WASP": wasp_msss}
    limit = max(float(abs(msss).max()) for msss in maps.values())
    for ax, (title, msss) in zip(axes, maps.items(), strict=True):
        named = msss.assign_attrs(long_name="held-out skill (MSSS)")
        skill_map(named, ax=ax, vmax=limit, colorbar=msss is wasp_msss)
        ax.set_title(f"{title}: mean skill {float(msss.mean()):.2f}")


def _draw_series(ax: Any, y: xr.DataArray, forecast: xr.DataArray) -> None:
    """The last decades of one cell's record, with its held-out forecast."""
    lines = [
        (y, {"color": INK, "label": "drought index", "linewidth": 0.8}),
        (forecast, {"color": BLUE, "label": "held-out WASP", "linewidth": 2}),
    ]
    for series, style in lines:
        recent = series.sel(time=y["time"][-_MONTHS_SHOWN:])
        time = read_timeline(recent)
        positions, values = along_time(recent, time)
        ax.plot(positions, values, **style)
    time_axis(ax, time, positions)
    ax.set(ylabel="spi12", title="At ★, the cell that gains most", xlabel="")
    ax.margins(y=0.15)
    ax.legend(frameon=False, ncols=2, loc="upper right", fontsize="small")
