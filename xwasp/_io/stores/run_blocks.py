"""Compute the blocks of a dask array on any scheduler, and report how many are done."""

import sys
import time
from datetime import timedelta
from typing import Any

import dask.array
import dask.config
import numpy as np
from dask.callbacks import Callback
from dask.order import order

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


def cluster_client() -> Any:
    """The `distributed.Client` that dask would compute with, or None."""
    distributed = sys.modules.get("distributed")  # There is no client unless it is imported.
    if distributed is None:
        return None
    scheduler = dask.config.get("scheduler", None)
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if scheduler not in (None, "distributed", "dask.distributed"):
        return None
    try:
        return distributed.get_client()
    except ValueError:
        return None


def run_blocks(tasks: dask.array.Array, progress: Progress) -> Array:
    """Compute a one-dimensional array, stopping at the first block that fails."""
    if client := cluster_client():
        return _run_on_cluster(client, tasks, progress)

    def after_task(key: Any, _result: Any, graph: Any, state: Any, _worker: Any) -> None:
        name = key[0] if isinstance(key, tuple) else key
        if name == tasks.name:
            progress.advance()
        elif is_shared_task(name):
            _restore_order(state, graph, ranks)

    ranks: dict[Any, int] = {}
    with Callback(posttask=after_task):
        return tasks.compute()


def _restore_order(state: dict[str, Any], graph: Any, ranks: dict[Any, int]) -> None:
    """Put the local scheduler's queue back in dask's own order, which `ranks` remembers.

    The blocks that waited for a shared task have just jumped the queue. If a later step still
    waits for a small input, their results would pile up in memory. The queue is not part of dask's
    public API; without it a run takes more memory, and gives the same result.
    """
    queue = state.get("ready")
    if not isinstance(queue, list):
        return
    if not ranks:
        ranks.update(order(graph))
    queue.sort(key=lambda key: ranks.get(key, 0), reverse=True)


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
