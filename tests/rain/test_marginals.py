"""Marginals and tails against NumPy, SciPy and planted parameters."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from tests.rain.support import empirical_quantile
from xwasp._kernels.rain.burr_tail import burr_quantile, burr_survival, fit_burr
from xwasp._kernels.rain.marginals import CEILING, fit_tails, quantiles, unbiased_tails
from xwasp._kernels.rain.new_forecasts import clump_sizes
from xwasp._models.rain.marginal import Marginal

NO_TAIL = np.full((1, 4), np.nan)


def burr(scale, shape, power):
    """The same distribution in SciPy's terms, for a positive shape."""
    return stats.burr12(power, 1 / shape, scale=scale * shape ** (-1 / power))


def inverse(p, scale, shape, power):
    return stats.genpareto.ppf(p, shape) ** (1 / power) * scale


def positions(n):
    """The probabilities of the expected order statistics of an exponential sample."""
    return stats.expon.cdf(special.digamma(n + 1) - special.digamma(np.arange(n, 0, -1)))


def probabilities(samples, tails, values, clump=None):
    """Of values that were trained on, or of new ones that come in clumps of this size."""
    new, clumps = (
        np.full((len(values), 1), clump is not None),
        np.full((len(values), 2), clump or 1.0),
    )
    return Marginal(samples, tails).forecast_probabilities(values[:, None], new, clumps)[:, 0]


def rain(n=2000, dry=0.7, seed=0):
    rng = np.random.default_rng(seed)
    return np.sort(np.where(rng.uniform(size=n) < dry, 0, 6 * rng.weibull(0.8, n)))[None]


@pytest.mark.parametrize(
    ("params", "peer"),
    [
        ((7.0, 0.2, 0.8), burr(7.0, 0.2, 0.8)),
        ((7.0, 0.0, 1.3), stats.weibull_min(1.3, scale=7.0)),
        ((7.0, -0.3, 1.0), stats.genpareto(-0.3, scale=7.0)),
    ],
)
def test_burr_agrees_with_scipy(params, peer):
    for x in (0.01, 3.0, 22.0, 400.0):
        assert burr_survival(x, *params) == pytest.approx(peer.sf(x), rel=1e-10)
    for survival in (0.99, 0.4, 1e-5):
        assert burr_quantile(survival, *params) == pytest.approx(peer.isf(survival), rel=1e-8)


@pytest.mark.parametrize("planted", [(8.0, 0.25, 0.8), (3.0, -0.2, 1.4), (5.0, 0.0, 1.0)])
def test_least_squares_recovers_exact_quantiles(planted):
    excess = inverse(positions(80), *planted)
    np.testing.assert_allclose(fit_burr(excess, False, False), planted, atol=1e-3)


@pytest.mark.parametrize("likelihood", [False, True])
@pytest.mark.parametrize("pareto", [False, True])
@pytest.mark.parametrize("dry", [0.0, 0.7])
def test_planted_tail_is_recovered(pareto, likelihood, dry):
    planted, rng = (8.0, 0.12, 1.0 if pareto else 1.25), np.random.default_rng(2)
    body = np.where(np.arange(180_000) < dry * 200_000, 0, rng.uniform(0, 10, 180_000))
    sample = np.sort(np.concatenate([body, 10 + burr(*planted).rvs(20_000, rng)]))
    threshold, scale, shape, power = fit_tails(sample[None], 0.9, pareto, likelihood)[0]
    assert threshold == pytest.approx(10, abs=0.01)
    assert (scale, power) == pytest.approx(planted[::2], rel=0.05)
    assert shape == pytest.approx(planted[1], abs=0.04)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("likelihood", [False, True])
def test_fit_is_as_good_as_scipys_optimiser(seed, likelihood):
    excess = np.sort(burr(8.0, 0.15, 0.9).rvs(60, np.random.default_rng(seed)))
    levels = positions(60)

    def cost(params):
        scale, shape, power = params
        if not likelihood:
            return ((inverse(levels, *params) - excess) ** 2).sum()
        z = (excess / scale) ** power
        return -(stats.genpareto.logpdf(z, shape).clip(-1e6) + np.log(power * z / excess)).sum()

    def room(params):
        return 1 + params[1] * (1.01 * excess[-1] / params[0]) ** params[2]

    best = optimize.minimize(
        cost,
        [8.0, 0.15, 0.9],
        method="SLSQP",
        bounds=[(0.1, 500), (-1, 0.5), (0.2, 5)],
        constraints={"type": "ineq", "fun": room},
    )
    found = fit_burr(excess, False, likelihood)
    assert room(found) > -1e-9
    assert cost(found) <= best.fun * (1.0001 if likelihood else 1.002)


def test_least_squares_does_not_inflate_short_samples():
    rng, levels = np.random.default_rng(0), np.tile((np.arange(2000) + 0.5) / 2000, (1000, 1))
    samples = np.sort(inverse(rng.uniform(size=(1000, 300)), 5.0, 0.1, 0.9))
    found = quantiles(samples, fit_tails(samples, 0.9, False, False), levels)[:, 1800:]
    assert found.mean() == pytest.approx(inverse(levels[0, 1800:], 5.0, 0.1, 0.9).mean(), rel=0.03)


def test_pareto_by_likelihood_agrees_with_scipy():
    excess = np.sort(stats.genpareto(0.2, scale=5).rvs(500, np.random.default_rng(0)))
    shape, _, scale = stats.genpareto.fit(excess, floc=0)
    np.testing.assert_allclose(fit_burr(excess, True, True), (scale, shape, 1), rtol=2e-3)


def test_few_exceedances_are_exponential_and_none_empirical():
    few = np.concatenate([np.zeros(96), [1.0, 2.0, 3.0, 10.0]])
    tails = fit_tails(np.stack([few, np.zeros(100), np.full(100, np.nan)]), 0.9, False, False)
    np.testing.assert_allclose(tails[0], [0, 4, 0, 1])
    assert np.isnan(tails[1:]).all()


def test_empirical_marginal_agrees_with_numpy_and_scipy():
    sample, levels = rain().round(1), np.linspace(0, 1, 999)[None]
    padded = np.pad(sample, ((0, 0), (0, 7)), constant_values=np.nan)
    expected = empirical_quantile(sample, levels)
    np.testing.assert_allclose(quantiles(padded, NO_TAIL, levels), expected, atol=1e-10)
    positions = np.where(sample > 0, stats.rankdata(sample) - 0.5, -(sample == 0).sum())
    np.testing.assert_allclose(probabilities(padded, NO_TAIL, sample), positions / 2000)


def test_a_new_value_is_ranked_in_a_sample_that_includes_it():
    sample = np.arange(1.0, 41)[None]
    np.testing.assert_allclose(probabilities(sample, NO_TAIL, sample, 1.0), sample / 41)
    # Nine members that always agree say no more than one does.
    repeated = sample.repeat(9, axis=1)
    np.testing.assert_allclose(probabilities(repeated, NO_TAIL, sample, 9.0), sample / 41)


@pytest.mark.parametrize("copies", [1, 3, 12])
def test_equal_members_count_as_one(copies):
    rng = np.random.default_rng(0)
    forecasts = rng.exponential(size=(300, 11, 20, 12 // copies)).repeat(copies, axis=3)
    outcomes = rng.exponential(size=(300, 11, 20, 1))
    raw, observed = (np.sort(values.reshape(300, -1)) for values in (forecasts, outcomes))
    clumps = clump_sizes(forecasts, outcomes, np.arange(20), raw, observed)
    clump, added = clumps.mean(axis=0)
    assert clump == pytest.approx(copies, rel=0.1)
    # What is added is noisier and never negative, which lifts its mean where that is near zero.
    assert added == pytest.approx(copies, rel=0.1, abs=0.25)


def test_a_perfect_forecast_adds_nothing_to_its_sample():
    outcomes = np.random.default_rng(0).exponential(size=(30, 11, 20, 1))
    sample = np.sort(outcomes.reshape(30, -1))
    clumps = clump_sizes(outcomes, outcomes, np.arange(20), sample, sample)
    np.testing.assert_allclose(clumps[:, 1], 0, atol=1e-12)


@pytest.mark.parametrize("likelihood", [False, True])
@pytest.mark.parametrize("pareto", [False, True])
@pytest.mark.parametrize("n", [40, 150, 900])
def test_a_corrected_tail_has_the_moments_of_its_exceedances(pareto, likelihood, n):
    levels = (np.arange(200_000)[None] + 0.5) / 200_000
    for sample in (rain(n, seed=seed) for seed in range(3)):
        tails = unbiased_tails(sample, fit_tails(sample, 0.9, pareto, likelihood))
        amounts, threshold = quantiles(sample, tails, levels), tails[0, 0]
        assert amounts.mean() == pytest.approx(sample.mean(), rel=2e-3)
        excess = sample[sample > threshold]
        k = max(excess.size, 10)
        expected = excess.var() * (k + 1) / (k - 1)
        assert amounts[amounts > threshold].var() == pytest.approx(expected, rel=0.03)


def test_hybrid_is_empirical_below_and_a_rescaled_tail_above():
    sample = rain()
    tails = fit_tails(sample, 0.9, False, False)
    levels, start = np.linspace(0.75, 0.999, 200)[None], 1800 / 2000
    found, low = quantiles(sample, tails, levels), levels <= start
    empirical = quantiles(sample, NO_TAIL, levels).clip(max=sample[0, 1799])
    np.testing.assert_array_equal(found[low], empirical[low])
    tail = sample[0, 1799] + inverse((levels[~low] - start) / (1 - start), *tails[0, 1:])
    np.testing.assert_allclose(found[~low], tail)
    back = probabilities(sample, tails, found)
    np.testing.assert_allclose(back[~low], levels[~low], atol=1e-9)
    # Amounts within a millionth of one in the sample count as that one.
    np.testing.assert_allclose(quantiles(sample, tails, back), found, rtol=1e-6)


@given(
    st.lists(
        st.one_of(st.integers(0, 5).map(float), st.floats(1e-6, 1e4)), min_size=10, max_size=80
    ),
    st.booleans(),
    st.booleans(),
)
def test_any_sample_gives_a_bounded_rising_distribution(values, pareto, likelihood):
    sample = np.sort(values)[None]
    tails = fit_tails(sample, 0.5, pareto, likelihood)
    if not np.isnan(tails).all():
        threshold, scale, shape, power = tails[0]
        assert -1 <= shape <= 0.5
        assert 1 + shape * ((sample.max() - threshold) / scale) ** power > 0
    tails = unbiased_tails(sample, tails)
    amounts = quantiles(sample, tails, np.linspace(0, 1, 301)[None])
    assert (np.diff(amounts) >= -1e-5 * amounts.max()).all()
    assert 0 <= amounts.min() <= amounts.max() <= CEILING * sample.max()
    middles = (np.arange(40_000)[None] + 0.5) / 40_000
    assert quantiles(sample, tails, middles).mean() == pytest.approx(sample.mean(), rel=0.01)
    for clump in (None, 1.0, 4.0):
        levels = probabilities(sample, tails, np.geomspace(1e-9, 1e30, 500)[None], clump)
        assert (np.diff(levels) >= 0).all()
        assert 0 < levels.min() <= levels.max() < 1
