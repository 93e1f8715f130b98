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
    maps, (left, right) = top.subplots(1, 3), bottom.subplots(1, 2, width_ratios=(1, 1.5))
    plain, score, params = (_first_lead(v) for v in (plain_skill.msss, skill.msss, fit.params))
    gain = (score - plain).stack(cell=["lat", "lon"])
    lat, lon = gain.idxmax("cell").item()
    cell = {"lat": lat, "lon": lon}

    limit = max(float(abs(values).max()) for values in (plain, score))
    for ax, values, title in ((maps[0], plain, "Plain regression"), (maps[1], score, "WASP")):
        named = values.assign_attrs(long_name="held-out skill (MSSS)")
        skill_map(named, ax=ax, vmax=limit, colorbar=values is score)
        ax.set_title(f"{title}: mean skill {float(values.mean()):.2f}")
    leading_predictor(params, ax=maps[2])
    maps[2].set_title("Leading index")
    for ax in maps:
        ax.plot(lon, lat, "*", markersize=13, color="white", markeredgecolor=INK)
        ax.set(xlabel="", ylabel="", xticks=[], yticks=[])

    y = data["spi12"].sel(cell)
    index = (params["covariance"].sel(cell) ** 2).sum("band").idxmax(PREDICTOR).item()
    spectrum(data[index], y, ax=left, levels=params.sizes["band"] - 1)
    left.set_title("At ★, the transform moves the index's variance")

    forecast = _first_lead(hindcast.sel(cell))
    for series, colour, label in ((y, INK, "drought index"), (forecast, BLUE, "held-out WASP")):
        recent = series.sel(time=y["time"][-_MONTHS_SHOWN:])
        time = read_timeline(recent)
        positions, values = along_time(recent, time)
        right.plot(positions, values, color=colour, label=label, lw=0.8 if series is y else 2)
    time_axis(right, time, positions)
    right.set(ylabel="spi12", title="At ★, the cell that gains most", xlabel="")
    right.margins(y=0.15)
    right.legend(frameon=False, ncols=2, loc="upper right", fontsize="small")
    figure.savefig(path, dpi=100)
