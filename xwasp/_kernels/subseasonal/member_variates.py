"""Random variates for all the members of a case, in loops that vectorise.

Member m has the stream `substream(seed, m)`, and its normal variates are those that
`common/random_variates.py` would draw from it. The loops are short, since in a long one each step
waits for the last.
"""

import numpy as np

from xwasp._kernels.common.fast_exp_log import exp, log
from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.common.random_variates import normal_below
from xwasp._kernels.runtime.compile import inline_kernel, loop_kernel
from xwasp._typing import Array


@inline_kernel
def _in_square(stream: np.uint64, attempt: int) -> tuple[float, float]:
    """One coordinate, and the squared radius, of a uniform point in the square round the disc."""
    a = 2.0 * uniform(stream, 2 * attempt) - 1.0
    b = 2.0 * uniform(stream, 2 * attempt + 1) - 1.0
    return a, a * a + b * b


@loop_kernel
def fill_discs(
    seed: np.uint64, coordinate: Array, square: Array, waiting: Array, tried: Array
) -> None:
    """For each member, one coordinate and the squared radius of a point in the unit disc.

    `waiting` (member) and `tried` (2, member) are scratch.
    """
    for member in range(square.size):
        coordinate[member], square[member] = _in_square(substream(seed, member), 0)
    # List those that fell outside. To need no branch, each is written and only then counted.
    count = 0
    for member in range(square.size):
        waiting[np.uint64(count)] = member
        count += square[member] >= 1.0

    attempt = 0
    while count:
        attempt += 1
        for i in range(count):
            tried[0, i], tried[1, i] = _in_square(substream(seed, waiting[i]), attempt)
        outside = 0
        for i in range(count):
            member = waiting[i]
            coordinate[np.uint64(member)] = tried[0, i]
            square[np.uint64(member)] = tried[1, i]
            waiting[np.uint64(outside)] = member
            outside += tried[1, i] >= 1.0
        count = outside


@loop_kernel
def fill_normals(coordinate: Array, square: Array, out: Array) -> None:
    """Standard normal variates from points in the disc, by Marsaglia's polar method."""
    for member in range(out.size):
        out[member] = log(square[member])
    for member in range(out.size):
        out[member] = coordinate[member] * np.sqrt(-2.0 * out[member] / square[member])


@loop_kernel
def fill_students(coordinate: Array, square: Array, freedom: Array, out: Array) -> None:
    """Student's t from points in the disc, by Bailey's polar method."""
    for member in range(out.size):
        out[member] = log(square[member])
    for member in range(out.size):
        out[member] = exp(-2.0 / freedom[member] * out[member])
    for member in range(out.size):
        stretch = freedom[member] * (out[member] - 1.0) / square[member]
        out[member] = coordinate[member] * np.sqrt(stretch)


@loop_kernel
def draw_below(seed: np.uint64, counter: int, where: Array, z: Array) -> None:
    """Replace each z `where` that is not 0 by a standard normal variate that is below it."""
    for member in range(z.size):
        bound = z[member]
        below = normal_below(substream(seed, member), counter, bound)
        z[member] = below if where[member] else bound
