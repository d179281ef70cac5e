"""Picking integers out of Thrift's compact protocol, in which Parquet describes its own layout."""

import numpy as np

from fatigue_udfs.arrays import ByteArray, IntArray
from fatigue_udfs.jit import compiled, compiled_in_place
from fatigue_udfs.recordings.formats.little_endian import varint_at

ABSENT = -(2**63)
"""It stands for a field that a record does not have."""

_STOP, _TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _, _STRUCT = range(13)
_NUMBERS, _DEEPEST = 64, 10


def field(*numbers: int) -> int:
    """The key of a field, from its number and those of the fields that it lies in, outermost first.

    The items of a list have the list's key.
    """
    return sum(number * _NUMBERS**place for place, number in enumerate(reversed(numbers)))


@compiled_in_place
def _signed_at(data: ByteArray, at: int) -> tuple[int, int]:
    folded, at = varint_at(data, at)
    return (folded >> 1 & 2**63 - 1) ^ -(folded & 1), at


@compiled_in_place
def _value_at(data: ByteArray, at: int, kind: int) -> tuple[int, int]:
    """A value that holds no others, or ABSENT if it is no integer; and the place after it."""
    if _I16 <= kind <= _I64:
        return _signed_at(data, at)
    if kind == _BINARY:
        size, at = varint_at(data, at)
        return ABSENT, at + size if 0 <= size <= len(data) else len(data)
    if _TRUE <= kind <= _DOUBLE:
        return ABSENT, at + (8 if kind == _DOUBLE else 1)
    return ABSENT, len(data)


@compiled
def read_records(data: ByteArray, at: int, record: int, wanted: IntArray, out: IntArray) -> int:
    """Go through the struct at this place, and return the place after it; -1 if it is damaged.

    Each struct with the key `record` fills a row of `out` with the `wanted` fields. There must be
    as many as it has rows. The whole struct has the key 0.
    """
    # Of each open struct or list: its key, its last field or items left, and its items' kind.
    keys, places, kinds = np.zeros((3, _DEEPEST), np.int64)
    depth, records, out[:] = 0, int(record == 0), ABSENT
    while depth >= 0:
        if at >= len(data) or records > len(out) or depth + 1 == _DEEPEST:
            return -1
        key, kind = keys[depth], kinds[depth]
        if kind:
            places[depth] -= 1
            kind = _STOP if places[depth] < 0 else kind
        else:
            step, kind, at = data[at] >> 4, data[at] & 15, at + 1
            number, at = (places[depth] + step, at) if step or not kind else _signed_at(data, at)
            places[depth], key = number, key * _NUMBERS + min(max(number, 1), _NUMBERS - 1)
            if kind in (_TRUE, _FALSE):  # the field's heading is its value
                continue
        if kind == _STOP:
            depth -= 1
        elif kind == _STRUCT:
            depth, records = depth + 1, records + (key == record)
            keys[depth], places[depth], kinds[depth] = key, 0, 0
        elif kind in (_LIST, _SET) and at < len(data):
            items, kind, at = data[at] >> 4, data[at] & 15, at + 1
            items, at = varint_at(data, at) if items == 15 else (items, at)
            depth += 1
            keys[depth], places[depth], kinds[depth] = key, items, max(kind, _TRUE)
        else:
            value, at = _value_at(data, at, kind)
            for column in range(len(wanted) if records else 0):
                if wanted[column] == key:
                    out[records - 1, column] = value
    return at if records == len(out) else -1
