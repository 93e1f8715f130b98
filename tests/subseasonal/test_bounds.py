"""Members break the training records, but do not run away; and rain needs a limit."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xwasp
from tests.support import no_compute
from xwasp import BJP, CBaM
from xwasp._kernels.subseasonal.bounds import bound_members

RECORDS = ["response_min", "response_max"]
WILD = [-1e30, -50.0, 0.0, 5.0, 500.0, 1e30]


def yearly(values):
    time = pd.date_range("1900", periods=len(values), freq="YS")
    dims = ("time", "station")[: np.ndim(values)]
    return xr.DataArray(np.asarray(values, float), {"time": time}, dims)


def skewed_record(years, dry=0.0):
    """Forty stations of a heavy-tailed amount, and a forecast of it."""
    rng = np.random.default_rng(years)
    latent = rng.normal(size=(years, 40))
    guess = 0.8 * latent + 0.6 * rng.normal(size=latent.shape)
    threshold = np.exp(1.2 * stats.norm.ppf(dry))
    x, y = (yearly((np.exp(1.2 * values) - threshold).clip(0)) for values in (guess, latent))
    return x.rename("raw"), y


def without_records(fit):
    """The fit as a release that kept no records would have saved it."""
    state = json.loads(fit.params.attrs["xwasp_state"])
    state["model"]["params"] = [name for name in state["model"]["params"] if name not in RECORDS]
    params = fit.params.drop_vars(RECORDS).assign_attrs(xwasp_state=json.dumps(state))
    return xwasp.Fit(fit.model, params)


def test_the_bound_is_the_documented_formula():
    members = np.array([-1e13, -20, -10, 3, 20, 20.5, 30, 110, 1e13])
    bound_members(members, np.array([0.0, 10.0]))
    expected = [-20, -15, -10, 3, 20, 20 + 5 / 10.5, 25, 29, 30]
    np.testing.assert_allclose(members, expected)


@pytest.mark.slow
@pytest.mark.parametrize("years", [10, 20, 150])
@pytest.mark.parametrize(
    ("censor", "dry", "sign"), [(None, 0, 1), (None, 0, -1), (0, 0, 1), (0, 0.6, 1)]
)
def test_members_pass_the_records_by_less_than_two_ranges(years, censor, dry, sign):
    x, y = skewed_record(years, dry)
    fit = x.wasp.fit(sign * y, BJP(500, censor))
    np.testing.assert_array_equal(fit.params.response_min[0], (sign * y).min("time"))
    np.testing.assert_array_equal(fit.params.response_max[0], (sign * y).max("time"))
    members = sign * fit.predict(yearly(WILD).rename("raw"))
    record, lowest = y.max("time"), y.min("time")
    assert (members <= record + 2 * (record - lowest)).all()
    assert (members >= lowest - 2 * (record - lowest)).all()
    assert (members > record).any(["time", "member"]).mean() > 0.9


@pytest.mark.parametrize("censor", [None, 0])
def test_records_are_broken_as_often_as_a_new_value_breaks_them(censor):
    rng = np.random.default_rng(0)
    x, y = (yearly(rng.gamma(2, 20, (19, 100))) for _ in range(2))
    members = x.wasp.fit(y, BJP(200, censor)).predict(x)
    assert (members > y.max("time")).mean() == pytest.approx(1 / 20, abs=0.015)


def test_squeezed_members_stay_apart():
    x, y = skewed_record(20)
    members = x[:, 0].wasp.fit(y[:, 0], BJP(500)).predict(yearly([1e30]).rename("raw"))
    assert (members > 2 * y[:, 0].max()).mean() > 0.2
    assert np.unique(members).size == 500


@pytest.mark.parametrize("censor", [None, 0])
def test_cbam_bounds_the_mixture_and_each_model(censor):
    x, y = (values[:, :8] for values in skewed_record(14, dry=0.3))
    x = xr.Dataset({"raw": x, "index": np.log1p(x)})
    fit = x.wasp.fit(y, CBaM("raw", 500, censor=censor, output="all"))
    highest = fit.predict(1e6 * x).max(["time", "member"]) / y.max("time")
    assert highest.max() <= 3
    assert (highest.max("station") > 2).all()


@pytest.mark.slow
@pytest.mark.parametrize("years", [12, 150])
@pytest.mark.parametrize(
    ("censor", "dry", "sign"), [(None, 0, 1), (None, 0, -1), (0, 0, 1), (0, 0.6, 1)]
)
def test_a_fit_without_records_is_bounded_by_estimates(years, censor, dry, sign):
    x, y = skewed_record(years, dry)
    fit = without_records(x.wasp.fit(sign * y, BJP(500, censor)))
    members = sign * fit.predict(yearly(WILD).rename("raw"))
    highest = members.max(["time", "member"]) / y.max("time")
    assert highest.max() < 5
    assert (highest > 1).mean() > 0.9


def test_a_fit_without_records_can_reach_a_lone_wet_value():
    y = yearly(np.where(np.arange(100) == 7, 50.0, 0.0))
    x = yearly(np.arange(100))
    fit = x.wasp.fit(y, BJP(2000, censor=0))
    assert 50 < fit.predict(x).max() < 150
    assert 50 < without_records(fit).predict(x).max() < 150


@pytest.mark.slow
@pytest.mark.parametrize("censor", [None, 0])
@pytest.mark.filterwarnings("ignore:y appears to hold amounts of rain")
def test_twenty_years_of_australian_rain(data_dir, censor):
    data = xr.load_dataset(data_dir / "australia.nc").sel(time=slice("1990", None))
    cells = data.stack(cell=["lat", "lon"]).reset_index("cell")
    y = cells.rain.isel(cell=cells.study.values).isel(cell=slice(None, None, 6))
    forecast = y.shift(time=1).rename("last_month").wasp.cross_validate(y, BJP(200, censor), 5)
    highest = forecast.max(["time", "member"]) / y.max("time")
    assert 1 < highest.min() < highest.max() <= 3


@pytest.mark.slow
@pytest.mark.parametrize("model", [BJP, CBaM])
@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("obs", {"units": "mm"}),
        ("obs", {"units": "mm/month"}),
        ("obs", {"units": "kg m-2 s-1"}),
        ("obs", {"units": "inches"}),
        ("tp", {"units": "m"}),
        ("rain", {}),
        (None, {"standard_name": "precipitation_amount"}),
    ],
)
def test_rain_without_a_limit_warns_at_the_callers_line(model, name, attrs):
    x, y = skewed_record(12)
    y = y.rename(name).assign_attrs(attrs).chunk()
    with no_compute(), pytest.warns(UserWarning, match=rf"{model.__name__}\(censor=0\)") as caught:
        x.wasp.cross_validate(y, model(), 2)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        x.wasp.fit(y, model(censor=0))


def test_rain_in_memory_warns_despite_gaps_and_rounding():
    x, y = skewed_record(12)
    y[0], y[1] = np.nan, -1e-6
    with pytest.warns(UserWarning, match="amounts of rain"):
        x.wasp.fit(y.assign_attrs(units="mm"), BJP())


@pytest.mark.filterwarnings("error")
def test_anomalies_and_other_quantities_do_not_warn():
    x, y = skewed_record(12)
    rain = y.rename("rain").assign_attrs(units="mm")
    responses = [
        y.chunk(),
        y.rename("terrain").assign_attrs(units="m").chunk(),
        y.rename("wind").assign_attrs(units="m s-1").chunk(),
        y.rename("tas").assign_attrs(units="K").chunk(),
        rain.chunk().wasp.anomalies(),
        rain.rename("rain_anom").chunk(),
        rain.assign_attrs(long_name="intraseasonal signal of rain").chunk(),
        rain.copy(data=rain - rain.mean("time")),
    ]
    for response in responses:
        assert "status" in x.wasp.fit(response, BJP()).params
