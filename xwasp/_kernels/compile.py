"""The one place that owns numba's options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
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


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder, as on a read-only install.
        return cast(Function, numba.njit(**options)(function))
