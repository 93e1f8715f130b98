"""Advice on starts, leads and members."""

import numpy as np
import xarray as xr

import xwasp
from tests.advice.following import Case, Code
from tests.advice.planted import (
    DAILY_HINDCAST,
    ENSEMBLE,
    ERROR,
    HINDCAST,
    STARTS,
    Y,
    by_start,
    error,
    off,
    scored,
    stamped,
)
from tests.inputs.sources import DAILY, accumulated_grib, monthly_grib, yearly_starts

OBSERVED = HINDCAST - ERROR
UNNAMED = ENSEMBLE.rename(member="draw")
TWO_YEARS = off(by_start(Y, range(0, 240, 12), 24, "months"))
NO_UNITS = stamped(TWO_YEARS, range(24), "lead")
MAYS = by_start(Y, range(112, 400, 12), 3, "months")
SUMMED = DAILY_HINDCAST.cumsum("lead")
STARTS_360 = xr.date_range("2001-01-01", periods=3, calendar="360_day")
CUT_SHORT = monthly_grib(Y.indexes["time"][:30], ("verifying_time", "time"))[:30]
YEAR_OF_DAYS = by_start(DAILY, [0, 365], 365, "days")


def is_too_high(forecast):
    return forecast.wasp.pit(Y) < 1 / 3


def chances(forecast):
    return forecast.wasp.probabilities(thresholds=[40]).isel(category=1).mean()


def brier(forecast):
    return forecast.wasp.skill(Y, "brier", thresholds=[40]).brier.mean()


CASES = [
    Case(
        "only years",
        lambda x, y=MAYS: x.wasp.cross_validate(y, xwasp.DriftCorrection("mean")),
        {"x": stamped(off(MAYS), range(1990, 2014), "start")},
        {"x": Code("assign_coords", "y.start.values")},
        MAYS,
    ),
    Case(
        "number of leads is unclear",
        lambda forecast: error(forecast).compute(),
        {"forecast": CUT_SHORT.chunk()},
        {"forecast": Code("compute")},
        0,
    ),
    Case(
        "different lengths",
        lambda x: xwasp.multi_model_mean([x, TWO_YEARS.wasp.lead_years()]),
        {"x": TWO_YEARS},
        {"x": Code("lead_years")},
        TWO_YEARS.values.reshape(-1, 2, 12).sum(axis=2),
    ),
    scored("repeated leads", "drop_duplicates", forecast=HINDCAST.isel(lead=[0, 1, 1, 2])),
    scored("has no units", "set_axes", forecast=NO_UNITS),
    scored("could be the start", "start=", forecast=NO_UNITS.rename(start="time")),
    scored("single start date", "expand_dims", forecast=HINDCAST.isel(start=3)),
    scored("no lead among", "set_axes", "'ahead'", forecast=HINDCAST.rename(lead="ahead")),
    scored("holds start dates", "set_axes", y=OBSERVED.rename(start="time"), forecast=HINDCAST),
    scored("plain series", "mean", y=ENSEMBLE - ERROR),
    scored("one value for each", "isel", y=OBSERVED.expand_dims(member=2), forecast=HINDCAST),
    scored(
        "y is annual",
        "lead_years",
        forecast=TWO_YEARS,
        y=Y.resample(time="YS").sum(),
        right=12 * ERROR,
    ),
    scored(
        "several dims",
        "set_axes",
        forecast=off(Y).rename(time="first").expand_dims(second=STARTS[:2], axis=-1),
    ),
    scored(
        "convert the series",
        "convert_calendar",
        y=DAILY,
        forecast=stamped(off(by_start(DAILY, [0, 1, 2], 5, "days")), STARTS_360, "start"),
    ),
    scored(
        "may end the steps",
        '"end"',
        forecast=off(monthly_grib(yearly_starts(5))).drop_attrs().wasp.set_axes(start="time"),
    ),
    scored(
        "accumulated from its start", "deaccumulate", forecast=accumulated_grib(), y=DAILY, right=0
    ),
    Case(
        "cover up to 3 days",
        lambda totals: error(totals.wasp.deaccumulate(), DAILY),
        {"totals": accumulated_grib().isel(step=[0, 1, 2, 5])},
        {"totals": accumulated_grib().isel(step=[0, 1, 2])},
        0,
    ),
    Case(
        "not 0 at lead 0",
        lambda x: error(x.wasp.deaccumulate(), DAILY),
        {"x": SUMMED},
        {"x": Code('"start"')},
        ERROR,
    ),
    Case(
        "distinct values with units",
        lambda x: error(x.wasp.deaccumulate(), DAILY),
        {"x": stamped(SUMMED, range(1, 6), "lead")},
        {"x": Code("set_axes", "'days'")},
        ERROR,
    ),
    Case(
        "If their units are wrong",
        lambda x: x.wasp.totals(3).isel(lead=-1),
        {"x": stamped(HINDCAST, range(3), "lead", units="years")},
        {"x": Code("set_axes")},
        HINDCAST.sum("lead"),
    ),
    Case(
        "not a run of months",
        lambda x: x.wasp.lead_years(),
        {"x": YEAR_OF_DAYS},
        {"result": Code("totals")},
        YEAR_OF_DAYS.values.sum(axis=1, keepdims=True),
    ),
    Case("an ensemble", is_too_high, {"forecast": UNNAMED}, {"forecast": Code("set", "'draw'")}, 1),
    Case(
        "probabilities needs an ensemble",
        chances,
        {"forecast": UNNAMED},
        {"forecast": Code("set_axes", "'draw'")},
        (ENSEMBLE > 40).mean(),
    ),
    *(
        Case(
            says,
            brier,
            {"forecast": forecast},
            {"forecast": code},
            np.square((ENSEMBLE > 40).mean("member") - (Y > 40)).mean(),
        )
        for says, forecast, code in [
            ("Scoring categories", UNNAMED, Code("set_axes", "'draw'")),
            ("both members and", ENSEMBLE.expand_dims(category=1), Code("rename", "'kind'")),
        ]
    ),
]
