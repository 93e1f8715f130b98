"""Map an array function over cells, through `apply_ufunc`."""

import math
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask.config
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT
from numpy.typing import DTypeLike

from xwasp._engine.chunks import in_blocks, plan_chunks
from xwasp._engine.graph import map_blocks
from xwasp._engine.tiles import BlockTask, Result, Screen, Slot
from xwasp._labels.attributes import stated
from xwasp._labels.cells import Cells
from xwasp._typing import Array, Block


@dataclass(frozen=True, eq=False)
class Input:
    """An input that is already on the operation's cells (see `Cells.join`).

    The function gets it as a C-contiguous float64 array (cell, *dims), with infinities as NaN. If
    it has no cell dims, its cell axis has length one. It must not be modified.
    """

    data: xr.DataArray | Sequence[xr.DataArray]  # Several are stacked, after the cell axis.
    dims: tuple[Hashable, ...] = ()
    take: Array | None = None  # Positions along dims[0], of any shape; −1 gives NaN.
    raw: bool = False  # Keep the type and the infinities, as for seeds and parameters.
    screen: Screen | None = field(default=None, kw_only=True)  # Checks the values as they are read.


@dataclass(frozen=True, eq=False)
class Output:
    """An output, which the function returns as (cell, *dims)."""

    # Each dim's labels, its whole coordinate (a DataArray brings its own), or just its length.
    dims: Mapping[str, Any] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    dtype: DTypeLike = np.float64
    fill: float = np.nan  # The value in a skipped cell.

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(v if isinstance(v, int) else len(v) for v in self.dims.values())


def thread_count() -> int:
    """Threads for in-memory input: as many as dask's own threaded scheduler would use."""
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    default = min(CPU_COUNT, int(os.environ.get("NUMBA_NUM_THREADS") or CPU_COUNT))
    return int(dask.config.get("num_workers", None) or default)


def map_cells(
    function: Callable[..., Any],
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
    cells: Cells,
    *,
    label: str,
    skip_empty: str | None = None,
    in_place: bool = False,
) -> xr.Dataset:
    """Run ``function(block) -> block`` on tiles of cells, lazily if any input is lazy.

    A block is a dict of arrays named as in `inputs` or `outputs`. The function must pickle and
    hold no xarray objects, since it travels to every worker; `label` names the tasks. Cells in
    which the input `skip_empty` is all missing are never passed to it. With `in_place`, it is
    called as ``function(block, out)`` and fills float64 arrays instead of returning them.

    Each variable of the result has its own dims first, then the cell dims.
    """
    clash = {dim for output in outputs.values() for dim in output.dims} & set(cells.dims)
    if clash:
        raise ValueError(f"The result needs the dim name {min(clash)!r}; rename it in the input.")
    slots, variables, core_dims = _unlabel(inputs)
    orders = [
        _cells_then_core(variable, cells, core)
        for variable, core in zip(variables, core_dims, strict=True)
    ]
    results = tuple(
        Result(name, out.shape, np.dtype(out.dtype).str, out.fill) for name, out in outputs.items()
    )
    lazy = any(variable.chunks is not None for variable in variables)
    threads = 1 if lazy else thread_count()
    task = BlockTask(
        function=function,
        slots=slots,
        results=results,
        skip_empty=skip_empty,
        in_place=in_place,
        threads=threads,
        label=label,
    )
    if lazy:  # Before transposing, since chunks are merged faster in the order that they lie in.
        variables = _in_blocks(variables, cells, results)
    variables = [v.transpose(*order) for v, order in zip(variables, orders, strict=True)]
    computed = xr.apply_ufunc(
        partial(map_blocks, task) if lazy else task,
        *variables,
        input_core_dims=core_dims,
        output_core_dims=[list(out.dims) for out in outputs.values()],
        dask="allowed",
        keep_attrs=False,
    )
    if len(outputs) == 1:
        computed = (computed,)
    return _label(computed, outputs, cells)


def _in_blocks(
    variables: Sequence[xr.Variable], cells: Cells, results: Sequence[Result]
) -> list[xr.Variable]:
    """The variables chunked alike over the cells, and whole along their core dims."""
    output_bytes = sum(math.prod(r.shape) * np.dtype(r.dtype).itemsize for r in results)
    plan = plan_chunks(variables, cells.sizes, output_bytes)
    blocked = []
    for variable in variables:
        if set(variable.dims) & set(plan):
            variable = in_blocks(variable, plan)
        blocked.append(variable)
    return blocked


def _unlabel(
    inputs: Mapping[str, Input],
) -> tuple[tuple[Slot, ...], list[xr.Variable], list[list[Hashable]]]:
    """Bare variables whose core dims are private to each input, so that lengths may differ."""
    slots = []
    variables = []
    core_dims = []
    for name, source in inputs.items():
        stacked = not isinstance(source.data, xr.DataArray)
        arrays = [source.data] if isinstance(source.data, xr.DataArray) else source.data
        slots.append(
            Slot(
                name,
                count=len(arrays),
                stacked=stacked,
                ndim=len(source.dims),
                take=source.take,
                raw=source.raw,
                screen=source.screen,
            )
        )
        private: dict[Hashable, Hashable] = {d: f"_{name}_{i}" for i, d in enumerate(source.dims)}
        for array in arrays:
            variables.append(xr.Variable([private.get(d, d) for d in array.dims], array.data))
            core_dims.append(list(private.values()))
    return tuple(slots), variables, core_dims


def _cells_then_core(variable: xr.Variable, cells: Cells, core: list[Hashable]) -> list[Hashable]:
    stray = set(variable.dims) - set(cells.dims) - set(core)
    if stray:
        raise ValueError(f"An input has the unexpected dim {stray.pop()!r}; select or reduce it.")
    return [*(dim for dim in cells.dims if dim in variable.dims), *core]


def _label(
    computed: Sequence[xr.Variable], outputs: Mapping[str, Output], cells: Cells
) -> xr.Dataset:
    variables = {}
    coords = {}
    for variable, (name, out) in zip(computed, outputs.items(), strict=True):
        missing = {dim: size for dim, size in cells.sizes.items() if dim not in variable.dims}
        if missing:
            variable = variable.set_dims(dict(variable.sizes) | missing)
        variables[name] = variable.transpose(*out.dims, *cells.dims)
        variables[name].attrs = stated(out.attrs)
        for dim, labels in out.dims.items():
            if isinstance(labels, xr.DataArray):
                coords.update(labels.coords.variables)
            elif not isinstance(labels, int):
                coords[dim] = labels if isinstance(labels, xr.Variable) else np.asarray(labels)
    taken = {*coords, *variables, *(dim for out in outputs.values() for dim in out.dims)}
    frame = cells.frame.drop_vars(taken, errors="ignore")
    # The two share no dim, so they are put side by side, which saves xarray aligning them.
    own = xr.Coordinates(coords)
    together = xr.Coordinates(
        {**frame.variables, **own.variables}, indexes={**frame.xindexes, **own.xindexes}
    )
    # How an input's coordinates were stored, such as their chunks, no longer fits the result.
    return xr.Dataset(variables, together).drop_encoding()


def _unchanged(block: Block) -> Block:
    return block


def take_along(data: xr.DataArray, dim: str, take: Array, dims: Mapping[str, Any]) -> xr.DataArray:
    """`data` at positions along `dim` (NaN at −1), as new `dims` of the shape of `take`."""
    computed = map_cells(
        _unchanged,
        {"values": Input(data, (dim,), take)},
        {"values": Output(dims, data.attrs, float_type(data))},
        Cells.of(data, [dim]),
        label="take",
    )
    return computed["values"].rename(data.name)


def float_type(*arrays: xr.DataArray) -> np.dtype[Any]:
    """float32 if the arrays all are, else float64."""
    single = all(array.dtype in (np.float32, np.float16) for array in arrays)
    return np.dtype(np.float32 if single else np.float64)
