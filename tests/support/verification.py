"""Synthetic daily ensembles and hindcasts for the tests of scores and rainfall indices."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.support import LAT, LON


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
