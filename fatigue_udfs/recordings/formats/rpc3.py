"""Reading MTS RPC III time histories.

The header is records of a 32-byte key and a 96-byte value. The data follows in groups, each with
PTS_PER_GROUP samples of one channel after another.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
import pyarrow as pa

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.formats.reader import (
    TIME,
    Header,
    Reader,
    batch_rows,
    grouped_names,
    time_column,
)
from fatigue_udfs.recordings.names import Column, stated_unit
from fatigue_udfs.recordings.times import regular_ns

Number = TypeVar("Number", int, float)

_BLOCK, _RECORD, _KEY = 512, 128, 32
_ORDERS = {"BINARY": "<", "BINARY_IEEE_LITTLE_END": "<", "BINARY_IEEE_BIG_END": ">"}
_LEAST_PADDING = 8
_TYPES = {"SHORT_INTEGER": "i2", "FLOATING_POINT": "f4"}
_DEFAULTS = {"DATA_TYPE": "SHORT_INTEGER", "FILE_TYPE": "TIME_HISTORY"}


def _text(field: bytes) -> str:
    field = field.split(b"\0")[0]
    with suppress(UnicodeError):
        return field.decode().strip(' "')
    return field.decode("cp1252", "replace").strip(' "')


class Rpc3Reader(Reader):
    """Integers are multiplied by their channel's scale. Floats are the values themselves."""

    def __init__(self, file: pa.NativeFile) -> None:
        self._file, self.notes = file, []
        self._read_records(_BLOCK)
        self._data_at = _BLOCK * self._positive("NUM_HEADER_BLOCKS", int)
        limits.require_within(self._data_at, limits.HEADER_BYTES, "bytes of header")
        self._read_records(self._data_at)
        self._choice("FILE_TYPE", {"TIME_HISTORY": ""})
        self._type = np.dtype(self._choice("FORMAT", _ORDERS) + self._choice("DATA_TYPE", _TYPES))
        channels, self._points = (self._positive(k, int) for k in ("CHANNELS", "PTS_PER_GROUP"))
        limits.require_within(channels, limits.CHANNELS, "channels")
        self._group_bytes = channels * self._points * self._type.itemsize
        limits.require_within(self._group_bytes, limits.BLOCK_BYTES, "bytes in one group")
        self._step_s = self._positive("DELTA_T", float)
        self._samples = self._positive("FRAMES", int) * self._positive("PTS_PER_FRAME", int)
        end = self._data_at + -(-self._samples // self._points) * self._group_bytes
        limits.require_held(end, file.size())
        if file.size() - end >= self._group_bytes:
            self.notes.append(f"{file.size() - end:,} bytes after its last frame are not read.")
        if "SAMPLES" in self._records:
            self._samples = min(self._samples, self._positive("SAMPLES", int))
        else:
            self._samples -= self._padding(end - self._group_bytes)
        numbers = range(1, channels + 1)
        names = grouped_names(
            (str(k), self._records.get(f"DESC.CHAN_{k}") or f"channel_{k}") for k in numbers
        )
        columns = [
            Column(name, "number", stated_unit(self._records.get(f"UNITS.CHAN_{k}")), also)
            for k, (name, also) in zip(numbers, names, strict=True)
        ]
        self.header = Header(columns, self._records, timed=True)

    def _padding(self, last_group_at: int) -> int:
        """The samples that fill up the last frame: every channel is 0, or holds its last value."""
        data = np.frombuffer(self._file.read_at(self._group_bytes, last_group_at), self._type)
        rows = data.reshape(-1, self._points)[:, : (self._samples - 1) % self._points + 1]
        changing = np.flatnonzero((rows != rows[:, -1:]).any(axis=0))
        held = rows.shape[1] - 1 - int(changing[-1]) if len(changing) else 0
        return held - int(rows[:, -1].any()) if held >= _LEAST_PADDING else 0

    def _read_records(self, size: int) -> None:
        limits.require_held(size, self._file.size())
        data = self._file.read_at(size, 0)
        self._records = _DEFAULTS | {
            _text(data[at : at + _KEY]): _text(data[at + _KEY : at + _RECORD])
            for at in range(0, size, _RECORD)
        }

    def _wrong(self, key: str, wanted: str) -> DataError:
        stated = repr(self._records[key]) if key in self._records else "missing"
        return DataError(
            f"{key} in its header is {stated}, and should be {wanted}: export it again as a binary "
            "RPC III time history."
        )

    def _number(self, key: str, kind: type[Number]) -> Number:
        with suppress(KeyError, ValueError):
            if math.isfinite(number := kind(self._records[key])):
                return number
        raise self._wrong(key, "a number")

    def _positive(self, key: str, kind: type[Number]) -> Number:
        if (number := self._number(key, kind)) <= 0:
            raise self._wrong(key, "above 0")
        return number

    def _choice(self, key: str, options: Mapping[str, str]) -> str:
        if (chosen := self._records.get(key, "").upper()) not in options:
            raise self._wrong(key, " or ".join(options))
        return options[chosen]

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named channels, without the last group's padding."""
        places = {column.name: k for k, column in enumerate(self.header.columns)}
        groups = max(batch_rows(8 * len(places)) // self._points, 1)
        for start in range(0, self._samples, groups * self._points):
            rows = min(groups * self._points, self._samples - start)
            at = self._data_at + start // self._points * self._group_bytes
            data = self._file.read_at(-(-rows // self._points) * self._group_bytes, at)
            stored = np.frombuffer(data, self._type).reshape(-1, len(places), self._points)
            table = {TIME: time_column(regular_ns(start, rows, self._step_s))}
            for name in (*numbers, *others):
                values = stored[:, places[name]].ravel()[:rows]
                if self._type.kind == "i":
                    values = values * self._number(f"SCALE.CHAN_{places[name] + 1}", float)
                table[name] = pa.array(values.astype(values.dtype.newbyteorder("=")))
            yield pa.record_batch(table)
