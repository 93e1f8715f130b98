"""What the benchmarks share: side-by-side timing, reports, and the real data."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import dask

# On a busy machine, XWASP_CLOCK=cpu counts this process's CPU time instead; one thread only.
_clock = time.process_time if os.environ.get("XWASP_CLOCK") == "cpu" else time.perf_counter


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Run xwasp and dask on this many threads."""
    with dask.config.set(scheduler="threads", num_workers=count):
        yield


def side_by_side(calls: dict[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """Each call's best time in seconds, taking turns, after one run each to compile."""
    best = dict.fromkeys(calls, float("inf"))
    for turn in range(repeats + 1):
        for name, call in calls.items():
            start = _clock()
            result = call()
            elapsed = _clock() - start
            del result
            if turn:
                best[name] = min(best[name], elapsed)
    return best


def report(
    title: str, value: float, *, at_least: float | None = None, at_most: float | None = None
) -> None:
    """Print a figure beside its target, if it has one."""
    verdict = ""
    if at_least is not None:
        verdict = f"  target ≥ {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"  target ≤ {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{title:<72}{value:>10.3g}{verdict}", flush=True)


def data_folder() -> Path | None:
    """The folder of real data, or None after saying how to point to it."""
    folder = Path(os.environ.get("XWASP_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if folder.is_dir():
        return folder
    print("Real data skipped: set XWASP_DATA to the folder that holds it.")
    return None
