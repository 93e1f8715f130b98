"""Synthetic records, and forecasts of them whose error is known."""

import pandas as pd
import xarray as xr

import xwasp
from tests.advice.following import Case, Code
from tests.inputs.sources import DAILY, MONTHLY

ERROR = 0.5  # Of every planted forecast. One that meets another time's value is out by far more.
Y = MONTHLY
STARTS = pd.date_range("1990", periods=24, freq="12MS")


def off(data):
    return data + ERROR


def by_start(series, rows, leads, units):
    """A series laid out by start and lead."""
    values = [series.values[row : row + leads] for row in rows]
    coords = {"start": series.time.values[rows], "lead": ("lead", range(leads), {"units": units})}
    return xr.DataArray(values, coords, ("start", "lead"), "rain", series.attrs)


FORECAST = off(Y)
ENSEMBLE = xr.concat([FORECAST - 0.1, FORECAST + 0.1], "member")
HINDCAST = off(by_start(Y, range(108, 396, 12), 3, "months"))
DAILY_HINDCAST = off(by_start(DAILY, range(40, 600, 20), 5, "days"))
LINE = xwasp.WASP(None, regressor=xwasp.Linear(ridge=0))


def error(forecast=FORECAST, y=Y, reference=None):
    return forecast.wasp.skill(y, "mae", reference=reference).mae


def scored(says, word, fill="...", *, change=None, right=ERROR, **given):
    """A forecast that is `ERROR` out, once the code has changed the first input given."""
    return Case(says, error, given, {change or next(iter(given)): Code(word, fill)}, right)


def stamped(data, stamps, dim="time", **attrs):
    return data.assign_coords({dim: (dim, stamps, attrs)})
