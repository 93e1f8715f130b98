"""At each of n points, the sum of a Gaussian kernel over them all, in O(n).

A Gaussian is the convolution of two narrower ones,

    exp(−(a − b)²/2) = √(2/π) ∫ exp(−(a − g)²) exp(−(b − g)²) dg

and the trapezoid rule in g is all but exact. So each point is spread on a grid, and then read back
from it. The mean log of the sums is within 1e-10 of that over all pairs, and usually within 1e-13.
"""

import math

import numpy as np

from xwasp._kernels.common.fast_exp_log import exp, log
from xwasp._kernels.runtime.compile import lean_kernel, loop_kernel
from xwasp._kernels.runtime.lanes import LANES, empty_table
from xwasp._kernels.runtime.simd import WIDTH, add_product, load, splat, store
from xwasp._typing import Array

_SPACING = 0.42  # In bandwidths. The rule's relative error is 2 exp(−π² / (2 · spacing²)) = 1e-12.
# Along each axis, all the points in a tile of 8 spacings are spread over the same 32 nodes. The
# nearest node that is left out is 12.5 spacings away, where a point's weight is 1e-12.
_TILE = 8
_STENCIL = 2 * WIDTH
APART = _STENCIL * _SPACING  # Points further apart than this do not see each other.

_LOG_RULE = math.log(_SPACING * math.sqrt(2.0 / math.pi))  # The factor on a sum along one axis.
_MIDDLE = (_STENCIL - 1) / 2
_BELL = np.exp(-(((np.arange(_STENCIL) - _MIDDLE) * _SPACING) ** 2))
# (bit, node): the binary digits of the first nodes' numbers, and their complements.
_ONES = (np.arange(WIDTH) >> np.arange(4)[:, None] & 1).astype(float).ravel()
_ZEROS = 1 - _ONES

_Four = tuple[int, int, int, int]


class Axis:
    """The points along one axis of the grid. Fill `position`, in bandwidths from 0 up; `weigh`."""

    def __init__(self, n: int) -> None:
        self.position = np.empty(n)
        self.tiles = 0
        self.tile = np.empty(n, np.int64)
        # (point · node of its stencil). The zeros at the end are a point that stands for none.
        self.weights = _aligned_empty((n + 1) * _STENCIL)
        self.weights[-_STENCIL:] = 0.0
        self.scratch = np.empty(n)

    @property
    def nodes(self) -> int:
        return (self.tiles - 1) * _TILE + _STENCIL

    def weigh(self) -> None:
        """Find each point's tile, and its weight exp(−(position − g)²) at the stencil's nodes g."""
        self.tiles = _weigh(self.position, self.scratch, self.tile, self.weights)


def log_sums_on_line(axis: Axis) -> float:
    """The mean over i of log Σj exp(−(pi − pj)²/2). It spends the weights."""
    _spread_and_read_line(axis.tile, axis.weights, np.zeros(axis.nodes))
    return _mean_log_sum(axis.weights, axis.scratch) + _LOG_RULE


def log_sums_on_plane(u: Axis, v: Axis) -> float:
    """`log_sums_on_line` in two dimensions. It spends the weights of v alone."""
    none = u.tile.size
    first = np.empty((u.tiles, v.tiles), np.int64)
    first.fill(none)
    following = np.empty(none + 1, np.int64)
    following[none] = none
    grid = _aligned_empty(u.nodes * v.nodes)
    grid.fill(0.0)
    _spread_and_read_plane(u.tile, v.tile, u.weights, v.weights, first, following, grid, v.nodes)
    return _mean_log_sum(v.weights, v.scratch) + 2 * _LOG_RULE


def _aligned_empty(size: int) -> Array:
    return empty_table(size // LANES, np.float64).ravel()


@loop_kernel
def _weigh(position: Array, ratio: Array, tile: Array, weights: Array) -> int:
    """Returns the number of tiles. It spends the positions."""
    # With a point e spacings from the middle of its stencil, and node j at m = j − middle,
    # exp(−(e − m)² δ²) is the bell exp(−m² δ²) times a geometric series in j.
    first_term = position
    last_tile = 0
    for i in range(position.size):
        spacings = position[i] / _SPACING
        tile[i] = int(spacings / _TILE)
        last_tile = max(last_tile, tile[i])
        ratio[i] = spacings - (tile[i] + 0.5) * _TILE
    for i in range(position.size):
        e = ratio[i]
        first_term[i] = exp(-e * (e + 2 * _MIDDLE) * _SPACING**2)
        ratio[i] = exp(2 * e * _SPACING**2)

    zero = splat(0.0)
    for i in range(position.size):
        # Term j takes the ratio to the power of each binary digit of j.
        terms = splat(first_term[i])
        power = ratio[i]
        for bit in range(0, 4 * WIDTH, WIDTH):
            factor = add_product(load(_ZEROS, bit), load(_ONES, bit), splat(power))
            terms = add_product(zero, terms, factor)
            power *= power
        store(weights, i * _STENCIL, add_product(zero, terms, load(_BELL, 0)))
        terms = add_product(zero, terms, splat(power))
        store(weights, i * _STENCIL + WIDTH, add_product(zero, terms, load(_BELL, WIDTH)))
    return last_tile + 1


@loop_kernel
def _spread_and_read_line(tile: Array, weights: Array, grid: Array) -> None:
    """Add the points' weights to the grid, and then multiply them by what it holds."""
    for i in range(tile.size):
        for half in range(0, _STENCIL, WIDTH):
            node = tile[i] * _TILE + half
            weight = load(weights, i * _STENCIL + half)
            store(grid, node, add_product(load(grid, node), weight, splat(1.0)))
    for i in range(tile.size):
        for half in range(0, _STENCIL, WIDTH):
            weight = load(weights, i * _STENCIL + half)
            held = load(grid, tile[i] * _TILE + half)
            store(weights, i * _STENCIL + half, add_product(splat(0.0), weight, held))


@loop_kernel
def _spread_and_read_plane(
    u_tile: Array,
    v_tile: Array,
    u: Array,
    v: Array,
    first: Array,
    following: Array,
    grid: Array,
    stride: int,
) -> None:
    """The same on a grid (u node · v node): the weights v are multiplied by its sums along u.

    Four points of a tile at a time share each load of the grid. `first` (u tile, v tile) and
    `following` (point) list each tile's points, and end in the one that stands for none.
    """
    none = u_tile.size
    for i in range(none):
        following[i] = first[u_tile[i], v_tile[i]]
        first[u_tile[i], v_tile[i]] = i

    for is_spread in range(2):
        for across in range(first.shape[0]):
            for along in range(first.shape[1]):
                corner = (across * stride + along) * _TILE
                a = first[across, along]
                while a != none:
                    b = following[a]
                    c = following[b]
                    d = following[c]
                    four = (a * _STENCIL, b * _STENCIL, c * _STENCIL, d * _STENCIL)
                    if is_spread:
                        _read_four(u, v, four, grid, corner, stride)
                    else:
                        _spread_four(u, v, four, grid, corner, stride)
                    a = following[d]


@lean_kernel
def _spread_four(u: Array, v: Array, four: _Four, grid: Array, corner: int, stride: int) -> None:
    """Add u weight × v weight to the grid, for the points whose weights start at `four`."""
    a, b, c, d = four
    for half in range(0, _STENCIL, WIDTH):
        v_a = load(v, a + half)
        v_b = load(v, b + half)
        v_c = load(v, c + half)
        v_d = load(v, d + half)
        for line in range(_STENCIL):
            node = corner + line * stride + half
            held = load(grid, node)
            held = add_product(held, splat(u[np.uint64(a + line)]), v_a)
            held = add_product(held, splat(u[np.uint64(b + line)]), v_b)
            held = add_product(held, splat(u[np.uint64(c + line)]), v_c)
            held = add_product(held, splat(u[np.uint64(d + line)]), v_d)
            store(grid, node, held)


@lean_kernel
def _read_four(u: Array, v: Array, four: _Four, grid: Array, corner: int, stride: int) -> None:
    """Multiply these points' v weights by the sums, along u, of u weight × the grid."""
    a, b, c, d = four
    zero = splat(0.0)
    for half in range(0, _STENCIL, WIDTH):
        sum_a = sum_b = sum_c = sum_d = zero
        for line in range(_STENCIL):
            held = load(grid, corner + line * stride + half)
            sum_a = add_product(sum_a, splat(u[np.uint64(a + line)]), held)
            sum_b = add_product(sum_b, splat(u[np.uint64(b + line)]), held)
            sum_c = add_product(sum_c, splat(u[np.uint64(c + line)]), held)
            sum_d = add_product(sum_d, splat(u[np.uint64(d + line)]), held)
        store(v, a + half, add_product(zero, sum_a, load(v, a + half)))
        store(v, b + half, add_product(zero, sum_b, load(v, b + half)))
        store(v, c + half, add_product(zero, sum_c, load(v, c + half)))
        store(v, d + half, add_product(zero, sum_d, load(v, d + half)))


@loop_kernel
def _mean_log_sum(weights: Array, sums: Array) -> float:
    """The mean log of the sum over each point's stencil, once the grid has been read into it."""
    # LLVM would unroll a loop of known length, and then fail to vectorise it.
    nodes = np.uint64(weights.size // (sums.size + 1))
    for i in range(sums.size):
        start = np.uint64(i * _STENCIL)
        total = 0.0
        for node in range(nodes):
            total += weights[start + node]
        sums[i] = total
    logs = 0.0
    for i in range(sums.size):
        logs += log(sums[i])
    return logs / sums.size
