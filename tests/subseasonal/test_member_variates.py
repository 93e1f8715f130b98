"""The variates that are drawn for all members at once, against those drawn one at a time."""

import numpy as np
import pytest
from scipy import stats

from xwasp._kernels.common import random_variates as variates
from xwasp._kernels.common.random_streams import substream
from xwasp._kernels.subseasonal.member_variates import fill_discs, fill_normals, fill_students


@pytest.mark.parametrize("members", [1, 7, 3001])
def test_each_member_gets_the_variate_of_its_own_stream(members):
    seed = np.uint64(2**63 + members)
    streams = [np.uint64(substream(seed, member)) for member in range(members)]
    coordinate, square, drawn = np.empty((3, members))
    fill_discs(seed, coordinate, square, np.empty(members, np.int64), np.empty((2, members)))

    fill_normals(coordinate, square, drawn)
    np.testing.assert_allclose(drawn, [variates.normal(stream) for stream in streams], rtol=1e-11)

    freedom = np.resize([2.0, 9.0, 500.0], members)
    fill_students(coordinate, square, freedom, drawn)
    expected = coordinate * np.sqrt(freedom * (square ** (-2 / freedom) - 1) / square)
    np.testing.assert_allclose(drawn, expected, rtol=1e-11, atol=1e-11)


def test_students_have_their_distribution():
    members = 20_000
    coordinate, square, drawn = np.empty((3, members))
    scratch = np.empty(members, np.int64), np.empty((2, members))
    fill_discs(np.uint64(1), coordinate, square, *scratch)
    fill_students(coordinate, square, np.full(members, 4.0), drawn)
    assert stats.kstest(drawn, stats.t(4).cdf).pvalue > 0.01
