"""The dask graph of `map_cells`: one task a block, and one for what all blocks have in common.

Dask's own `apply_gufunc` copies a function's constants into every task, makes a shared predictor
anew for every block that reads it, and copies each block before the call. Here the function and
the shared inputs are one key, which each worker fetches once. With so few dependencies, a
block's read, work and write fuse, and a cluster queues the blocks rather than starting them all.

Dask's local schedulers run whatever became ready last. Were that key a task, its end would put
every block of a fit ahead of the predictions' own shared task, and all the parameters would pile
up in memory. So it is plain data where it can be, and otherwise follows the earlier ones.
"""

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


def map_blocks(task: BlockTask, *arrays: Any) -> Any:
    """``task(*arrays)``, lazily. Arrays with cell axes are in the same blocks, whole otherwise."""
    cores = [slot.ndim for slot in task.slots for _ in range(slot.count)]
    loops = [array.ndim - core for array, core in zip(arrays, cores, strict=True)]
    own = {i: array for i, array in enumerate(arrays) if loops[i]}
    bundle = _shared_once(task, {i: a for i, a in enumerate(arrays) if i not in own}, own)
    cell_axes = [f"cell{axis}" for axis in range(max(loops))]
    # Core axes are one block each, so inputs can share their names whatever their lengths. They
    # stay among the result's axes, since dask does not fuse across a step that drops one.
    core_axes = [f"core{axis}" for axis in range(max((cores[i] for i in own), default=0))]
    axes, chunks, arguments = cell_axes + core_axes, dict.fromkeys(cell_axes, (1,)), []
    for i, array in own.items():
        index = cell_axes[-loops[i] :] + core_axes[: cores[i]]
        arguments += [array, index]
        for axis, lengths in zip(index[: loops[i]], array.chunks, strict=False):
            chunks[axis] = max(chunks[axis], lengths, key=sum)
    found = dask.array.blockwise(
        _run_block,
        axes,
        *[bundle, (), *arguments],
        name=f"{task.label}-{tokenize(bundle, arguments)}",
        align_arrays=False,
        meta=np.empty((0,) * len(axes), object),
    )
    outputs = tuple(
        _output(found, task, index, tuple(chunks.values())) for index in range(len(task.results))
    )
    return outputs if len(outputs) > 1 else outputs[0]


def is_shared_task(name: Any) -> bool:
    """Whether this names a task that every block of an operation waits for."""
    return isinstance(name, str) and name.startswith(_SHARED)


def _shared_once(task: BlockTask, shared: dict[int, Any], own: dict[int, Any]) -> dask.array.Array:
    lazy = {i: array.rechunk(-1) for i, array in shared.items() if dask.is_dask_collection(array)}
    loaded = {i: array for i, array in shared.items() if i not in lazy}
    if lazy:
        inputs = HighLevelGraph.merge(*(array.dask for array in (*lazy.values(), *own.values())))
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


def _with_shared(task: BlockTask, shared: dict[int, Array], *arrays: Array) -> tuple[Array, ...]:
    own = iter(arrays)
    found = task(
        *(shared[i] if i in shared else next(own) for i in range(len(shared) + len(arrays)))
    )
    return found if isinstance(found, tuple) else (found,)


def _run_block(bundle: Any, *arrays: Array) -> Any:
    return bundle(*arrays)


def _output(
    found: Any, task: BlockTask, index: int, chunks: tuple[tuple[int, ...], ...]
) -> dask.array.Array:
    """One of the arrays in each block's tuple of results."""
    result = task.results[index]
    name = f"{task.label}_{index}-{found.name.rpartition('-')[2]}"
    given, taken = (0,) * len(result.shape), (0,) * (found.ndim - len(chunks))
    layer: Any = {
        (name, *at, *given): (operator.getitem, (found.name, *at, *taken), index)
        for at in np.ndindex(*map(len, chunks))
    }
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[found])
    chunks += tuple((size,) for size in result.shape)
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), result.dtype))
