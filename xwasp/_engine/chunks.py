"""Choose dask blocks: whole along the core dims, and of a sensible size in and out."""

import math
from collections.abc import Hashable, Sequence

import dask.config
import xarray as xr
from dask.utils import parse_bytes

# Merging chunks along time does not shrink blocks below this; tasks would cost more than work.
_SMALLEST_BYTES = 1 << 17


def plan_chunks(
    variables: Sequence[xr.Variable], sizes: dict[str, int], output_bytes: int
) -> dict[Hashable, int]:
    """The block length along each cell dim; `output_bytes` is what one cell produces."""
    gridded = [variable for variable in variables if set(variable.dims) & set(sizes)]
    chunked = sorted((v for v in gridded if v.chunks), key=lambda variable: variable.size)

    # Start from the inputs' own chunks; those of the largest input win.
    plan: dict[Hashable, int] = {dim: size for dim, size in sizes.items()}  # noqa: C416
    for variable in chunked:
        plan |= {dim: max(chunks) for dim, chunks in variable.chunksizes.items() if dim in sizes}

    # Neither a block's input nor its output may exceed dask's chunk size.
    limit = parse_bytes(dask.config.get("array.chunk-size", "128MiB"))
    input_bytes = sum(_cell_bytes(variable, sizes) for variable in gridded)
    most_cells = limit // max(output_bytes, input_bytes, 1)

    # A block that is whole in time should be no larger than the chunks that it is merged from.
    if chunked:
        largest = chunked[-1]
        share_of_record = math.prod(
            max(chunks) / largest.sizes[dim]
            for dim, chunks in largest.chunksizes.items()
            if dim not in sizes
        )
        cells_for_same_size = int(math.prod(plan.values()) * share_of_record)
        fewest_cells = _SMALLEST_BYTES // _cell_bytes(largest, sizes)
        most_cells = min(most_cells, max(cells_for_same_size, fewest_cells))

    for dim in sizes:
        excess = math.prod(plan.values()) / max(most_cells, 1)
        if excess > 1:
            longest = max(int(plan[dim] / excess), 1)
            plan[dim] = _shorter(plan[dim], longest, sizes[dim])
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
