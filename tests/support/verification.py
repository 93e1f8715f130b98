"""Synthetic ensembles and hindcasts for the tests of scores and rainfall indices."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.support import LAT, LON, monthly


def daily_rain(seed=0, days=400, members=None, start="2000-01-01"):
    """Independent days of skewed rain on the small grid, half of them exactly dry."""
    rng = np.random.default_rng(seed)
    coords = {"time": pd.date_range(start, periods=days)}
    coords |= {} if members is None else {"member": np.arange(members)}
    coords |= {"lat": LAT, "lon": LON}
    shape = [len(labels) for labels in coords.values()]
    values = rng.gamma(0.7, 12, shape) * (rng.random(shape) < 0.5)
    return xr.DataArray(values, coords, name="rain", attrs={"units": "mm"})


def as_hindcast(series, starts, leads):
    """A daily series looked up at start + lead, for leads in days."""
    start = xr.DataArray(pd.DatetimeIndex(starts), dims="start")
    lead = xr.DataArray(np.asarray(leads), dims="lead", attrs={"units": "days"})
    found = series.sel(time=start + lead.astype("m8[D]")).drop_vars("time")
    return found.assign_coords(start=start, lead=lead)


def seasonal_rain(members=7):
    """A skilful ensemble and 30 years of monthly rain, with an annual cycle in each cell."""
    rng = np.random.default_rng(0)
    shape = (360, len(LAT), len(LON))
    cycle = 60 + 40 * np.cos(np.arange(360)[:, None, None] * np.pi / 6 + rng.random(shape[1:]))
    signal = rng.standard_normal(shape)

    def draw():
        return monthly(cycle * np.exp(0.3 * (signal + rng.standard_normal(shape))), units="mm")

    return xr.concat([draw() for _ in range(members)], "member"), draw()


def as_issue(ensemble):
    """An ensemble's first November and February, labelled as `Fit.issue` labels two leads."""
    issue = ensemble.isel(time=[10, 13]).drop_vars("time").rename(time="lead")
    return issue.transpose("lead", "member", ...).assign_coords(
        lead=[3, 6],
        issued=pd.Timestamp("2026-08-01"),
        time=("lead", pd.to_datetime(["2026-11-01", "2027-02-01"])),
        season=("lead", ["SON 2026", "DJF 2026/27"]),
    )
