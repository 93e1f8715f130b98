"""The dask graph of `map_cells`: one task a block, and one for what all blocks have in common.

Dask's own `apply_gufunc` copies a function's constants into every task, makes a shared predictor
anew for every block that reads it, and copies each block before the call. Here the function and
the shared inputs are one key, which each worker fetches once. With so few dependencies, a
block's read, work and write fuse, and a cluster queues the blocks rather than starting them all.

Dask's local schedulers run whatever became ready last. Were that key a task, its end would put
every block of a fit ahead of the predictions' own shared task, and all the parameters would pile
up in memory. So it is plain data where it can be, and otherwise follows the earlier ones.
"""

import copy
import operator
from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xwasp._engine.tiles import BlockTask
from xwasp._typing import Array

_SHARED = "xwasp_shared-"

Chunks = tuple[tuple[int, ...], ...]


def map_blocks(task: BlockTask, *arrays: Any) -> Any:
    """``task(*arrays)``, lazily. Arrays with cell axes are in the same blocks, whole otherwise."""
    core_ndims = [slot.ndim for slot in task.slots for _ in range(slot.count)]
    cell_ndims = [array.ndim - ndim for array, ndim in zip(arrays, core_ndims, strict=True)]
    # Both are keyed by an array's place among the task's arguments.
    gridded = {place: array for place, array in enumerate(arrays) if cell_ndims[place]}
    shared = {place: array for place, array in enumerate(arrays) if place not in gridded}
    bundle = _shared_once(task, shared, gridded)

    cell_axes = [f"cell{axis}" for axis in range(max(cell_ndims))]
    # Core axes are one block each, so inputs can share their names whatever their lengths. They
    # stay among the result's axes, since dask does not fuse across a step that drops one.
    most_core_ndim = max((core_ndims[place] for place in gridded), default=0)
    core_axes = [f"core{axis}" for axis in range(most_core_ndim)]
    cell_chunks = dict.fromkeys(cell_axes, (1,))
    arguments = []
    for place, array in gridded.items():
        array_cell_axes = cell_axes[-cell_ndims[place] :]
        arguments += [array, array_cell_axes + core_axes[: core_ndims[place]]]
        for axis, lengths in zip(array_cell_axes, array.chunks, strict=False):
            cell_chunks[axis] = max(cell_chunks[axis], lengths, key=sum)  # Others broadcast.

    axes = cell_axes + core_axes
    tuples = dask.array.blockwise(
        _run_block,
        axes,
        *[bundle, (), *arguments],
        name=f"{task.label}-{tokenize(bundle, arguments)}",
        align_arrays=False,
        meta=np.empty((0,) * len(axes), object),
    )
    chunks = tuple(cell_chunks.values())
    outputs = tuple(_output(tuples, task, index, chunks) for index in range(len(task.results)))
    return outputs if len(outputs) > 1 else outputs[0]


def is_shared_task(name: Any) -> bool:
    """Whether this names a task that every block of an operation waits for."""
    return isinstance(name, str) and name.startswith(_SHARED)


def _shared_once(
    task: BlockTask, shared: dict[int, Any], gridded: dict[int, Any]
) -> dask.array.Array:
    """The one key that holds the task and the inputs that have no cell axes."""
    lazy = {place: a.rechunk(-1) for place, a in shared.items() if dask.is_dask_collection(a)}
    loaded = {place: array for place, array in shared.items() if place not in lazy}
    # These may be views of the caller's arrays, which can change before the graph is computed.
    # Dask itself copies the arrays that it cuts into blocks.
    loaded = copy.deepcopy(loaded)
    task = copy.deepcopy(task)
    if lazy:
        inputs = HighLevelGraph.merge(*(a.dask for a in (*lazy.values(), *gridded.values())))
        earlier = [name for name in inputs.layers if is_shared_task(name)]
        name = f"{_SHARED}{tokenize(task, loaded, lazy, earlier)}"
        keys = [(array.name, *[0] * array.ndim) for array in lazy.values()]
        keys += [(before,) for before in earlier]
        layer: Any = {(name,): (partial(_bundle, task, loaded, tuple(lazy)), *keys)}
        needs = {*(array.name for array in lazy.values()), *earlier}
        graph = HighLevelGraph({**inputs.layers, name: layer}, {**inputs.dependencies, name: needs})
    else:
        name = f"constants-{tokenize(task, loaded)}"
        graph = HighLevelGraph.from_collections(name, {(name,): _bundle(task, loaded, ())})
    return dask.array.Array(graph, name, (), meta=np.empty((), object))


def _bundle(task: BlockTask, loaded: dict[int, Array], places: tuple[int, ...], *ready: Any) -> Any:
    """The function of a block's own arrays. `ready` has the lazy inputs, then what they follow."""
    return partial(_with_shared, task, loaded | dict(zip(places, ready, strict=False)))


def _with_shared(task: BlockTask, shared: dict[int, Array], *gridded: Array) -> tuple[Array, ...]:
    arguments = list(gridded)
    for place in sorted(shared):
        arguments.insert(place, shared[place])
    results = task(*arguments)
    return results if isinstance(results, tuple) else (results,)


def _run_block(bundle: Any, *arrays: Array) -> Any:
    return bundle(*arrays)


def _output(tuples: Any, task: BlockTask, index: int, cell_chunks: Chunks) -> dask.array.Array:
    """One of the arrays in each block's tuple of results, as (cell…, core…)."""
    result = task.results[index]
    token = tuples.name.rpartition("-")[2]
    name = f"{task.label}_{index}-{token}"
    # The position of the only block along the core axes, of the output and of the tuples.
    output_core = (0,) * len(result.shape)
    tuple_core = (0,) * (tuples.ndim - len(cell_chunks))
    layer: Any = {
        (name, *at, *output_core): (operator.getitem, (tuples.name, *at, *tuple_core), index)
        for at in np.ndindex(*map(len, cell_chunks))
    }
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[tuples])
    chunks = cell_chunks + tuple((size,) for size in result.shape)
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), result.dtype))
