"""The synthetic systems, and the wavelet baselines that the studies run on them."""

import numpy as np
import pytest

from benchmarks.baselines.band_regression import direct, multi_component
from xwasp import WASP, Linear, datasets


def regression(x, y):
    slopes = np.linalg.lstsq(x, y)[0]
    return slopes, np.std(y - x @ slopes)


@pytest.mark.parametrize(
    ("order", "terms", "sd"),
    [(1, {1: 0.9}, 0.866), (4, {1: 0.6, 4: -0.4}, 1), (9, {1: 0.3, 4: -0.6, 9: -0.5}, 1)],
)
def test_autoregressions_obey_their_equations(order, terms, sd):
    ds = datasets.autoregressive(order, n=200_000, lags=10)
    slopes, noise = regression(ds.x.values, ds.y.values)
    np.testing.assert_allclose(slopes, [terms.get(lag, 0) for lag in range(1, 11)], atol=0.02)
    assert noise == pytest.approx(sd, rel=0.02)
    assert (np.flatnonzero(ds.relevant) + 1).tolist() == list(terms)


def test_the_threshold_system_has_two_regimes():
    ds = datasets.threshold_autoregressive(n=50_000)
    x, y = ds.x.values[:, ds.relevant], ds.y.values
    for rows, expected in [(x[:, 0] <= 0, [-0.5, 0.5]), (x[:, 0] > 0, [0, 0.8])]:
        slopes, noise = regression(x[rows], y[rows])
        np.testing.assert_allclose(slopes, expected, atol=0.03)
        assert noise == pytest.approx(0.1, rel=0.03)


def test_sines_have_their_periods():
    ds = datasets.sines(240, [12], [[12, 40], [8]], noise=0)
    assert np.flatnonzero(abs(np.fft.rfft(ds.x[:, 0].values)) > 1e-6).tolist() == [6, 20]
    assert ds.relevant.values.tolist() == [True, False]


def test_rossler_obeys_its_equations():
    ds = datasets.rossler(20_001, noise=0)
    (u, v), w = ds.x.values.T, ds.y.values
    rates = np.gradient([u, v, w], 50 / 20_000, axis=1, edge_order=2)
    np.testing.assert_allclose(rates, [-v - w, u + 0.2 * v, 0.2 + w * (u - 5.7)], atol=0.01)
    assert [u[0], v[0], w[0]] == [-2, -10, 0.2]
    assert np.std(datasets.rossler(20_001).y.values - w) == pytest.approx(0.1, rel=0.03)


@pytest.mark.parametrize("name", ["autoregressive", "threshold_autoregressive", "sines", "rossler"])
def test_seeds_and_bad_sizes(name):
    make = getattr(datasets, name)
    assert make(n=50).identical(make(n=50))
    assert not make(n=50).equals(make(n=50, seed=1))
    with pytest.raises(ValueError, match="n=0"):
        make(n=0)


def test_the_wavelet_baselines_recover_what_they_can_represent():
    def least_squares(x, y):
        return x.wasp.fit(y, WASP(None, None, Linear(ridge=0))).predict(x)

    x = datasets.sines().x
    bands = x.wasp.decompose(levels=2)
    first, second = (bands.isel(predictor=p, drop=True) for p in (0, 1))
    y = 2 * first.sel(band="d1", drop=True) - second.sel(band="a2", drop=True)
    np.testing.assert_allclose(direct(bands, y, least_squares), y, atol=1e-8)

    y_bands = first.copy()
    y_bands.loc[{"band": "d1"}] *= -3
    forecast = multi_component(bands, y_bands, least_squares)
    np.testing.assert_allclose(forecast, y_bands.sum("band"), atol=1e-8)
