"""The one place that owns numba's options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from xwasp._kernels.runtime.numba_internals import has_private_names, use_signature_files

Function = TypeVar("Function", bound=Callable[..., Any])

# NUMBA_DISABLE_JIT=1 runs the kernels as plain Python, so that a debugger can step through them.
INTERPRETED = bool(getattr(numba.config, "DISABLE_JIT", False))

_CAN_EXTEND_NUMBA = has_private_names()
if _CAN_EXTEND_NUMBA:
    from xwasp._kernels.runtime.dispatch import Kernel

# Enough for sums to vectorise. Full fastmath would also remove every test for NaN.
_REORDER = {"contract", "reassoc", "nsz"}

# Optimised for size, which it would not be inside a caller.
_SMALL = ("optsize", "noinline")


def kernel(function: Function) -> Function:
    """Compile on first use, serially and without the GIL, with IEEE arithmetic."""
    return _compile(function, reorder=False)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered and fused, so that they vectorise."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """Like `vector_kernel`, for a few lines that must dissolve into the loop that calls them."""
    return _compile(function, inline=True)


def lean_kernel(function: Function) -> Function:
    """Like `inline_kernel`, for code that neither makes nor returns an array.

    It counts no references, which otherwise costs two atomic operations for every view and for
    every array in a tuple: more than the arithmetic of a short loop.
    """
    return _compile(function, inline=True, lean=True)


def loop_kernel(function: Function) -> Function:
    """A lean kernel that is never inlined: a long loop, compiled once for all its callers."""
    return _compile(function, lean=True, attributes=("noinline",))


def outer_kernel(function: Function) -> Function:
    """A lean kernel whose own loops are short, or only call other kernels.

    They are neither unrolled nor vectorised, which is most of the cost of compiling a loop.
    """
    return _compile(function, lean=True, attributes=_SMALL)


def small_kernel(function: Function) -> Function:
    """Like `outer_kernel`, but it may make arrays, and its arithmetic is that of `kernel`."""
    return _compile(function, reorder=False, attributes=_SMALL)


def _compile(
    function: Function,
    *,
    reorder: bool = True,
    inline: bool = False,
    lean: bool = False,
    attributes: tuple[str, ...] = (),
) -> Function:
    if INTERPRETED:
        # Compiled code divides by zero and wraps whole numbers around without a word.
        return np.errstate(all="ignore")(function)
    # Each is stated, since numba gives a function its first caller's value of any that is not.
    options = {
        "nopython": True,
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "fastmath": _REORDER if reorder else False,
        "forceinline": inline,
    }
    if not _CAN_EXTEND_NUMBA:
        compiled = numba.jit(**options)(function)
        use_signature_files(compiled)
        return cast(Function, compiled)
    return cast(Function, Kernel(function, options | {"_nrt": not lean}, attributes))
