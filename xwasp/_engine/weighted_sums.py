"""Weighted sums along time or lead, which read an input in the chunks that it has.

`map_cells` would first merge the chunks along time, and so hold all of a long daily record. Here
each block gives its share of the sums that it touches, and the shares are then added up.
"""

import math
from collections.abc import Hashable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from scipy import sparse

from xwasp._engine.map_cells import float_type
from xwasp._typing import Array

_TILE_VALUES = 1 << 21  # Copied to float64 at a time.


class Terms(NamedTuple):
    """Each term adds ``weight · input[start, position]`` to ``output[start, total]``.

    A series has a single start. An output that has no term is NaN.
    """

    start: Array
    position: Array
    total: Array
    weight: Array


class _Share(NamedTuple):
    """What one block adds to the totals that it touches."""

    start: Array  # (sum,), counted from the block's own first start.
    total: Array  # (sum,)
    matrix: sparse.csr_array  # (sum, the block's flattened start and position)

    @classmethod
    def of(cls, terms: Terms, block_shape: tuple[int, int]) -> "_Share":
        """`terms` count their start and position from the block's corner."""
        starts, positions = block_shape
        sums, rows = np.unique(terms.total * starts + terms.start, return_inverse=True)
        columns = terms.start * positions + terms.position
        shape = (sums.size, starts * positions)
        matrix = sparse.csr_array((terms.weight, (rows, columns)), shape)
        return cls(start=sums % starts, total=sums // starts, matrix=matrix)


def weighted_sums(
    data: xr.DataArray, dims: tuple[Hashable, ...], terms: Terms, count: int
) -> xr.Variable:
    """`count` sums in place of the last of `dims`, which are (time,) or (start, lead).

    A sum with a missing or infinite value is NaN. Sums are in float64, whatever the result's type.
    """
    variable = data.variable.transpose(*dims, ...)
    values = variable.data if len(dims) == 2 else variable.data[None]  # (start, position, *cells)
    dtype = float_type(data)
    sums: Any
    if isinstance(values, dask.array.Array):
        sums = _lazy_sums(values, terms, count, dtype)
    else:
        share = _Share.of(terms, values.shape[:2])
        shape = (len(values), count, *values.shape[2:])
        sums = _add_shares([_sum_block(share, np.asarray(values))], 0, shape, dtype)
    return xr.Variable(variable.dims, sums if len(dims) == 2 else sums[0]).transpose(*data.dims)


def _sum_block(share: _Share, values: Array) -> tuple[Array, Array, Array]:
    """The start and the total that each sum belongs to, and the sums (sum, *cells)."""
    sums = np.empty((share.total.size, *values.shape[2:]))
    for tile in _tiles(values.shape):
        part = np.ascontiguousarray(values[:, :, *tile], np.float64)
        flat_sums = share.matrix @ part.reshape(share.matrix.shape[1], -1)
        sums[:, *tile] = flat_sums.reshape(len(sums), *part.shape[2:])
    sums[np.isinf(sums)] = np.nan
    return share.start, share.total, sums


def _tiles(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Indexes of the cell axes that cut the longest of them into pieces."""
    cells = shape[2:]
    if not cells or not math.prod(shape):
        yield ()
        return
    axis = int(np.argmax(cells))
    length = max(_TILE_VALUES * cells[axis] // math.prod(shape), 1)
    for first in range(0, cells[axis], length):
        yield (*[slice(None)] * axis, slice(first, first + length))


def _add_shares(
    shares: list[tuple[Array, Array, Array]], first: int, shape: tuple[int, ...], dtype: Any
) -> Array:
    """The block (start, total, *cells) of the output that begins at the total `first`."""
    totals = np.zeros(shape)
    has_terms = np.zeros(shape[:2], bool)
    for start, total, sums in shares:
        # Sums are in the order of their totals.
        inside = slice(*np.searchsorted(total, [first, first + shape[1]]))
        where = (start[inside], total[inside] - first)
        totals[where] += sums[inside]
        has_terms[where] = True
    totals[~has_terms] = np.nan
    return totals.astype(dtype, copy=False)


def _shares_by_block(
    terms: Terms, start_chunks: tuple[int, ...], position_chunks: tuple[int, ...]
) -> dict[tuple[int, int], _Share]:
    """The share of each block that has any term."""
    start_edges = np.cumsum([0, *start_chunks])
    position_edges = np.cumsum([0, *position_chunks])
    rows = np.searchsorted(start_edges, terms.start, side="right") - 1
    columns = np.searchsorted(position_edges, terms.position, side="right") - 1
    blocks = rows * len(position_chunks) + columns
    order = np.argsort(blocks, kind="stable")
    shares = {}
    for inside in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
        row, column = divmod(int(blocks[inside[0]]), len(position_chunks))
        block_terms = Terms(
            start=terms.start[inside] - start_edges[row],
            position=terms.position[inside] - position_edges[column],
            total=terms.total[inside],
            weight=terms.weight[inside],
        )
        shares[row, column] = _Share.of(block_terms, (start_chunks[row], position_chunks[column]))
    return shares


def _lazy_sums(values: Any, terms: Terms, count: int, dtype: Any) -> dask.array.Array:
    """At most one task for each block's share, and one for each block of the output."""
    start_chunks, position_chunks, *cell_chunks = values.chunks
    # Even chunks, which zarr needs, and no more of them than the input has.
    length = math.ceil(count / len(position_chunks))
    edges = [*range(0, count, length), count]
    token = tokenize(values, terms, count)
    name = f"totals-{token}"
    cell_blocks = list(np.ndindex(*map(len, cell_chunks)))

    layer: dict[Any, Any] = {}
    # For each block of starts and of totals, the blocks of positions that add to it.
    sources: dict[tuple[int, int], list[int]] = {}
    for (row, column), share in _shares_by_block(terms, start_chunks, position_chunks).items():
        for at in cell_blocks:
            block = (values.name, row, column, *at)
            layer[f"shares-{token}", row, column, *at] = (partial(_sum_block, share), block)
        for output in np.unique(share.total // length).tolist():
            sources.setdefault((row, output), []).append(column)

    for row, starts in enumerate(start_chunks):
        for output, (first, after) in enumerate(pairwise(edges)):
            columns = sources.get((row, output), [])
            for at in cell_blocks:
                cells = (chunks[index] for chunks, index in zip(cell_chunks, at, strict=True))
                shape = (starts, after - first, *cells)
                add = partial(_add_shares, first=first, shape=shape, dtype=dtype)
                keys = [(f"shares-{token}", row, column, *at) for column in columns]
                layer[name, row, output, *at] = (add, keys)

    graph = HighLevelGraph.from_collections(name, layer, dependencies=[values])
    chunks = (start_chunks, tuple(np.diff(edges).tolist()), *cell_chunks)
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * values.ndim, dtype))
