"""The one place that owns numba's options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from xwasp._kernels.runtime.cache import SignatureFiles

Function = TypeVar("Function", bound=Callable[..., Any])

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
    return _compile(function, fastmath=_REORDER, forceinline=True, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
        if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
            cache = compiled._cache
            cache._cache_file = SignatureFiles(
                cache.cache_path, cache._impl.filename_base, function.__code__.co_filename
            )
    # No writable cache folder, as on a read-only install, or a numba whose cache is laid out anew.
    except (RuntimeError, AttributeError):
        compiled = numba.njit(**options)(function)
    return cast(Function, compiled)
