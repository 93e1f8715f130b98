"""Advice that is only an option. Those of other options are beside their operations' own tests."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xwasp
from tests.advice.cases_models import INDEX, in_sample
from tests.advice.cases_sources import SST, SST_ANOMALY
from tests.advice.cases_values import PLANE
from tests.advice.following import Case
from tests.advice.planted import ENSEMBLE, HINDCAST, Y, by_start, stamped

BALANCE = (Y - 40).assign_attrs(units="mm")
FAR_GAUGE = xr.DataArray([0.0], {"lat": ("station", [3.0]), "lon": ("station", [9.0])}, "station")
CHANCES = ENSEMBLE.wasp.probabilities(thresholds=[40])
BRIER = np.square((ENSEMBLE > 40).mean("member") - (Y > 40)).mean()
THIRTY_ONE = np.arange(93.0).reshape(3, 31)
DATES = ["1990-01-01", "1990-02-01", "1990-03-01"]


def option(says, call, right, **options):
    """`call(**options)` gives `right`, where `call()` says `says`."""
    return Case(says, lambda options: call(**options), {"options": {}}, {"options": options}, right)


def reading(text, reader=xwasp.read_stations, encoding="utf-8", **fixed):
    def read(**options):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table.csv")
            path.write_text(text, encoding)
            table = reader(path, **fixed, **options)
        return table.to_dataarray().T if isinstance(table, xr.Dataset) else table

    return read


def table(*rows, header="date,A"):
    return "\n".join([header, *(f"{date},{row}" for date, row in zip(DATES, rows, strict=True))])


def first_month(**options):
    return reading("date,A\n1/2/1990,1\n1/3/1990,2")(**options).time.dt.month[0]


def target_of(y):
    return lambda **options: xwasp.Outlook(**options).target(y)


def follows_three_years(**options):
    observed = by_start(Y, range(36), 1, "months")
    x = observed + np.random.default_rng(0).normal(0, 2, observed.shape)
    members = in_sample(x, Y, xwasp.BJP(censor=0, **options))
    return xr.corr(members.mean("member"), observed) > 0.9


def scaled(scaling):
    return xwasp.WASP(xwasp.VarianceTransform(scaling=scaling))


def newest(scaling="period"):
    return INDEX.wasp.fit(Y, scaled(scaling)).predict(INDEX[-1:])


FILES = [
    option("dayfirst=True", first_month, 2, dayfirst=True),
    option("dayfirst=False", first_month, 1, dayfirst=False),
    *(
        option("pass fill_value=[]", reading(table(-999, -999, -999), reader), -999, fill_value=[])
        for reader in (xwasp.read_stations, xwasp.read_index)
    ),
    option("fill_value='-'", reading(table(1, " -   ", 3)), [[1], [np.nan], [3]], fill_value="-"),
    option(
        "decimal=','",
        reading("date;A\n1990-01;1.500\n1990-02;2.500"),
        [[1500], [2500]],
        decimal=",",
    ),
    option(
        "pass station=",
        reading("date,element,value\n1990-01,a,1\n1990-01,b,2\n1990-02,a,3\n1990-02,b,4"),
        [[1, 2], [3, 4]],
        station="element",
    ),
    option(
        "layout='wide'",
        reading(pd.DataFrame(THIRTY_ONE, pd.Index(DATES, name="date"), range(1, 32)).to_csv()),
        THIRTY_ONE,
        layout="wide",
    ),
]

MODELS = [
    option("signed=True", target_of(BALANCE), BALANCE, signed=True, window=1),
    option(
        "spi=False and window=1",
        lambda spi=True, window=3: target_of(Y.wasp.anomalies().drop_attrs().rename("z"))(
            spi=spi, window=window
        ),
        lambda: Y.groupby("time.month") - Y.groupby("time.month").mean(),
        spi=False,
        window=1,
    ),
    option("by=None", follows_three_years, True, by=None),
    option(
        "scaling='frozen'",
        newest,
        lambda: in_sample(INDEX, Y, scaled("frozen"))[-1],
        scaling="frozen",
    ),
]

OPERATIONS = [
    option(
        "boundary='periodic'",
        lambda boundary="causal": Y.wasp.decompose(method="dwt", levels=2, boundary=boundary).sum(
            "band"
        ),
        Y,
        boundary="periodic",
    ),
    option(
        "levels=",
        lambda levels=12: Y.wasp.decompose(levels=levels).sum("band")[-9:],
        Y[-9:],
        levels=7,
    ),
    option(
        "raise max_distance=",
        lambda **options: PLANE.wasp.onto(FAR_GAUGE, "nearest", **options).squeeze(),
        PLANE[:, -1, -1],
        max_distance=700,
    ),
    option(
        "method='nearest'",
        lambda **options: PLANE.stack(point=["lat", "lon"]).wasp.onto(PLANE[:, :2, :2], **options),
        PLANE[:, :2, :2],
        method="nearest",
    ),
    option(
        "A Box needs a name",
        lambda names=xwasp.Box(0, 3, 0, 3): SST.wasp.sst_indices(names).my_index,  # noqa: B008
        SST_ANOMALY,
        names={"my_index": xwasp.Box(0, 3, 0, 3)},
    ),
    option(
        "pass lead_units=",
        lambda **options: (
            stamped(HINDCAST, [1, 2, 3], "lead")
            .wasp.set_axes(stamps="end", **options)
            .wasp.skill(Y, "mae")
            .mae
        ),
        0.5,
        lead_units="months",
    ),
    option(
        "fair=False",
        lambda fair=True: CHANCES.wasp.skill(Y, "brier", fair=fair).brier.mean(),
        BRIER,
        fair=False,
    ),
    option(
        "as thresholds=",
        lambda **options: ENSEMBLE.wasp.probabilities(**options).isel(category=1).mean(),
        (ENSEMBLE > 40).mean(),
        thresholds=[40],
    ),
]

CASES = FILES + MODELS + OPERATIONS
