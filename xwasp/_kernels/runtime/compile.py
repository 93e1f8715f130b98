"""The one place that owns numba's options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from xwasp._kernels.runtime.numba_internals import NO_REFERENCE_COUNTS, use_signature_files

Function = TypeVar("Function", bound=Callable[..., Any])

# NUMBA_DISABLE_JIT=1 runs the kernels as plain Python, so that a debugger can step through them.
INTERPRETED = bool(getattr(numba.config, "DISABLE_JIT", False))

# Enough for sums to vectorise. Full fastmath would also remove every test for NaN.
_REORDER = {"contract", "reassoc", "nsz"}


def kernel(function: Function) -> Function:
    """Compile on first use, serially and without the GIL, with IEEE arithmetic."""
    return _compile(function, fastmath=False)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered and fused, so that they vectorise."""
    return _compile(function, fastmath=_REORDER)


def inline_kernel(function: Function) -> Function:
    """Like `vector_kernel`, for a few lines that must dissolve into the loop that calls them."""
    return _compile(function, fastmath=_REORDER, forceinline=True)


def lean_kernel(function: Function) -> Function:
    """Like `inline_kernel`, for code that neither makes nor returns an array.

    It counts no references, which otherwise costs two atomic operations for every view and for
    every array in a tuple: more than the arithmetic of a short loop.
    """
    return _compile(function, fastmath=_REORDER, forceinline=True, **NO_REFERENCE_COUNTS)


def _compile(function: Function, **options: Any) -> Function:
    if INTERPRETED:
        # Compiled code divides by zero and wraps whole numbers around without a word.
        return np.errstate(all="ignore")(function)
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        compiled = numba.njit(cache=True, **options)(function)
        use_signature_files(compiled)
    # No writable cache folder, as on a read-only install, or a numba whose cache is laid out anew.
    except (RuntimeError, AttributeError):
        compiled = numba.njit(**options)(function)
    return cast(Function, compiled)
