"""Observations laid out by start and lead train a model as the same values in a series do."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.contract import cases_decadal, cases_subseasonal
from tests.inputs.forms import suggested
from tests.support import assert_same, no_compute
from xwasp import BJP, CPP, HLC, CBaM, Climatology, DriftCorrection, Persistence, QuantileMapping

MONTHS = pd.date_range("1981-01-01", periods=40 * 12, freq="MS")
DAYS = pd.date_range("2001-01-01", periods=800)
LEARNERS = {
    "bjp": BJP(members=5, censor=0),
    "cbam": CBaM("rain", members=5, censor=0),
    "quantile-mapping": QuantileMapping("empirical"),
    "cpp": CPP("empirical", members=5),
    "drift": DriftCorrection("trend"),
    "hlc": HLC(None, "dynamical"),
    "climatology": Climatology(members=5),
}
every_learner = pytest.mark.parametrize("model", LEARNERS.values(), ids=list(LEARNERS))


def record(time):
    values = np.random.default_rng(0).gamma(4, 5, (time.size, 2))
    coords = {"time": time, "station": ["a", "b"]}
    return xr.DataArray(values, coords, name="rain", attrs={"units": "mm"})


def laid_out(series, first_rows, leads, units):
    """The series by start and lead, where a lead counts its own steps."""
    lead = xr.DataArray(leads, {"lead": ("lead", leads, {"units": units})})
    start = xr.DataArray(first_rows, {"start": series.time.values[first_rows]})
    return series.isel(time=start + lead).drop_vars("time")


def forecast_of(observed):
    noise = np.random.default_rng(1).gamma(4, 2, (3, *observed.shape))
    members = observed.expand_dims(member=3)
    return members.copy(data=members.values + noise)


def overlapping():
    """Starts every six months that run for eight, so that they share some valid months."""
    series = record(MONTHS[: 78 * 6 + 2])
    return series, laid_out(series, np.arange(78) * 6, np.arange(8), "months")


def one_season():
    """One value a year, from starts on 1 September; and the same as months with gaps."""
    series = record(MONTHS)
    observed = laid_out(series, np.arange(8, MONTHS.size, 12), [1], "months")
    return series.where(series.time.dt.month == 10), observed


@pytest.mark.slow
@every_learner
@pytest.mark.parametrize("make", [overlapping, one_season])
def test_fits_and_folds_are_those_of_the_series(model, make, tmp_path):
    series, y = make()
    if make is one_season and isinstance(model, CPP):
        model = replace(model, shuffle=False)  # Its order depends on where the record has rows.
    x = forecast_of(y)
    shuffled = y.isel(start=slice(None, None, -1), lead=slice(None, None, -1)).transpose()
    for cv in (3, xwasp.Split("2012")):
        expected = x.wasp.cross_validate(series, model, cv)
        assert expected.isel(start=-1).notnull().all()
        assert_same(x.wasp.cross_validate(shuffled, model, cv), expected)
    assert_same(x.wasp.fit_folds(y, model, 2).n_valid, x.wasp.fit_folds(series, model, 2).n_valid)

    with no_compute():
        fit = x.wasp.fit(y.chunk(start=30), model)
    fit.save(tmp_path / "fit.nc")
    forecast = xwasp.load(tmp_path / "fit.nc").predict(x).compute()
    assert_same(forecast, x.wasp.fit(series, model).predict(x))


@pytest.mark.slow
@every_learner
def test_no_copy_of_a_held_out_month_is_trained_on(model):
    series, y = overlapping()
    x = forecast_of(y)
    held_out = {"start": slice(26, 52)}
    verifies = series.time.isin(MONTHS[26 * 6 : 51 * 6 + 8])
    changed = laid_out(series + 50 * verifies, np.arange(78) * 6, np.arange(8), "months")
    before = x.wasp.cross_validate(y, model, 3)
    after = x.wasp.cross_validate(changed.rename("rain").assign_attrs(y.attrs), model, 3)
    assert_same(after[held_out], before[held_out])
    assert not np.allclose(after.isel(start=0), before.isel(start=0))


@pytest.mark.parametrize("cv", [2, xwasp.Split(100)])
def test_weeks_that_share_days_with_a_held_out_week_are_not_trained_on(cv):
    def held_out(days):
        weeks = days.rolling(time=7).mean().shift(time=-6)
        y = laid_out(weeks, np.arange(200) * 3, [0, 7, 14], "days")
        return x.wasp.cross_validate(y, Climatology(by=None), cv).isel(start=slice(100, None))

    days = record(DAYS)
    x = laid_out(days, np.arange(200) * 3, [0, 7, 14], "days")
    assert_same(held_out(days + 50 * (days.time >= DAYS[300])), held_out(days))


@pytest.mark.parametrize("cv", [2, xwasp.Split(50), xwasp.Expanding(50, step=25)])
def test_a_single_lead_that_may_overlap_its_neighbours_is_marked(cv):
    model = Climatology(by=None)
    y = laid_out(record(MONTHS), np.arange(100), [1], "months")
    for result in (y.wasp.cross_validate(y, model, cv), y.wasp.fit_folds(y, model, cv)):
        assert "single lead covers more than 1 month," in result.look_ahead
    assert "look_ahead" not in y.wasp.cross_validate(y, model, xwasp.Blocks(2, gap=2)).attrs
    assert "look_ahead" not in y.wasp.fit(y, model).predict(y).attrs
    _, yearly = one_season()
    assert "look_ahead" not in yearly.wasp.cross_validate(yearly, model).attrs


def test_seasons_made_by_totals_are_purged_from_a_forward_split():
    def first_forecast(months):
        y = laid_out(months, np.arange(100), [1, 2, 3], "months").wasp.totals(3)
        return y.wasp.cross_validate(y, Climatology(by=None), xwasp.Split(50)).isel(start=50)

    months = record(MONTHS)
    forecast = first_forecast(months)
    assert forecast.notnull().all()
    assert "look_ahead" not in forecast.attrs
    assert_same(first_forecast(months + 50 * (months.time >= MONTHS[50])), forecast)


def test_copies_that_disagree_are_refused_and_missing_ones_are_passed_over():
    series, y = overlapping()
    x = forecast_of(y)
    gappy = y.copy()
    gappy[1:, 0] = np.nan  # The start before has the same month at lead 6.
    gappy[:, 1] *= 1 + 1e-7
    expected = x.wasp.fit(series, Climatology()).params["mean"]
    assert_same(x.wasp.fit(gappy, Climatology()).params["mean"], expected, 1e-6)

    wrong = y.copy()
    wrong[3, 0, 1] += 0.01
    with pytest.raises(ValueError, match="starts disagree on what was observed at 1982-07-01:"):
        x.wasp.fit(wrong, Climatology())
    lazy = x.wasp.fit(wrong.chunk(), Climatology())
    with pytest.raises(ValueError, match="starts disagree"):
        lazy.compute()


@pytest.mark.parametrize(
    ("time", "leads", "units"),
    [
        (xr.date_range("2001", periods=99, calendar="360_day", use_cftime=True), [0, 1], "days"),
        (xr.date_range("2001", periods=99, calendar="noleap", use_cftime=True), [0, 1], "days"),
        (pd.date_range("2001", periods=99, freq="h"), [1, 2, 3], "hours"),
        (np.arange(1900, 1999), [1, 2, 3], "years"),
    ],
)
def test_other_clocks(time, leads, units):
    series = record(time)
    y = laid_out(series, np.arange(0, 90, 2), leads, units)
    series = series.isel(time=slice(leads[0], 89 + leads[-1]))
    x = forecast_of(y)
    for model in (Climatology(by=None), Persistence()):
        assert_same(x.wasp.cross_validate(y, model), x.wasp.cross_validate(series, model))


@pytest.mark.parametrize("period", ["OND", "season", 3])
def test_totals_of_observations_by_start(period):
    series = record(MONTHS)
    y = laid_out(series, np.arange(8, 460, 12), np.arange(7), "months")
    x = forecast_of(y).wasp.totals(period)
    model = DriftCorrection("trend")
    expected = x.wasp.cross_validate(series.wasp.totals(period), model)
    assert_same(x.wasp.cross_validate(y.wasp.totals(period), model), expected)


@pytest.mark.slow
@every_learner
def test_one_value_a_start_needs_no_lead(model, tmp_path):
    _, y = one_season()
    x = forecast_of(y)
    # Random draws depend on the lead, so the ensembles are compared through their fits.
    expected = x.wasp.fit_folds(y, model, 2).n_valid
    x = x.squeeze("lead", drop=True)
    y = y.squeeze("lead", drop=True)
    np.testing.assert_array_equal(
        x.wasp.fit_folds(y, model, 2).n_valid.squeeze(), expected.squeeze()
    )
    x.wasp.fit(y, model).save(tmp_path / "fit.nc")
    new = xwasp.load(tmp_path / "fit.nc").predict(x.isel(start=slice(-5, None)))
    for forecast in (x.wasp.cross_validate(y, model), new):
        assert set(forecast.coords) <= {"start", "member", "station"}
        assert forecast.notnull().all()
        if not isinstance(model, Climatology):
            assert (forecast.wasp.skill(y, "correlation").correlation > 0.5).all()


def test_years_are_not_taken_for_the_forecasts_dates():
    y = laid_out(record(MONTHS), np.arange(8, 460, 12), np.arange(12), "months")
    with pytest.raises(ValueError, match="y's starts are only years"):
        y.wasp.fit(y.assign_coords(start=y.start.dt.year), Climatology())


def test_a_selected_lead_stays_with_the_forecast():
    _, y = overlapping()
    x = forecast_of(y)
    expected = x.wasp.cross_validate(y, DriftCorrection("trend")).sel(lead=3)
    for observed in (y, y.sel(lead=3)):
        forecast = x.sel(lead=3).wasp.cross_validate(observed, DriftCorrection("trend"))
        assert forecast.lead == 3
        assert forecast.wasp.skill(observed, "rmse").rmse.notnull().all()
    assert_same(forecast, expected)
    with pytest.raises(ValueError, match="y lacks the forecast's lead of 0 months"):
        x.wasp.fit(y.sel(lead=[3]), DriftCorrection())


@pytest.mark.parametrize("model", [Persistence(), DriftCorrection("initial")])
def test_the_month_before_a_start_comes_from_an_earlier_start(model):
    series, y = overlapping()
    x = forecast_of(y)
    assert_same(x.wasp.cross_validate(y, model), x.wasp.cross_validate(series, model))
    early = x.isel(start=slice(60)).wasp.fit(y.isel(start=slice(60)), model)
    late = x.isel(start=slice(60, None))
    assert_same(early.predict(late, y), early.predict(late, series))


def test_a_season_a_year_has_no_month_before_its_starts():
    _, y = one_season()
    x = forecast_of(y)
    with pytest.raises(ValueError, match="holds only what its own leads cover"):
        x.wasp.fit(y, Persistence())
    with pytest.warns(UserWarning, match=r"use DriftCorrection\('trend'\)"):
        fit = x.wasp.fit(y, DriftCorrection())
    assert_same(fit.predict(x), x.wasp.fit(y, DriftCorrection("trend")).predict(x))


def test_persistence_repeats_no_period_that_is_still_running():
    y = laid_out(record(DAYS), np.arange(100), [0, 7], "days")
    forecast = y.wasp.cross_validate(y, Persistence())
    np.testing.assert_array_equal(forecast[7:, 0], y[:-7, 0])
    assert "look_ahead" not in forecast.attrs

    single = y.isel(lead=[0])
    for forecast in (
        single.wasp.cross_validate(single, Persistence()),
        single.wasp.fit(single, Persistence()).predict(single),
    ):
        assert "single lead covers more than one day" in forecast.look_ahead


@pytest.mark.slow
def test_observed_predictors_may_be_laid_out_so_too():
    x, y, observed = cases_decadal.indices()
    by_start = laid_out(observed, np.arange(0, 480, 12), np.arange(12), "months")
    expected = x.wasp.cross_validate(y, HLC(None), 3, observed)
    assert_same(x.wasp.cross_validate(y, HLC(None), 3, by_start), expected)

    x, y, observed = cases_subseasonal.fields()
    rows = observed.indexes["time"].get_indexer(x.indexes["start"])
    by_start = laid_out(observed, rows, [2, 9], "days")
    expected = x.wasp.fit(y, CBaM(members=4), observed).params.pattern
    assert_same(x.wasp.fit(y, CBaM(members=4), by_start).params.pattern, expected)


@pytest.mark.slow
def test_the_other_operations():
    series, y = overlapping()
    x = forecast_of(y)
    horizons = [x.wasp.predictability_horizon(v, resamples=99) for v in (y, series)]
    assert_same(*horizons)
    edges = x.wasp.probabilities(y).upper_edge.sel(category="below").isel(start=0)
    januaries = y.isel(start=slice(None, None, 2))
    np.testing.assert_allclose(edges, januaries.quantile(1 / 3, "start"))
    assert x.wasp.reliability(y).sizes["category"] == 3

    series = record(DAYS[:402])
    y = laid_out(series, np.arange(50) * 8, np.arange(10), "days")
    indices = [forecast_of(y).wasp.rainfall_indices(v, names="R95p") for v in (y, series)]
    assert_same(*indices)


def test_no_message_advises_a_mean_over_leads():
    series, y = overlapping()
    x = forecast_of(y)
    unclear = y.rename(start="time", lead="lead_time")
    for call in (lambda: x.wasp.fit(unclear, Climatology()), lambda: x.wasp.skill(unclear)):
        named = suggested(call, "^(?!.*mean)", y=unclear)
        assert_same(x.wasp.skill(named), x.wasp.skill(y))
    ensemble = series.expand_dims(member=2)
    for call in (
        lambda: series.wasp.fit(y.transpose()),
        lambda: series.wasp.fit(y, Climatology()),
        lambda: series.wasp.fit(y, xwasp.Outlook()),
        lambda: series.wasp.skill(y),
        lambda: ensemble.wasp.probabilities(y),
        lambda: ensemble.isel(time=0).wasp.probabilities(y),
        lambda: y.wasp.spi(3),
    ):
        with pytest.raises(ValueError, match=r"^(?!.*mean).*start"):
            call()
    copies = y.expand_dims(member=2)
    one = suggested(lambda: x.wasp.fit(copies, Climatology()), "member dim", y=copies)
    assert x.wasp.fit(one, Climatology()).params["mean"].notnull().all()
