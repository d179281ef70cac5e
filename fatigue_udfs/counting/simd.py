"""Vector operations for the kernels, on contiguous arrays of floats or integers.

This is target-independent LLVM IR, but for one AVX2 instruction in `partition`, which has a
portable form for other CPUs. No operation checks bounds. Numba's cache does not notice an edit
to this file: delete `__pycache__` after one.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from fatigue_udfs.jit import intrinsic

WORD = 64
"""Values compared at once, one for each bit of a mask."""

LANES = 4
"""Values moved at once."""

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_HALVES = ir.VectorType(_I32, 2 * LANES)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _load(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int) -> Any:
    return builder.load(_pointer(context, builder, kind, array, index, lanes), align=1)


def _registers(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> list[Any]:
    """A word's worth of values in 256-bit parts: LLVM packs one wider vector's mask slowly."""
    lanes = 256 // kind.dtype.bitwidth
    starts = (builder.add(index, _I64(k)) for k in range(0, WORD, lanes))
    return [_load(context, builder, kind, array, start, lanes) for start in starts]


def _bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), _I64)


@intrinsic
def greater(_: Any, array: Any, i: Any, j: Any) -> Any:
    """A mask whose bit k says whether `array[i + k] > array[j + k]`, for k below 64."""

    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        left, right = (_registers(context, builder, array, args[0], index) for index in args[1:])
        mask = _I64(0)
        for k, (a, b) in enumerate(zip(left, right, strict=True)):
            bits = _bits(builder, builder.fcmp_ordered(">", a, b))
            mask = builder.or_(mask, builder.shl(bits, _I64(k * a.type.count)))
        return mask

    return types.int64(array, types.int64, types.int64), emit


@intrinsic
def equal(_: Any, array: Any, i: Any, value: Any) -> Any:
    """A mask whose bit k says whether the integer `array[i + k]` is the value, for k below 64."""

    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        mask, parts = _I64(0), _registers(context, builder, array, *args[:2])
        kind, item = parts[0].type, context.cast(builder, args[2], types.int64, array.dtype)
        first = builder.insert_element(kind(ir.Undefined), item, _I32(0))
        values = builder.shuffle_vector(first, first, ir.VectorType(_I32, kind.count)(None))
        for k, part in enumerate(parts):
            bits = _bits(builder, builder.icmp_unsigned("==", part, values))
            mask = builder.or_(mask, builder.shl(bits, _I64(k * part.type.count)))
        return mask

    return types.int64(array, types.int64, types.int64), emit


@intrinsic
def has_nan(_: Any, array: Any, i: Any) -> Any:
    """Whether `array[i : i + 64]` holds a NaN."""

    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        parts = _registers(context, builder, array, *args)
        pairs = zip(parts[::2], parts[1::2], strict=True)
        unordered = reduce(builder.or_, [builder.fcmp_unordered("uno", a, b) for a, b in pairs])
        return builder.icmp_unsigned("!=", _bits(builder, unordered), _I64(0))

    return types.boolean(array, types.int64), emit


def _partition_table(module: Any) -> Any:
    """For each mask, the order of the values' 32-bit halves that `partition` needs."""
    name = "fatigue_udfs_partitions"
    if name not in module.globals:
        rows = []
        for mask in range(1 << LANES):
            chosen = [lane for lane in range(LANES) if mask >> lane & 1]
            others = [lane for lane in reversed(range(LANES)) if lane not in chosen]
            halves = [2 * lane + half for lane in chosen + others for half in (0, 1)]
            rows.append(ir.Constant(_HALVES, halves))
        table = ir.GlobalVariable(module, ir.ArrayType(_HALVES, len(rows)), name)
        table.initializer = ir.Constant(table.value_type, rows)
        table.linkage, table.global_constant = "private", True
    return module.globals[name]


def _permute(context: Any, builder: Any, values: Any, order: Any) -> Any:
    _triple, _cpu, features = context.codegen().magic_tuple()
    if "+avx2" in features.split(","):
        kind = ir.FunctionType(_HALVES, [_HALVES, _HALVES])
        permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.permd")
        halves = builder.call(permute, [builder.bitcast(values, _HALVES), order])
        return builder.bitcast(halves, _DOUBLES)
    result = ir.Constant(_DOUBLES, ir.Undefined)
    for lane in range(LANES):
        source = builder.lshr(builder.extract_element(order, _I32(2 * lane)), _I32(1))
        result = builder.insert_element(result, builder.extract_element(values, source), _I32(lane))
    return result


@intrinsic
def partition(_: Any, array: Any, i: Any, mask: Any) -> Any:
    """`array[i : i + 4]` as a float64 tuple: those in `mask` in order, then the rest reversed."""
    result = types.UniTuple(types.float64, LANES)

    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        values = _load(context, builder, array, args[0], args[1], LANES)
        if array.dtype != types.float64:
            values = builder.fpext(values, _DOUBLES)
        order = builder.load(builder.gep(_partition_table(builder.module), [_I64(0), args[2]]))
        parted = _permute(context, builder, values, order)
        lanes = [builder.extract_element(parted, _I32(lane)) for lane in range(LANES)]
        return context.make_tuple(builder, result, lanes)

    return result(array, types.int64, types.int64), emit


@intrinsic
def store(_: Any, array: Any, i: Any, values: Any) -> Any:
    """`array[i : i + 4] = values` on a float64 array."""

    def emit(context: Any, builder: Any, _s: Any, args: Any) -> None:
        vector = ir.Constant(_DOUBLES, ir.Undefined)
        for lane, value in enumerate(cgutils.unpack_tuple(builder, args[2])):
            vector = builder.insert_element(vector, value, _I32(lane))
        builder.store(vector, _pointer(context, builder, array, args[0], args[1], LANES), align=8)

    return types.void(array, types.int64, values), emit


@intrinsic
def count_bits(_: Any, mask: Any) -> Any:
    """The number of set bits."""
    return types.int64(types.int64), lambda _c, builder, _s, args: builder.ctpop(args[0])


@intrinsic
def first_bit(_: Any, mask: Any) -> Any:
    """The position of the lowest set bit, or 64 if there is none."""

    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit
