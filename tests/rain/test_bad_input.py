"""Dry cells, gaps, wild values, units and bad calls."""

import numpy as np
import pytest
import xarray as xr

from tests.rain.support import both_models, in_sample, meanings, series, verifying
from tests.support import assert_same, no_compute
from xwasp import CPP, QuantileMapping, Split, datasets
from xwasp._labels.units import to_millimetres

CELL = {"lat": 0, "lon": 0}
PER_MILLIMETRE = {"mm/day": 1.0, "m": 1e-3, "kg m-2 s-1": 1 / 86400}


def converted(data, units):
    return (data * PER_MILLIMETRE[units]).assign_attrs(units=units)


@both_models
def test_an_always_dry_cell_forecasts_zero(x, y, model):
    y[CELL] = 0.0
    fit = x.wasp.fit(y, model)
    assert meanings(fit.params.status[CELL]) == {"always_dry"}
    assert (fit.predict(x + 500)[CELL] == 0).all()


@both_models
def test_a_never_wet_forecast_falls_back_to_climatology(x, y, model):
    dry = x.copy(data=np.zeros(x.shape))
    fit = dry.wasp.fit(y, model)
    assert meanings(fit.params.status) == {"forecast_never_wet"}
    found, observed = fit.predict(dry), y[y.time.dt.month.isin([1, 7]) & (y.time.dt.day <= 16)]
    assert float((found > 0).mean()) == pytest.approx(float((observed > 0).mean()), abs=0.02)
    np.testing.assert_allclose(found.quantile([0.8, 0.95]), observed.quantile([0.8, 0.95]), 0.1)
    assert_same(fit.predict(x), found)


@both_models
def test_missing_members_and_days_are_left_out_and_counted(x, y, model):
    x[CELL | {"member": 0}] = np.nan
    x[CELL | {"start": 0, "lead": 3}] = np.nan
    y.loc["2005-01-01":"2005-01-02", y.lat[0], y.lon[0]] = np.nan
    y = y.drop_sel(time="2006-01-01")
    fit = x.wasp.fit(y, model)
    params = fit.params[CELL]
    assert params.n_missing_members == 40 * 16 + 10
    assert params.n_missing_days == 3
    assert params.n_valid.sel(month=1, lead=0) == 20 * 6 - 4
    assert params.n_valid.sel(month=7, lead=8) == 20 * 11
    without = x.isel(member=slice(1, None)).wasp.fit(y, model).params[CELL]
    assert_same(without.forecast_tail_scale, params.forecast_tail_scale)
    found = fit.predict(x)[CELL]
    absent = x[CELL].isnull()
    assert (found.isnull() == (absent.all("member") if isinstance(model, CPP) else absent)).all()


@both_models
def test_a_month_without_observations_is_nan_alone(x, y, model):
    fit = x.wasp.fit(y.where(y.time.dt.month != 7), model)
    assert meanings(fit.params.status.sel(month=7)) == {"masked"}
    assert (fit.predict(x).isnull() == (x.start.dt.month == 7)).all()


@both_models
def test_a_constant_forecast_is_flagged(x, y, model):
    x[CELL] = 2.0
    fit = x.wasp.fit(y, model)
    assert meanings(fit.params.status[CELL]) == {"constant_predictor"}
    assert fit.predict(x)[CELL].isnull().all()


@pytest.mark.slow
@both_models
@pytest.mark.parametrize("amount", [1e3, 1e30, 1e300])
def test_a_wild_forecast_stays_finite_and_bounded(x, y, model, amount):
    found = x.wasp.fit(y, model).predict(xr.full_like(x, amount))
    assert np.isfinite(found).all()
    assert (found <= 3 * y.max("time")).all()
    assert found.mean() > 3 * y.mean()


@pytest.mark.slow
@both_models
def test_tiny_negative_rain_is_zero_but_a_fill_value_is_missing(x, y, model):
    assert_same(in_sample(x.where(x > 0, -1e-4), y, model), in_sample(x, y, model))
    holes = y.time.dt.day == 3
    assert_same(in_sample(x, y.where(~holes, -999), model), in_sample(x, y.where(~holes), model))


def test_traces_count_as_dry(x, y):
    found = in_sample(converted(x, "m"), y, CPP(members=9, trace=0.5))
    expected = in_sample(x.where(x > 0.5, 0), y.where(y > 0.5, 0), CPP(members=9))
    assert_same(found, expected, 1e-6)


@pytest.mark.slow
@both_models
@pytest.mark.parametrize("units", PER_MILLIMETRE)
def test_units_are_converted_and_remembered(x, y, model, units):
    x = x.round(1)  # Ties must survive the conversion.
    fit, expected = converted(x, units).wasp.fit(y, model), in_sample(x, y, model)
    for given in (x, converted(x, units), converted(x, units).drop_attrs(deep=False)):
        found = fit.predict(given)
        assert found.units == "mm"
        assert_same(found, expected, 1e-5)
    found = in_sample(x, converted(y, units), model)
    assert found.units == units
    assert_same(found / PER_MILLIMETRE[units], expected, 1e-5)


@pytest.mark.parametrize(
    ("units", "factor"),
    [
        ("kg m**-2 s**-1", 86400),
        ("kg/m^2/s", 86400),
        ("mm d-1", 1),
        ("millimetres per day", 1),
        ("meters", 1000),
        ("m s-1", 8.64e7),
        ("mm/hr", 24),
    ],
)
def test_spellings_of_units(units, factor):
    assert to_millimetres(units, "x") == factor


@pytest.mark.slow
@both_models
def test_bad_calls_are_reported_by_name(x, y, model):
    fit, unlabelled = (v.wasp.fit(y, model) for v in (x, x.drop_attrs(deep=False)))
    x, y = x.chunk(), y.chunk()
    march = x.assign_coords(start=x.indexes["start"].shift(2, "MS"))
    later = x.assign_coords(lead=x.lead.copy(data=x.lead.values + 2))
    calls = {
        "x has the units 'K'": lambda: x.assign_attrs(units="K").wasp.fit(y, model),
        "y has the units 'buckets'": lambda: x.wasp.fit(y.assign_attrs(units="buckets"), model),
        "x has the units 'm3 s-1'": lambda: fit.predict(x.assign_attrs(units="m3 s-1")),
        "'m', but had no units in training": lambda: unlabelled.predict(converted(x, "m")),
        r"starts in March \(month 3\), September .* knows January": lambda: fit.predict(march),
        r"lead 16, 17 \(days\), which the fit never saw": lambda: fit.predict(later),
        "x is a series on valid time": lambda: fit.predict(y),
        "several variables": lambda: xr.Dataset({"a": x, "b": x}).wasp.fit(y, model),
        "a predictor dim of 2": lambda: x.expand_dims(predictor=["a", "b"]).wasp.fit(y, model),
        "no members": lambda: x.isel(member=[]).wasp.fit(y, model),
        "no use for observed": lambda: x.wasp.fit(y, model, y),
        "y lacks the forecast's lead": lambda: x.wasp.fit(verifying(x, y).isel(lead=[0]), model),
    }
    with no_compute():
        for message, call in calls.items():
            with pytest.raises(ValueError, match=message):
                call()


@both_models
def test_a_month_that_a_fold_never_saw_is_reported_by_name(model):
    ds = datasets.daily(years=6, leads=6, grid=(1, 1))
    y, late = ds.rain, ds.forecast.sel(start=(ds.start.dt.month != 7) | (ds.start.dt.year >= 2018))
    with pytest.warns(UserWarning, match=r"2 forecasts from July \(month 7\) in") as caught:
        found = late.wasp.cross_validate(y, model, Split("2018")).sel(start=slice("2018", None))
    assert caught[0].filename == __file__
    assert (found.isnull() == (found.start.dt.month == 7)).all()
    with no_compute(), pytest.raises(ValueError, match=r"July .* nothing can be forecast"):
        late.sel(start=slice("2018-07")).chunk().wasp.cross_validate(y, model, Split("2018-07"))


@pytest.mark.filterwarnings("error")
def test_pooled_months_stand_in_for_one_that_a_fold_never_saw():
    y = series(np.random.default_rng(0).exponential(size=400)).sel(time=slice("1990-03"))
    found = y.wasp.cross_validate(y, QuantileMapping(months=3), Split("1990-03"))
    assert found.sel(time="1990-03").notnull().all()


def test_a_predictor_dim_of_one_is_the_forecast(x, y):
    model = QuantileMapping()
    assert_same(in_sample(x.expand_dims(predictor=["pr"]), y, model), in_sample(x, y, model))


def test_a_series_needs_dates():
    undated = series(np.arange(50.0)).assign_coords(time=np.arange(50) / 7)
    with pytest.raises(ValueError, match="not both dated"):
        undated.wasp.fit(undated, CPP())


@pytest.mark.parametrize(
    "options",
    [
        {"marginal": "gamma"},
        {"window": 10},
        {"months": 0},
        {"tail": "gev"},
        {"tail_fit": "moments"},
        {"tail_quantile": 90},
        {"trace": -1},
        {"shuffle": "yes"},
        {"seed": 0.5},
        {"base": 1990},
        {"members": 0},
        {"families": ["student"]},
        {"families": []},
    ],
    ids=str,
)
def test_bad_settings_are_refused(options):
    (name,) = options
    for kind in (CPP,) if name in ("members", "families") else (CPP, QuantileMapping):
        with pytest.raises(ValueError, match=f"^{name}="):
            kind(**options)
