"""Rows on their way from one task to another: Arrow tables, each with the name of its kind."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from tempfile import TemporaryFile
from typing import NamedTuple, Self
from uuid import uuid4

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.errors import SetupError
from fatigue_udfs.lake.parquet import SHARE_IT
from fatigue_udfs.storage.files import filesystem, open_file
from fatigue_udfs.storage.locations import is_url

_ENVELOPE = pa.schema([("kind", pa.string()), ("rows", pa.large_binary())])
_HELD_BYTES = 64 << 20


class Parcel(NamedTuple):
    """Some rows of one kind."""

    kind: str
    rows: pa.Table


def packed(rows: pa.Table) -> pa.Buffer:
    """The rows in Arrow's streaming format."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write_table(rows)
    return sink.getvalue()


def unpacked(content: pa.Buffer | bytes) -> pa.Table:
    """The rows that `packed` was given. They share the content's memory."""
    return pa.ipc.open_stream(content).read_all()


@dataclass(frozen=True)
class ParcelFile:
    """Parcels in a file, which can be read more than once."""

    location: str
    size_bytes: int = 0

    def __iter__(self) -> Iterator[Parcel]:
        """On a disk the file is mapped, so rows that are held take no memory of their own."""
        try:
            file = (open_file if is_url(self.location) else pa.memory_map)(self.location)
        except FileNotFoundError:
            raise SetupError(f"A task wrote {self.location}, which is gone. {SHARE_IT}") from None
        with file:
            for envelope in pa.ipc.open_stream(file):
                _, ends, content = envelope["rows"].buffers()  # a scalar would be a copy
                size_bytes = int(np.frombuffer(ends, np.int64)[1])
                yield Parcel(envelope["kind"][0].as_py(), unpacked(content[:size_bytes]))


class ParcelWriter:
    """Writes a new file in an existing folder."""

    def __init__(self, folder: str) -> None:
        self._folder, self._location = folder, f"{folder}/{uuid4().hex}.arrow"
        store, path = filesystem(self._location)
        try:
            self._stream = store.open_output_stream(path, compression=None)
        except OSError as error:
            raise SetupError(f"Cannot write to {folder}: {error}. {SHARE_IT}") from None
        self._writer = pa.ipc.new_stream(self._stream, _ENVELOPE)

    def add(self, kind: str, content: pa.Buffer | bytes) -> None:
        """Add a parcel whose rows are `packed`."""
        ends = pa.py_buffer(np.array([0, len(content)], np.int64))
        rows = pa.Array.from_buffers(pa.large_binary(), 1, [None, ends, pa.py_buffer(content)])
        try:
            self._writer.write_batch(pa.record_batch([pa.array([kind]), rows], schema=_ENVELOPE))
        except OSError as error:
            raise SetupError(f"Cannot write to {self._folder}: {error}. {SHARE_IT}") from None

    def close(self) -> ParcelFile:
        """Finish the file."""
        self._writer.close()
        size_bytes = self._stream.tell()
        self._stream.close()
        return ParcelFile(self._location, size_bytes)


def write_parcels(
    folder: str, kind: str, parts: Iterable[pa.Table | pa.RecordBatch]
) -> list[ParcelFile]:
    """A new file with a parcel for each part; no file if there are no rows."""
    writer = None
    for rows in filter(len, parts):
        writer = writer or ParcelWriter(folder)
        writer.add(kind, packed(pa.table(rows)))
    return [writer.close()] if writer else []


def rows_at(rows: pa.Table, places: IntArray) -> pa.Table:
    """Select rows by position. Long runs are not copied, so a history can stay on the disk."""
    starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
    if len(starts) > 16 + len(places) // 16:
        return rows.take(places)
    lengths = np.diff(starts, append=len(places))
    runs = (rows.slice(*run) for run in zip(places[starts].tolist(), lengths.tolist(), strict=True))
    return pa.concat_tables([rows.slice(0, 0), *runs])


def _in_order(rows: pa.Table, numbers: IntArray) -> tuple[pa.Table, IntArray]:
    """The rows sorted by their numbers, each group in the order that it had, and those numbers."""
    if not (np.diff(numbers) < 0).any():
        return rows, numbers
    order = np.argsort(numbers, kind="stable")
    return rows_at(rows, order), numbers[order]


def _groups(rows: pa.Table, numbers: IntArray) -> Iterator[tuple[int, pa.Table]]:
    """The rows by their numbers, which never fall."""
    starts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=False):
        yield int(numbers[start]), rows.slice(start, stop - start)


def by_range(
    parcel: Parcel, keys: pa.ChunkedArray, splitters: Sequence[str]
) -> Iterator[tuple[int, Parcel]]:
    """The parcel's rows by receiver. Each splitter is the first key of the next receiver."""
    coded = keys.combine_chunks().dictionary_encode()
    distinct = np.array(coded.dictionary.to_pylist(), object)
    receivers = np.searchsorted(np.array(splitters, object), distinct, "right")
    for receiver, rows in _groups(*_in_order(parcel.rows, receivers[coded.indices.to_numpy()])):
        yield receiver, Parcel(parcel.kind, rows)


class RowsByVehicle:
    """Holds rows until their vehicle's turn comes. Beyond a few megabytes they wait on the disk."""

    def __init__(self) -> None:
        self._parts: dict[str, list[pa.Table]] = defaultdict(list)
        self._held_bytes = 0

    @classmethod
    def of(cls, parts: Iterable[pa.Table]) -> Self:
        """Hold all of these rows."""
        held = cls()
        for rows in parts:
            held.add(rows)
        return held

    def add(self, rows: pa.Table) -> None:
        """Take more rows."""
        if not len(rows):
            return
        coded = rows["vehicle_id"].combine_chunks().dictionary_encode()
        rows, numbers = _in_order(rows, coded.indices.to_numpy())
        if not _is_mapped(rows):
            self._held_bytes += rows.nbytes
            rows = _on_disk(rows) if self._held_bytes > _HELD_BYTES else rows
        names = coded.dictionary.to_pylist()
        for number, part in _groups(rows, numbers):
            self._parts[names[number]].append(part)

    def take(self, vehicle_id: str) -> list[pa.Table]:
        """The vehicle's rows, which are held no longer."""
        return self._parts.pop(vehicle_id, [])


def _is_mapped(rows: pa.Table) -> bool:
    """Whether the rows lie in a mapped file. Only then is the memory behind them read-only."""
    buffer = rows["vehicle_id"].chunk(0).buffers()[-1]
    while buffer is not None and buffer.parent is not None:
        buffer = buffer.parent
    return bool(buffer) and not buffer.is_mutable


def _on_disk(rows: pa.Table) -> pa.Table:
    """Move the rows out of memory, into a mapped temporary file that is deleted with them."""
    with TemporaryFile() as file:
        file.write(packed(rows))
        file.flush()
        return unpacked(pa.py_buffer(np.memmap(file, mode="r")))
