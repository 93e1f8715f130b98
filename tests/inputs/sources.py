"""Synthetic data in the layouts of real sources. Each forecast is perfect for a known record."""

import numpy as np
import pandas as pd
import xarray as xr

MONTHS = pd.date_range("1981-01", "2022-12", freq="MS")
DAYS = pd.date_range("2001-01-01", periods=730)
HOURS = pd.date_range("2001-01-01", periods=24 * 12, freq="h")
START = {"standard_name": "forecast_reference_time", "long_name": "initial time of forecast"}
STEP = {"standard_name": "forecast_period", "long_name": "time since forecast_reference_time"}
FORECAST_MONTH = {"long_name": "months since forecast_reference_time", "units": "1"}
MONTHLY_MEAN = {"GRIB_dataType": "fcmean", "GRIB_stepType": "instant", "units": "mm"}
ACCUM = {"GRIB_stepType": "accum", "units": "kg m**-2"}


def record(time, seed=0):
    values = np.random.default_rng(seed).gamma(2, 20 if time is MONTHS else 2, len(time))
    return xr.DataArray(values, {"time": time}, name="rain", attrs={"units": "mm"})


MONTHLY = record(MONTHS)
DAILY = record(DAYS)
HOURLY = record(HOURS)


def yearly_starts(month, years=24):
    return pd.date_range(f"1993-{month}-01", periods=years, freq="12MS")


def lagged_starts():
    """Each 1 January, and 17 and 25 December before it."""
    firsts = yearly_starts(1)
    return firsts.union(firsts - pd.Timedelta(days=7)).union(firsts - pd.Timedelta(days=15))


def messages(starts):
    """A row for each message of a monthly GRIB file, with every key that cfgrib can index by."""
    rows = []
    for start in starts:
        first = start + pd.offsets.MonthBegin(0)
        for count in (1, 2, 3):
            month = first + pd.DateOffset(months=count - 1)
            end = month + pd.DateOffset(months=1)
            value = float(MONTHLY.loc[month])
            rows.append((start, first, end - start, count, month, end, value))
    keys = ["time", "indexing_time", "step", "forecastMonth", "verifying_time", "valid_time"]
    return pd.DataFrame(rows, columns=[*keys, "value"])


def monthly_grib(starts, time_dims=("time", "step")):
    """A monthly forecast, as cfgrib opens it with these `time_dims`."""
    table = messages(starts).groupby(list(time_dims)).value.first()
    data = table.to_xarray().rename("tprate").assign_attrs(MONTHLY_MEAN)
    attrs = {"time": START, "indexing_time": START, "step": STEP, "forecastMonth": FORECAST_MONTH}
    for dim in time_dims:
        data[dim].attrs = attrs.get(dim, {"standard_name": "time"})
    if "valid_time" in time_dims:
        data.valid_time.encoding = {"units": "seconds since 1970-01-01T00:00:00"}
    if time_dims == ("time", "step"):
        valid = (data.time + data.step).variable
        data = data.assign_coords(valid_time=(valid.dims, valid.values, {"standard_name": "time"}))
    return data


def plain_monthly(starts):
    """The same forecast with leads in months from 0."""
    values = messages(starts).value.to_numpy().reshape(-1, 3)
    coords = {"time": ("time", starts, START), "lead": ("lead", [0, 1, 2], {"units": "months"})}
    return xr.DataArray(values, coords, ("time", "lead"), "tprate", {"units": "mm"})


def daily_grib(attrs, steps=(1, 2, 3, 4, 5)):
    """Each day's value, at the step that ends it."""
    values = [DAILY.values[first + np.array(steps) - 1] for first in range(0, 600, 3)]
    coords = {
        "time": ("time", DAYS[:600:3], START),
        "step": ("step", pd.to_timedelta(steps, "D"), STEP),
    }
    return xr.DataArray(values, coords, ("time", "step"), "tp", attrs)


def accumulated_grib(with_zero=True):
    totals = daily_grib(ACCUM).cumsum("step").assign_attrs(ACCUM)
    if not with_zero:
        return totals
    totals = totals.reindex(step=pd.to_timedelta(range(6), "D"), fill_value=0)
    return totals.assign_coords(step=totals.step.assign_attrs(STEP))


def era5_hours(land=False):
    """Hours stamped at their ends. ERA5-Land's add up from each midnight."""
    values = HOURLY.values.reshape(-1, 24).cumsum(axis=1).ravel() if land else HOURLY.values
    attrs = ACCUM | {"GRIB_iDirectionIncrementInDegrees": 0.1 if land else 0.25}
    data = xr.DataArray(values, {"valid_time": HOURS.shift(1)}, name="tp", attrs=attrs)
    data.valid_time.encoding = {"units": "seconds since 1970-01-01"}
    return data


def errors(forecast, observed):
    """The mean absolute error at each lead."""
    return np.atleast_1d(forecast.wasp.skill(observed, "mae").mae.values).round(9).tolist()


def without_attributes(data):
    with xr.set_options(keep_attrs=False):
        return data * 1
