"""One row of twelve channels as vectors, so that a filter takes all of them in one step.

A recursive filter cannot be vectorised along time. This is target-independent LLVM IR, and no
operation checks bounds. Numba's cache does not notice an edit to this file: delete `__pycache__`.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from fatigue_udfs.jit import intrinsic

LANES = 12

_WIDTH, _I32 = 4, ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), _WIDTH)
_ROW = ir.LiteralStructType([ir.VectorType(ir.DoubleType(), 2 * _WIDTH), _VECTOR])
"""A CPU that has no vectors of eight takes the first part in two halves."""

_PREFETCHED_ROWS = 96


class _RowType(types.Type):
    """Numba's name for a row in registers."""


register_model(_RowType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _ROW))
_ROW_TYPE = _RowType("lanes")


def _pointers(
    context: Any,
    builder: Any,
    kind: Any,
    array: Any,
    row: Any,
    parts: Sequence[Any] = _ROW.elements,
) -> list[Any]:
    """Where each part of a row lies."""
    data = context.make_array(kind)(context, builder, array).data
    start = builder.gep(data, [builder.mul(row, row.type(LANES))])
    lanes = accumulate((part.count for part in parts), initial=0)
    return [
        builder.bitcast(builder.gep(start, [row.type(lane)]), part.as_pointer())
        for part, lane in zip(parts, lanes, strict=False)
    ]


def _packed(builder: Any, vectors: Iterable[Any]) -> Any:
    return cgutils.pack_struct(builder, list(vectors))


@intrinsic
def load(_: Any, rows: Any, row: Any) -> Any:
    """`rows[row]` of a contiguous float64 array with LANES columns."""

    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        pointers = _pointers(context, builder, rows, *args)
        return _packed(builder, (builder.load(pointer, align=8) for pointer in pointers))

    return _ROW_TYPE(rows, types.int64), emit


@intrinsic
def store(_: Any, rows: Any, row: Any, values: Any) -> Any:
    """`rows[row] = values`."""

    def emit(context: Any, builder: Any, _s: Any, args: Any) -> None:
        for k, pointer in enumerate(_pointers(context, builder, rows, *args[:2])):
            builder.store(builder.extract_value(args[2], k), pointer, align=8)

    return types.void(rows, types.int64, values), emit


@intrinsic
def zeros(_: Any) -> Any:
    """A row of zeros."""
    return _ROW_TYPE(), lambda *_: ir.Constant(_ROW, None)


def _lane_by_lane(operation: str) -> Callable[..., Any]:
    def typed(_: Any, x: Any, y: Any) -> Any:
        def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
            xs, ys = (cgutils.unpack_tuple(builder, row) for row in args)
            return _packed(builder, map(getattr(builder, operation), xs, ys))

        return _ROW_TYPE(x, y), emit

    return intrinsic(typed)


add, subtract = _lane_by_lane("fadd"), _lane_by_lane("fsub")


@intrinsic
def add_scaled(_: Any, x: Any, factor: Any, y: Any) -> Any:
    """`x + factor * y`, in one instruction a vector where the CPU has it."""

    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        xs, ys = (cgutils.unpack_tuple(builder, args[k]) for k in (0, 2))
        sums = []
        for a, b in zip(xs, ys, strict=True):
            factors = ir.Constant(a.type, ir.Undefined)
            for lane in range(a.type.count):
                factors = builder.insert_element(factors, args[1], _I32(lane))
            kind, name = ir.FunctionType(a.type, [a.type] * 3), f"llvm.fmuladd.v{a.type.count}f64"
            fused = cgutils.get_or_insert_function(builder.module, kind, name)
            sums.append(builder.call(fused, [factors, b, a]))
        return _packed(builder, sums)

    return _ROW_TYPE(x, types.float64, y), emit


def _transposed(builder: Any, square: Sequence[Any]) -> list[Any]:
    def mixed(x: Any, y: Any, *places: int) -> Any:
        return builder.shuffle_vector(x, y, ir.VectorType(_I32, _WIDTH)(list(places)))

    pairs = [mixed(*square[k : k + 2], p, p + 4, p + 2, p + 6) for k in (0, 2) for p in (0, 1)]
    return [mixed(pairs[k], pairs[k + 2], p, p + 1, p + 4, p + 5) for p in (0, 2) for k in (0, 1)]


def _prefetch(builder: Any, pointer: Any) -> None:
    """Ask for memory that is read soon. The CPU's own guesses lag behind twelve streams."""
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # to read, to keep, and data


def _move_four(*, to_rows: bool) -> Callable[..., Any]:
    def typed(_: Any, channels: Any, start: Any, rows: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, _s: Any, args: Any) -> None:
            arrays = cgutils.unpack_tuple(builder, args[0])
            data = (context.make_array(channels[0])(context, builder, a).data for a in arrays)
            columns = [
                builder.bitcast(builder.gep(d, [args[1]]), _VECTOR.as_pointer()) for d in data
            ]
            numbers = (builder.add(args[3], args[3].type(k)) for k in range(_WIDTH))
            parts = [_VECTOR] * (LANES // _WIDTH)
            lines = [_pointers(context, builder, rows, args[2], row, parts) for row in numbers]
            for column in columns if to_rows else ():
                _prefetch(builder, builder.gep(column, [_I32(_PREFETCHED_ROWS // _WIDTH)]))
            for k in range(len(parts)):
                ends = columns[_WIDTH * k : _WIDTH * (k + 1)], [line[k] for line in lines]
                sources, targets = ends if to_rows else ends[::-1]
                square = _transposed(builder, [builder.load(each, align=8) for each in sources])
                for vector, target in zip(square, targets, strict=True):
                    builder.store(vector, target, align=8)

        return types.void(channels, types.int64, rows, types.int64), emit

    return intrinsic(typed)


gather_four, scatter_four = _move_four(to_rows=True), _move_four(to_rows=False)
"""`(channels, start, rows, row)`: move four samples of each of LANES channels to rows, or back."""
