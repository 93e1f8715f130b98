"""Eight numbers as one value, so that eight searches can advance in step without a branch.

As in `simd.py`, these operations compile to whatever vector instructions the processor has, and
nothing checks bounds. Tables are contiguous (row, lane) arrays of float64 or int64.
"""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

from xwasp._kernels.runtime.compile import INTERPRETED

LANES = 8
LAST_KEY = np.iinfo(np.int64).max

# Batcher's comparisons, which put any eight values in order.
_SORT_EIGHT = (
    *((0, 1), (2, 3), (4, 5), (6, 7), (0, 2), (1, 3), (4, 6), (5, 7), (1, 2), (5, 6)),
    *((0, 4), (1, 5), (2, 6), (3, 7), (2, 4), (3, 5), (1, 2), (3, 4), (5, 6)),
)
# Fewer will do for values that are bitonic: that rise and then fall, from some place round.
_SORT_BITONIC = tuple((i, i + gap) for gap in (4, 2, 1) for i in range(8) if not i & gap)


class _Lanes(types.Type):
    def __init__(self, dtype: Any, item: Any) -> None:
        super().__init__(name=f"xwasp.lanes({dtype})")
        self.dtype = dtype
        self.vector = ir.VectorType(item, LANES)


_FLOATS = _Lanes(types.float64, ir.DoubleType())
_KEYS = _Lanes(types.int64, ir.IntType(64))
_OF_DTYPE = {types.float64: _FLOATS, types.int64: _KEYS}
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _instruction(in_python: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation for the compiler, with the NumPy code that stands in when it is off."""
    if INTERPRETED:
        return lambda _: in_python
    return extending.intrinsic


def _lanes_of(table: Any) -> _Lanes:
    if table.ndim != 2 or table.layout != "C":
        raise TypeError("A table must be a contiguous (row, lane) array.")
    return _OF_DTYPE[table.dtype]


def _row_pointer(context: Any, builder: Any, kind: Any, table: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, table).data
    return builder.gep(builder.bitcast(data, _lanes_of(kind).vector.as_pointer()), [row])


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@_instruction(in_python=lambda table, row: table[row].copy())
def load(typing: Any, table: Any, row: Any) -> Any:
    """table[row]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, table, *args), align=8)

    return _lanes_of(table)(table, types.intp), emit


@_instruction(in_python=np.ndarray.__setitem__)
def store(typing: Any, table: Any, row: Any, value: Any) -> Any:
    """table[row] = value."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_pointer(context, builder, table, *args[:2]), align=8)

    return types.void(table, types.intp, _lanes_of(table)), emit


@_instruction(in_python=lambda value: np.full(LANES, value))
def splat(typing: Any, value: Any) -> Any:
    """The value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _splat(builder, args[0])

    lanes = _OF_DTYPE[types.unliteral(value)]
    return lanes(lanes.dtype), emit


@_instruction(in_python=lambda total, a, b: total + (a - b) ** 2)
def add_squared_gap(typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total + (a − b)², rounded at each operation as NumPy would."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # An instruction with no flag would get its kernel's, and might be fused or reordered.
        harmless = ["nsz"]
        gap = builder.fsub(args[1], args[2], flags=harmless)
        return builder.fadd(args[0], builder.fmul(gap, gap, flags=harmless), flags=harmless)

    return _FLOATS(_FLOATS, _FLOATS, _FLOATS), emit


@_instruction(in_python=lambda total, a, b: total + a * b)
def add_product(typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a · b."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[1], args[2], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return _FLOATS(_FLOATS, _FLOATS, _FLOATS), emit


@_instruction(in_python=np.clip)
def clip(typing: Any, value: Any, low: Any, high: Any) -> Any:
    """Each lane held between two numbers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floor = _splat(builder, args[1])
        ceiling = _splat(builder, args[2])
        raised = builder.select(builder.fcmp_ordered(">", args[0], floor), args[0], floor)
        return builder.select(builder.fcmp_ordered("<", raised, ceiling), raised, ceiling)

    return _FLOATS(_FLOATS, types.float64, types.float64), emit


@_instruction(in_python=lambda value, mask, label: value.view(np.int64) & ~mask | label)
def as_keys(typing: Any, value: Any, mask: Any, label: Any) -> Any:
    """The bits of floats that are not negative, with `label` in place of those in `mask`.

    As whole numbers, they have the order of the floats.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _KEYS.vector)
        kept = builder.and_(bits, _splat(builder, builder.not_(args[1])))
        return builder.or_(kept, _splat(builder, args[2]))

    return _KEYS(_FLOATS, types.int64, types.int64), emit


@_instruction(in_python=lambda keys, labels, label: np.where(labels == label, LAST_KEY, keys))
def last_where(typing: Any, keys: Any, labels: Any, label: Any) -> Any:
    """The keys, with `LAST_KEY` in the lanes where `labels` is `label`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        matches = builder.icmp_signed("==", args[1], _splat(builder, args[2]))
        return builder.select(matches, _KEYS.vector([LAST_KEY] * LANES), args[0])

    return _KEYS(_KEYS, _KEYS, types.int64), emit


@_instruction(in_python=lambda keys, limits, mask: bool((keys <= limits | mask).any()))
def any_within(typing: Any, keys: Any, limits: Any, mask: Any) -> Any:
    """Whether any lane's key is at most its limit, if the bits in `mask` are passed over."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ceilings = builder.or_(args[1], _splat(builder, args[2]))
        within = builder.bitcast(builder.icmp_signed("<=", args[0], ceilings), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", within, within.type(0))

    return types.boolean(_KEYS, _KEYS, types.int64), emit


def _sort_in_python(keys: Any, steps: Any, step: int) -> None:
    keys[steps[step]] = np.sort(keys[steps[step]], axis=0)


def _sorter(comparisons: Sequence[tuple[int, int]], keys: Any, steps: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        listed = _row_pointer(context, builder, steps, args[1], args[2])
        listed = builder.bitcast(listed, ir.IntType(64).as_pointer())
        rows = [builder.load(builder.gep(listed, [ir.IntType(64)(i)])) for i in range(8)]
        pointers = [_row_pointer(context, builder, keys, args[0], row) for row in rows]
        values = [builder.load(pointer, align=8) for pointer in pointers]
        for i, j in comparisons:
            in_order = builder.icmp_signed("<", values[i], values[j])
            smaller = builder.select(in_order, values[i], values[j])
            values[j] = builder.select(in_order, values[j], values[i])
            values[i] = smaller
        for value, pointer in zip(values, pointers, strict=True):
            builder.store(value, pointer, align=8)

    return types.void(keys, steps, types.intp), emit


@_instruction(in_python=_sort_in_python)
def sort_rows(typing: Any, keys: Any, steps: Any, step: Any) -> Any:
    """In each lane, sort the keys of the eight rows that `steps[step]` lists, in that order."""
    return _sorter(_SORT_EIGHT, keys, steps)


@_instruction(in_python=_sort_in_python)
def sort_bitonic_rows(typing: Any, keys: Any, steps: Any, step: Any) -> Any:
    """`sort_rows`, for keys that are bitonic in each lane."""
    return _sorter(_SORT_BITONIC, keys, steps)


def empty_table(rows: int, dtype: type) -> Any:
    """A table whose rows each fill one cache line, which halves the cost of using them."""
    memory: Any = np.empty((rows + 1) * LANES, dtype)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory))  # `memory.ctypes` is slower.
    start = -address % 64 // 8
    return memory[start : start + rows * LANES].reshape(rows, LANES)
