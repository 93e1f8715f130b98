"""Advice on units, packing, fill values, tables and cells."""

import numpy as np
import pandas as pd
import xarray as xr

import xwasp
from tests.advice.following import Case, Code
from tests.advice.planted import ERROR, FORECAST, LINE, Y, error, off, scored
from tests.inputs.sources import DAILY

METRES = (FORECAST / 1000).assign_attrs(units="m")
HEAT = (Y / 10).rename("t").assign_attrs(units="degC")
INDEX = (Y * 2 + 1).rename("index").assign_attrs(units="hPa").to_dataset()
STATIONS = xr.concat([Y, Y * 2, Y * 3], pd.Index(list("abc"), name="station"))
FRAME = Y.to_series().to_frame()
HAS_FILL = Y.time.dt.year == 1990
LAT = xr.DataArray([0.0, 1, 2, 3], dims="lat").pipe(lambda lat: lat.assign_coords(lat=lat))
LON = LAT.rename(lat="lon")
PLANE = (Y[:24] + LAT + 2 * LON).assign_attrs(units="mm")
BETWEEN = PLANE.interp(lat=[0.5, 1.5], lon=[0.5, 2.5])
POINTS = STATIONS.drop_vars("station").assign_coords(
    lat=("station", [0.0, 1, 2]), lon=("station", [0.0, 1, 2])
)


def in_metres(rain):
    return (rain / 1000).assign_attrs(units="m")


def total(x):
    return x.wasp.rainfall_indices().PRCPTOT0


def spi(x):
    return x.wasp.spi(1)


def predicted(x):
    return INDEX.wasp.fit(Y, LINE).predict(x)


def onto(x):
    return x.wasp.onto(BETWEEN).transpose(*BETWEEN.dims)


UNITS = [
    scored("attribute is wrong", "assign_attrs", forecast=FORECAST.assign_attrs(units="rain")),
    scored("still be packed", "decode_cf", forecast=(METRES * 8).assign_attrs(scale_factor=1 / 8)),
    scored("still be packed", "add_offset", forecast=METRES.assign_attrs(scale_factor=1 / 8)),
    scored("not numeric", "astype", forecast=FORECAST.astype(str)),
    scored(
        "anomalies without",
        "on_scale",
        forecast=off(HEAT),
        y=(HEAT + 273.15).assign_attrs(units="K").chunk(),
    ),
    scored(
        "anomalies without",
        "difference",
        forecast=off(HEAT),
        y=HEAT.assign_attrs(units="K").chunk(),
    ),
    scored(
        "ERA5's attributes",
        "drop_attrs",
        forecast=(off(Y * 2) / 1000).assign_attrs(units="m", GRIB_stepType="avgad"),
        y=Y * 2,
    ),
    Case(
        "was fitted in",
        predicted,
        {"x": INDEX.assign(index=INDEX["index"].assign_attrs(units="mbars!"))},
        {"x": Code("assign_attrs")},
        Y,
    ),
    *(
        Case(says, total, {"x": x}, {"x": Code(word)}, DAILY.sum())
        for says, x, word in [
            ("known units of rain", DAILY.assign_attrs(units="rain"), "assign_attrs"),
            ("far above any", DAILY.assign_attrs(units="m"), "assign_attrs"),
        ]
    ),
    Case(
        "hardly ever falls",
        total,
        {"x": DAILY[:200].cumsum("time")},
        {"x": Code("accumulated=False")},
        DAILY[:200].cumsum("time").sum(),
    ),
    Case(
        "negative rain",
        spi,
        {"x": Y.where(~HAS_FILL, -999)},
        {"x": Code("where")},
        lambda: spi(Y.where(~HAS_FILL)),
    ),
    Case(
        "negative rain",
        spi,
        {"x": Y.where(~HAS_FILL, -2)},
        {"x": Code("clip")},
        lambda: spi(Y.where(~HAS_FILL, 0)),
    ),
    Case(
        "degree-days",
        lambda x: x.wasp.totals("year"),
        {"x": HEAT},
        {"x": Code("assign_attrs")},
        HEAT.resample(time="YS").sum(),
    ),
]

TABLES = [
    scored("several variables", "y[", y=xr.Dataset({"rain": Y, "t": HEAT})),
    scored(
        "each is a station",
        "to_dataarray",
        y=xr.Dataset(
            {name: in_metres(STATIONS.sel(station=name, drop=True)) for name in "abc"}
        ).assign(crs=0),
        right=ERROR / 1000,
        forecast=off(STATIONS),
    ),
    scored("are not numeric", "drop", y=FRAME.assign(flag="good")),
    scored(
        "several columns of values",
        "drop",
        y=STATIONS.to_dataframe().reset_index().assign(other=1.0),
        forecast=off(STATIONS),
    ),
    Case(
        "no dates in its index",
        error,
        {"y": FRAME.reset_index(drop=True)},
        {"y": Code("set_axis")},
        ERROR,
        {"dates": Y.time.values},
    ),
]

CELLS = [
    scored("Bring them together", "onto", forecast=off(PLANE), y=BETWEEN),
    scored(
        "same cells from both",
        "reindex",
        y=STATIONS[:2],
        forecast=off(STATIONS),
        right=[ERROR, ERROR, np.nan],
    ),
    scored(
        "drop the positions",
        "drop_vars",
        y=POINTS.assign_coords(lat=POINTS.lat + 9),
        forecast=off(POINTS),
    ),
    Case(
        "no latitude and longitude",
        onto,
        {"x": PLANE.drop_vars(["lat", "lon"])},
        {"x": Code("assign_coords", "[0.0, 1, 2, 3]")},
        BETWEEN,
    ),
    Case(
        "holds fractions",
        lambda mask: PLANE.wasp.regional_means(mask).squeeze(),
        {"mask": (LAT == 0) * (LON + 1) / 8},
        {"mask": Code("expand_dims")},
        Y[:24] + 4,
    ),
    Case(
        "no known extent",
        lambda method: PLANE.wasp.onto(POINTS, method).transpose("time", ...),
        {"method": "mean"},
        {"method": "bilinear"},
        Y.values[:24, None] + [0, 3, 6],
    ),
]

MODELS = [
    Case(
        "has a predictor dim",
        lambda x: x.wasp.fit(DAILY, xwasp.QuantileMapping("empirical")).predict(x).median(),
        {"x": xr.concat([DAILY * 2, DAILY * 0], pd.Index(["a", "b"], name="predictor"))},
        {"x": Code("sel", "'a'")},
        DAILY.median(),
    ),
    Case(
        "strong annual cycle",
        lambda y: Y.wasp.anomalies().rename("index").wasp.fit(y, LINE).predict(Y.wasp.anomalies()),
        {"y": Y + 30 * Y.time.dt.month},
        {"y": Code("anomalies")},
        Y.groupby("time.month") - Y.groupby("time.month").mean(),
    ),
    Case(
        "newest forecasts are NaN",
        lambda x, fit: fit.predict(x),
        {"x": INDEX.where(INDEX.time < INDEX.time[-2]), "fit": INDEX.wasp.fit(Y, LINE)},
        {"result": Code("fit.issue")},
        Y[-3],
        notice="is issued from then",
    ),
    Case(
        "folds its transform",
        lambda x, y: x.wasp.fit(y).transform(x),
        {"x": INDEX["index"], "y": Y},
        {"result": Code("x.wasp.transform")},
        lambda: INDEX["index"].wasp.fit(Y, xwasp.VarianceTransform()).transform(INDEX["index"]),
    ),
]

CASES = UNITS + TABLES + CELLS + MODELS
