"""Reduce each case of an ensemble over its members, in the order that memory holds the cases.

`map_cells` would gather each cell's whole record first. Here nothing but the member dim is merged
across chunks, and an ensemble is copied only in pieces that fit the cache.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._engine.chunks import plan_chunks
from xwasp._engine.map_cells import thread_count
from xwasp._kernels.common.members import finite_copy
from xwasp._typing import Array

# So many values stay in the cache from their first reading to their last.
_PIECE_VALUES = 1 << 17


def map_members(
    function: Callable[..., Sequence[Array]],
    ensemble: xr.Variable,
    member: str,
    others: Sequence[xr.Variable],
    count: int,
) -> tuple[xr.Variable, ...]:
    """Run ``function(members, *others)``, which returns `count` float arrays (case), lazily or not.

    The members come as C-contiguous float64 (case, member), and each of the others as (case).
    Infinities are NaN. The first of the others is the observation: where it is missing, so are the
    results. The function must pickle. Its arguments are copies, so it may sort them in place.
    """
    variables = [ensemble, *others]
    lazy = any(variable.chunks is not None for variable in variables)
    if lazy:
        sizes = {str(d): n for v in variables for d, n in v.sizes.items() if d != member}
        plan = plan_chunks(variables, sizes, 8 * count)
        variables = [v.chunk({dim: plan.get(dim, -1) for dim in v.dims}) for v in variables]
    reduced = xr.apply_ufunc(
        _Task(function, count, 1 if lazy else thread_count()),
        *variables,
        input_core_dims=[[member], *([] for _ in others)],
        output_core_dims=[[]] * count,
        dask="parallelized",
        output_dtypes=[np.float64] * count,
        keep_attrs=False,
    )
    return reduced if count > 1 else (reduced,)


@dataclass(frozen=True, eq=False)
class _Task:
    function: Callable[..., Sequence[Array]]
    count: int
    threads: int

    @property
    def __name__(self) -> str:  # Dask names its tasks after this.
        return "members"

    def __call__(self, members: Array, *others: Array) -> Any:
        size = members.shape[-1]
        shape = np.broadcast_shapes(members.shape[:-1], *(other.shape for other in others))
        members = np.broadcast_to(members, (*shape, size))
        others = tuple(np.broadcast_to(other, shape) for other in others)
        outputs = tuple(np.full(shape, np.nan) for _ in range(self.count))
        # A transposed array is walked through as it is stored.
        order = np.argsort([-abs(stride) for stride in members.strides[:-1]], kind="stable")
        members = members.transpose(*order, -1)
        others, targets = (tuple(a.transpose(order) for a in group) for group in (others, outputs))

        def run(piece: tuple[Any, ...]) -> None:
            observed, *rest = (other[piece] for other in others)
            wanted: Any = np.isfinite(observed)
            present = np.count_nonzero(wanted)
            if not (present and size):
                return
            # Picking cases out costs a copy, which only a piece that is largely empty repays.
            if 2 * present >= observed.size:
                wanted = ...
            values = _as_floats(members[piece][wanted]).reshape(-1, size)
            y = observed[wanted]
            reduced = self.function(
                values, _as_floats(y).ravel(), *(r[wanted].flatten() for r in rest)
            )
            for target, result in zip(targets, reduced, strict=True):
                target[piece][wanted] = np.where(np.isfinite(y), result.reshape(y.shape), np.nan)

        pieces = _pieces(members.shape[:-1], max(_PIECE_VALUES // max(size, 1), 1))
        if self.threads > 1 and members.size > _PIECE_VALUES:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(run, pieces))
        else:
            for piece in pieces:
                run(piece)
        return outputs if self.count > 1 else outputs[0]


def _pieces(shape: tuple[int, ...], most: int) -> Iterator[tuple[Any, ...]]:
    """Indices that cut an array of this shape into stretches of at most so many elements."""
    if not shape:
        yield (...,)
        return
    if 0 in shape:
        return
    axis = next(a for a in range(len(shape)) if math.prod(shape[a + 1 :]) <= most)
    step = most // math.prod(shape[axis + 1 :])
    for leading in np.ndindex(shape[:axis]):
        for first in range(0, shape[axis], step):
            yield (*leading, slice(first, first + step))


def _as_floats(values: Array) -> Array:
    """A C-contiguous float64 copy with NaN for infinities. No value is copied twice."""
    if values.dtype == np.float64 and values.flags.c_contiguous:
        flat = values.reshape(-1).view()
        flat.flags.writeable = False  # Numba would compile once for each setting of this flag.
        return finite_copy(flat).reshape(values.shape)
    values = np.array(values, np.float64, order="C")
    if (infinite := np.isinf(values)).any():
        values[infinite] = np.nan
    return values
