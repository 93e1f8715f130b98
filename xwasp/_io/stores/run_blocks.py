"""Compute the blocks of a dask array on any scheduler, and report how many are done."""

import sys
import time
from datetime import timedelta
from typing import Any

import dask.array
import dask.base
from dask.callbacks import Callback
from dask.order import order

from xwasp._engine.graph import is_shared_task


class Progress:
    """A count of blocks on standard error: one live line on a terminal, else a line a tenth."""

    def __init__(self, title: str | None, done: int, total: int) -> None:
        self._title, self._done, self._total = title, done, total  # No title, no output.
        self._skipped, self._start, self._step = done, time.monotonic(), -1
        self._live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._show()

    def advance(self) -> None:
        """Count one more block."""
        self._done += 1
        self._show()

    def _show(self) -> None:
        step = (1000 if self._live else 10) * self._done // max(self._total, 1)
        if not (self._title and self._total) or step == self._step:
            return
        self._step, left = step, self._total - self._done
        line = f"{self._title}: {self._done}/{self._total} blocks"
        if self._skipped:
            line += f" ({self._skipped} already written)"
        if self._done > self._skipped:
            spent = time.monotonic() - self._start
            line += f", {timedelta(seconds=round(spent))}"
            if left:
                line += f", {timedelta(seconds=round(spent * left / (self._done - self._skipped)))}"
                line += " to go"
        live_end = "\r" if left else "\n"
        text = line.ljust(79) + live_end if self._live else line + "\n"
        print(text, end="", file=sys.stderr, flush=True)


def cluster_client() -> Any:
    """The `distributed.Client` that dask would compute with, or None."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def run_blocks(tasks: dask.array.Array, progress: Progress) -> None:
    """Compute every block, stopping at the first that fails."""
    if client := cluster_client():
        _run_on_cluster(client, tasks, progress)
        return

    ranks: dict[Any, int] = {}

    def after_task(key: Any, _: Any, graph: Any, state: dict[str, Any], *__: Any) -> None:
        name = key[0] if isinstance(key, tuple) else key
        if name == tasks.name:
            progress.advance()
        elif is_shared_task(name):
            # Its blocks have just jumped the queue. If a later step still waits for a small
            # input, their results would pile up in memory, so go back to dask's own order.
            if key not in ranks:
                ranks.update(order(graph))
            state["ready"].sort(key=lambda ready: ranks.get(ready, 0), reverse=True)

    with Callback(posttask=after_task):
        tasks.compute()


def _run_on_cluster(client: Any, tasks: dask.array.Array, progress: Progress) -> None:
    from distributed import as_completed, futures_of

    futures = futures_of(client.persist(tasks))
    waiting = as_completed(futures, loop=client.loop)
    try:
        while futures and not waiting.is_empty():
            for future in waiting.next_batch():
                if future.status in ("error", "cancelled"):
                    future.result()
                progress.advance()
                # Or the scheduler would compute it again if the worker that wrote it died.
                future.release()
    except BaseException:
        if client.status == "running":
            client.cancel(futures)
        raise
