"""Choose dask blocks: whole along the core dims, and of a sensible size in and out."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import dask.array
import dask.config
import xarray as xr
from dask.utils import parse_bytes

from xwasp._engine.cluster import cluster_client

# Merging chunks along time does not shrink blocks below this; tasks would cost more than work.
_SMALLEST_BYTES = 1 << 17
# Nor does it cut an input into more blocks than this, only because its chunks were small.
_ENOUGH_BLOCKS = 128
# A merge in one step may cut the chunks into this many pieces, each of which is a task.
_MOST_PIECES = 50_000


def block_limit() -> int:
    """The most bytes that a block should hold, which is dask's ``array.chunk-size``."""
    return parse_bytes(dask.config.get("array.chunk-size", "128MiB"))


def plan_chunks(
    variables: Sequence[xr.Variable], sizes: dict[str, int], output_bytes: int
) -> dict[Hashable, int]:
    """The block length along each cell dim; `output_bytes` is what one cell produces."""
    gridded = [variable for variable in variables if set(variable.dims) & set(sizes)]
    # Of two inputs of one size, the one that need not be merged comes last.
    chunked = sorted(
        (variable for variable in gridded if variable.chunks),
        key=lambda variable: (variable.size, _share_of_record(variable, sizes)),
    )

    # Start from the inputs' own chunks; those of the largest input win.
    plan: dict[Hashable, int] = {dim: size for dim, size in sizes.items()}  # noqa: C416
    for variable in chunked:
        plan |= _cell_chunks(variable, sizes)
    if chunked:
        plan = _for_whole_records(plan, chunked[-1], sizes)

    # Neither a block's input nor its output may exceed dask's chunk size.
    input_bytes = sum(_cell_bytes(variable, sizes) for variable in gridded)
    return _shrunk(plan, block_limit() // max(output_bytes, input_bytes, 1), sizes)


def in_blocks(variable: xr.Variable, plan: dict[Hashable, int]) -> xr.Variable:
    """The variable in the plan's blocks of cells, and whole along its other dims."""
    sizes: dict[Any, int] = {dim: variable.sizes[dim] for dim in plan if dim in variable.dims}
    if variable.chunks and _share_of_record(variable, sizes) < 1:
        # Merging is the costly part. By way of blocks that depend on this variable alone, all the
        # operations on it share one merge, and each then cuts its own blocks from those.
        own = _for_whole_records(_cell_chunks(variable, sizes), variable, sizes)
        can_share = all(plan[dim] <= length for dim, length in own.items())
        variable = _merged(variable, own if can_share else plan)
    return variable.chunk({dim: plan.get(dim, -1) for dim in variable.dims})


def with_whole_records(data: xr.DataArray, dim: Hashable, output_bytes: int = 0) -> xr.DataArray:
    """Lazy data in blocks that are whole along `dim`; `output_bytes` is what one cell produces."""
    sizes = {str(other): size for other, size in data.sizes.items() if other != dim}
    plan = plan_chunks([data.variable], sizes, output_bytes)
    return data.copy(deep=False, data=in_blocks(data.variable, plan).data)


def _merged(variable: xr.Variable, plan: dict[Hashable, int]) -> xr.Variable:
    """Rechunked in as few steps as may be, since `write` takes each through the disk."""
    chunks = tuple(plan.get(dim, -1) for dim in variable.dims)
    options = {}
    if cluster_client() is None:  # There these would keep dask from choosing its shuffle.
        blocks = dask.array.empty(variable.shape, chunks=chunks).npartitions
        # Dask adds a step if the pieces outnumber the chunks and blocks by this factor.
        factor = _MOST_PIECES // (variable.data.npartitions + blocks)
        options = {
            "threshold": max(factor, dask.config.get("array.rechunk.threshold")),
            "block_size_limit": block_limit() // 4,
        }
    return variable.copy(deep=False, data=variable.data.rechunk(chunks, **options))


def _cell_chunks(variable: xr.Variable, sizes: dict[str, int]) -> dict[Hashable, int]:
    return {dim: max(variable.chunksizes[dim]) for dim in sizes if dim in variable.dims}


def _share_of_record(variable: xr.Variable, sizes: dict[str, int]) -> float:
    """How much of a cell's values one chunk holds."""
    core_chunks = (chunks for dim, chunks in variable.chunksizes.items() if dim not in sizes)
    return math.prod(max(chunks) / sum(chunks) for chunks in core_chunks if sum(chunks))


def _for_whole_records(
    plan: dict[Hashable, int], variable: xr.Variable, sizes: dict[str, int]
) -> dict[Hashable, int]:
    """The plan for blocks that are whole in time, and about as large as the chunks were."""
    share_of_record = _share_of_record(variable, sizes)
    if share_of_record == 1:
        return plan
    cell_bytes = _cell_bytes(variable, sizes)
    chunk_bytes = math.prod(plan.values()) * share_of_record * cell_bytes
    block_bytes = max(chunk_bytes, variable.nbytes / _ENOUGH_BLOCKS, _SMALLEST_BYTES)
    # A chunk of one year grows with the grid, and the blocks must not.
    block_bytes = min(block_bytes, block_limit() / 4)
    return _shrunk(plan, int(block_bytes / cell_bytes), sizes)


def _shrunk(
    plan: dict[Hashable, int], most_cells: int, sizes: dict[str, int]
) -> dict[Hashable, int]:
    plan = dict(plan)
    for dim, size in sizes.items():
        excess = math.prod(plan.values()) / max(most_cells, 1)
        if excess > 1:
            longest = max(int(plan[dim] / excess), 1)
            plan[dim] = _shorter(plan[dim], longest, size)
    return plan


def _cell_bytes(variable: xr.Variable, sizes: dict[str, int]) -> int:
    core = (size for dim, size in variable.sizes.items() if dim not in sizes)
    return max(math.prod(core) * variable.dtype.itemsize, 1)


def _shorter(length: int, most: int, size: int) -> int:
    """A block length of at most `most`; where possible, one that cuts no stored chunk in two."""
    if length < size:
        for candidate in range(most, most // 2, -1):
            if length % candidate == 0:
                return candidate
    return math.ceil(length / math.ceil(length / most))
