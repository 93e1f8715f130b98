"""The skill of rain post-processing, leaving one year out.

The parts are "innsbruck" and "iberia", which score daily values, and "synthetic_indices" and
"iberia_indices", which compare the methods over the twelve indices as Figure 2 of Li, Jin and Shao
(2021) does. Name some to run only those.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xwasp
from benchmarks.harness import data_folder, report
from xwasp import CPP, Climatology, LeaveOneYearOut, QuantileMapping

METHODS = {
    "QM-EM": QuantileMapping("empirical"),
    "QM-HY": QuantileMapping(),
    "CPP-EM": CPP("empirical"),
    "CPP-HY": CPP(),
}
POOLED = {"CPP-HY, months=3": CPP(months=3)}
YEARS = LeaveOneYearOut()


def forecasts(x: xr.DataArray, y: xr.DataArray, models: dict) -> Iterator[tuple[str, xr.DataArray]]:
    yield "raw", x
    for name, model in models.items():
        yield name, x.wasp.cross_validate(y, model, YEARS)


def daily_scores(x: xr.DataArray, y: xr.DataArray) -> pd.DataFrame:
    """Scores over all days and cells, against the other years' values of the same month."""
    reference = x.wasp.cross_validate(y, Climatology(members=200), YEARS)
    metrics = ["crpss", "alpha_index", "relative_bias", "interval_width"]
    rows = {
        name: forecast.wasp.skill(y, metrics, reference, list(y.dims)).to_pandas()
        for name, forecast in forecasts(x, y, METHODS | POOLED)
    }
    return pd.DataFrame(rows).T


def show(title: str, table: pd.DataFrame, digits: int) -> None:
    print(f"\n{title}\n{table.astype(float).round(digits).to_string()}\n", flush=True)


def innsbruck(folder: Path) -> None:
    ds = xr.load_dataset(folder / "innsbruck.nc")
    table = daily_scores(ds.fcst, ds.obs)
    show("Innsbruck", table, 4)
    report("Innsbruck, default CPP: CRPS skill", table.crpss["CPP-HY"], at_least=0.08)
    report("Innsbruck, default CPP: α-index", table.alpha_index["CPP-HY"], at_least=0.97)
    report("Innsbruck, CPP(months=3): CRPS skill", table.crpss.iloc[-1], at_least=0.093)


def read_iberia(folder: Path) -> tuple[xr.DataArray, xr.DataArray]:
    """The forecasts, and the observations of the cell that each of their points is in."""
    x, y = (xr.load_dataset(folder / f"iberia_{name}.nc").pr for name in ("cfs", "eobs"))
    return x, y.reindex(lat=x.lat, lon=x.lon, method="nearest", tolerance=0.25)


def as_hindcast(winters: xr.DataArray) -> xr.DataArray:
    """Each winter as 90 leads from 1 December."""
    starts = winters.time[(winters.time.dt.month == 12) & (winters.time.dt.day == 1)].values
    start = xr.DataArray(starts, {"start": starts})
    lead = xr.DataArray(np.arange(90), {"lead": ("lead", np.arange(90), {"units": "days"})})
    return winters.sel(time=start + lead * np.timedelta64(1, "D")).drop_vars("time")


def iberia(folder: Path) -> None:
    x, y = read_iberia(folder)
    table = daily_scores(x, y)
    show(f"Iberia, {int(y.notnull().any('time').sum())} cells", table, 4)
    report("Iberia, default CPP: CRPS skill", table.crpss["CPP-HY"], at_least=-0.03)
    x = as_hindcast(x)
    found, reference = (
        x.wasp.cross_validate(y, model, YEARS) for model in (CPP(), Climatology(members=200))
    )
    skill = found.wasp.skill(y, "crpss", reference, ["start", "lead", "lat", "lon"]).crpss
    report("Iberia as 90 leads, default CPP: CRPS skill", float(skill), at_least=-0.03)


def index_scores(title: str, x: xr.DataArray, y: xr.DataArray) -> None:
    """Score the indices of each hindcast's whole span, against those of the other years.

    The plain CRPS is the paper's, and favours large ensembles. The fair one does not, but it scores
    the reference as if it had infinitely many years, which no fitted model has.
    """
    observed = y.wasp.rainfall_indices(like=x).drop_vars("n_valid")
    per_year = np.unique(x.start.dt.month).size
    others = range(per_year, x.sizes["start"], per_year)
    reference = xr.concat([observed.roll(start=shift) for shift in others], "member")
    measures = {
        "bias of the ensemble mean": ("relative_bias", False),
        "CRPS skill": ("crpss", False),
        "fair CRPS skill": ("crpss", True),
    }
    tables = {measure: pd.DataFrame() for measure in measures}
    for name, forecast in forecasts(x, y, METHODS):
        for index, values in forecast.wasp.rainfall_indices(y)[list(observed)].items():
            truth, dims = observed[index], list(observed[index].dims)
            for measure, (metric, fair) in measures.items():
                score = values.wasp.skill(truth, metric, reference[index], dims, fair=fair)
                tables[measure].loc[index, name] = 100 * float(score[metric])
    for measure, table in tables.items():
        show(f"{title}: {measure}, %", table, 1)


def iberia_indices(folder: Path) -> None:
    x, y = read_iberia(folder)
    index_scores("Iberia, 90 days", as_hindcast(x), y)


def main(parts: list[str]) -> None:
    if not parts or "synthetic_indices" in parts:
        ds = xwasp.datasets.daily()
        index_scores("Synthetic, 31 days", ds.forecast, ds.rain)
    if folder := data_folder():
        for part in (innsbruck, iberia, iberia_indices):
            if not parts or part.__name__ in parts:
                part(folder)


if __name__ == "__main__":
    main(sys.argv[1:])
