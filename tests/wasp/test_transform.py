import dataclasses
import inspect

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import brentq

from tests.support import assert_same, monthly, no_compute, oracle, red_noise, small_problem
from xwasp import VarianceTransform

R_CASES = [
    (method, wavelet, estimator)
    for method in ("modwt", "atrous", "dwt", "modwt-mra")
    for wavelet in ("haar", "db2", "db8", "la8")
    for estimator in ("biased", "unbiased")
    if (wavelet, estimator) != ("la8", "unbiased")
]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "wavelet", "estimator"), R_CASES)
def test_transform_matches_r(r_wasp, method, wavelet, estimator):
    options = {"method": method, "wavelet": wavelet, "estimator": estimator}
    options |= {"levels": 4, "boundary": "periodic", "scaling": "period"}
    name = f"{method.replace('-', '')}_{wavelet}_{estimator}"
    x, y, expected = r_wasp.x, r_wasp.y[:300], r_wasp[f"transform_{name}"]
    fit = x[:300].wasp.fit(y, VarianceTransform(**options))
    np.testing.assert_allclose(x[:300].wasp.transform(y, **options), expected[:300], 0, 1e-8)
    np.testing.assert_allclose(fit.transform(x[300:]), expected[300:], 0, 1e-8)
    np.testing.assert_allclose(fit.params.covariance, r_wasp[f"covariance_{name}"], 0, 1e-8)
    padded = x.wasp.fit(r_wasp.y, VarianceTransform(**options))
    assert_same(padded.params.covariance, fit.params.covariance)


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("boundary", ["causal", "periodic", "reflection"])
def test_frozen_transform_with_gaps_matches_numpy(own, boundary):
    x, y = small_problem(own=own)
    x.a[30:33], x.b[70], y[:12], y[50:60, 1, 1] = np.nan, np.nan, np.nan, np.nan
    options = {"levels": 4, "wavelet": "db2", "boundary": boundary}
    found, fit = x.wasp.transform(y, **options), x.wasp.fit(y, VarianceTransform(**options))
    assert_same(fit.transform(x), found)
    for name in x:
        for cell in ({"lat": 0, "lon": 0}, {"lat": 1, "lon": 1}, {"lat": 2, "lon": 3}):
            series = x[name].isel(cell, missing_dims="ignore").values
            expected, covariance = oracle.transform(series, y[cell].values, **options)
            np.testing.assert_allclose(found[name][cell], expected, atol=1e-10)
            np.testing.assert_allclose(fit.params.covariance.sel(predictor=name)[cell], covariance)


def test_orthogonal_bands_reach_the_theoretical_rmse():
    rng = np.random.default_rng(0)
    x, y = monthly(red_noise(rng, 256)), monthly(red_noise(rng, 256))
    fit = x.wasp.fit(y, VarianceTransform("dwt", levels=5))
    z = fit.transform(x)
    residual = y - np.polyval(np.polyfit(z, y, 1), z)
    best = np.sqrt(255 / 256 * (y.var(ddof=1) - (fit.params.covariance**2).sum()))
    assert float(np.sqrt((residual**2).mean())) == pytest.approx(float(best))
    assert float(z.std()) == pytest.approx(float(x.std()))


def test_sign_options():
    x, y = small_problem()
    b, y = x.b, y[:, 0, 0]  # y falls as b rises.
    auto, positive, negative = (
        b.wasp.transform(y, sign=s) for s in ("auto", "positive", "negative")
    )
    assert xr.corr(positive, y) > 0 > xr.corr(positive, b)
    assert_same(negative - b.mean(), b.mean() - positive)
    assert_same(auto, negative)


@pytest.mark.slow
@pytest.mark.parametrize("detrend", [None, "linear"])
@pytest.mark.parametrize("first", [60, 100])
def test_a_later_call_continues_the_record(detrend, first):
    x, y = small_problem(own=True)
    past = {"time": slice(100)}
    fit = x.isel(past).wasp.fit(y.isel(past), VarianceTransform(levels=5, detrend=detrend))
    later = {"time": slice(first, None)}
    assert_same(fit.transform(x.isel(later)), fit.transform(x).isel(later))
    one = {"time": [100]}
    assert_same(fit.transform(x.isel(one)), fit.transform(x).isel(one))


def test_frozen_scaling_keeps_a_shift_that_period_scaling_erases():
    x, y = small_problem()
    a, y = x.a, y[:, 0, 0]
    frozen, period = (a.wasp.fit(y, VarianceTransform(scaling=s)) for s in ("frozen", "period"))
    assert_same(period.transform(a + 9) - 9, period.transform(a))
    assert abs(frozen.transform(a + 9) - 9 - frozen.transform(a)).max() > 1


def test_linear_detrending_centres_on_the_least_squares_line():
    x, y = small_problem()
    t = np.arange(144)
    a, y = x.a + 0.05 * t, y[:, 0, 0].where(t < 120)
    line = np.polyval(np.polyfit(t[:120], a[:120], 1), t)
    expected, _ = oracle.transform(a.values, y.values, 4, trend=line)
    np.testing.assert_allclose(a.wasp.transform(y, levels=4, detrend="linear"), expected)


@pytest.mark.slow
def test_spline_detrending_has_five_degrees_of_freedom():
    x, y = small_problem()
    t = np.arange(144.0)
    a, y = x.a + 3 * np.sin(t / 30), y[:, 0, 0]

    def excess_freedom(log_penalty):
        splines = (make_smoothing_spline(t, unit, lam=np.exp(log_penalty)) for unit in np.eye(144))
        return sum(spline(step) for spline, step in zip(splines, t, strict=True)) - 5

    trend = make_smoothing_spline(
        t, a.values, lam=np.exp(brentq(excess_freedom, 9, 12, xtol=1e-3))
    )(t)
    expected, _ = oracle.transform(a.values, y.values, 4, trend=trend)
    found = a.wasp.transform(y, levels=4, detrend="spline", scaling="period")
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_each_kind_of_input_comes_back():
    x, y = small_problem()
    dataset = x.wasp.transform(y)
    assert_same(x.assign(rain=y).wasp.transform("rain"), dataset)
    assert_same(x.assign(rain=y).wasp.transform("rain", predictors=["b"]), dataset[["b"]])
    assert_same(x.a.wasp.transform(y), dataset.a)
    stacked = x.to_dataarray("predictor").wasp.transform(y)
    assert_same(stacked.to_dataset("predictor"), dataset)
    assert dataset.a.attrs["units"] == "K"
    assert x.a.wasp.transform(y.astype("float32")).dtype == "float32"
    renamed = x.rename(time="k").assign_coords(k=range(144)), y.rename(time="k")
    found = renamed[0].wasp.transform(renamed[1].assign_coords(k=range(144)), dim="k")
    np.testing.assert_allclose(found.a, dataset.a)


def test_a_band_with_no_variance_gets_no_weight():
    x = monthly(np.tile([1.0, -1.0], 32))
    y = monthly(np.random.default_rng(0).normal(size=64)) + x
    fit = x.wasp.fit(y, VarianceTransform(levels=3, boundary="periodic"))
    assert (fit.params.covariance[1:] == 0).all()
    assert_same(fit.transform(x), x)


def test_a_constant_predictor_is_nan_with_its_status():
    x, y = small_problem()
    x["b"] = xr.full_like(x.b, 0.1)
    found, status = x.wasp.transform(y), x.wasp.fit(y, VarianceTransform()).params.status
    assert found.b.isnull().all()
    assert found.a.notnull().all()
    assert status.flag_meanings.split()[int(status[0, 0])] == "constant_predictor"


def test_bad_calls_fail_before_computing():
    x, y = small_problem(own=True)
    x, y = x.chunk(), y.chunk()
    bad = [
        (lambda: x.wasp.transform(y, level=3), TypeError, "'level'.*'levels'"),
        (lambda: x.wasp.transform(y, sign="plus"), ValueError, "'auto', 'positive'"),
        (lambda: x.wasp.transform(y, detrend="spline"), ValueError, "scaling='period'"),
        (lambda: x.wasp.transform(y, levels=9), ValueError, "levels=7 or fewer"),
        (lambda: x.wasp.transform("spi"), ValueError, "not a variable"),
        (lambda: x.wasp.transform(y, predictors="c"), ValueError, "choose among 'a', 'b'"),
        (lambda: x.wasp.transform(y.assign_coords(lat=y.lat + 1)), ValueError, "grids differ"),
        (lambda: x.wasp.transform(y[:, :2]), ValueError, "grids differ"),
        (lambda: x.wasp.transform([1.0]), TypeError, "pass a DataArray"),
        (lambda: x.wasp.transform(y[:5]), ValueError, "only 5 common times"),
    ]
    with no_compute():
        for call, error, message in bad:
            with pytest.raises(error, match=message):
                call()


def test_transform_spells_out_the_options_of_the_model():
    spelt_out = inspect.signature(monthly(np.zeros(12)).wasp.transform).parameters
    for option in dataclasses.fields(VarianceTransform):
        assert spelt_out[option.name].default == option.default
        assert spelt_out[option.name].annotation == option.type


@pytest.mark.parametrize("scaling", ["frozen", "period"])
def test_one_call_equals_fit_and_apply_when_x_skips_steps_and_outlasts_y(scaling):
    x, y = small_problem()
    x = x.drop_isel(time=[70, 71])
    y = y.isel(time=slice(5, 130))
    fit = x.wasp.fit(y, VarianceTransform(scaling=scaling))
    assert_same(x.wasp.transform(y, scaling=scaling), fit.transform(x))
