"""HLC against a plain NumPy and SciPy loop, planted truths and bad input."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from benchmarks.baselines.plain_hlc import optimiser_weights, plain_hlc, regression, safe_hlc
from tests.stored_fits import FOLDER
from tests.support import assert_same
from xwasp import HLC, Split, VarianceTransform
from xwasp._kernels.decadal.hlc import fit_combination

FIRST = 12 * np.arange(1, 54)


def problem(leads=3, **options):
    ds = xwasp.datasets.decadal(**options).isel(lead=slice(leads))
    return xwasp.multi_model_mean(ds.hindcast - ds.drift), ds.rain, ds.observed


@pytest.fixture(scope="module")
def inputs():
    x, y, observed = problem()
    return x, y.isel(lat=[1, 4], lon=6), observed


@pytest.mark.slow
@pytest.mark.parametrize("components", ["combined", "empirical", "dynamical"])
@pytest.mark.parametrize(("transform", "levels"), [(None, None), (VarianceTransform(), 4)])
def test_agrees_with_a_loop_and_a_general_optimiser(inputs, components, transform, levels):
    x, y, observed = inputs
    model = HLC.published(transform, components)
    fit = x.isel(start=slice(26)).wasp.fit(y, model, observed)
    found = fit.predict(x, observed)
    for lead in range(3):
        both = {"empirical": observed.values[:, FIRST - 1], "dynamical": x.values[:, :, lead]}
        used = [both[name] for name in fit.params.component.values]
        forecast, weights, shares = plain_hlc(used, y.values[FIRST[:26] + lead, 0], levels)
        own = fit.params.isel(lead=lead, lat=0)
        np.testing.assert_allclose(own.weight, weights, atol=1e-5)
        np.testing.assert_allclose(own.component_weight, shares, atol=1e-5)
        np.testing.assert_allclose(found.isel(lead=lead, lat=0), forecast, atol=1e-3)
    held_out = x.wasp.cross_validate(y, model, Split(26), observed)
    assert_same(held_out.isel(start=slice(26, None)), found.isel(start=slice(26, None)))


@pytest.mark.slow
@pytest.mark.parametrize("components", ["combined", "dynamical"])
def test_the_default_agrees_with_a_loop(inputs, components):
    x, y, observed = inputs
    # A shift after training, so that there is something to clip.
    x = x + 2.0 * (x.start.dt.year > 1995)
    y = y.where((y.lat != y.lat[1]) | (y.time.dt.year > 1962))
    model = HLC(components=components)
    forecast = x.isel(start=slice(26)).wasp.fit(y, model, observed).predict(x, observed)
    for lead in range(3):
        predictors = [observed.values[:, FIRST - 1], x.values[:, :, lead]]
        used = predictors if components == "combined" else predictors[1:]
        expected = safe_hlc(used, y.values[FIRST[:26] + lead, 0], levels=4)
        np.testing.assert_allclose(forecast.isel(lead=lead, lat=0), expected, atol=1e-3)
    held_out = x.wasp.cross_validate(y, model, Split(26), observed)
    assert_same(held_out.isel(start=slice(26, None)), forecast.isel(start=slice(26, None)))
    # The cell with a gap has ranges of its own, whatever cell it is fitted with.
    alone = x.wasp.cross_validate(y.isel(lat=[1]), model, Split(26), observed)
    assert_same(alone, held_out.isel(lat=[1]))


OTHER_TRANSFORMS = [
    {"wavelet": "db2", "method": "atrous"},
    {"estimator": "unbiased", "detrend": "linear"},
    {"method": "modwt-mra", "boundary": "reflection"},
    {"method": "dwt", "scaling": "period", "detrend": "spline"},
]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, *OTHER_TRANSFORMS], ids=str)
def test_the_blend_is_the_mean_of_the_published_forms_at_each_depth(inputs, options):
    x, y, observed = inputs

    def forecast(model):
        return x.isel(start=slice(30)).wasp.fit(y, model, observed).predict(x, observed)

    transforms = [None, *(VarianceTransform(levels=j, **options) for j in (1, 2, 3))]
    expected = sum(forecast(HLC.published(transform)) for transform in transforms) / 4
    assert_same(forecast(HLC(transforms[-1], clip=False, shrink=0)), expected)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, *OTHER_TRANSFORMS], ids=str)
def test_clipping_changes_no_forecast_of_a_training_start(inputs, options):
    x, y, observed = inputs
    transform = VarianceTransform(**options)
    clipped = x.wasp.fit(y, HLC(transform, blend=False, shrink=0), observed)
    published = x.wasp.fit(y, HLC.published(transform), observed)
    assert_same(clipped.predict(x, observed), published.predict(x, observed))


def test_the_default_cannot_run_away(inputs):
    x, y, observed = inputs
    fits = [x[:, :26].wasp.fit(y, model, observed) for model in (HLC(), HLC.published())]
    warmer = x + 50.0 * (x.start > x.start[25])
    safe, published = (abs(fit.predict(warmer, observed) - y.mean("time")) for fit in fits)
    assert (safe < 3 * y.std("time")).all()
    assert (published > 3 * y.std("time")).any()


@pytest.mark.parametrize("every", [12, 6])
def test_shrinking_all_the_way_gives_the_training_mean_of_the_month(every):
    rng = np.random.default_rng(0)
    time = pd.date_range("1980", periods=240, freq="MS")
    y = xr.DataArray(rng.standard_normal(240) + time.month.values, {"time": time})
    coords = {"start": time[::every], "lead": ("lead", [0, 1], {"units": "months"})}
    x = xr.DataArray(rng.standard_normal((240 // every, 2)), coords, ("start", "lead"))
    forecast = x.wasp.fit(y, HLC(components="dynamical", shrink=1)).predict(x)
    assert_same(forecast.rename("rain"), x.wasp.fit(y, xwasp.Climatology()).predict(x))


def test_a_fit_from_before_the_safeguards_opens_as_the_published_form():
    assert xwasp.load(FOLDER / "hlc/fit.nc").model == HLC.published()


def test_a_plain_fit_from_before_the_safeguards_equals_the_model_that_made_it():
    model = xwasp.load(FOLDER / "hlc-plain/fit.nc").model
    assert model in {HLC(None, "dynamical")}
    assert model != HLC(None, "dynamical", shrink=0.5)
    assert model != HLC(None)
    assert HLC() not in (HLC(clip=False), HLC(blend=False), HLC(shrink=0))


def test_folds_of_different_depths_have_their_own_parameters(inputs):
    x, y, observed = inputs
    folds = x.wasp.fit_folds(y, HLC(), xwasp.Expanding(20, step=20), observed)
    assert folds.depth.values.tolist() == [0, 1, 2, 3, 4]
    shorter = x.isel(start=slice(20)).wasp.fit(y, HLC(), observed).params
    assert_same(folds.shallow_slope.isel(fold=0, depth=slice(4), drop=True), shorter.shallow_slope)
    assert folds.shallow_slope.isel(fold=0, depth=4).isnull().all()


def refitted_residuals(x, y):
    others = ~np.eye(y.size, dtype=bool)
    lines = [np.polyfit(x[rest], y[rest], 1) for rest in others]
    return y - [np.polyval(line, at) for line, at in zip(lines, x, strict=True)]


@pytest.mark.parametrize(("predictors", "starts"), [(1, 10), (4, 30), (12, 53), (40, 12)])
def test_weights_reach_the_optimum_even_if_singular(predictors, starts):
    rng = np.random.default_rng(predictors)
    x = rng.standard_normal((predictors, starts))
    x[-1] = 2 * x[0] + 1
    y = rng.standard_normal((8, predictors)) @ x + rng.standard_normal((8, starts))
    weights = fit_combination(x[None, None], y)[0].weight[:, 0]
    np.testing.assert_allclose(regression(x[0], y[0])[1], refitted_residuals(x[0], y[0]))
    for own, response in zip(weights, y, strict=True):
        covariance = np.atleast_2d(np.cov([regression(row, response)[1] for row in x]))
        best = optimiser_weights(covariance)
        assert own.min() >= 0
        assert own.sum() == pytest.approx(1)
        assert own @ covariance @ own <= best @ covariance @ best + 1e-9 * covariance.max()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"wavelet": "db2", "method": "atrous", "levels": 2},
        {"estimator": "unbiased", "detrend": "linear", "sign": "negative"},
        {"method": "modwt-mra", "boundary": "reflection"},
        {"method": "dwt", "scaling": "period", "detrend": "spline"},
    ],
)
def test_is_plain_hlc_on_transformed_predictors(inputs, options):
    x, y, _ = inputs
    x = x.isel(lead=[0])
    series = x.isel(lead=0, drop=True).rename(start="time")
    by_hand = series.wasp.transform(y.sel(time=series.time), **options)
    by_hand = by_hand.rename(time="start").expand_dims(lead=[0]).assign_coords(lead=x.lead)
    expected = by_hand.wasp.fit(y, HLC(None, "dynamical")).predict(by_hand)
    found = x.wasp.fit(y, HLC.published(VarianceTransform(**options), "dynamical")).predict(x)
    np.testing.assert_allclose(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("transform", [VarianceTransform(), VarianceTransform(detrend="linear")])
def test_one_new_start_continues_the_record(inputs, transform, tmp_path):
    x, y, observed = inputs
    x.isel(start=slice(-1)).wasp.fit(y, HLC(transform), observed).save(tmp_path / "fit.nc")
    fit = xwasp.load(tmp_path / "fit.nc").compute()
    whole = fit.predict(x, observed).isel(start=[-1])
    assert whole.notnull().all()
    then = observed.sel(time=slice(None, "2012-12"))
    assert_same(fit.predict(x.isel(start=-1), then), whole)
    assert_same(fit.predict(x.isel(start=-1), then.isel(time=[-1])), whole)
    assert_same(fit.predict(x.isel(start=-1, lead=[2, 0]), then), whole.isel(lead=[2, 0]))
    np.testing.assert_allclose(fit.predict(x.isel(start=-1, lead=1), then), whole.isel(lead=1))


def test_starts_left_out_before_a_new_one_are_reported(inputs):
    x, y, observed = inputs
    fit = x.isel(start=slice(40)).wasp.fit(y, HLC(), observed)
    with pytest.warns(UserWarning, match="leaves out the 5 starts"):
        fit.predict(x.isel(start=45), observed)


def test_one_model_is_forecast_by_its_own_fit(inputs):
    x, y, observed = inputs
    both = xr.concat([x, -x], pd.Index(["a", "b"], name="model"))
    fit = both.wasp.fit(y, HLC(), observed)
    expected = fit.predict(both, observed).sel(model="b")
    assert_same(fit.predict(both.sel(model="b"), observed), expected)


def test_later_observed_indices_change_no_forecast(inputs):
    x, y, observed = inputs
    changed = observed.where(observed.time < x.start[40].values, 9.0)
    before, after = (x.wasp.cross_validate(y, HLC(), Split(26), v) for v in (observed, changed))
    assert_same(after.isel(start=slice(41)), before.isel(start=slice(41)))
    assert (after.isel(start=41) != before.isel(start=41)).any()


def test_unobserved_starts_are_forecast_but_not_trained_on(inputs):
    x, y, observed = inputs
    fit = x.wasp.fit(y.sel(time=slice(None, "1990")), HLC(), observed)
    assert (fit.params.n_valid == 30).all()
    expected = x.isel(start=slice(30)).wasp.fit(y, HLC(), observed).predict(x, observed)
    assert expected.notnull().all()
    assert_same(fit.predict(x, observed), expected)


def test_without_observed_indices_a_start_gets_the_dynamical_forecast(inputs):
    x, y, observed = inputs
    with pytest.warns(UserWarning, match="2 of x's starts, the first of them 2012-01-01"):
        found = x.wasp.fit(y, HLC(), observed).predict(x, observed.sel(time=slice(None, "2010")))
    expected = x.wasp.fit(y, HLC(components="dynamical")).predict(x)
    assert_same(found.isel(start=[-2, -1]), expected.isel(start=[-2, -1]))


def test_an_absent_start_is_a_gap(inputs):
    x, y, observed = inputs
    model, gap = HLC(components="dynamical"), x.start == x.start[20]
    absent, missing = x.isel(start=~gap), x.where(~gap)
    expected = missing.wasp.fit(y, model).predict(missing)
    assert expected.isel(start=20).isnull().all()
    assert_same(absent.wasp.fit(y, model, observed).predict(absent), expected.isel(start=~gap))


@pytest.mark.slow
@pytest.mark.parametrize("value", [np.nan, 3.0])
def test_an_empty_or_constant_index_gets_no_weight(inputs, value):
    x, y, observed = inputs
    spoilt = [v.where(v.predictor != "ii", value) for v in (x, observed)]
    fit = spoilt[0].wasp.fit(y, HLC(), spoilt[1])
    assert (fit.params.weight.sel(predictor="ii") == 0).all()
    rest = x.drop_sel(predictor="ii")
    assert_same(fit.predict(*spoilt), rest.wasp.fit(y, HLC(), observed).predict(rest, observed))


@pytest.mark.slow
def test_a_model_dim_gives_each_model_its_own_fit(inputs):
    _, y, observed = inputs
    x = xwasp.datasets.decadal().hindcast.isel(lead=[0, 1], model=[0, 4])
    found = x.wasp.fit(y, HLC(), observed).predict(x, observed)
    last = x.isel(model=1, member=slice(5), drop=True).to_dataset("predictor")
    expected = last.wasp.fit(y, HLC(), observed.to_dataset("predictor")).predict(last, observed)
    assert_same(found.isel(model=1, drop=True), expected)


@pytest.mark.parametrize("transform", [None, VarianceTransform()])
def test_seasons_are_not_mistaken_for_signal(transform):
    rng = np.random.default_rng(0)
    time = pd.date_range("1980", periods=240, freq="MS")
    y = xr.DataArray(rng.standard_normal(240), {"time": time})
    coords = {"start": time[::3], "lead": ("lead", [0, 1], {"units": "months"})}
    x = xr.DataArray(y.values.reshape(80, 3)[:, :2], coords, ("start", "lead"))
    x = x + rng.standard_normal(x.shape)
    model = HLC(transform, "dynamical")
    plain = x.wasp.cross_validate(y, model)
    x_cycle, y_cycle = x + x.start.dt.month**2, y + 10 * y.time.dt.month
    expected = plain + 10 * (x.start.dt.month + x.lead)
    np.testing.assert_allclose(x_cycle.wasp.cross_validate(y_cycle, model), expected)
    fit = x_cycle.isel(start=slice(-1)).wasp.fit(y_cycle, model)
    assert_same(fit.predict(x_cycle.isel(start=-1)), fit.predict(x_cycle).isel(start=[-1]))


def mean_skill(model, **options):
    scores = []
    for seed in range(3):
        x, y, observed = problem(12, seed=seed, **options)
        y = y.sel(lat=[-34, -19], lon=[122, 147])
        forecast = x.wasp.cross_validate(y, model, 4, observed).wasp.lead_years()
        scores.append(forecast.wasp.skill(y.wasp.lead_years()).mean())
    return xr.concat(scores, "seed")


@pytest.mark.slow
def test_the_default_is_ahead_of_plain_hlc_on_a_fast_signal():
    plain, default = mean_skill(HLC(None)), mean_skill(HLC())
    assert (default.correlation > plain.correlation).all()
    assert default.msss.mean() > max(plain.msss.mean(), 0)


@pytest.mark.slow
def test_the_transform_wins_where_the_signal_is_in_one_band():
    plain, wasp = mean_skill(HLC(None)), mean_skill(HLC.published())
    assert (wasp.correlation > plain.correlation + 0.1).all()
    assert (wasp.msss > np.maximum(plain.msss, 0)).all()
    assert wasp.msss.mean() > plain.msss.mean() + 0.05


@pytest.mark.slow
@pytest.mark.parametrize("model", [HLC(None), HLC.published(), HLC()])
def test_no_skill_on_noise(model):
    scores = mean_skill(model, signal=0)
    assert (scores.msss < 0).all()
    assert scores.correlation.mean() < 0.05


def test_bad_training_input_fails_with_the_fix(inputs):
    x, y, observed = inputs
    renamed = observed.to_dataset("predictor").rename(dmi="iod")
    period = HLC(VarianceTransform(scaling="period"))
    bare = x.assign_coords(lead=x.lead.values)
    for message, call in {
        "needs observed=.*'dynamical'": lambda: x.wasp.fit(y, HLC()),
        "names differ: x has 'dmi'.*'iod'.*predictors=": lambda: x.wasp.fit(y, HLC(), renamed),
        "no units.*set_axes": lambda: bare.wasp.fit(y, HLC(), observed),
        "only 6 of .* at least 10": lambda: x[:, :6].wasp.fit(y, HLC(), observed),
        "hold out fewer": lambda: x.wasp.cross_validate(y, HLC(), Split(5), observed),
        "observed is annual": lambda: x.wasp.fit(y, HLC(), observed.wasp.lead_years()),
        "too many": lambda: x.wasp.fit(y, HLC(VarianceTransform(levels=7)), observed),
        "a fold has only one": lambda: x.wasp.cross_validate(y, period, 53, observed),
        "shrink=2": lambda: HLC(shrink=2),
        "clip='yes'": lambda: HLC(clip="yes"),
        "components='both'": lambda: HLC(components="both"),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    assert x.wasp.fit(y, HLC(), renamed, predictors=["ii"]).params.predictor.size == 1


def test_bad_forecast_input_fails_with_the_fix(inputs):
    x, y, observed = inputs
    fit = x.isel(lead=[0, 1]).wasp.fit(y, HLC(), observed)
    last = x.isel(start=[-1], lead=[0])
    may = last.assign_coords(start=pd.to_datetime(["2014-05"]))
    period = x.wasp.fit(y, HLC(VarianceTransform(scaling="period"), "dynamical"))
    for message, call in {
        "needs observed=": lambda: fit.predict(last),
        "leads that the fit has not": lambda: fit.predict(x, observed),
        "starts in 'May', but the fit only in 'January'": lambda: fit.predict(may, observed),
        "observed= that reaches": lambda: fit.predict(last, observed.isel(time=slice(99))),
        "lacks the predictors 'ii'": lambda: fit.predict(last.drop_sel(predictor="ii"), observed),
        "fitted in 'K'": lambda: fit.predict(last.assign_attrs(units="degF"), observed),
        "scaling='frozen'": lambda: period.predict(last),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
