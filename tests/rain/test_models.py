"""What `QuantileMapping` and `CPP` learn and forecast."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xwasp
from tests.rain.support import (
    both_models,
    empirical_quantile,
    in_sample,
    meanings,
    series,
    verifying,
)
from tests.support import assert_same
from xwasp import CPP, Climatology, LeaveOneYearOut, QuantileMapping


def planted_pair(dry, rho=0.7, days=40 * 365):
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], days)
    wet = ((stats.norm.cdf(z) - dry) / (1 - dry)).clip(0)
    return series(stats.gamma.ppf(wet[:, 0], 2)), series(stats.genpareto.ppf(wet[:, 1], 0.1, 0, 6))


def test_synthetic_hindcasts_have_the_faults_they_claim(x, y):
    observed = verifying(x, y)
    assert (x > 0).mean() > 1.8 * (observed > 0).mean()
    assert x.quantile(0.999) < 0.6 * observed.quantile(0.999)
    assert x.std("member").mean() < 0.5 * (x.mean("member") - observed).std()
    by_lead = xr.corr(x.mean("member"), observed, ["start", "lat", "lon"])
    assert by_lead[:3].mean() > 0.55 > 0.35 > by_lead[-3:].mean()
    assert stats.kurtosis(y.values[y > 0]) > 6  # The exponential distribution's.


@pytest.mark.parametrize("lead", [0, 8, 15])
def test_mapping_is_that_of_the_window_and_the_whole_record(x, y, lead):
    x, y = x.isel(lat=0, lon=0), y.isel(lat=0, lon=0)
    found = in_sample(x, y, QuantileMapping("empirical")).sel(start="2010-07-01", lead=lead)
    pooled = x.sel(start=x.start.dt.month == 7, lead=slice(lead - 5, lead + 5))
    observed = y[(y.time.dt.month == 7) & y.time.dt.day.isin(pooled.lead + 1)]
    assert observed.size == 30 * pooled.lead.size
    raw = x.sel(start="2010-07-01", lead=lead).values
    levels = ((pooled.values.ravel() <= raw[:, None]).sum(axis=1) - 0.5) / pooled.size
    np.testing.assert_allclose(found, empirical_quantile(observed.values, levels), atol=1e-9)


def test_mapping_wets_a_forecast_that_is_too_dry():
    x, y = planted_pair(0.8)[0], planted_pair(0.3)[1]
    found = in_sample(x, y, QuantileMapping())
    assert found.dims == ("time",)
    assert float((found == 0).mean()) == pytest.approx(float((y == 0).mean()), abs=0.01)
    np.testing.assert_allclose(found.quantile([0.5, 0.7, 0.95]), y.quantile([0.5, 0.7, 0.95]), 0.05)


@pytest.mark.parametrize("dry", [0.0, 0.7])
def test_planted_copula_and_tail_are_in_the_params(dry):
    x, y = planted_pair(dry)
    params = x.wasp.fit(y, CPP(months=13, tail="pareto", tail_fit="likelihood")).params
    assert meanings(params.family) == {"gaussian"}
    np.testing.assert_allclose(params.parameter, 0.7, atol=0.02)
    threshold = stats.genpareto.ppf((0.9 - dry) / (1 - dry), 0.1, 0, 6)
    np.testing.assert_allclose(params.observed_tail_threshold, threshold, rtol=0.05)
    np.testing.assert_allclose(params.observed_tail_scale, 6 + 0.1 * threshold, rtol=0.1)
    np.testing.assert_allclose(params.observed_tail_shape, 0.1, atol=0.06)


def test_cpp_gives_the_planted_conditional_distribution():
    x, y = planted_pair(0.5)
    fit = x.wasp.fit(y, CPP(members=2000, months=13))
    members = fit.predict(series([stats.gamma.ppf(0.8, 2)]))
    given = stats.norm(0.7 * stats.norm.ppf(0.9), np.sqrt(1 - 0.7**2))
    assert float((members == 0).mean()) == pytest.approx(given.cdf(0), abs=0.015)
    median = stats.genpareto.ppf(2 * stats.norm.cdf(given.median()) - 1, 0.1, 0, 6)
    assert float(members.median()) == pytest.approx(median, rel=0.06)


@pytest.mark.slow
def test_cpp_is_skilful_and_reliable_where_the_raw_forecast_is_not(x, y):
    found = x.wasp.cross_validate(y, CPP(members=55), LeaveOneYearOut())
    reference = x.wasp.cross_validate(y, Climatology(members=55), LeaveOneYearOut())
    dims = ["start", "lead", "lat", "lon"]
    cpp, raw = (f.wasp.skill(y, ["crpss", "alpha_index"], reference, dims) for f in (found, x))
    assert cpp.crpss > max(raw.crpss, 0.05)
    assert cpp.alpha_index > 0.96 > 0.85 > raw.alpha_index


@pytest.mark.parametrize("kind", [QuantileMapping, CPP])
def test_only_the_hybrid_breaks_the_record(x, y, kind):
    stormy = x.copy(data=2 * x.values)
    empirical, hybrid = (
        x.wasp.fit(y, kind(marginal)).predict(stormy).max(["start", "lead", "member"])
        for marginal in ("empirical", "hybrid")
    )
    record = y.sel(time=y.time.dt.month.isin([1, 7])).max("time")
    assert (empirical <= record).all()
    assert (hybrid > record).all()


@both_models
def test_a_fit_stores_each_sample_once(x, y, model):
    params = x.wasp.fit(y, model).params
    summary = x.mean("member") if isinstance(model, CPP) else x
    np.testing.assert_allclose(params.forecast_sample, summary)
    np.testing.assert_array_equal(params.observed_sample, y)
    assert params.nbytes < 1.35 * (summary.nbytes + y.nbytes)


@both_models
def test_a_forecast_does_not_depend_on_the_other_starts_and_leads(x, y, model):
    fit, some = x.wasp.fit(y, model), {"start": [5, 30], "lead": [9, 2]}
    whole = fit.predict(x)
    assert_same(fit.predict(x.isel(some)), whole.isel(some))
    one = fit.predict(x.isel(start=5, lead=9))
    assert_same(one.squeeze("start"), whole.isel(start=5, lead=9))


@both_models
def test_a_fold_is_a_fit_without_the_held_out_data(x, y, model):
    found = x.wasp.cross_validate(y, model, xwasp.Split("2015"))
    fit = x.sel(start=slice("2014")).wasp.fit(y.sel(time=slice("2014")), model)
    late = {"start": slice("2015", None)}
    assert_same(found.sel(late), fit.predict(x.sel(late)))


@both_models
def test_no_held_out_day_reaches_its_forecast_through_other_starts(model):
    # December's long leads, the observed record and the shuffle could each bring in January.
    ds = xwasp.datasets.daily(years=6, leads=50, members=3, grid=(1, 1))
    x = ds.forecast.sel(start=ds.start.dt.month.isin([1, 12]))
    held_out = x.sel(start="2017")
    days = (held_out.start + held_out.lead * np.timedelta64(1, "D")).values.ravel()
    changed = ds.rain.where(~ds.time.isin(days), 3 * ds.rain + 50)
    before, after = (
        x.wasp.cross_validate(y, model, LeaveOneYearOut(1)) for y in (ds.rain, changed)
    )
    xr.testing.assert_equal(after.sel(start="2017"), before.sel(start="2017"))
    assert not after.sel(start="2016").equals(before.sel(start="2016"))


def test_base_limits_the_observed_marginal(x, y, tmp_path):
    model = QuantileMapping(base=slice("2000", "2019"))
    x.wasp.fit(y, model).save(tmp_path / "fit.nc")
    loaded = xwasp.load(tmp_path / "fit.nc")
    assert loaded.model == model
    recent = in_sample(x, y.sel(time=slice("2000", None)), QuantileMapping())
    assert_same(loaded.predict(x).compute(), recent)
    assert not recent.equals(in_sample(x, y, QuantileMapping()))


@pytest.mark.slow
@both_models
def test_other_names_calendars_and_ensemble_sizes(x, y, model, tmp_path):
    x = x.rename(start="init", lead="step", member="number").convert_calendar("noleap", dim="init")
    x = x.assign_coords(step=x.step.values.astype("m8[D]").astype("m8[ns]"))
    x.wasp.fit(y.convert_calendar("noleap"), model).save(tmp_path / "fit.zarr")
    found = xwasp.load(tmp_path / "fit.zarr").predict(x.isel(number=slice(4))).compute()
    assert found.dims == ("init", "step", "member", "lat", "lon")
    assert found.sizes["member"] == getattr(model, "members", 4)
    assert found.notnull().all()


@both_models
def test_one_selected_lead_can_be_fitted_and_verified(x, y, model):
    found = x.sel(lead=2).wasp.cross_validate(y, model)
    assert found.dims == ("start", "member", "lat", "lon")
    expected = xr.corr(found.mean("member"), verifying(x.sel(lead=2), y), "start")
    np.testing.assert_allclose(found.wasp.skill(y, "correlation").correlation, expected)


@pytest.mark.slow
@both_models
def test_one_forecast_serves_several_stations_and_several_models_one_station(x, y, model):
    shared = x.isel(lat=0, lon=0, drop=True)
    found = in_sample(shared, y, model)
    assert_same(found, in_sample(shared.broadcast_like(x), y, model))
    station = y.isel(lat=0, lon=0, drop=True)
    models = x.isel(lat=0, drop=True).rename(lon="model").assign_coords(model=["a", "b"])
    assert in_sample(models, station, model).notnull().all()


@both_models
def test_a_dataset_holds_both_forecast_and_observations(daily, model):
    found = daily.wasp.fit("rain", model).predict(daily)
    xr.testing.assert_identical(found, in_sample(daily.forecast, daily.rain, model))


def test_the_seed_sets_the_draws(x, y):
    first, again, other = (in_sample(x, y, CPP("hybrid", 10, seed)) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_innsbruck(data_dir):
    ds = xr.load_dataset(data_dir / "innsbruck.nc")
    found, reference = (
        ds.fcst.wasp.cross_validate(ds.obs, model, LeaveOneYearOut())
        for model in (CPP(), Climatology(members=400))
    )
    scores = found.wasp.skill(ds.obs, ["crpss", "alpha_index"], reference)
    assert scores.crpss >= 0.08
    assert scores.alpha_index >= 0.97
