"""Advice on time stamps, and on records whose steps differ."""

import numpy as np
import pandas as pd
import xarray as xr

import xwasp
from tests.advice.following import Case, Code
from tests.advice.planted import ERROR, FORECAST, Y, error, off, scored, stamped
from tests.inputs.sources import DAILY, HOURLY, MONTHS, era5_hours, record

DATES = "xr.date_range('1981-01', periods=504, freq='MS')"
ROWS = Y.swap_dims(time="row")
ENDS = stamped(Y, MONTHS.shift(1), bounds="time_bnds")
LATE = stamped(Y, MONTHS + pd.Timedelta(days=15))
DECEMBERS = Y[11::12]
YEARS = Y.resample(time="YS").mean()
WATER_YEARS = Y.resample(time="YS-OCT").mean()[1:-1]
SEASONS = Y.resample(time="QS-DEC").mean()[1:-1]
# Weeks from the third day. The forecast's last is not whole, and must not be scored.
WEEKS = DAILY[2:].coarsen(time=7, boundary="trim", coord_func="min").mean()
DAY_TOTALS = HOURLY.resample(time="D").sum()
DAYS_360 = stamped(DAILY[:60], xr.date_range("2001-01-01", periods=60, calendar="360_day"))
LONG_DAILY = record(pd.date_range("1981-01-01", "2000-03-05"))
MONTH_TOTALS = LONG_DAILY.resample(time="MS").sum()[:-1]
LAND_DAYS = era5_hours(land=True)[23::24].drop_encoding()
DEKADS = DAILY[DAILY.time.dt.day.isin([1, 11, 21])]
IN_365THS = np.repeat([2003, 2004], 365) + np.tile(np.arange(365) / 365, 2)

STAMPS = [
    scored("written as numbers", "%Y%m", y=stamped(Y, MONTHS.year * 100 + MONTHS.month)),
    scored("written as numbers", "round", y=stamped(Y, MONTHS.year + MONTHS.month / 100)),
    *(
        scored("not dates or numbers", "format", y=stamped(Y, list(MONTHS.strftime(pattern))))
        for pattern in ("%d/%m/%Y", "%m/%d/%Y", "%b %Y")
    ),
    scored("durations", "2000", y=stamped(Y[228:], MONTHS[228:] - MONTHS[228])),
    scored("counts rows", "swap_dims", y=ROWS.rename(time="date").rename(row="time")),
    scored("swap_dims", "swap_dims", y=ROWS),
    scored("single time", "expand_dims", y=Y[5]),
    scored("no time coordinate", "assign_coords", f"time={DATES}", y=Y.drop_vars("time")),
    scored("be read as dates", "assign", DATES, y=stamped(Y, range(504), units="moons since x")),
    scored("plain numbers", "assign", "'1981', periods=504, freq='MS'", y=stamped(Y, range(504))),
    scored("as CESM does", '"end"', y=ENDS),
    scored("as CESM does", '"start"', y=stamped(Y[1:493], MONTHS[1:493], bounds="time_bnds")),
    scored("repeated times", "drop_duplicates", y=xr.concat([Y, Y[:99]], "time")),
    scored("repeated times", "last", y=xr.concat([Y[:99] * 0, Y], "time")),
    scored("repeated times", "mean", y=xr.concat([Y, LATE[:9]], "time")),
    scored("repeated times", "sum", y=xr.concat([Y[:9] / 2, Y[9:], LATE[:9] / 2], "time")),
    scored("not correspond", "convert", forecast=off(DAYS_360[:5]), y=DAILY[:5], right=ERROR),
    scored("stamp each day", '"end"', forecast=off(LAND_DAYS), y=DAY_TOTALS),
    Case(
        "seems to be accumulated",
        lambda x: x.wasp.totals("day"),
        {"x": era5_hours(land=True)},
        {"x": Code("deaccumulate")},
        DAY_TOTALS,
    ),
    Case(
        "move the ends back",
        error,
        {"forecast": off(era5_hours()), "y": HOURLY.wasp.set_axes(stamps="start")},
        {"forecast": Code("set_axes")},
        ERROR,
    ),
    Case(
        "not evenly spaced",
        lambda x: x.wasp.decompose(levels=2).sum("band"),
        {"x": DEKADS},
        {"x": Code("range")},
        DEKADS,
    ),
    Case(
        "366 days",
        error,
        {"y": stamped(DAILY, IN_365THS), "forecast": off(DAILY)},
        {"y": stamped(DAILY, xr.date_range("2001-01-01", periods=730, calendar="noleap"))},
        ERROR,
    ),
    Case(
        "is not a period",
        lambda base: stamped(Y, MONTHS.shift(-240)).wasp.anomalies(base=base)[::12],
        {"base": 1.5},
        {"base": Code("slice")},
        Y[::12] - Y[:360:12].mean(),
    ),
    Case(
        "needs dates",
        lambda y: error(off(YEARS), y.wasp.set_axes(stamps="end") if y.time[0] > 1981 else y),
        {"y": stamped(YEARS, range(1982, 2024))},
        {"y": Code("assign_coords", "y.time - 1")},
        ERROR,
    ),
]

STEPS = [
    scored("select those months", "isin", change="y", forecast=off(DECEMBERS)),
    scored("as gaps", "resample", y=DECEMBERS),
    scored("from January", "totals", change="y", forecast=off(YEARS)),
    scored("from October", "totals", change="y", forecast=off(WATER_YEARS)),
    scored("begins in March", "totals", change="y", forecast=off(SEASONS)),
    scored("annual", "totals", change="forecast", y=Y.wasp.totals("DJF", how="mean")),
    scored("7 days", "coarsen", forecast=off(DAILY[:-3]), y=WEEKS),
    scored("daily", "totals", forecast=off(DAILY[:-9]), y=DAILY.resample(time="MS").mean()),
    scored(
        "either side of New Year",
        "- 1",
        forecast=off(stamped(DECEMBERS, DECEMBERS.indexes["time"] + pd.DateOffset(months=1))),
        y=DECEMBERS,
    ),
    scored(
        "either side of New Year",
        "- 1",
        forecast=off(stamped(DECEMBERS, np.arange(1982, 2024) + 0.04)),
        y=DECEMBERS,
    ),
    Case(
        "takes monthly rain",
        lambda x: x.wasp.spi(1),
        {"x": LONG_DAILY},
        {"x": Code("totals")},
        lambda: MONTH_TOTALS.wasp.spi(1),
    ),
    Case(
        "Outlook takes monthly",
        lambda y: xwasp.Outlook().target(y),
        {"y": LONG_DAILY},
        {"result": Code("totals")},
        MONTH_TOTALS,
    ),
    Case(
        "pass daily data",
        lambda x: x.wasp.rainfall_indices(),
        {"x": HOURLY[:-5]},
        {"result": Code("totals")},
        DAY_TOTALS[:-1],
    ),
    Case(
        "not monthly",
        lambda x: x.wasp.lead_years(),
        {"x": DAILY},
        {"result": Code("totals")},
        DAILY.values.reshape(2, 365).sum(axis=1),
    ),
]

MODEL = xwasp.Outlook(window=3, lead=3)
WINDOWS = MODEL.target(Y)
PLAIN = WINDOWS.drop_attrs().assign_attrs(units="mm")
RECORD = {"model": MODEL, "record": Y}
TARGETS = [
    *(
        Case(says, error, {"forecast": off(WINDOWS), "y": y}, {"y": Code(word)}, ERROR, RECORD)
        for says, y, word in [
            ("may be the monthly record", Y, "model.target"),
            ("may be the monthly record", PLAIN, "assign_attrs"),
            ("but y is a 6-month", Y.wasp.totals(6), "model.target"),
        ]
    ),
    scored(
        "of single steps",
        "totals",
        "3, how='mean'",
        forecast=FORECAST,
        y=Y.wasp.totals(3, how="mean"),
    ),
    scored("of single steps", "assign_attrs", forecast=off(PLAIN), y=Y.wasp.totals(3)),
    Case(
        "false skill",
        lambda reference: off(WINDOWS).wasp.skill(WINDOWS, "msss", reference=reference).msss,
        {"reference": PLAIN + 1},
        {"reference": Code("assign_attrs")},
        1 - ERROR**2,
    ),
]

CASES = STAMPS + STEPS + TARGETS
