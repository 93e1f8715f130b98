"""The stationary dynamic linear model, `DLM()`. The data are synthetic but for Niño 3.4."""

import sys

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import solve_toeplitz, toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.stattools import acovf

import xwasp
from tests.support import assert_same, monthly, no_compute, small_problem
from xwasp import DLM, PIC, WASP, Linear, Stepwise, VarianceTransform
from xwasp._kernels.wasp.dlm import fit_autoregression, forecast_residual
from xwasp._models.base.settings import decode, encode

AR = (1.3, -0.45)
SHALLOW = VarianceTransform(levels=2)
ROUTES = {
    "plain": (None, None),
    "blended": (SHALLOW, None),
    "stepwise": (SHALLOW, Stepwise()),
}
every_route = pytest.mark.parametrize("route", ROUTES.values(), ids=list(ROUTES))


def autoregression(rng, n):
    return lfilter([1], [1, -AR[0], -AR[1]], rng.standard_normal(n + 100))[100:]


def yule_walker(series):
    covariance = acovf(series, demean=False, nlag=2)
    return solve_toeplitz(covariance[:2], covariance[1:])


def problem(n=240, seed=0):
    rng = np.random.default_rng(seed)
    a, b = (monthly(lfilter([1], [1, -0.8], rng.standard_normal(n))) for _ in range(2))
    y = 5 + a - 0.5 * b + autoregression(rng, n)
    return xr.Dataset({"a": a, "b": b}), y.rename("flow").assign_attrs(units="m3 s-1")


def part(data, start=None, stop=None):
    return data.isel(time=slice(start, stop))


def test_without_gaps_the_fit_is_yule_walker():
    residual = autoregression(np.random.default_rng(0), 150)
    padded = np.concatenate([[np.nan] * 3, residual, [np.nan] * 5])
    expected = yule_walker(residual)
    np.testing.assert_allclose(np.ravel(fit_autoregression(padded[None])), expected, atol=1e-12)


def test_gaps_do_not_shorten_the_memory():
    rng = np.random.default_rng(0)
    residual = autoregression(rng, 40_000)
    residual[rng.random(residual.size) < 0.3] = np.nan
    np.testing.assert_allclose(np.ravel(fit_autoregression(residual[None])), AR, atol=0.04)


def test_a_lag_that_the_record_never_shows_is_left_out():
    residual = autoregression(np.random.default_rng(0), 24_000)
    month = np.arange(residual.size) % 12
    ar1, ar2 = fit_autoregression(np.where([month < 1, month < 2], residual, np.nan))
    assert ar2.tolist() == [0, 0]
    np.testing.assert_allclose(ar1, [0, AR[0] / (1 - AR[1])], atol=0.02)


def test_no_record_gives_a_state_that_runs_away():
    rng, t = np.random.default_rng(0), np.arange(120)
    shapes = [t - 60.0, 1.1**t, (-1.0) ** t, np.sin(t / 3), np.cumsum(rng.standard_normal(120))]
    residual = np.repeat(shapes, 40, axis=0)
    residual[rng.random(residual.shape) < rng.uniform(-0.1, 0.6, (200, 1))] = np.nan
    ar1, ar2 = fit_autoregression(residual)
    assert max(abs(np.roots([1, -a, -b])).max() for a, b in zip(ar1, ar2, strict=True)) < 1
    for ahead in (1, 12, 200):
        largest = abs(forecast_residual(residual, ar1, ar2, ahead)).max(axis=1)
        assert (largest < 3 * np.nanmax(abs(residual), axis=1)).all()


@pytest.mark.parametrize("ahead", [1, 4])
def test_the_state_is_the_gaussian_conditional_mean(ahead):
    rng, n = np.random.default_rng(1), 60
    residual = autoregression(rng, n)
    residual[(rng.random(n) < 0.4) | (np.arange(n) < 2)] = np.nan
    covariance = toeplitz(arma_acovf([1, -AR[0], -AR[1]], [1], n + ahead))
    forecast = forecast_residual(residual[None], np.array(AR[:1]), np.array(AR[1:]), ahead)[0]
    for t in range(n):
        seen = np.flatnonzero(~np.isnan(residual[: t + 1]))
        weights = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, t + ahead])
        assert forecast[t] == pytest.approx(weights @ residual[seen], abs=1e-9)


@pytest.mark.parametrize("lead", [0, 1, 5])
def test_the_forecast_is_ridge_plus_a_power_of_the_companion_matrix(lead):
    x, y = problem()
    ridge = x.wasp.fit(y[:180], WASP(None, None, Linear(), lead=lead)).predict(x)
    residual = (y - ridge).reindex(time=ridge.time)
    training = residual.sel(time=slice(None, y.time[179])).values
    companion = np.array([yule_walker(training), [1, 0]])
    ahead = max(lead, 1)
    on_now, on_before = np.linalg.matrix_power(companion, ahead)[0]
    state = on_now * residual.shift(time=ahead) + on_before * residual.shift(time=ahead + 1)

    fit = x.wasp.fit(y[:180], WASP(None, None, DLM(), lead=lead))
    forecast = fit.predict(x, observed=y)
    np.testing.assert_allclose([fit.params.ar1, fit.params.ar2], companion[0])
    np.testing.assert_allclose(forecast[ahead + 1 :], (ridge + state)[ahead + 1 :])
    np.testing.assert_allclose(forecast[:ahead], ridge[:ahead])


@pytest.mark.slow
@every_route
@pytest.mark.parametrize(
    "cv",
    [
        xwasp.Blocks(4),
        xwasp.Blocks(4, gap=6),
        xwasp.LeaveOneYearOut(),
        xwasp.Split(60),
        xwasp.Split(60, purge=False),
        xwasp.Expanding(60, step=12),
    ],
    ids=repr,
)
def test_a_held_out_response_is_read_only_once_it_has_been_observed(route, cv):
    x, y = problem(120)
    y[[58, 62]] = np.nan
    model = WASP(*route, DLM(), lead=[0, 1, 3])
    changed = y.copy()
    changed[64] += 10  # Every splitter holds out the cases from 60 to 71 together.
    before, after = (x.wasp.cross_validate(v, model, cv)[60:72] for v in (y, changed))
    assert before.notnull().all()
    for lead in model.lead:
        moved = (abs(after - before) > 1e-9).sel(lead=lead).values
        assert 60 + moved.argmax() == 64 + max(lead, 1)


@pytest.mark.parametrize("cv", [4, xwasp.LeaveOneYearOut()], ids=repr)
@pytest.mark.slow
def test_pure_noise_has_no_skill(cv):
    x, _ = problem()
    y = monthly(np.random.default_rng(1).standard_normal((240, 30)), dims=("time", "cell"))
    forecast = x.wasp.cross_validate(y, WASP(SHALLOW, None, DLM(), lead=[0, 1, 3]), cv)
    assert (forecast.wasp.skill(y, "msss").msss.mean("cell") < 0).all()


@pytest.mark.slow
@every_route
@pytest.mark.parametrize("lead", [0, 3])
def test_a_fit_with_observed_forecasts_as_the_cross_validation_does(route, lead):
    x, y = problem()
    y[[100, 178, 200, 201, 203]] = np.nan
    model = WASP(*route, DLM(), lead=lead)
    held_out = x.wasp.cross_validate(y, model, xwasp.Split(180, purge=False))[180:]
    fit = part(x, stop=180 - lead).wasp.fit(y[:180], model)
    for new_x, observed in [
        (x, y),
        (part(x, 180 - lead), y[180:]),
        (part(x, 150), x.assign(flow=y)),
        (x, y.where(y.time >= y.time[180])),
        (x, y.dropna("time")),
    ]:
        assert_same(fit.predict(new_x, observed).sel(time=held_out.time), held_out)


@pytest.mark.parametrize("lead", [0, 3])
def test_predict_reads_no_response_after_the_time_of_issue(lead):
    x, y = problem()
    fit = x.wasp.fit(y[:180], WASP(SHALLOW, None, DLM(), lead=lead))
    for row in (100, 200):  # A revision of the training record, and a newer value.
        changed = y.copy()
        changed[row] += 10
        moved = abs(fit.predict(x, changed) - fit.predict(x, y)) > 1e-9
        assert moved.idxmax() == y.time[row + max(lead, 1)]


def test_the_fit_alone_serves_up_to_the_end_of_its_record():
    x, y = problem()
    fit = part(x, stop=180).wasp.fit(y[:180], WASP(SHALLOW, None, DLM(), lead=[1, 6]))
    assert_same(fit.predict(part(x, 179, 180)), fit.predict(part(x, 179, 180), y))
    concurrent = part(x, stop=180).wasp.fit(y[:180], WASP(SHALLOW, None, DLM()))
    assert_same(concurrent.predict(part(x, 180, 181)), concurrent.predict(x, y)[180:181])


def test_without_the_newer_responses_it_warns_and_fades_to_the_regression():
    x, y = problem()
    fit = x.wasp.fit(y[:120], WASP(None, None, DLM(), lead=1))
    ridge = x.wasp.fit(y[:120], WASP(None, None, Linear(), lead=1)).predict(x)
    with pytest.warns(UserWarning, match="newest response at 120 of the times.*observed="):
        forecast = fit.predict(x)
    assert abs(forecast - ridge)[120] > 0.1
    np.testing.assert_allclose(forecast[-20:], ridge[-20:], atol=1e-6)
    with pytest.warns(UserWarning, match="fit and observed.*at 2 of the times"):
        fit.predict(x, y[:-2])


def test_it_warns_if_the_newest_response_has_no_predictors():
    x, y = problem()
    fit = part(x, stop=120).wasp.fit(y[:120], WASP(None, None, DLM(), lead=3))
    with pytest.warns(UserWarning, match="no predictors at the first 3 of its times"):
        forecast = fit.predict(part(x, 200), y)
    assert_same(forecast[4:], fit.predict(x, y)[204:])


def test_times_before_the_training_record_take_their_state_from_observed():
    x, y = problem()
    model = WASP(None, None, DLM(), lead=2)
    fit = part(x, 60).wasp.fit(y[62:], model)
    assert_same(fit.predict(x, y), x.wasp.fit(y[62:], model).predict(x, y))


def test_observed_is_matched_by_label_and_stays_lazy():
    x, y = small_problem()
    fit = x.wasp.fit(part(y, stop=-24), WASP(SHALLOW, None, DLM(), lead=1))
    shuffled = y.isel(lat=slice(None, None, -1), time=slice(None, None, -1)).T
    with no_compute():
        lazy = fit.predict(x, shuffled.chunk(lon=2, time=50))
    assert_same(lazy.compute(), fit.predict(x, y))
    with pytest.raises(ValueError, match="observed has no dim 'lat'"):
        fit.predict(x, y.mean("lat"))


def test_a_response_that_looks_ahead_marks_the_forecasts_that_start_from_it():
    x, y = problem()
    y = y.assign_attrs(look_ahead="a centred mean")
    model = WASP(None, None, DLM(), lead=1)
    fit = x.wasp.fit(y, model)
    for forecast in (x.wasp.cross_validate(y, model), fit.predict(x), fit.issue(x)):
        assert forecast.attrs["look_ahead"] == "in flow, a centred mean"
    assert "look_ahead" not in x.wasp.cross_validate(y, WASP(None, lead=1)).attrs


def test_bad_observed_is_refused():
    x, y = problem()
    model = WASP(None, None, DLM())
    fit = x.wasp.fit(y, model)
    with pytest.raises(ValueError, match="observed is in 'mm'"):
        fit.predict(x, y.assign_attrs(units="mm"))
    with pytest.raises(ValueError, match="observed has several variables"):
        fit.predict(x, x)
    with pytest.raises(ValueError, match="observed has the member dim"):
        fit.predict(x, y.expand_dims(member=2))
    with pytest.raises(ValueError, match="observed"):
        fit.predict(x, y.resample(time="YS").mean())
    with pytest.raises(ValueError, match=r"from y.*predict"):
        x.wasp.cross_validate(y, model, observed=y)
    with pytest.raises(ValueError, match="no use for observed="):
        x.wasp.fit(y, WASP(None, None, DLM(False, None))).predict(x, y)


def test_trend_or_season_gives_the_model_that_has_them():
    assert DLM(trend=True) == DLM(season=12) == DLM(True, 12) != DLM()
    assert DLM(season=None) == DLM(True, None)
    assert decode({"class": "DLM", "trend": True, "season": 12}) == DLM(True, 12)
    assert decode(encode(DLM())) == DLM()


def test_the_default_needs_no_statsmodels(monkeypatch):
    monkeypatch.setitem(sys.modules, "statsmodels.tsa.statespace.structural", None)
    x, y = problem()
    assert x.wasp.fit(y, WASP(None, None, DLM())).predict(x).notnull().all()


@pytest.mark.slow
def test_nino34_is_forecast_better_than_by_climatology(data_dir):
    ds = xr.load_dataset(data_dir / "enso_indices.nc")

    def rmse(model):
        forecast = ds.wasp.cross_validate(ds.Nino34, model, xwasp.Expanding("2009", step=24))
        return forecast.wasp.skill(ds.Nino34, "rmse").rmse

    # From an independent NumPy implementation. Climatology has 0.91 °C.
    expected = [0.21, 0.41, 0.63, 0.82, 0.84]
    default = rmse(WASP(regressor=DLM(), lead=[1, 3, 6, 12, 24]))
    np.testing.assert_allclose(default, expected, atol=0.03)
    assert rmse(WASP(None, PIC(max_predictors=4), DLM(), blend=False, lead=6)) < 0.8
