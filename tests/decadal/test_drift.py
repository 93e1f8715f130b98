"""Drift correction, the multi-model mean and lead years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.support import assert_same
from xwasp import DriftCorrection, multi_model_mean

FIRST = 12 * np.arange(1, 54)


@pytest.fixture(scope="module")
def ds():
    return xwasp.datasets.decadal().isel(predictor=[1, 6], lead=slice(36))


@pytest.fixture(scope="module")
def pair(ds):
    return ds.hindcast[0, 0].reset_coords(drop=True), ds.observed[0].reset_coords(drop=True)


@pytest.mark.parametrize("method", ["mean", "trend", "initial", "initial+trend"])
def test_agrees_with_least_squares(pair, method):
    x, y = pair
    terms = {"mean": np.ones(53), "trend": np.arange(53.0), "initial": y.values[FIRST - 1]}
    design = np.column_stack([terms[name] for name in {"mean", *method.split("+")}])
    error = x.values.mean(axis=2) - y.values[FIRST[:, None] + np.arange(36)]
    drift = design @ np.linalg.lstsq(design[:30], error[:30])[0]
    found = x[:30].wasp.fit(y, DriftCorrection(method)).predict(x)
    np.testing.assert_allclose(found, x - drift[:, :, None], atol=1e-10)
    held_out = x.wasp.cross_validate(y, DriftCorrection(method), xwasp.Split(30, purge=False))
    assert_same(held_out[30:], found[30:])


def test_planted_drift_is_recovered(ds):
    removed = ds.hindcast - ds.hindcast.wasp.fit(ds.observed, DriftCorrection()).predict(
        ds.hindcast
    )
    # Three coefficients from 53 errors of sd under 0.6 leave at most 0.6 √(3/53).
    assert np.sqrt(((removed - ds.drift) ** 2).mean()) < 0.14 < ds.drift.std() / 3
    truth = ds.observed.isel(time=xr.DataArray(FIRST, dims="start") + ds.lead).drop_vars("time")
    exact = (truth + ds.drift).assign_coords(lead=ds.lead)
    assert abs(exact.wasp.cross_validate(ds.observed, DriftCorrection()) - truth).max() < 1e-10


def test_each_start_month_has_its_own_drift():
    time = pd.date_range("1980", periods=240, freq="MS")
    y = xr.DataArray(np.random.default_rng(0).standard_normal(240), {"time": time})
    coords = {"start": time[::3], "lead": ("lead", [0, 1, 2], {"units": "months"})}
    x = xr.DataArray(y.values.reshape(80, 3), coords, ("start", "lead"))
    fit = (x + x.start.dt.month * x.lead).wasp.fit(y, DriftCorrection("mean"))
    np.testing.assert_allclose(fit.params.bias, np.outer([1, 4, 7, 10], [0, 1, 2]), atol=1e-12)


def test_new_starts_take_their_initial_value_from_observed(pair):
    x, y = pair
    past = y.sel(time=slice(None, "2000"))
    fit = x.wasp.fit(past, DriftCorrection())
    with pytest.raises(ValueError, match="observed="):
        fit.predict(x.isel(start=-1))
    whole = fit.predict(x, y)
    assert_same(fit.predict(x.isel(start=-1, member=[1]), y), whole.isel(start=[-1], member=[1]))
    with pytest.warns(UserWarning, match="without the initial value"):
        found = fit.predict(x)
    assert_same(found[:41], whole[:41])
    assert_same(found[41:], x.wasp.fit(past, DriftCorrection("trend")).predict(x)[41:])


def test_indices_meet_their_own_observations(ds):
    x, y = ds.hindcast[:2, :, :, :2], ds.observed
    fit = x.wasp.fit(y, DriftCorrection())
    whole = fit.predict(x)
    split, observed = x.to_dataset("predictor"), y.to_dataset("predictor")
    found = split.wasp.fit(observed[["dmi", "nino34"]], DriftCorrection()).predict(split, observed)
    xr.testing.assert_allclose(found.transpose(*whole.dims).sel(predictor=x.predictor), whole)
    alone = [
        fit.predict(split.dmi, observed),
        fit.predict(x.sel(predictor="dmi"), y),
        split[["dmi"]].wasp.fit(y, DriftCorrection()).predict(split),
        x.wasp.fit(observed.dmi, DriftCorrection()).predict(x, y),
        x[:, [1]].wasp.fit(y, DriftCorrection()).predict(x[:, [1]], observed)[:, 0],
    ]
    for found in alone:
        np.testing.assert_allclose(found, whole.sel(predictor="dmi"), atol=1e-12)
    with pytest.raises(ValueError, match=r"names differ: x has 'iod'"):
        split.dmi.rename("iod").wasp.fit(y, DriftCorrection())
    with pytest.raises(ValueError, match="observed lacks the predictors 'nino34'"):
        fit.predict(x, observed.dmi)


def test_a_model_is_corrected_by_its_own_drift(ds):
    x = ds.hindcast[:3, :, :, :2]
    fit = x.wasp.fit(ds.observed, DriftCorrection())
    for model in ("b", ["c", "a"]):
        assert_same(fit.predict(x.sel(model=model)), fit.predict(x).sel(model=model))
    with pytest.raises(ValueError, match="x has the model 'e'"):
        fit.predict(ds.hindcast[4, :, :, :2])


def test_bad_drift_input(pair):
    x, y = pair
    with pytest.raises(ValueError, match="method='linear'"):
        DriftCorrection("linear")
    with pytest.raises(ValueError, match="Too few starts"):
        x[:4].wasp.fit(y, DriftCorrection())
    with pytest.raises(ValueError, match="only subtracts"):
        x.assign_attrs(units="mm/day").wasp.fit(y.assign_attrs(units="mm"), DriftCorrection())
    with pytest.raises(ValueError, match="as a Dataset"):
        xr.Dataset({"a": x, "b": x}).wasp.fit(y, DriftCorrection())


@pytest.mark.filterwarnings("ignore")
def test_mean_drift_agrees_with_climpred(data_dir, monkeypatch):
    climpred = pytest.importorskip("climpred")
    # climpred would download the CF name table, only to describe its coordinates.
    monkeypatch.setattr(
        "cf_xarray.accessor.CFAccessor.add_canonical_attributes", lambda self, **_: self._obj
    )
    few = {"nlat": [3, 20], "nlon": [2, 10]}
    x, y = (xr.load_dataset(data_dir / f"{n}_sst.nc").isel(few) for n in ("dple", "fosi"))
    x = x.astype(float).wasp.set_axes(lead_units="years")
    ours = x.wasp.fit(y.astype(float), DriftCorrection("mean")).predict(x)
    x = x.assign_coords(init=x.init.astype(int))
    ensemble = climpred.HindcastEnsemble(x).add_observations(y.astype(float))
    theirs = ensemble.remove_bias(alignment="maximize", how="additive_mean").get_initialized().SST
    theirs = theirs.assign_coords(init=theirs.init.dt.year).transpose(*ours.dims)
    difference = ours.sel(init=theirs.init.values).values - theirs.values
    assert np.isfinite(difference).mean() > 0.9
    assert np.nanmax(np.abs(difference)) < 1e-9


def test_models_count_equally_across_sizes_calendars_and_names(ds):
    a, e = ds.hindcast.sel(model="a"), ds.hindcast.sel(model="e", member=slice(4))
    expected = (a.mean("member").drop_vars("model") + e.mean("member").drop_vars("model")) / 2
    mid_month = xr.date_range("1961", periods=53, freq="YS", calendar="360_day").shift(15, "D")
    other = e.assign_coords(start=mid_month, lead=pd.to_timedelta(30 * np.arange(36), "D").values)
    other = other.rename(start="init", lead="step", member="number")[::-1, ::-1].transpose()
    assert_same(multi_model_mean({"a": a, "e": other}), expected)
    assert_same(multi_model_mean(ds.hindcast.sel(model=["a", "e"])), expected)
    both = multi_model_mean([v.to_dataset("predictor") for v in (a, other)])
    assert_same(both, expected.to_dataset("predictor"))


def counting(first, leads, starts=5):
    """A hindcast whose values are their own valid months."""
    start = pd.date_range(first, periods=starts, freq=pd.DateOffset(years=1))
    values = np.add.outer((12.0 * start.year + start.month - 1).values, np.arange(leads))
    coords = {"start": start, "lead": ("lead", np.arange(leads), {"units": "months"})}
    return xr.DataArray(values, coords, ("start", "lead"), "x")


def test_november_and_january_starts_meet_on_valid_time():
    november, january = counting("1960-11", 26), counting("1961-01", 24)
    assert_same(multi_model_mean([november + 1, january - 1]), january)
    assert_same(multi_model_mean([november[-1], january[-1]]), january[[-1]])
    years = [x.wasp.lead_years() for x in (november, january)]
    assert_same(january[-1].wasp.lead_years(), years[1][[-1]])
    assert_same(multi_model_mean(years), years[1])


def test_what_a_model_lacks_is_reported():
    x = counting("1961-01", 12)
    with pytest.warns(UserWarning, match="keeps the 3 starts"):
        assert_same(multi_model_mean([x, x[2:]]), x[2:])
    with pytest.warns(UserWarning, match="keeps the 3 starts"):
        assert_same(multi_model_mean([x[:4], x[1:]]), x[1:4])
    holed = x.where(x.lead > 0)
    assert_same(multi_model_mean([x, holed]), holed)
    assert_same(multi_model_mean([x, holed], skipna=True), x)
    with pytest.raises(ValueError, match="no common starts"):
        multi_model_mean([x[:2], x[3:]])
    with pytest.raises(ValueError, match="different lengths"):
        multi_model_mean([x, x.wasp.lead_years()])


@pytest.mark.parametrize(
    ("first", "start_month", "leads"),
    [("1961-01", 1, [0, 1, 2]), ("1960-11", 1, [1, 2]), ("1960-11", 11, [0, 1, 2])],
)
def test_lead_years_meet_the_observed_years(first, start_month, leads):
    time = pd.date_range("1959-03", "1970-07", freq="MS")
    y = xr.DataArray(12.0 * time.year + time.month - 1, {"time": time})
    x, y = (v.wasp.lead_years(start_month=start_month) for v in (counting(first, 36), y))
    assert x.lead.values.tolist() == leads
    assert x.lead_year[0] == 1
    assert (x.wasp.skill(y, "mae").mae == 0).all()


def test_lead_years_agree_with_xarray(ds):
    rain = ds.rain.where(ds.time != ds.time[30])
    assert_same(rain.wasp.lead_years(), rain.resample(time="YS").sum(skipna=False))
    found = ds.hindcast.wasp.lead_years("mean")
    np.testing.assert_allclose(found, ds.hindcast.coarsen(lead=12).reduce(np.mean))
    with pytest.raises(ValueError, match="no whole year"):
        ds.hindcast.isel(lead=slice(3, 20)).wasp.lead_years()
    with pytest.raises(ValueError, match="not a run of months"):
        found.wasp.lead_years()


def test_undecoded_models_are_decoded():
    x = counting("1961-01", 12)
    days = (x.start.values - np.datetime64("1960-01-01")) / np.timedelta64(1, "D")
    raw = (2 * x).astype(np.int32).assign_attrs(scale_factor=0.5)
    raw = raw.assign_coords(start=("start", days, {"units": "days since 1960-01-01"}))
    np.testing.assert_array_equal(multi_model_mean([x, raw]), x)
