"""Overlapping starts, and the observation that a start begins from."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.support import assert_same
from xwasp import HLC, Blocks, Climatology, DriftCorrection, LeaveOneYearOut, Persistence, Split

MONTHS = pd.date_range("1955", "2020-12", freq="MS")
STARTS = 40
USE_THE_INITIAL = [DriftCorrection(), Persistence(), HLC(None, "empirical"), HLC()]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def hindcast(starts, leads, units):
    coords = {"start": starts, "lead": ("lead", list(leads), {"units": units})}
    return xr.DataArray(noise(len(starts), len(leads), seed=1), coords, ("start", "lead"), "index")


def yearly_starts(first):
    return pd.date_range(first, periods=STARTS, freq=pd.DateOffset(years=1))


def monthly_noise():
    return xr.DataArray(noise(MONTHS.size), {"time": MONTHS}, name="index")


def observed_for(model, y):
    return y if isinstance(model, HLC) else None


def in_years(leads=range(1, 11), cells=1):
    """Starts that are only years, and the annual noise that verifies them."""
    coords = {"time": np.arange(1955, 2021), "cell": range(cells)}
    y = xr.DataArray(noise(66, cells), coords, name="index")
    return hindcast(np.arange(1961, 1961 + STARTS), leads, "years"), y


@pytest.mark.parametrize(
    "model",
    [
        HLC(components="dynamical"),
        HLC(),
        HLC(None),
        DriftCorrection("mean"),
        DriftCorrection(),
        Climatology(),
    ],
    ids=["dynamical", "combined", "plain", "drift-mean", "drift", "climatology"],
)
@pytest.mark.parametrize("cv", [LeaveOneYearOut(), Blocks(8)], ids=["years", "blocks"])
@pytest.mark.slow
def test_noise_has_no_skill_in_the_mean_over_leads(model, cv):
    x, y = in_years(cells=60)
    x = 0.01 * x
    forecast = x.wasp.cross_validate(y, model, cv, observed_for(model, y))
    truth = y.sel(time=x.start + x.lead)
    later = {"lead": slice(2, 9)}
    error = (forecast - truth).sel(later).mean("lead")
    assert error.notnull().mean() > 0.9
    # Against the true mean of zero, which no forecast of noise can beat.
    msss = (
        1 - (error**2).mean() / (truth.sel(later).mean("lead") ** 2).where(error.notnull()).mean()
    )
    assert msss < 0


@pytest.mark.parametrize("method", ["mean", "initial"])
def test_a_start_trains_at_the_leads_that_verify_no_held_out_year(method):
    x, y = in_years(leads=range(3))
    y = y.isel(cell=0, drop=True)
    forecast = x.wasp.cross_validate(y, DriftCorrection(method), LeaveOneYearOut())
    # A fit that never had those years has no use of them, as response or as initial value.
    fit = x.wasp.fit(y.where(~y.time.isin([1980, 1981, 1982])), DriftCorrection(method))
    assert_same(forecast.sel(start=1980), fit.predict(x).sel(start=1980))
    lost = [3, 3, 3] if method == "mean" else [4, 5, 6]
    assert (STARTS - fit.params.n_valid).values.tolist() == lost


def monthly_leads_from(first, leads):
    def make(y):
        return hindcast(yearly_starts(first), leads, "months"), y

    return make


def lead_years_from(first, start_month):
    def make(y):
        x = hindcast(yearly_starts(first), range(48), "months")
        return tuple(data.wasp.lead_years("mean", start_month=start_month) for data in (x, y))

    return make


def water_years_by_hand(y):
    return hindcast(yearly_starts("1961-05"), range(3), "years"), y.resample(time="YS-OCT").mean()


def decimal_starts(y):
    x = hindcast(np.arange(1961, 1961 + STARTS) + 0.87, range(1, 4), "years")
    return x, y.wasp.lead_years("mean")


def leads_in_days(y):
    x = hindcast(yearly_starts("1961-02"), range(1, 4), "months")
    return x.assign_coords(lead=pd.to_timedelta([30, 60, 90], "D")), y


# How to make x and y, the start of 1990, and the first and last months of its initial observation.
LAYOUTS = {
    "from lead 0": (monthly_leads_from("1961-02", range(4)), "1990-02", "1990-01", "1990-01"),
    "from lead 1": (monthly_leads_from("1961-02", range(1, 4)), "1990-02", "1990-01", "1990-01"),
    "from lead 3": (monthly_leads_from("1961-02", range(3, 6)), "1990-02", "1990-01", "1990-01"),
    "mid-month": (monthly_leads_from("1961-02-16", [1, 2]), "1990-02", "1990-01", "1990-01"),
    "days": (leads_in_days, "1990-02", "1990-01", "1990-01"),
    "January": (lead_years_from("1961-01", 1), "1990-01", "1989-01", "1989-12"),
    "July": (lead_years_from("1961-07", 1), "1990-07", "1989-01", "1989-12"),
    "November": (lead_years_from("1961-11", 1), "1990-11", "1989-01", "1989-12"),
    "before the year": (lead_years_from("1961-02", 7), "1990-02", "1988-07", "1989-06"),
    "with the year": (lead_years_from("1961-07", 7), "1990-07", "1989-07", "1990-06"),
    "after the year": (lead_years_from("1961-11", 7), "1990-11", "1989-07", "1990-06"),
    "by hand": (water_years_by_hand, "1990-05", "1988-10", "1989-09"),
    "decimal": (decimal_starts, "1990-11", "1989-01", "1989-12"),
}
every_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=list(LAYOUTS))


@pytest.mark.slow
@every_layout
def test_the_initial_observation_is_the_last_that_ended(layout):
    make, _, first, last = layout
    months = monthly_noise()
    x, y = make(months)
    expected = months.sel(time=slice(first, last)).mean()
    fit = x.wasp.fit(y, Persistence())
    for forecast in (fit.predict(x), x.wasp.cross_validate(y, Persistence())):
        np.testing.assert_allclose(forecast[29], expected)
        assert "look_ahead" not in forecast.attrs


@pytest.mark.slow
@every_layout
@pytest.mark.parametrize(
    "model",
    [*USE_THE_INITIAL, DriftCorrection("mean"), Climatology()],
    ids=["drift", "persistence", "empirical", "hlc", "drift-mean", "climatology"],
)
def test_a_split_knows_nothing_from_the_start_on(model, layout):
    make, start, *_ = layout
    months = monthly_noise()
    forecasts = []
    for record in (months, months.where(months.time < np.datetime64(start), months + 5)):
        x, y = make(record)
        forecasts.append(x.wasp.cross_validate(y, model, Split(29), observed_for(model, y))[29])
    assert forecasts[0].notnull().all()
    assert_same(*forecasts)
    assert "look_ahead" not in forecasts[0].attrs


def test_observed_indices_keep_their_own_years():
    months = monthly_noise()
    x, y = lead_years_from("1961-02", 7)(months)
    calendar_years = months.wasp.lead_years("mean")
    # Rain from July of each start's year, which is last calendar year's index to the letter.
    y = y.copy(data=calendar_years.shift(time=1).values[: y.size])
    x = x.isel(lead=[0])
    fit = x.wasp.fit(y, HLC(None, "empirical"), calendar_years)
    np.testing.assert_allclose(fit.params.slope, 1)
    np.testing.assert_allclose(
        fit.predict(x, calendar_years)[:, 0], y.sel(time=slice("1961", "2000"))
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", USE_THE_INITIAL, ids=["drift", "persistence", "empirical", "hlc"])
def test_a_start_that_is_only_a_year_is_marked(model):
    x, y = in_years(leads=[1, 2])
    observed = observed_for(model, y)
    fit = x.wasp.fit(y, model, observed)
    results = [
        fit.params,
        fit.predict(x, observed),
        x.wasp.cross_validate(y, model, 4, observed),
        x.wasp.fit_folds(y, model, 4, observed),
    ]
    assert all("only a year" in result.attrs["look_ahead"] for result in results)
    # Its own year is forecast here, so it begins from the one before.
    x, y = in_years(leads=[0, 1])
    fit = x.wasp.fit(y, model, observed)
    assert "look_ahead" not in fit.predict(x[:, 1:], observed).attrs


@pytest.mark.parametrize(
    "model",
    [DriftCorrection("trend"), HLC(components="dynamical"), Climatology()],
    ids=["drift", "hlc", "climatology"],
)
def test_a_split_at_a_year_does_not_train_on_that_year(model):
    x, y = in_years(leads=[1, 2])
    before = x.wasp.cross_validate(y, model, Split(1990))
    after = x.wasp.cross_validate(y.where(y.time < 1990, y + 5), model, Split(1990))
    assert_same(after, before)
    assert "look_ahead" not in before.attrs


def test_years_stamped_on_the_first_of_july_are_marked():
    y = monthly_noise().resample(time="YS-JUL").mean()
    january = hindcast(yearly_starts("1961-01"), range(2), "years")
    assert "1 July" in january.wasp.cross_validate(y, Persistence()).attrs["look_ahead"]
    november = january.assign_coords(start=yearly_starts("1961-11"))
    assert "look_ahead" not in november.wasp.cross_validate(y, Persistence()).attrs


def as_first_released(fit):
    """The fit with the state that the first release gave leads from 1: the start's own step."""
    state = json.loads(fit.params.attrs["xwasp_state"])
    rule = state["model"].get("schedule", state["model"])
    del rule["first_month"], rule["latest_first_month"]
    rule["known_offset"] = 0
    return xwasp.Fit(fit.model, fit.params.assign_attrs(xwasp_state=json.dumps(state)))


def test_an_old_fit_keeps_the_rule_that_it_learnt_with_and_says_so():
    x, y = monthly_leads_from("1961-02", [1, 2])(monthly_noise())
    fit = x.wasp.fit(y, DriftCorrection())
    old = as_first_released(fit).predict(x)
    assert "refit" in old.attrs["look_ahead"]
    assert_same(old, fit.predict(x, observed=y.shift(time=-1)))


def test_an_old_persistence_fit_is_corrected():
    x, y = monthly_leads_from("1961-02", [1, 2])(monthly_noise())
    fit = x.wasp.fit(y, Persistence())
    xr.testing.assert_identical(as_first_released(fit).predict(x), fit.predict(x))
