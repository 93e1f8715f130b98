"""Compute the blocks of a dask array on any scheduler, and report how many are done."""

import sys
import time
import uuid
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from datetime import timedelta
from typing import Any

import dask.array
import dask.threaded
import numpy as np
from dask.callbacks import Callback
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT

from xwasp._engine.cluster import cluster_client
from xwasp._engine.graph import is_shared_task
from xwasp._typing import Array


class Progress:
    """A count of blocks on standard error: one live line on a terminal, else a line a tenth."""

    def __init__(self, title: str | None, *, done: int, total: int) -> None:
        self._title = title  # No title, no output.
        self._done = done
        self._total = total
        self._skipped = done
        self._start = time.monotonic()
        self._is_live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._shown = -1
        self._show()

    def advance(self) -> None:
        """Count one more block."""
        self._done += 1
        self._show()

    def _show(self) -> None:
        if not (self._title and self._total):
            return
        parts = 1000 if self._is_live else 10
        part = parts * self._done // self._total
        if part == self._shown:
            return
        self._shown = part
        line = self._line()
        if self._is_live:
            line = line.ljust(79)
        is_replaced = self._is_live and self._done < self._total
        print(line, end="\r" if is_replaced else "\n", file=sys.stderr, flush=True)

    def _line(self) -> str:
        line = f"{self._title}: {self._done}/{self._total} blocks"
        if self._skipped:
            line += f" ({self._skipped} already written)"
        computed = self._done - self._skipped
        if not computed:
            return line
        spent = time.monotonic() - self._start
        line += f", {timedelta(seconds=round(spent))}"
        if left := self._total - self._done:
            line += f", {timedelta(seconds=round(spent * left / computed))} to go"
        return line


def run_blocks(tasks: dask.array.Array, progress: Progress) -> Array:
    """Compute a one-dimensional array, stopping at the first block that fails."""
    if client := cluster_client():
        return _run_on_cluster(client, tasks, progress)

    def after_task(key: Any, *_: Any) -> None:
        if isinstance(key, tuple) and key[0] == tasks.name:
            progress.advance()

    tasks = _with_shared_inputs_loaded(tasks)
    with Callback(posttask=after_task):
        return tasks.compute()


def without_stragglers() -> AbstractContextManager[Any]:
    """A context in which a failed computation on threads waits for its running tasks to end.

    Dask raises at once. A NetCDF file that is then closed under a task crashes the process.
    """
    is_threaded = dask.config.get("scheduler", None) in (None, "threads", "threading")
    if not is_threaded or cluster_client():
        return nullcontext()
    return dask.config.set(scheduler=_get_and_wait)


def _get_and_wait(graph: Any, keys: Any, **options: Any) -> Any:
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        return dask.threaded.get(graph, keys, pool=pool, **options)


def _with_shared_inputs_loaded(tasks: dask.array.Array) -> dask.array.Array:
    """Compute first the small inputs that every block waits for, such as lazy predictors.

    A local scheduler would run all the blocks of one operation before it turned to the inputs of
    the next, and their results would pile up in memory.
    """
    graph = tasks.dask
    names = [name for name in graph.layers if is_shared_task(name)]
    if names:
        needed = set(graph.cull(set(tasks.__dask_keys__())))
        names = [name for name in names if (name,) in needed]
    if not names:
        return tasks
    label = f"load-{uuid.uuid4().hex}"
    layer = {(label, index): (_boxed, (name,)) for index, name in enumerate(names)}
    loading = with_layer(graph, label, layer, needs=names)
    boxes = dask.array.Array(loading, label, ((1,) * len(names),), meta=np.empty(0, object))
    for name, value in zip(names, boxes.compute(), strict=True):
        graph = with_layer(graph, name, {(name,): value})
    return dask.array.Array(graph, tasks.name, tasks.chunks, meta=tasks)


def _boxed(value: Any) -> Array:
    return np.array([value], object)


def with_layer(
    graph: HighLevelGraph, name: str, layer: dict[Any, Any], needs: Iterable[str] = ()
) -> HighLevelGraph:
    """A graph with this layer added or replaced. `needs` names the layers that it reads."""
    layers: Any = {**graph.layers, name: layer}
    return HighLevelGraph(layers, {**graph.dependencies, name: set(needs)})


def _run_on_cluster(client: Any, tasks: dask.array.Array, progress: Progress) -> Array:
    from distributed import as_completed, futures_of

    futures = futures_of(client.persist(tasks))
    blocks = {}
    try:
        for batch in as_completed(futures, loop=client.loop).batches():
            for future, block in zip(batch, client.gather(batch), strict=True):
                blocks[future.key] = block
                progress.advance()
                # Or the scheduler would compute it again if the worker that wrote it died.
                future.release()
    except BaseException:
        if client.status == "running":
            client.cancel(futures)
        raise
    return np.concatenate([blocks[key] for key in tasks.__dask_keys__()])
