"""Selection on awkward input, and with every transform and regressor."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import xwasp
from tests.support import assert_same, monthly, no_compute, red_noise, small_problem
from xwasp import DLM, KNN, PIC, WASP, Linear, Split, Stepwise, VarianceTransform
from xwasp._kernels.status import Status

SHALLOW = VarianceTransform(levels=2)
TRANSFORMS = {
    "none": None,
    "causal": SHALLOW,
    "detrended": replace(SHALLOW, estimator="unbiased", detrend="linear"),
    "period": VarianceTransform("dwt", levels=2, scaling="period"),
}
REGRESSORS = {
    "linear": Linear(),
    "knn": KNN(),
    "ensemble": KNN(members=4),
    "dlm": DLM(trend=False, season=None),
}
either_selection = pytest.mark.parametrize("select", [PIC(), Stepwise()], ids=repr)


def problem(n=200, seed=0):
    a, b, c, noise = (monthly(v) for v in red_noise(np.random.default_rng(seed), n, 4).T)
    return xr.Dataset({"a": a, "b": b, "c": c}), 2 * a - b + 0.3 * noise


def chosen(params):
    return [str(p) for p in params.predictor.sortby(params.order).values if params.order.loc[p]]


@pytest.mark.slow
@pytest.mark.parametrize("select", [None, PIC(), Stepwise()], ids=repr)
@pytest.mark.parametrize("regressor", REGRESSORS.values(), ids=list(REGRESSORS))
@pytest.mark.parametrize("transform", TRANSFORMS.values(), ids=list(TRANSFORMS))
def test_every_combination_holds_out_as_it_fits(transform, select, regressor):
    x, y = problem()
    y[40:43], x["b"][70] = np.nan, np.nan
    model = WASP(transform, select, regressor, lead=[0, 1])
    held_out = x.wasp.cross_validate(y, model, Split(150))[150:]
    fit = x.isel(time=slice(150)).wasp.fit(y[:150], model)
    forecast = fit.predict(x.isel(time=slice(150, None)))
    assert_same(forecast.sel(lead=0)[:50], held_out.sel(lead=0))
    assert held_out.notnull().all()
    assert held_out.sel(lead=0).wasp.skill(y, "correlation").correlation > 0.7
    if select:
        assert chosen(fit.params.sel(lead=0))[:2] == ["a", "b"]
        np.testing.assert_allclose(fit.params.weight.sum("predictor"), 1)


@pytest.mark.parametrize("regressor", [Linear(), KNN(members=3)], ids=repr)
def test_stepwise_continues_its_record_through_chained_filters(regressor):
    x, y = problem()
    model = WASP(VarianceTransform(levels=3), Stepwise(), regressor)
    fit = x.isel(time=slice(150)).wasp.fit(y[:150], model)
    assert len(chosen(fit.params)) > 1
    for start in (100, 150):
        assert_same(fit.predict(x.isel(time=slice(start, None))), fit.predict(x)[start:])


@either_selection
def test_a_fit_gives_the_series_that_its_regressor_sees(select):
    x, y = problem()
    fit = x.isel(time=slice(150)).wasp.fit(y[:150], WASP(SHALLOW, select, blend=False))
    later = x.isel(time=slice(150, None))
    terms = fit.params.slope * fit.transform(later).to_dataarray("predictor")
    np.testing.assert_allclose(fit.params.intercept + terms.sum("predictor"), fit.predict(later))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (WASP(None, PIC()), "transform=None"),
        (WASP(SHALLOW, PIC(), lead=[0, 1]), "fit one lead"),
        (WASP(SHALLOW), r"x.wasp.transform\(y\)"),
    ],
)
def test_a_fit_without_one_set_of_series_says_why(model, message):
    x, y = problem()
    with pytest.raises(TypeError, match=message):
        x.wasp.fit(y, model).transform(x)


def test_period_scaling_refuses_one_new_step():
    x, y = problem()
    with pytest.raises(ValueError, match="one time step"):
        x.wasp.fit(y, WASP.published(levels=2)).predict(x.isel(time=[-1]))


@either_selection
def test_a_forecast_at_a_lead_reads_no_later_predictor(select):
    x, y = problem()
    other = xr.concat([x.isel(time=slice(170)), 5 - x.isel(time=slice(170, None))], "time")
    model = WASP(SHALLOW, select, KNN(), lead=3)
    ours, changed = (v.wasp.cross_validate(y, model, Split(150)) for v in (x, other))
    assert np.flatnonzero(abs(ours - changed) > 1e-12)[0] == 173


def test_blending_averages_the_depths():
    x, y = problem()
    depths = [WASP(VarianceTransform(levels=j), PIC(), KNN(), blend=False) for j in (1, 2, 3)]
    expected = sum(x.wasp.fit(y, model).predict(x) for model in depths) / 3
    assert_same(x.wasp.fit(y, replace(depths[-1], blend=True)).predict(x), expected)


def test_a_fit_keeps_one_sample_for_all_depths_and_leads():
    x, y = small_problem()
    params = x.wasp.fit(y, WASP(select=PIC(), regressor=KNN(), lead=[0, 1, 2])).params
    long = [v for v in params.data_vars.values() if max(v.shape) >= y.sizes["time"]]
    assert sum(v.size for v in long) < 1.2 * y.size


def test_a_threshold_system_is_recovered():
    ds = xwasp.datasets.threshold_autoregressive()
    assert chosen(ds.x.wasp.select(ds.y))[:2] == ["lag10", "lag6"]


def test_dependence_without_correlation_is_found():
    x, _ = problem(400)
    assert chosen(x.wasp.select(x.c**2, max_predictors=1)) == ["c"]


@pytest.mark.slow
@either_selection
@pytest.mark.parametrize("transform", [None, SHALLOW], ids=["plain", "transformed"])
def test_duplicate_collinear_and_constant_predictors_add_nothing(select, transform):
    x, y = problem()
    model, x = WASP(transform, select, KNN()), x[["a", "b"]]
    padded = x.assign(twin=x.a, scaled=3 - 2 * x.b, flat=0 * x.a + 0.1)
    assert_same(padded.wasp.fit(y, model).predict(padded), x.wasp.fit(y, model).predict(x))
    if not transform:  # Transformed, a sum is no longer the sum of the others.
        assert len(chosen(x.assign(both=x.a + x.b).wasp.fit(y, model).params)) == 2


@either_selection
def test_one_candidate(select):
    x, y = problem()
    params = x.a.wasp.fit(y, WASP(SHALLOW, select)).params
    assert (params.order.item(), params.weight.item()) == (1, 1)


@either_selection
@pytest.mark.parametrize("n", [10, 200])
def test_tied_and_zero_heavy_series(select, n):
    x, y = problem(n)
    x, y = x.round().clip(min=0), y.round().clip(min=y.round().median())
    forecast = x.wasp.fit(y, WASP(None, select, KNN(extrapolate=None))).predict(x)
    assert ((forecast > y.min() - 1e-9) & (forecast < y.max() + 1e-9)).all()
    assert n == 10 or xr.corr(forecast, y) > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("regressor", [Linear(), KNN(), DLM()], ids=repr)
@pytest.mark.parametrize("transform", [None, SHALLOW], ids=["plain", "transformed"])
def test_none_significant_gives_the_training_mean(transform, regressor):
    x, y = problem()[0], monthly(np.random.default_rng(5).standard_normal(200))
    fit = x.wasp.fit(y, WASP(transform, PIC(alpha=1e-9), regressor))
    assert fit.params.status == Status.NO_SIGNIFICANT_PREDICTOR
    np.testing.assert_allclose(fit.predict(x), y.mean().item())
    found = x.wasp.select(y, alpha=1e-9)
    assert found.status == Status.NO_SIGNIFICANT_PREDICTOR
    assert not found.order.any() and not found.weight.any() and found.pic.isnull().all()


def test_select_says_why_a_cell_has_no_result():
    x, y = small_problem()
    y[:, 0, 0], y[:, 0, 1], y[5:, 0, 2] = np.nan, 1.0, np.nan
    found = x.wasp.select(y).isel(lat=0, lon=slice(3))
    expected = [Status.MASKED, Status.CONSTANT_RESPONSE, Status.TOO_SHORT]
    assert found.status.values.tolist() == expected
    assert not found.order.any() and found.weight.isnull().all()


@either_selection
def test_a_predictor_that_was_not_chosen_may_be_missing(select):
    x, y = problem()
    fit = x.wasp.fit(y, WASP(SHALLOW, replace(select, max_predictors=2), KNN()))
    assert_same(fit.predict(x.assign(c=x.c * np.nan)), fit.predict(x))
    holed = fit.predict(x.assign(a=x.a.where(x.time != x.time[9])))
    assert np.flatnonzero(holed.isnull()).tolist() == [9]


def test_too_long_a_selection_is_refused_at_once():
    x = xr.DataArray(np.zeros(50_001), {"time": np.arange(50_001)}).chunk()
    with no_compute():
        for call in (lambda: x.wasp.select(x), lambda: x.wasp.fit(x, WASP(select=Stepwise()))):
            with pytest.raises(ValueError, match="at most 50,000"):
                call()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PIC(alpha=1), "alpha=1"),
        (lambda: Stepwise(max_predictors=0), "max_predictors=0"),
        (lambda: WASP(select=PIC), r"pass PIC\(\)"),
        (lambda: WASP(regressor="knn"), r"KNN\(\)"),
        (lambda: KNN(k=0), "k=0"),
        (lambda: KNN(extrapolate=True), "'linear', 'covariance', None"),
        (lambda: KNN(members=2.5), "members=2.5"),
        (lambda: DLM(season=365), "season=365 is too long"),
        (lambda: DLM(trend="cubic"), "trend='cubic'"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
