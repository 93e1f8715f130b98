"""Advice on how providers lay out their times, tables and grids."""

import numpy as np
import pandas as pd
import xarray as xr

import xwasp
from tests.advice.cases_values import BETWEEN, PLANE, STATIONS, onto
from tests.advice.following import Case, Code
from tests.advice.planted import ERROR, HINDCAST, LINE, Y, by_start, error, off, scored, stamped
from tests.inputs.sources import DAILY, HOURLY, HOURS, daily_grib, era5_hours, record

DAY = np.timedelta64(1, "D")
LAND_DAYS = era5_hours(land=True)[23::24]
DAY_TOTALS = HOURLY.resample(time="D").sum()
GRIB_HOURS = (
    daily_grib({"GRIB_stepType": "avg"})[:4]
    .assign_coords(step=np.arange(1, 6, dtype="m8[h]"))
    .copy(data=HOURLY.values.reshape(4, -1)[:, :5])
)
# Days 31 and 59 after 1 January end months, and day 45 does not.
SOME_DAYS = (
    by_start(DAILY, [0, 365], 60, "days")
    .sel(lead=[31, 45, 59])
    .assign_attrs(GRIB_dataType="fcmean")
)
WATER_YEARS = Y.resample(time="YS-OCT").mean()[1:-1]
WATER_YEARS_BY_ENDS = stamped(
    WATER_YEARS, WATER_YEARS.indexes["time"].shift(12, "MS")
).wasp.set_axes(stamps="end")
FIRST_YEARS = WATER_YEARS.time.dt.year.values
LONG_TABLE = (
    STATIONS.to_dataframe()
    .reset_index("station")
    .assign(punkt=lambda table: table.station.map({"a": 1, "b": 2, "c": 3}))[["punkt", "rain"]]
)

SST = PLANE.rename("sst").assign_attrs(units="K")
SST_ANOMALY = Y[:24].groupby("time.month") - Y[:24].groupby("time.month").mean()
BOX = {"my_index": xwasp.Box(0, 3, 0, 3)}
FAR_SST = (Y.shift(time=-1).fillna(40) * (PLANE[0].drop_vars("time") / 100)).rename("sst")
FAR_SST = FAR_SST.assign_coords(lon=FAR_SST.lon + 100).assign_attrs(units="K")
RAIN = Y.expand_dims(lat=[0.5], lon=[0.5, 1.5], axis=(1, 2))
UNREADABLE = PLANE.rename(lat="y", lon="x").assign_coords(
    y=[0, 1e5, 2e5, 3e5], x=[0, 1e5, 2e5, 3e5], crs=((), 0, {"grid_mapping_name": "unheard_of"})
)

YEARS = record(pd.date_range("2001", "2004-12-31"))
YEARS_BY_START = by_start(YEARS, range(130, 1450), 5, "days")


def forecasts_the_rain(fit):
    """`FAR_SST` holds the next month's rain."""
    return xr.corr(fit.predict(FAR_SST).mean("member"), RAIN) > 0.8


TIMES = [
    scored(
        "moved them yourself",
        '"start"',
        forecast=LAND_DAYS.copy(data=off(LAND_DAYS.values)).shift(valid_time=-1),
        y=DAY_TOTALS,
    ),
    Case(
        "moved them yourself",
        error,
        {"forecast": off(LAND_DAYS).where(LAND_DAYS.valid_time < HOURS[-1]), "y": DAY_TOTALS},
        {"forecast": Code('"end"')},
        ERROR,
    ),
    *(
        scored("matched by their beginnings", word, y=y, forecast=off(GRIB_HOURS))
        for word, y in [('"end"', stamped(HOURLY, HOURS.shift(1))), ('"start"', HOURLY)]
    ),
    scored("end no whole month", '"start"', forecast=off(SOME_DAYS), y=DAILY),
    *(
        scored(
            "may be numbered",
            word,
            y=stamped(WATER_YEARS, years),
            forecast=off(WATER_YEARS_BY_ENDS),
        )
        for word, years in [("- 1", FIRST_YEARS + 1), ("values, ", FIRST_YEARS)]
    ),
    Case(
        "give them the same",
        lambda x: xwasp.multi_model_mean([x, HINDCAST.wasp.totals(3) + 2]).isel(lead=-1),
        {"x": HINDCAST.wasp.totals(2)},
        {"x": Code("totals", "3", on="months")},
        HINDCAST.sum("lead") + 1,
        {"months": HINDCAST},
    ),
    Case(
        "what was forecast",
        lambda y: (
            (Y.wasp.fit(Y, xwasp.Outlook(window=1, members=5)).issue(Y) * 0 + 1e4)
            .wasp.probabilities(y)
            .squeeze()
        ),
        {"y": Y.resample(time="YS").sum()},
        {"y": Code("target")},
        [0, 0, 1],
        {"model": xwasp.Outlook(window=1), "record": Y},
    ),
    Case(
        "running mean begins",
        lambda x: x.wasp.intraseasonal(),
        {"x": YEARS_BY_START},
        {"result": Code("intraseasonal")},
        True,
        {"observed": YEARS},
        read=lambda signal: (
            signal.wasp.skill(YEARS.wasp.intraseasonal(), "correlation").correlation > 0.95
        ),
    ),
    Case(
        "call this on the daily hindcast",
        lambda x: x.wasp.intraseasonal_reference(YEARS),
        {"x": YEARS},
        {"result": Code("intraseasonal_reference")},
        lambda: (YEARS_BY_START * 0).wasp.intraseasonal_reference(YEARS),
        {"observed": YEARS, "hindcast": YEARS_BY_START},
    ),
    scored(
        "If those are stations",
        "rename",
        y=LONG_TABLE,
        forecast=off(STATIONS).assign_coords(station=[1, 2, 3]),
    ),
]

GRIDS = [
    Case(
        "define the region",
        lambda x, box=None: x.wasp.sst_indices({"my_index": box} if box else "nino34").my_index,
        {"x": SST},
        {"box": Code("Box")},
        SST_ANOMALY,
        {"south": 0, "north": 3, "west": 0, "east": 3},
    ),
    Case(
        "make it a coordinate",
        lambda x: x.wasp.sst_indices(BOX).my_index,
        {"x": SST.stack(cell=["lat", "lon"]).reset_index("cell").reset_coords()},
        {"x": Code("set_coords", "['lat', 'lon']")},
        SST_ANOMALY,
    ),
    Case(
        "projection cannot be read",
        onto,
        {"x": UNREADABLE},
        {"x": UNREADABLE.assign_coords(lat=("y", PLANE.lat.values), lon=("x", PLANE.lon.values))},
        BETWEEN,
    ),
    Case(
        "None of y's cells",
        lambda model: FAR_SST.wasp.fit(RAIN, model) if model else FAR_SST.wasp.onto(RAIN),
        {"model": None},
        {"model": Code("Outlook")},
        True,
        read=forecasts_the_rain,
    ),
    Case(
        "takes shared series",
        lambda x, y: x.wasp.fit(y, LINE),
        {"x": FAR_SST, "y": RAIN},
        {"result": Code("Outlook")},
        True,
        read=forecasts_the_rain,
    ),
]

CASES = TIMES + GRIDS
