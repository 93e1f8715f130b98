"""Sixteen doubles as one value, for a loop that LLVM will not vectorise by itself.

LLVM gives up on loops that write several rows, since it cannot tell that they do not overlap.
These operations compile to whatever vector instructions the processor has. Arrays must be
contiguous float64, and are indexed as if they were flat. Nothing checks bounds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from xwasp._kernels.runtime.compile import INTERPRETED

WIDTH = 16
LINE = 8  # Doubles in a cache line.
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Wide(types.Type):
    def __init__(self) -> None:
        super().__init__(name="xwasp.wide")


_WIDE = _Wide()
register_model(_Wide)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _instruction(in_python: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation for the compiler, with the NumPy code that stands in when it is off."""
    if INTERPRETED:
        return lambda _: in_python
    return extending.intrinsic


def _store_in_python(array: Any, start: int, value: Any) -> None:
    array.reshape(-1)[start : start + WIDTH] = value


def _is_contiguous(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    vector = context.make_array(kind)(context, builder, array)
    item = builder.gep(vector.data, [index])
    return builder.bitcast(item, _VECTOR.as_pointer())


@_instruction(in_python=lambda value: np.full(WIDTH, value))
def splat(typing: Any, value: Any) -> Any:
    """The value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _WIDE(types.float64), emit


@_instruction(in_python=lambda array, start: array.reshape(-1)[start : start + WIDTH].copy())
def load(typing: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + WIDTH]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, array, args[0], args[1]), align=8)

    return (_WIDE(array, types.intp), emit) if _is_contiguous(array) else None


@_instruction(in_python=_store_in_python)
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """array.flat[start : start + WIDTH] = value."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, array, args[0], args[1]), align=8)

    return (types.void(array, types.intp, _WIDE), emit) if _is_contiguous(array) else None


@_instruction(in_python=lambda total, a, b: total + a * b)
def add_product(typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a · b, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[1], args[2], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return _WIDE(_WIDE, _WIDE, _WIDE), emit


@_instruction(in_python=lambda table, row, column: None)
def prefetch(typing: Any, table: Any, row: Any, column: Any) -> Any:
    """Start to bring the cache line of table[row, column] from memory, and do not wait for it.

    The table may have any type and layout. A place outside it does no harm, since nothing is read.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array = context.make_array(table)(context, builder, args[0])
        item = cgutils.get_item_pointer(context, builder, table, array, args[1:])
        address = builder.bitcast(item, cgutils.voidptr_t)
        options = [cgutils.int32_t(value) for value in (0, 3, 1)]  # To read; every cache; data.
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *options)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *options])

    return types.void(table, types.intp, types.intp), emit
