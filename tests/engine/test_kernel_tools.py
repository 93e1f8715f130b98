import numpy as np
import pytest
from scipy import special, stats

from xwasp._kernels.common.linalg import add_products, solve_symmetric, weighted_sums
from xwasp._kernels.common.normal import normal_cdf, normal_quantile
from xwasp._kernels.common.random_streams import substream, uniform


def test_normal_distribution_agrees_with_scipy():
    p = np.concatenate([np.logspace(-200, -1, 300), np.linspace(0, 1, 1001)])
    np.testing.assert_allclose([normal_quantile(v) for v in p], special.ndtri(p), 1e-12, 1e-14)
    z = np.linspace(-30, 8, 200)
    np.testing.assert_allclose([normal_cdf(v) for v in z], special.ndtr(z), 1e-12)


def test_streams_are_uniform_and_unrelated():
    seeds = [np.uint64(substream(np.uint64(7), key)) for key in (-1, 0, 1)]
    draws = np.array([[uniform(seed, i) for i in range(4000)] for seed in seeds])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.01
    assert np.abs(np.corrcoef(draws) - np.eye(3)).max() < 0.05


@pytest.mark.parametrize(("m", "k"), [(1, 1), (3, 7), (4, 10), (9, 11)])
def test_matrix_products_agree_with_numpy(m, k):
    rng = np.random.default_rng(0)
    a, b, products = rng.normal(size=(m, 53)), rng.normal(size=(k, 53)), np.ones((m, k))
    add_products(a, b, 2, 50, products)
    np.testing.assert_allclose(products, 1 + a[:, 2:50] @ b[:, 2:50].T)
    out, rows, offsets = np.full((m, 40), np.nan), rng.permutation(m), rng.normal(size=m)
    weighted_sums(products, offsets, b, 5, out, rows)
    np.testing.assert_allclose(out[rows], offsets[:, None] + products @ b[:, 5:45])


def test_solver_drops_a_repeated_unknown():
    z = np.random.default_rng(0).normal(size=(30, 2))[:, [0, 0, 1]]
    solution = z.T @ (2 * z[:, 0] - z[:, 2])
    solve_symmetric(z.T @ z, solution)
    np.testing.assert_allclose(solution, [2, 0, -1], atol=1e-10)
