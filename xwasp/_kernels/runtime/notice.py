"""Say once that kernels are compiling, so that a first call is not taken for a hang."""

import multiprocessing
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

from numba.core.caching import FunctionCache

from xwasp._kernels.runtime.cache import locked

QUIET = "XWASP_QUIET"

_CACHED = (
    "xwasp: compiling kernels, which takes some seconds for each model. They are kept for later "
    "runs; `xwasp compile` prepares them all."
)
_NOT_CACHED = (
    "xwasp: compiling kernels, which takes some seconds for each model. To keep them for later "
    "runs, set NUMBA_CACHE_DIR to a folder that can be written to."
)

# After this long, a process id may belong to another program.
_SAME_RUN_SECONDS = 600

_said = False


def cache_folder() -> Path | None:
    """Where this package's compiled code goes, or None if no folder can be written to."""
    try:
        return Path(FunctionCache(cache_folder).cache_path)
    except (RuntimeError, AttributeError):
        return None


def stay_quiet() -> None:
    """Leave the notice out, here and in the processes that this one starts."""
    os.environ[QUIET] = "1"


def say_compiling(cached: bool) -> None:
    """Print the notice, unless this process or another of the same run has."""
    global _said
    if _said or os.environ.get(QUIET, "") not in ("", "0"):
        return
    _said = True
    if _is_first_of_its_run() and sys.stderr is not None:
        with suppress(OSError, ValueError):  # A closed stream must not stop the computation.
            print(_CACHED if cached else _NOT_CACHED, file=sys.stderr, flush=True)


def _is_first_of_its_run() -> bool:
    """A run is a program and the workers that it starts. They leave word in the cache."""
    parent = multiprocessing.parent_process()
    run = str(os.getpid() if parent is None else parent.pid)
    folder = cache_folder()
    if folder is None:
        return True
    word = folder / "last-run-to-compile"
    with suppress(OSError), locked(word.with_suffix(".lock")):
        is_recent = word.is_file() and time.time() - word.stat().st_mtime < _SAME_RUN_SECONDS
        if is_recent and word.read_text() == run:
            return False
        word.write_text(run)
    return True
