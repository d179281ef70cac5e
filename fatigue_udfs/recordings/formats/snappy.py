"""Unpacking Snappy, Parquet's usual compression, from within compiled code.

A stream has its unpacked size, and then elements. Each is a literal, whose bytes follow it, or a
copy of bytes that were unpacked some distance before.
"""

import numpy as np

from fatigue_udfs.arrays import ByteArray
from fatigue_udfs.counting.packing import copy_bytes
from fatigue_udfs.jit import compiled_in_place
from fatigue_udfs.recordings.formats.little_endian import (
    WORD_BYTES,
    integer_at,
    put_word,
    varint_at,
    word_at,
)

_LITERAL, _NEAR_COPY, _COPY = range(3)
_LONGEST_IN_TAG = 60


@compiled_in_place
def _element(packed: ByteArray, at: int) -> tuple[int, int, int]:
    """An element's length, its distance or -1 for a literal, and the place after its heading."""
    is_inside = at + WORD_BYTES <= len(packed)
    tag = int(packed[np.uint64(at)])
    after = word_at(packed, at) >> 8 if is_inside else integer_at(packed, at + 1, 4)
    kind, length = tag & 3, (tag >> 2) + 1
    if kind == _LITERAL and length <= _LONGEST_IN_TAG:
        return length, -1, at + 1
    if kind == _NEAR_COPY:
        return (tag >> 2 & 7) + 4, tag >> 5 << 8 | after & 255, at + 2
    size = length - _LONGEST_IN_TAG if kind == _LITERAL else 2 if kind == _COPY else 4
    number, at = after & (1 << 8 * size) - 1, at + 1 + size
    return (number + 1, -1, at) if kind == _LITERAL else (length, number, at)


@compiled_in_place
def unpack_snappy(packed: ByteArray, room: ByteArray) -> int:
    """Unpack to the start of `room`, and return how many bytes there are; -1 if it is damaged.

    Bytes are moved a word at a time, so it is -1 too if there is no room for one word more.
    """
    size, at = varint_at(packed, np.int64(0))  # type: ignore[arg-type]
    if not 0 <= size <= len(room) - WORD_BYTES:
        return -1
    written: int = np.int64(0)  # type: ignore[assignment]
    while at < len(packed):
        length, distance, at = _element(packed, at)
        if written + length > size or distance > written or distance == 0:
            return -1
        if distance >= WORD_BYTES:
            put_word(room, written, word_at(room, written - distance))
            for k in range(written + WORD_BYTES, written + length, WORD_BYTES):
                put_word(room, k, word_at(room, k - distance))
        elif distance > 0:
            for k in range(written, written + length):
                room[np.uint64(k)] = room[np.uint64(k - distance)]
        else:
            if length <= WORD_BYTES <= len(packed) - at:
                put_word(room, written, word_at(packed, at))
            else:
                copy_bytes(packed[at : at + length], room, written)
            at += length
        written += length
    return size if written == size and at == len(packed) else -1
