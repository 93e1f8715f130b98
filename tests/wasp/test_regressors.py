"""kNN, and the dynamic linear model with a trend and a season."""

import sys

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from statsmodels.tsa.statespace.structural import UnobservedComponents

from benchmarks.baselines import dense
from tests.support import assert_same, monthly, no_compute
from xwasp import DLM, KNN, PIC, WASP, VarianceTransform
from xwasp._kernels.status import Status


def sample(n=150, seed=0):
    rng = np.random.default_rng(seed)
    x = monthly(rng.standard_normal((n, 2)) * [1, 30], dims=("time", "predictor"))
    return x, monthly(np.sin(x.values[:, 0]) + x.values[:, 1] / 20 + 0.3 * rng.standard_normal(n))


def forecast(x, y, regressor, new=None):
    return x.wasp.fit(y, WASP(None, None, regressor)).predict(x if new is None else new)


@pytest.mark.parametrize("k", [None, 1, 7, 10_000])
@pytest.mark.parametrize("floor", [-np.inf, -1.0])
def test_knn_against_dense(k, floor):
    (x, y), new = sample(), 2 * sample(40, seed=1)[0]
    y = y.clip(min=floor)
    expected = dense.knn(x.values, y.values, new.values, k)
    np.testing.assert_allclose(forecast(x, y, KNN(k), new), expected, atol=1e-10)


def test_linear_extrapolation_is_exact_on_a_plane_even_with_a_duplicate():
    x = sample()[0].assign_coords(predictor=["a", "b"]).to_dataset("predictor")
    x = x.assign(twin=x.a, flat=0 * x.a)
    far = 50 * x
    assert_same(forecast(x, 1 + 2 * x.a - x.b, KNN(), far), 1 + 2 * far.a - far.b, 1e-8)


def test_members_are_neighbours_drawn_with_the_rank_weights():
    x = monthly(np.arange(20.0))
    members = forecast(x, x, KNN(3, None, tail=False, members=20_000), x[5:6] + 0.1)
    values, counts = np.unique(members, return_counts=True)
    assert values.tolist() == [4, 5, 6]
    np.testing.assert_allclose(counts / 20_000, np.array([2, 6, 3]) / 11, atol=0.015)


def test_blended_members_keep_their_spread_and_centre_on_the_blend():
    x, y = sample()

    def run(blend=True, **options):
        model = WASP(VarianceTransform(levels=3), None, KNN(**options), blend)
        return x.wasp.fit(y, model).predict(x)

    members = run(members=2000)
    np.testing.assert_allclose(members.mean("member"), run(), atol=0.08)
    assert members.std("member").mean() > 0.9 * run(False, members=2000).std("member").mean()
    assert_same(run(members=5), members[:, :5])
    assert not run(members=5, seed=1).equals(members[:, :5])


def test_with_no_predictor_members_are_climatology():
    x, y = sample()[0], sample(seed=3)[1]
    members = x.wasp.fit(y, WASP(None, PIC(1e-9), KNN(members=50))).predict(x)
    np.testing.assert_array_equal(np.unique(members), np.unique(y))


def test_dlm_recovers_trend_season_and_slope_before_between_and_after_its_rows():
    rng, t = np.random.default_rng(0), np.arange(200)
    x = monthly(1000 + 50 * rng.standard_normal(200))
    truth = 0.04 * x + 0.05 * t + 3 * np.cos(t * np.pi / 6) + (t % 12 == 4)
    y = (truth + 0.05 * rng.standard_normal(200)).where((t < 80) | (t > 100))
    fit = x[30:170].wasp.fit(y[30:170], WASP(None, None, DLM(True, 12)))
    assert fit.params.status == Status.OK
    np.testing.assert_allclose(fit.params.slope, 0.04, rtol=0.01)
    np.testing.assert_allclose(fit.params.noise_variance[0], 0.05**2, rtol=0.4)
    np.testing.assert_allclose(fit.predict(x), truth, atol=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("trend", "level"), [(True, "lltrend"), ("level", "llevel")])
def test_dlm_against_an_exactly_diffuse_fit(trend, level):
    rng = np.random.default_rng(1)
    x = rng.standard_normal(160)
    y = np.cumsum(0.5 * rng.standard_normal(160)) + 2 * x + rng.standard_normal(160)
    y += np.tile([1, -2, 0, 1], 40)
    options = {"seasonal": 4, "mle_regression": False, "use_exact_diffuse": True}
    expected = UnobservedComponents(y[:150], level, exog=x[:150], **options).fit(disp=False)
    fit = monthly(x).wasp.fit(monthly(y[:150]), WASP(None, None, DLM(trend, 4)))
    np.testing.assert_allclose(fit.params.noise_variance, expected.params, atol=0.01)
    later = expected.forecast(10, exog=x[150:, None])
    np.testing.assert_allclose(fit.predict(monthly(x))[150:], later, atol=0.05)


@pytest.mark.filterwarnings("ignore")
def test_dlm_finds_the_wandering_slope_of_a_smooth_oscillation():
    rng = np.random.default_rng(2)
    x = rng.standard_normal(144)
    y = lfilter([1], [1, -1.8, 0.85], rng.standard_normal(144)) + 0.5 * x
    options = {"mle_regression": False, "use_exact_diffuse": True}
    model = UnobservedComponents(y[:120], "lltrend", exog=x[:120], **options)
    fits = [model.fit(start, disp=False) for start in ([1, 1, 1e-4], [0.1, 0.1, 1])]
    best = max(fits, key=lambda fit: fit.llf)
    assert best.params[2] > 0.1
    found = forecast(monthly(x), monthly(y[:120]), DLM(season=None))[120:]
    np.testing.assert_allclose(found, best.forecast(24, exog=x[120:, None]), atol=0.1)


def test_dlm_with_a_fixed_level_is_least_squares():
    x, y = sample()
    x = xr.concat([x, x[:, :1], 0 * x[:, :1]], "predictor")
    design = np.column_stack([np.ones(150), x])
    expected = design @ np.linalg.lstsq(design, y.values)[0]
    np.testing.assert_allclose(forecast(x, y, DLM(False, None)), expected, atol=1e-5)


def test_dlm_needs_more_rows_than_states():
    x, y = sample(20)
    fit = x.wasp.fit(y, WASP(VarianceTransform(levels=2), None, DLM(True, 12)))
    assert fit.params.status == Status.TOO_SHORT
    assert fit.predict(x).isnull().all()


def test_dlm_names_its_extra_before_computing(monkeypatch):
    monkeypatch.setitem(sys.modules, "statsmodels.tsa.statespace.structural", None)
    x, y = sample()
    with no_compute(), pytest.raises(ImportError, match="'dlm' extra"):
        x.wasp.fit(y.chunk(), WASP(regressor=DLM(season=12)))
