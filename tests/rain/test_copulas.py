"""Copulas against pyvinecopulib, and against planted parameters."""

import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.stats import kstest

from xwasp._kernels.common import fast_exp_log as elementary
from xwasp._kernels.rain.copula_fit import choose_copulas, draw_conditional, log_likelihood
from xwasp._kernels.rain.copulas import FAMILIES, copula_cdf, h_function, h_inverse, to_scale

COPULAS = [
    ("gaussian", -0.6),
    ("gaussian", 0.05),
    ("gaussian", 0.97),
    ("frank", -7.0),
    ("frank", 0.01),
    ("frank", 20.0),
    *((name, theta) for name in ("clayton", "clayton180") for theta in (0.01, 1.5, 9.0)),
    *((name, theta) for name in ("gumbel", "gumbel180") for theta in (1.001, 1.8, 7.0)),
]
PLANTED = {
    "gaussian": 0.7,
    "frank": 5.0,
    "clayton": 2.0,
    "gumbel": 2.0,
    "clayton180": 2.0,
    "gumbel180": 2.0,
}
BOUNDS = {"gaussian": (-0.99, 0.99), "frank": (-30, 30), "clayton": (2e-4, 20), "gumbel": (1, 12)}
every_copula = pytest.mark.parametrize(("name", "theta"), COPULAS)


def peer(name, theta):
    family = getattr(pv.BicopFamily, name.removesuffix("180"))
    return pv.Bicop(family=family, rotation=180 * ("180" in name), parameters=np.array([[theta]]))


def sample(name, theta, n, seed=0):
    u, w = np.random.default_rng(seed).uniform(size=(2, n))
    return u, peer(name, theta).hinv1(np.column_stack([u, w]))


def censored(p, dry):
    return np.where(p <= dry, -dry, p)


def peer_likelihood(copula, u, v):
    at = np.abs(np.column_stack([u, v]))
    terms = np.select(
        [(u > 0) & (v > 0), u > 0, v > 0],
        [copula.pdf(at), copula.hfunc1(at), copula.hfunc2(at)],
        copula.cdf(at),
    )
    return np.log(terms).sum()


def choose(u, v, names=FAMILIES):
    family, theta = choose_copulas(u[None], v[None], np.isin(FAMILIES, names))
    return FAMILIES[family[0]], theta[0]


@pytest.mark.slow
@given(st.floats(-700, 700))
def test_polynomial_exp_and_log(x):
    assert elementary.exp(x) == pytest.approx(np.exp(x), rel=2e-13, abs=0)
    assert elementary.log(np.exp(x)) == pytest.approx(np.log(np.exp(x)), rel=1e-13, abs=0)


@every_copula
def test_functions_agree_with_pyvinecopulib(name, theta):
    family, copula = FAMILIES.index(name), peer(name, theta)
    u, v = np.random.default_rng(1).uniform(0.002, 0.998, (2, 200))
    points, (a, b, h) = np.column_stack([u, v]), np.empty((3, u.size))
    to_scale(family, u, a)
    to_scale(family, v, b)
    h_function(family, theta, a, b, h)
    np.testing.assert_allclose(h, copula.hfunc1(points), atol=1e-9)
    cdf = [copula_cdf(family, theta, *point) for point in points]
    np.testing.assert_allclose(cdf, copula.cdf(points), atol=1e-8)
    inverse = np.array([h_inverse(family, theta, *point) for point in points])
    np.testing.assert_allclose(inverse, copula.hinv1(points), atol=1e-7)
    to_scale(family, inverse, b)
    h_function(family, theta, a, b, h)
    np.testing.assert_allclose(h, v, atol=1e-9)


@every_copula
@pytest.mark.parametrize("dry", [(0.0, 0.0), (0.2, 0.7), (0.7, 0.4)])
def test_censored_likelihood_agrees_with_pyvinecopulib(name, theta, dry):
    u, v = map(censored, sample(name, theta, 400), dry)
    expected = peer_likelihood(peer(name, theta), u, v)
    found = log_likelihood(FAMILIES.index(name), theta, u, v)
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-7)


def test_missing_pairs_are_left_out():
    u, v = map(censored, sample("gumbel", 2.0, 300), (0.3, 0.5))
    holed_u, holed_v = u.copy(), v.copy()
    holed_u[:30], holed_v[20:60] = np.nan, np.nan
    assert choose(holed_u, holed_v) == choose(u[60:], v[60:])


@pytest.mark.parametrize("name", PLANTED)
def test_estimate_agrees_with_pyvinecopulib(name):
    u, v = sample(name, PLANTED[name], 400)
    copula = peer(name, PLANTED[name])
    copula.fit(np.column_stack([u, v]))
    assert choose(u, v, [name])[1] == pytest.approx(copula.parameters.item(), rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_choice_has_the_least_aic_of_a_careful_search(seed):
    rng = np.random.default_rng(seed)
    rho = (-0.5, 0.0, 0.15, 0.9)[seed % 4]
    u, v = map(censored, sample("gaussian", rho, 150, seed), rng.uniform(0, 0.85, 2))
    aic = {"independence": -2 * np.log(-np.concatenate([u[u < 0], v[v < 0]])).sum()}
    for name in FAMILIES[1:]:
        family = FAMILIES.index(name)
        best = minimize_scalar(
            lambda theta, family=family: -log_likelihood(family, theta, u, v),
            bounds=BOUNDS[name.removesuffix("180")],
            options={"xatol": 1e-8},
        )
        aic[name] = 2 * best.fun + 2
        found = log_likelihood(family, choose(u, v, [name])[1], u, v)
        assert found == pytest.approx(-best.fun, abs=0.02)
    assert choose(u, v)[0] == min(aic, key=aic.get)


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTED)
@pytest.mark.parametrize("dry", [0.0, 0.7])
def test_planted_copula_is_recovered(name, dry):
    u, v = (censored(p, dry) for p in sample(name, PLANTED[name], 40_000))
    family, theta = choose(u, v)
    assert family == name
    assert theta == pytest.approx(PLANTED[name], rel=0.05)


@pytest.mark.parametrize("name", PLANTED)
def test_draws_follow_the_conditional_distribution(name):
    copula, members = peer(name, PLANTED[name]), 4000
    family, theta = np.array([FAMILIES.index(name)]), np.array([PLANTED[name]])
    given_u, seeds = np.array([[0.8, -0.3, np.nan]]), np.array([[1, 2, 3]], np.uint64)
    wet, dry, missing = draw_conditional(family, theta, given_u, np.zeros(1), seeds, members)[0]
    strata = copula.hfunc1(np.column_stack([np.full(members, 0.8), wet])) * members
    np.testing.assert_allclose(strata, np.arange(members) + 0.5, atol=0.5001)
    below = copula.cdf(np.column_stack([np.full(members, 0.3), dry])) / 0.3
    assert kstest(below, "uniform").pvalue > 0.05
    assert np.isnan(missing).all()
    short_cut = draw_conditional(family, theta, given_u, np.array([0.6]), seeds, members)[0, 0]
    np.testing.assert_array_equal(short_cut, np.where(wet < 0.6, 0, wet))
