"""Advice on what a model is fitted to, and on what a fit is given later."""

import warnings

import numpy as np
import xarray as xr

import xwasp
from tests.advice.following import Case, Code
from tests.advice.planted import ERROR, HINDCAST, LINE, Y, by_start, stamped
from tests.inputs.sources import DAILY, era5_hours
from tests.inputs.test_moved_once import DRIFT, daily_means, older, with_drift
from xwasp._cli.predict import _open_run

OBSERVED = HINDCAST - ERROR
INDEX = (Y * 2 + 1).rename("index").drop_attrs()
MAPPING = xwasp.QuantileMapping("empirical")
OUTLOOK = xwasp.Outlook(window=1, members=5)
RATE = (Y / Y.time.dt.days_in_month).assign_attrs(units="mm/day")
STORE = "memory://advice/wasp.zarr"

ONE_LEAD = by_start(Y, range(100), 1, "months")
UNEVEN = by_start(Y, [*range(12, 480, 24), 13], 3, "months").sortby("start").rename("index")
PERFECT = daily_means().drop_vars("valid_time")
RAW = with_drift(PERFECT)
LAND_DAYS = era5_hours(land=True)[23::24]
LAND_DAYS_AS_WRITTEN = LAND_DAYS.wasp.set_axes(stamps="start")
NOISY = OBSERVED + np.random.default_rng(0).normal(0, 5, OBSERVED.shape)
TWO = xr.Dataset({"good": NOISY, "bad": NOISY.roll(start=5)})


def in_sample(x, y=Y, model=MAPPING, observed=None):
    return x.wasp.fit(y, model, observed=observed).predict(x, observed=observed)


def opened_as_a_run(x):
    x.wasp.fit(Y, LINE).save(STORE, overwrite=True)
    return _open_run(STORE, None)


def held_out(y, cv):
    hindcast = y.wasp.cross_validate(y, xwasp.Climatology(by=None), cv)
    if "look_ahead" in hindcast.attrs:
        warnings.warn(hindcast.look_ahead, stacklevel=1)
    return hindcast[0]


def lowest(model, y):
    return bool(in_sample(NOISY, y, model).min() >= 0)


def by_an_older_fit(x):
    """Its leads as written are perfect for the day after the one that they end."""
    trained = RAW.wasp.set_axes(stamps="start")
    return older(trained.wasp.fit(DAILY.shift(time=1), DRIFT)).predict(x)


def persisted_by_an_older_fit(x):
    fit = LAND_DAYS_AS_WRITTEN.wasp.fit(LAND_DAYS_AS_WRITTEN, xwasp.Persistence(lead=1))
    return older(fit).predict(x).dropna("valid_time")[:5]


TRAINING = [
    Case(
        "predict issues only outlooks", opened_as_a_run, {"x": INDEX}, {"result": Code("load")}, Y
    ),
    Case(
        "common months",
        lambda x, y=Y, model=OUTLOOK: x.wasp.fit(y, model),
        {"x": INDEX[:50]},
        {"result": Code("fit")},
        True,
        read=lambda fit: abs(fit.predict(Y).median() / Y.median() - 1) < 0.1,
    ),
    Case(
        "is a rate",
        lambda y: xwasp.Outlook(window=3, statistic="sum").target(y),
        {"y": RATE},
        {"y": Code("totals")},
        Y.rolling(time=3).sum(),
    ),
    Case(
        "is a rate",
        lambda statistic: xwasp.Outlook(window=3, statistic=statistic).target(RATE),
        {"statistic": "sum"},
        {"statistic": "mean"},
        RATE.rolling(time=3).mean(),
    ),
    Case(
        "had no units in training",
        lambda x: x.wasp.fit(Y, MAPPING).predict((Y / 1000).assign_attrs(units="m")),
        {"x": (Y / 1000).drop_attrs()},
        {"x": Code("assign_attrs", "'m'")},
        lambda: in_sample(Y),
    ),
    Case(
        "not both dated",
        lambda x: in_sample(x, x, xwasp.QuantileMapping()),
        {"x": stamped(Y, np.arange(504) / 7)},
        {"x": Code("assign_coords", "time=dates")},
        lambda: in_sample(Y, Y, xwasp.QuantileMapping()),
        {"dates": Y.time},
    ),
    Case(
        "BJP takes one forecast",
        lambda predictors: TWO.wasp.fit(Y, xwasp.BJP(censor=0), predictors=predictors).predict(TWO),
        {"predictors": None},
        {"predictors": "good"},
        True,
        read=lambda members: xr.corr(members.mean("member"), OBSERVED) > 0.9,
    ),
    Case("amounts of rain", lowest, {"model": xwasp.BJP(), "y": Y}, {"model": Code("BJP")}, True),
    Case(
        "If y holds anomalies",
        lambda y: in_sample(NOISY - 40, y, xwasp.BJP()).min() < 0,
        {"y": (Y - 40).chunk()},
        {"y": Code("assign_attrs")},
        True,
    ),
    Case(
        "only what its own leads cover",
        lambda model: in_sample(HINDCAST, OBSERVED, model),
        {"model": xwasp.DriftCorrection()},
        {"model": Code("DriftCorrection")},
        OBSERVED,
    ),
    Case(
        "needs observed=",
        lambda model: xr.corr(in_sample(OBSERVED, Y, model), OBSERVED) > 0.99,
        {"model": xwasp.HLC()},
        {"model": Code("HLC")},
        True,
    ),
    Case(
        "too unevenly spaced",
        lambda model: xr.corr(in_sample(UNEVEN, Y, model, Y.rename("index")), UNEVEN) > 0.99,
        {"model": xwasp.HLC()},
        {"model": Code("HLC")},
        True,
    ),
    Case(
        "single lead covers",
        held_out,
        {"y": ONE_LEAD, "cv": 2},
        {"cv": xwasp.Blocks(2, gap=2)},
        ONE_LEAD[52:].mean(),
    ),
]

LATER = [
    Case(
        "is taken to end its steps",
        lambda x: RAW.wasp.fit(DAILY, DRIFT).predict(x),
        {"x": RAW.drop_attrs(deep=False)[:, 1:3]},
        {"x": Code('"end"')},
        PERFECT[:, 1:3],
    ),
    Case("took its own leads", by_an_older_fit, {"x": RAW}, {"x": Code("set_axes")}, PERFECT),
    Case(
        "on the raw forecast",
        by_an_older_fit,
        {"x": RAW.wasp.set_axes(stamps="end")},
        {"x": Code("set_axes", on="raw")},
        PERFECT,
        {"raw": RAW},
    ),
    Case(
        "stamps seem to end",
        persisted_by_an_older_fit,
        {"x": LAND_DAYS},
        {"x": Code("set_axes")},
        LAND_DAYS[:5],
    ),
]

CASES = TRAINING + LATER
