"""Put what all blocks have in common into the dask graph once.

Left to itself, dask copies a block function's constants into every task, and fuses the steps that
make a shared predictor into every block that reads it. Here the function and the shared inputs
become one task, which each worker fetches once. With so few dependencies, a cluster also queues
the blocks rather than starting them all.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xwasp._kernels.compile import Array
from xwasp._labels.tiles import BlockTask


@dataclass(frozen=True)
class _RunBlock:
    """Calls the shared function, with the shared inputs back in their places."""

    label: str

    @property
    def __name__(self) -> str:  # Dask names its tasks after this.
        return self.label

    def __call__(self, *arrays: Array) -> Any:
        task, shared = arrays[-1].item()
        own = iter(arrays[:-1])
        count = len(shared) + len(arrays) - 1
        return task(*(shared[i] if i in shared else next(own) for i in range(count)))


def share_once(
    task: BlockTask,
    variables: list[xr.Variable],
    core_dims: list[list[Hashable]],
    plan: Mapping[Hashable, int],
) -> tuple[Any, list[xr.Variable], list[list[Hashable]]]:
    """The function, inputs and core dims for `apply_ufunc`, in the blocks of `plan`."""
    shared = {i: v for i, v in enumerate(variables) if not set(v.dims) & set(plan)}
    lazy = {i: v.data.rechunk(-1) for i, v in shared.items() if v.chunks is not None}
    loaded = {i: v.values for i, v in shared.items() if i not in lazy}
    name = f"shared-{tokenize(task, loaded, lazy)}"
    keys = [(array.name, *[0] * array.ndim) for array in lazy.values()]
    layer = {(name,): (partial(_bundle, task, loaded, tuple(lazy)), *keys)}
    graph = HighLevelGraph.from_collections(name, layer, dependencies=list(lazy.values()))
    bundle = dask.array.Array(graph, name, (), meta=np.empty((), object))
    own = [i for i in range(len(variables)) if i not in shared]
    blocks = [variables[i].chunk({d: plan.get(d, -1) for d in variables[i].dims}) for i in own]
    cores = [core_dims[i] for i in own]
    return _RunBlock(task.label), [*blocks, xr.Variable((), bundle)], [*cores, []]


def _bundle(
    task: BlockTask, loaded: dict[int, Array], places: tuple[int, ...], *arrays: Array
) -> Array:
    bundle = np.empty((), object)
    bundle[()] = task, loaded | dict(zip(places, arrays, strict=True))
    return bundle
