"""``xwasp compile``: fill the cache of kernels, so that no later run waits for one."""

import gc
import sys
import time
import warnings
from argparse import Namespace
from pathlib import Path

import dask

from xwasp._cli.rehearsals import REHEARSALS
from xwasp._kernels.runtime.compile import INTERPRETED
from xwasp._kernels.runtime.notice import cache_folder, stay_quiet


def _check_cache() -> Path:
    """Where kernels will be kept."""
    if INTERPRETED:
        raise ValueError("NUMBA_DISABLE_JIT is set, so nothing is compiled; unset it.")
    folder = cache_folder()
    if folder is None:
        raise OSError(
            "There is nowhere to keep compiled kernels; set NUMBA_CACHE_DIR to a folder that can "
            "be written to."
        )
    # Each folder of kernels has its cache beside or inside it.
    return folder.parents[1] if folder.name == "__pycache__" else folder.parent


def run(options: Namespace) -> None:
    """Run a small job of every kind, which compiles whatever the cache lacks."""
    folder = _check_cache()
    stay_quiet()
    began = time.perf_counter()
    with (
        warnings.catch_warnings(action="ignore"),  # They would be about the synthetic data.
        dask.config.set(scheduler="synchronous", num_workers=1),
    ):
        for number, (title, rehearse) in enumerate(REHEARSALS.items(), start=1):
            if not options.quiet:
                print(f"{number}/{len(REHEARSALS)} {title}", file=sys.stderr, flush=True)
            rehearse()
            gc.collect()  # The compiler leaves much behind.
    seconds = time.perf_counter() - began
    print(f"Every kernel is compiled for this processor ({seconds:.0f} s), under {folder}")
