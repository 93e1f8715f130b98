"""BJP: its transform, its variates and its predictive distribution, against SciPy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, special, stats

import xwasp
from tests.support import assert_same, no_compute
from xwasp import BJP
from xwasp._kernels.common import random_variates as variates
from xwasp._kernels.common.random_streams import uniform
from xwasp._kernels.status import Status
from xwasp._kernels.subseasonal import yeo_johnson
from xwasp._kernels.subseasonal.bjp import fit_joint
from xwasp._kernels.subseasonal.bjp_predict import log_density
from xwasp._kernels.subseasonal.gibbs import Chain

SEEDS = np.random.default_rng(0).integers(0, 2**64, 20_000, np.uint64)


def daily(values, **attrs):
    time = pd.date_range("2000-01-01", periods=len(values))
    return xr.DataArray(np.asarray(values, float), {"time": time}, attrs=attrs)


def skewed_pair(n, seed=0):
    u, v = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], n).T
    return np.exp(0.3 * u), 10 * np.exp(0.25 * v)


def standardised(values, like=None):
    like = values if like is None else like
    return (values - like.mean()) / like.std(ddof=1)


def closed_form(x, y, new):
    """The distribution of the transformed response, and its transform, from SciPy alone."""
    x_lambda, y_lambda = np.clip([stats.yeojohnson_normmax(standardised(w)) for w in (x, y)], 0, 2)
    u, v = stats.yeojohnson(standardised(x), x_lambda), stats.yeojohnson(standardised(y), y_lambda)
    n, ((suu, suv), (_, svv)) = x.size, np.cov(u, v) * (x.size - 1)
    offset = stats.yeojohnson(standardised(np.array(new), x), x_lambda) - u.mean()
    scale = np.sqrt((svv - suv**2 / suu) / (n - 1) * (1 + 1 / n + offset**2 / suu))
    t = stats.t(n - 1, v.mean() + suv / suu * offset, scale)
    return t, lambda values: stats.yeojohnson(standardised(values, y), y_lambda)


@pytest.mark.parametrize("lam", [0.0, 1e-6, 0.4, 1.0, 1.7, 2.0])
def test_transform_and_inverse_agree_with_scipy(lam):
    z = np.linspace(-6, 6, 49)
    found = np.array([yeo_johnson.forward(value, lam) for value in z])
    np.testing.assert_allclose(found, stats.yeojohnson(z, lam), rtol=1e-8, atol=1e-12)
    yeo_johnson.restore(found, np.array([3.0, 2.0, lam]), -np.inf)
    np.testing.assert_allclose(found, 3 + 2 * z, atol=1e-7)


@pytest.mark.parametrize("skew", [-1.5, -0.3, 0.02, 0.2, 0.5, 1.5])
@pytest.mark.parametrize("n", [12, 400])
def test_lambda_is_scipys_within_zero_to_two(skew, n):
    values, margin = np.exp(skew * np.random.default_rng(n).normal(size=n)) / skew, np.empty(3)
    yeo_johnson.fit_margin(np.append(values, np.nan), -np.inf, margin)
    expected = np.clip(stats.yeojohnson_normmax(standardised(values)), 0, 2)
    np.testing.assert_allclose(margin, [values.mean(), values.std(ddof=1), expected], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("dry", [0.2, 0.7, 0.95])
def test_censored_margin_maximises_the_censored_likelihood(dry):
    latent = np.exp(0.15 * np.random.default_rng(1).normal(size=600))
    values, margin = np.maximum(latent - np.quantile(latent, dry), 0), np.empty(3)
    *_, mean, sd = yeo_johnson.fit_margin(values, 0.0, margin)
    z, wet = standardised(values), values > 0

    def misfit(p):
        v, normal = stats.yeojohnson(z, p[0]), stats.norm(p[1], p[2])
        jacobian = (p[0] - 1) * np.sign(z) * np.log1p(abs(z))
        return -np.where(wet, normal.logpdf(v) + jacobian, normal.logcdf(v)).sum()

    bounds = [(0, 2), (-50, 50), (0.01, 50)]
    best = optimize.minimize(misfit, [1, -5, 5], method="Nelder-Mead", bounds=bounds, tol=1e-8)
    assert misfit([margin[2], mean, sd]) < best.fun + 1e-6
    np.testing.assert_allclose([margin[2], mean, sd], best.x, rtol=5e-3, atol=2e-3)


@pytest.mark.parametrize(
    ("draw", "arguments", "expected"),
    [
        (variates.normal, (), stats.norm()),
        (variates.chi_squared, (8.0,), stats.chi2(8)),
    ],
)
def test_variates_have_their_distributions(draw, arguments, expected):
    assert stats.kstest([draw(seed, *arguments) for seed in SEEDS], expected.cdf).pvalue > 0.01


@pytest.mark.parametrize("bound", [-25.0, -3.0, 0.0, 1.0, 50.0])
def test_truncated_normal_inverts_the_distribution(bound):
    chances = np.array([uniform(SEEDS[0], i) for i in range(500)])
    found = [variates.normal_below(SEEDS[0], i, bound) for i in range(500)]
    np.testing.assert_allclose(found, special.ndtri(chances * special.ndtr(bound)), atol=1e-7)


@pytest.mark.parametrize("censor", [None, -100.0], ids=["exact", "gibbs"])
def test_members_follow_the_closed_form(censor):
    # So few cases that ignoring the parameters' uncertainty would fail.
    x, y = skewed_pair(12, seed=3)
    fit = daily(x).wasp.fit(daily(y), BJP(20_000, censor, by=None))
    new = [0.7, 1.0, 2.2]
    for value, members in zip(new, fit.predict(daily(new)).values, strict=True):
        t, transform = closed_form(x, y, value)
        # The sampler keeps 250 draws of the parameters, which adds an error of its own.
        assert stats.kstest(transform(members), t.cdf).statistic < (0.04 if censor else 0.012)


@pytest.mark.parametrize(("limit", "tolerance"), [(-np.inf, 1e-4), (-100.0, 0.03)])
def test_density_is_the_closed_forms(limit, tolerance):
    (x, y), limits = skewed_pair(12, seed=3), np.full(2, limit)
    fit = fit_joint(x[None, None].copy(), y[None], limits, SEEDS[:1], Chain(0, 40_000, 1))
    for new, seen in [(0.7, 8.0), (1.0, 12.0), (2.2, 9.0), (2.2, 20.0)]:
        t, transform = closed_form(x, y, new)
        found = log_density(new, seen, limits, SEEDS[0], fit, 0, 0)
        assert found == pytest.approx(t.logpdf(transform(np.array(seen))), abs=tolerance)


def test_censored_fit_recovers_a_planted_dependence():
    rng = np.random.default_rng(0)
    u, v = rng.multivariate_normal([-0.2, -0.5], [[1, 0.7], [0.7, 1]], 4000).T
    fit = daily(u.clip(0)).wasp.fit(daily(v.clip(0)), BJP(20_000, censor=0, by=None))
    assert fit.params.correlation.mean() == pytest.approx(0.7, abs=0.03)
    dry, wet = fit.predict(daily([0.0, 1.5])).values
    assert min(dry.min(), wet.min()) == 0
    assert (dry == 0).mean() == pytest.approx((v[u <= 0] <= 0).mean(), abs=0.02)
    given = stats.norm(-0.5 + 0.7 * 1.7, np.sqrt(0.51))
    assert (wet == 0).mean() == pytest.approx(given.cdf(0), abs=0.03)
    assert np.quantile(wet, 0.9) == pytest.approx(given.ppf(0.9), abs=0.1)


@pytest.mark.filterwarnings("ignore:. is negative too often")
def test_the_limit_follows_the_forecasts_units():
    x, y = (values - 0.9 * values.mean() for values in skewed_pair(200))
    y, model = daily(y, units="mm"), BJP(50, censor=0.1, by=None)
    same, metres, index = daily(x, units="mm"), daily(x / 1000, units="m"), daily(x, units="K")
    found = [v.wasp.fit(y, model).predict(v) for v in (same, metres, index)]
    assert_same(found[1], found[0], 1e-5)
    assert found[0].min() == 0.1
    assert index.wasp.fit(y, model).params.predictor_mean == pytest.approx(x.mean())
    assert_same(same.wasp.fit(y, model).predict(metres), found[0], 1e-6)
    with pytest.raises(ValueError, match="is in 'K' but was fitted in 'mm'"):
        same.wasp.fit(y, model).predict(index)


@pytest.mark.parametrize("censor", [None, 0])
def test_a_wild_predictor_gives_finite_members(censor):
    x, y = skewed_pair(20)
    fit = daily(x).wasp.fit(daily(y**6).astype(np.float32), BJP(censor=censor, by=None))
    members = fit.predict(daily([-1e300, 1e6, 1e300, np.nan]))
    assert fit.params.response_lambda == 0
    assert np.isfinite(members[:3]).all()
    assert members[3].isnull().all()
    assert members[0].median() < np.median(y**6) < members[1].median()


def test_dry_and_constant_series_have_a_status():
    x, y = skewed_pair(300)
    rain, never = daily((y - 10).clip(0)), daily(np.zeros(300))
    model = BJP(2000, censor=0, by=None)
    dry = daily(x).wasp.fit(never, model)
    assert dry.params.status == Status.ALWAYS_DRY
    assert (dry.predict(daily(x[:3])) == 0).all()
    blind = never.wasp.fit(rain, model)
    assert blind.params.status == Status.FORECAST_NEVER_WET
    assert (blind.predict(daily(x[:3])) == 0).mean() == pytest.approx((y <= 10).mean(), abs=0.04)
    once = daily(x).wasp.fit(never.where(never.time != never.time[7], 3.0), model)
    assert once.params.status == Status.NO_SIGNIFICANT_PREDICTOR
    assert 0 < (once.predict(daily(x[:3])) > 0).mean() < 0.02
    flat = never.wasp.fit(rain, BJP(by=None))
    assert flat.params.status == Status.CONSTANT_PREDICTOR
    assert flat.predict(never[:3]).isnull().all()


@pytest.fixture(scope="module")
def wave():
    hindcast, observed = xwasp.datasets.subseasonal(years=5)
    return hindcast.pr, observed.pr


def test_each_month_and_lead_has_its_own_model(wave):
    x, y = wave
    found = x.wasp.fit(y, BJP()).params.sel(month=7, lead=9, region="east")
    own = x.sel(start=x.start.dt.month == 7, lead=9, region="east").mean("member")
    seen = y.sel(time=own.start + pd.Timedelta(days=9), region="east")
    assert found.n_valid == own.size
    assert found.predictor_mean == pytest.approx(float(own.mean()))
    assert found.response_sd == pytest.approx(float(seen.std(ddof=1)))


def test_members_depend_on_labels_and_seed_alone(wave):
    x, y = wave
    fit = x.wasp.fit(y, BJP(20))
    whole, few = fit.predict(x), {"start": [40, 90], "lead": [4, 1]}
    assert_same(fit.predict(x.isel(few)), whole.isel(few))
    alone = fit.predict(x.isel(start=40, lead=2))
    np.testing.assert_allclose(alone[0], whole.isel(start=40, lead=2))
    assert (x.wasp.fit(y, BJP(20, seed=1)).predict(x) != whole).all()


def test_bad_calls_fail_at_once(wave):
    x, y = wave
    fit, lazy = x.isel(lead=[0, 1], start=x.start.dt.month < 8).wasp.fit(y, BJP()), x.chunk()
    with no_compute():
        with pytest.raises(ValueError, match=r"Too few years.*at most 9 starts.*by=None"):
            lazy.isel(start=slice(27)).wasp.fit(y, BJP())
        with pytest.raises(ValueError, match="one forecast, but x has 'a', 'b'"):
            xr.Dataset({"a": lazy, "b": lazy}).wasp.fit(y, BJP())
        with pytest.raises(ValueError, match="months 8, but the fit saw only 6, 7"):
            fit.predict(lazy.isel(lead=[0]))
        with pytest.raises(ValueError, match=r"leads 14\.0 "):
            fit.predict(lazy.isel(lead=[1, 2], start=[0]))
        with pytest.raises(ValueError, match="x is a series on valid time"):
            fit.predict(y)
    for name, value in {"members": 0, "censor": "0", "seed": -1, "by": "week"}.items():
        with pytest.raises(ValueError, match=f"{name}="):
            BJP(**{name: value})


def test_skill_on_mjo_hindcasts(data_dir):
    x = xr.load_dataset(data_dir / "geos_rmm1.nc", decode_timedelta=False).RMM1.sel(L=[9.5, 19.5])
    y = xr.load_dataset(data_dir / "observed_rmm.nc").rmm1
    y = y.isel(time=y.time.notnull())
    forecast = x.wasp.cross_validate(y, BJP(), xwasp.LeaveOneYearOut())
    assert forecast.dims == ("S", "member", "L")
    assert (forecast.wasp.skill(y, "crpss").crpss >= [0.47, 0.23]).all()


@pytest.mark.slow
def test_skill_on_innsbruck_rain(data_dir):
    data, years = xr.load_dataset(data_dir / "innsbruck.nc"), xwasp.LeaveOneYearOut()
    forecast = data.fcst.wasp.cross_validate(data.obs, BJP(censor=0), years)
    assert forecast.wasp.skill(data.obs, "crpss").crpss >= 0.07
