"""A forecast is trained on only where it has an observation. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.rain.support import both_models, in_sample, verifying
from tests.support import assert_same
from xwasp import CPP, QuantileMapping


def skilful_pair(stations=12):
    """Twenty years of rain and its unbiased forecast. Both are half as wet again after 2010."""
    rng = np.random.default_rng(0)
    time = pd.date_range("2001", "2020-12-31")
    shared, x, y = rng.gamma(0.3, 5, (3, time.size, stations))
    wetter = np.where(time.year > 2010, 1.5, 1)[:, None]
    coords = {"time": time, "station": range(stations)}
    return (xr.DataArray((shared + v) * wetter, coords, attrs={"units": "mm"}) for v in (x, y))


@pytest.mark.slow
@pytest.mark.parametrize("model", [QuantileMapping(), CPP(members=8, families="gaussian")])
def test_years_without_observations_are_not_taken_for_a_bias(model):
    x, y = skilful_pair()
    # Every other station lacks the wet years, and the rest lack the dry ones.
    y = y.where((y.time.dt.year > 2010) == (y.station % 2 == 1))
    forecast = in_sample(x, y, model).where(y.notnull())
    for half in ({"station": slice(0, None, 2)}, {"station": slice(1, None, 2)}):
        assert float(forecast[half].mean() / y[half].mean()) == pytest.approx(1, abs=0.015)


@pytest.mark.slow
@both_models
@pytest.mark.parametrize("gap", ["cut", "nan", "fill value", "some days of one cell"])
def test_a_forecast_without_an_observation_changes_no_other(x, y, model, gap):
    early = y.time.dt.year < 2012
    y = {
        "cut": y[early],
        "nan": y.where(early),
        "fill value": y.where(early, -999),
        "some days of one cell": y.where((y.time.dt.day % 4 > 0) | (y.lat != y.lat[0])),
    }[gap]
    paired = verifying(x, y.reindex(time=early.time)) >= 0
    fits = [v.wasp.fit(y, model) for v in (x, x.where(paired, 3 * x + 1))]
    assert_same(fits[1].params, fits[0].params)
    assert (fits[0].params.forecast_sample.notnull().sum() > 0).all()
    assert fits[0].predict(x).notnull().all()


@both_models
def test_nor_does_it_in_a_fold(x, y, model):
    y = y.where(y.time.dt.year > 2004)
    changed = x.where(x.start.dt.year > 2004, 3 * x + 1)
    before, after = (v.wasp.cross_validate(y, model, xwasp.Split("2015")) for v in (x, changed))
    assert before.notnull().any()
    assert_same(after, before)


def test_a_longer_record_sets_the_climate_unless_base_names_the_years():
    x, y = skilful_pair()
    x = x.sel(time=slice("2011", None))
    whole = in_sample(x, y, QuantileMapping())
    assert float(whole.mean() / y.mean()) == pytest.approx(1, abs=0.015)
    recent = in_sample(x, y, QuantileMapping(base=(2011, 2020)))
    assert float(recent.mean() / y.sel(time=x.time).mean()) == pytest.approx(1, abs=0.015)


@both_models
def test_a_cell_whose_records_never_meet_has_no_forecast(x, y, model):
    first = {"lat": 0, "lon": 0}
    y[first] = y[first].where(y.time.dt.year < 2000)
    fit = x.wasp.fit(y, model)
    assert (fit.params.n_valid[first] == 0).all()
    forecast = fit.predict(x)
    assert forecast[first].isnull().all()
    assert forecast.isel(lat=1).notnull().all()
