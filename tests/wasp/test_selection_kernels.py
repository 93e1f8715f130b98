"""The fast densities and neighbour search against dense NumPy and SciPy."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from benchmarks.baselines import dense
from xwasp._kernels.wasp.gaussian_sums import Axis, log_sums_on_line, log_sums_on_plane
from xwasp._kernels.wasp.neighbours import nearest
from xwasp._kernels.wasp.pic import pic
from xwasp._kernels.wasp.selection import choose, residuals

SHAPES = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "heavy tails": lambda rng, size: rng.standard_cauchy(size),
    "whole numbers": lambda rng, size: rng.integers(0, 4, size).astype(float),
    "tenths": lambda rng, size: rng.standard_normal(size).round(1),  # Ties, but for rounding.
    "mostly zero": lambda rng, size: rng.exponential(size=size) * (rng.random(size) < 0.2),
    "tight core": lambda rng, size: rng.standard_normal(size) * 1e-9 ** (rng.random(size) < 0.8),
}
every_shape = pytest.mark.parametrize("draw", SHAPES.values(), ids=list(SHAPES))


def search(sample, queries, k, skip=None):
    neighbours = np.full((queries.shape[1], k), -1)
    for batch, found in nearest(sample, queries, k, skip):
        neighbours[batch] = found
    return neighbours


@every_shape
@pytest.mark.parametrize("n", [30, 500])
def test_pic_is_the_sum_over_all_pairs(draw, n):
    a, noise = draw(np.random.default_rng(1), (2, n))
    others = [a + noise, a * a + 0.1 * noise, 1e6 + 1e-3 * noise - a]
    expected = [dense.pic(a, b) for b in others]
    np.testing.assert_allclose(pic(np.array([a, *others])), expected, atol=1e-7)


@every_shape
@pytest.mark.parametrize("n", [3, 1000])
def test_sums_on_the_grid_are_within_their_bound(draw, n):
    points = draw(np.random.default_rng(3), (2, n)).clip(-30, 30) * 2
    points -= points.min(axis=1, keepdims=True)
    kernels = np.exp(-0.5 * (points[:, :, None] - points[:, None]) ** 2)  # (axis, point, point)
    u, v = Axis(n), Axis(n)
    for axis, position in zip((u, v), points, strict=True):
        axis.position[:] = position
        axis.weigh()
    on_plane = np.log(kernels.prod(axis=0).sum(axis=1)).mean()
    assert log_sums_on_plane(u, v) == pytest.approx(on_plane, abs=1e-11)
    assert log_sums_on_line(u) == pytest.approx(np.log(kernels[0].sum(axis=1)).mean(), abs=1e-11)


def test_pic_of_a_line_is_one_and_of_a_constant_zero():
    a = np.random.default_rng(0).standard_normal(50)
    assert pic(np.array([a, 3 - 2 * a, 0 * a, a * np.nan])).tolist() == [1, 0, 0]


@pytest.mark.slow
@every_shape
@given(st.integers(1, 4), st.integers(2, 300), st.floats(0, 1), st.integers(0, 99))
def test_neighbours_are_those_of_a_stable_sort(draw, dims, n, share, seed):
    rng = np.random.default_rng(seed)
    sample, queries = draw(rng, (dims, n)), draw(rng, (dims, 20)) * 3
    k = max(int(share * n), 1)
    np.testing.assert_array_equal(
        search(sample, queries, k), dense.neighbours(sample.T, queries.T, k)
    )
    k = min(k, n - 1)
    expected = dense.neighbours(sample.T, sample.T, k, leave_out=True)
    np.testing.assert_array_equal(search(sample, sample, k, np.arange(n)), expected)


@pytest.mark.parametrize(("count", "k"), [(6000, 200), (10, 1500)])
def test_long_samples_against_a_tree(count, k):
    rng = np.random.default_rng(0)
    sample, queries = rng.standard_normal((2, 20_000)), rng.standard_normal((2, count))
    expected = KDTree(sample.T).query(queries.T, k)[1]
    np.testing.assert_array_equal(search(sample, queries, k), expected)


@pytest.mark.parametrize("k", [1, 62, 63, 64, 127, 128, 255, 256, 599])
def test_neighbours_at_the_edges_of_each_sorting_network(k):
    sample = np.random.default_rng(k).standard_normal((3, 600)).round(1)
    expected = dense.neighbours(sample.T, sample.T, k, leave_out=True)
    np.testing.assert_array_equal(search(sample, sample, k, np.arange(600)), expected)


def test_residuals_of_more_series_than_a_vector_holds():
    rng = np.random.default_rng(0)
    series, z = rng.standard_normal((19, 101)), rng.standard_normal((2, 101))
    np.testing.assert_allclose(residuals(series, z), dense.residuals(series.T, z.T).T, atol=1e-13)


def test_a_query_too_far_to_measure_ties_with_every_row():
    sample = np.random.default_rng(0).standard_normal((1, 100))
    found = search(sample, np.array([[1e200, sample[0, 7]]]), 3)
    assert found[0].tolist() == [0, 1, 2]
    assert found[1, 0] == 7


@pytest.mark.parametrize("floor", [-np.inf, 0])
def test_selection_against_dense(floor):
    rng = np.random.default_rng(2)
    x = rng.standard_normal((4, 300)).clip(min=floor)
    y = x[0] ** 2 + 2 * x[2] - x[3] + 0.3 * rng.standard_normal(300)
    found, expected = choose(x, y, 0.1, None), dense.select(x.T, y)
    assert len(found.chosen) >= 2
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_selection_holds_no_square_matrix():
    n = 6000
    x = np.random.default_rng(0).standard_normal((2, n))
    choose(x[:, :50], x[0, :50] + x[1, :50], 0.1, None)
    tracemalloc.start()
    choose(x, x[0] + x[1], 0.1, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n / 2  # In bytes: a sixteenth of one matrix.
