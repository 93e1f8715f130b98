"""The skill of seasonal models' hindcasts, raw and calibrated, leaving one year out.

The parts are "tanzania" and "ireland". Name one to run only that.
"""

import sys
from pathlib import Path

import pandas as pd
import xarray as xr

from benchmarks.harness import data_folder
from xwasp import BJP, CPP, Climatology, DriftCorrection, LeaveOneYearOut, QuantileMapping

YEARS = LeaveOneYearOut()
# The first and last lead of each row, in days.
LEADS = [(0, 0), (1, 1), (2, 6), (7, 13), (14, 29), (30, 59), (60, 119), (120, 211)]


def show(title: str, rows: dict) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(3).to_string()}\n", flush=True)


def tanzania(folder: Path) -> None:
    """Terciles of October to December rain, from four models' ensemble means."""
    ds = xr.load_dataset(folder / "seasonal_tanzania.nc").wasp.set_axes(lead_units="months")
    models = {str(name): ds.forecast.sel(model=name, drop=True) for name in ds.model.values}
    models["Mean of the four"] = ds.forecast.mean("model", keep_attrs=True)

    def rpss(ensemble: xr.DataArray) -> float:
        return float(ensemble.wasp.skill(ds.obs, "rpss", dim=...).rpss)

    rows = {}
    for name, raw in models.items():
        unbiased = raw.wasp.cross_validate(ds.obs, DriftCorrection("mean"), YEARS)
        calibrated = raw.wasp.cross_validate(ds.obs, BJP(censor=0), YEARS)
        by_cell = calibrated.wasp.skill(ds.obs, "rpss").rpss
        rows[name] = {
            "correlation": float(raw.wasp.skill(ds.obs, "correlation").correlation.mean()),
            # An ensemble mean is one member: it gives its own category all the probability.
            "raw": rpss(raw.expand_dims("member")),
            "less its bias": rpss(unbiased.expand_dims("member")),
            "BJP": rpss(calibrated),
            "cells above 0": float((by_cell > 0).sum() / by_cell.count()),
        }
    show(f"Tanzania, {int(by_cell.count())} cells: RPSS against climatology", rows)
    print(f"The four as raw members: RPSS {rpss(ds.forecast.wasp.set_axes(member='model')):.3f}")


def ireland(folder: Path) -> None:
    """Daily rain at one gauge, from 25 members of SEAS5."""
    ds = xr.load_dataset(folder / "seas5_ireland_daily.nc").wasp.set_axes(lead_units="days")
    reference = ds.forecast.wasp.cross_validate(ds.obs, Climatology(members=200), YEARS)
    forecasts = {"raw": ds.forecast}
    for model in (QuantileMapping(), CPP()):
        forecasts[type(model).__name__] = ds.forecast.wasp.cross_validate(ds.obs, model, YEARS)

    for title, fair in {"CRPSS": False, "fair CRPSS": True}.items():
        rows: dict = {}
        for first, last in [*LEADS, (0, 211)]:
            rows[f"days {first} to {last}"] = {
                name: float(
                    forecast.sel(lead=slice(first, last))
                    .wasp.skill(ds.obs, "crpss", reference, dim=..., fair=fair)
                    .crpss
                )
                for name, forecast in forecasts.items()
            }
        show(f"Ireland: {title} against the other years' days of the same month", rows)


def main(parts: list[str]) -> None:
    if folder := data_folder():
        for part in (tanzania, ireland):
            if not parts or part.__name__ in parts:
                part(folder)


if __name__ == "__main__":
    main(sys.argv[1:])
