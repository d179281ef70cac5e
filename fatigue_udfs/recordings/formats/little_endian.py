"""Reading integers from any place in an array of bytes, in compiled code.

Numba's cache does not notice an edit to this file: delete `__pycache__` after one.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from fatigue_udfs.arrays import ByteArray
from fatigue_udfs.jit import compiled_in_place, intrinsic

WORD_BYTES = 8


def _word_pointer(context: Any, builder: Any, kind: Any, data: Any, at: Any) -> Any:
    start = context.make_array(kind)(context, builder, data).data
    return builder.bitcast(builder.gep(start, [at]), ir.IntType(64).as_pointer())


@intrinsic
def word_at(_: Any, data: Any, at: Any) -> Any:
    """The eight bytes from this place on, as an integer. It does not check that they are there."""

    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.load(_word_pointer(context, builder, data, *args), align=1)

    return types.int64(data, types.int64), emit


@intrinsic
def put_word(_: Any, data: Any, at: Any, word: Any) -> Any:
    """Write what `word_at` reads. It does not check that there is room."""

    def emit(context: Any, builder: Any, _s: Any, args: Any) -> None:
        builder.store(args[2], _word_pointer(context, builder, data, *args[:2]), align=1)

    return types.void(data, types.int64, types.int64), emit


@compiled_in_place
def integer_at(data: ByteArray, at: int, size: int) -> int:
    """The unsigned integer in up to four bytes. Those beyond the end count as 0."""
    integer = 0
    for k in range(min(size, len(data) - at)):
        integer |= int(data[np.uint64(at + k)]) << 8 * k
    return integer


@compiled_in_place
def varint_at(data: ByteArray, at: int) -> tuple[int, int]:
    """An integer that is written seven bits a byte, and the place after it.

    If it is cut off or too long, that place is beyond the end.
    """
    integer = 0
    for k in range(min(10, len(data) - at)):
        byte = int(data[np.uint64(at + k)])
        integer |= (byte & 127) << 7 * k
        if byte < 128:
            return integer, at + k + 1
    return 0, len(data) + 1
