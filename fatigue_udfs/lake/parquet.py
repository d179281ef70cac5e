"""A table's Parquet files, in a folder or at a URL, written and read by whoever needs the rows.

A file is no part of a table until a commit names it, so a task that dies or runs twice changes
nothing. Every page has a checksum, and reading verifies it.
"""

import json
import sys
import uuid
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fatigue_udfs.errors import DataError, SetupError
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.schemas.columns import CODED, with_columns, with_text
from fatigue_udfs.storage.files import filesystem, is_storage_error, open_file

Row = Mapping[str, Any]

FILE_BYTES, GROUP_BYTES = 256 << 20, 8 << 20
_BATCH_ROWS, _SINGLE_ROWS, _SMALL_BYTES = 2000, 500, 1 << 17
_SIZED = frozenset([bytes, list])
_LONGEST_BOUND = 300  # characters of text in a file's statistics; enough for a path

DAMAGED = "is damaged. Restore it from a backup, or ingest into a new lake."
SHARE_IT = "Check that its disk has room, and that every node has it mounted at the same path."


@dataclass(frozen=True)
class DataFile:
    """A written file, with its statistics as Delta's JSON."""

    name: str
    size_bytes: int
    statistics: str


def _as_json(bound: Any, *, is_upper: bool) -> Any:
    """A column's least or greatest value, rounded outwards where the log cannot hold it whole."""
    if isinstance(bound, datetime):  # Delta's times are whole milliseconds
        return (bound + timedelta(microseconds=999 * is_upper)).isoformat(timespec="milliseconds")
    if isinstance(bound, str) and len(bound) > _LONGEST_BOUND:
        return bound[:_LONGEST_BOUND] + chr(sys.maxunicode) * is_upper
    return bound.isoformat() if isinstance(bound, date) else bound


@dataclass
class _Statistics:
    """The bounds by which readers skip a file.

    They cover every column or none: deltalake's Arrow datasets find no rows when they filter on a
    column whose bounds are missing beside others'.
    """

    rows: int = 0
    nulls: Counter[str] = field(default_factory=Counter)
    least: dict[str, Any] = field(default_factory=dict)
    greatest: dict[str, Any] = field(default_factory=dict)
    finite: bool = True

    def add(self, rows: pa.Table) -> None:
        self.rows += len(rows)
        for name, values in zip(rows.schema.names, rows.columns, strict=True):
            if not pa.types.is_struct(values.type):  # Delta would want a count for each field
                self.nulls[name] += values.null_count
            unordered = pa.types.is_nested(values.type) or pa.types.is_binary(values.type)
            if unordered or values.null_count == len(values):
                continue
            if values.type == CODED:
                values = pa.chunked_array(part.dictionary for part in values.chunks)
            if pa.types.is_floating(values.type):
                self.finite &= pc.all(pc.is_finite(values)).as_py()
            low, high = pc.min_max(values).as_py().values()
            self.least[name] = min(low, self.least.get(name, low))
            self.greatest[name] = max(high, self.greatest.get(name, high))

    def json(self) -> str:
        """The statistics for Delta's log. JSON has no infinity, and readers disagree on NaN."""
        columns = {
            "minValues": {name: _as_json(b, is_upper=False) for name, b in self.least.items()},
            "maxValues": {name: _as_json(b, is_upper=True) for name, b in self.greatest.items()},
            "nullCount": self.nulls,
        }
        return json.dumps({"numRecords": self.rows} | (columns if self.finite else {}))


def to_batches(rows: Iterable[Row], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Rows as batches of a few megabytes. NaN is null, as is a column that a row lacks."""
    remaining = iter(rows)
    for first in remaining:
        waiting, size = [first], 0
        while len(waiting) < _BATCH_ROWS and size < GROUP_BYTES and (row := next(remaining, None)):
            waiting.append(row)
            size += sum(map(sys.getsizeof, row.values()))
        columns = [
            pa.array([r.get(f.name) for r in waiting], f.type, from_pandas=True) for f in schema
        ]
        yield pa.record_batch(columns, schema=schema)


def _encodings(schema: pa.Schema) -> dict[str, Any]:
    """How each column is written, by its type.

    Samples and packed bytes never repeat, so they get no dictionary. Times are stored as
    differences. Lists and packed bytes have no statistics, since no reader skips rows by them. Nor
    have coded labels but the vehicle, since every row group has them all.
    """
    sink = pa.BufferOutputStream()
    pq.write_table(schema.empty_table(), sink)
    leaves = {leaf.path: leaf for leaf in pq.ParquetFile(pa.BufferReader(sink.getvalue())).schema}
    packed = {path for path, leaf in leaves.items() if leaf.physical_type == "BYTE_ARRAY"}
    packed -= {path for path, leaf in leaves.items() if leaf.logical_type.type == "STRING"}
    samples = {path for path, leaf in leaves.items() if leaf.physical_type == "FLOAT"}
    times = {
        path
        for path, leaf in leaves.items()
        if leaf.logical_type.type == "TIMESTAMP" or path.endswith("_ns")
    }
    coded = {field.name for field in schema if field.type == CODED} - {"vehicle_id"}
    return {
        "use_dictionary": sorted(leaves.keys() - packed - samples - times),
        "column_encoding": dict.fromkeys(times, "DELTA_BINARY_PACKED"),
        "write_statistics": sorted(set(schema.names) & leaves.keys() - packed - coded),
    }


class FileWriter:
    """Writes rows to new files in an existing folder, a row group at a time."""

    def __init__(self, folder: str, schema: pa.Schema) -> None:
        self._folder, self._schema = folder, schema
        self._files: list[DataFile] = []
        self._waiting: list[pa.Table] = []
        self._waiting_bytes = 0
        self._single_rows: list[Row] = []
        self._single_bytes = 0
        self._writer: pq.ParquetWriter | None = None

    def add(self, rows: pa.Table | pa.RecordBatch) -> None:
        """Take more rows. A column that they lack is null."""
        if not len(rows):
            return
        rows = pa.Table.from_batches([rows]) if isinstance(rows, pa.RecordBatch) else rows
        size_bytes = rows.get_total_buffer_size()  # quick, but too much for a slice
        size_bytes = max(rows.nbytes if size_bytes > _SMALL_BYTES else size_bytes, 1)
        step = max(len(rows) * GROUP_BYTES // size_bytes, 1)
        for start in range(0, len(rows), step):
            part = rows if step >= len(rows) else rows.slice(start, step)
            self._waiting.append(with_columns(part, self._schema))
            self._waiting_bytes += size_bytes * len(part) // len(rows)
            if self._waiting_bytes >= GROUP_BYTES:
                self._flush(FILE_BYTES)

    def add_rows(self, rows: Iterable[Row]) -> None:
        """Take more rows one by one. They are turned into columns some hundreds at a time."""
        for row in rows:
            self._single_rows.append(row)
            self._single_bytes += sum([len(v) for v in row.values() if type(v) in _SIZED])
            if len(self._single_rows) == _SINGLE_ROWS or self._single_bytes >= GROUP_BYTES:
                self._add_single_rows()

    def _add_single_rows(self) -> None:
        rows, self._single_rows, self._single_bytes = self._single_rows, [], 0
        if rows:
            self.add(pa.Table.from_struct_array(pa.array(rows, pa.struct(self._schema))))

    def close(self) -> list[DataFile]:
        """Finish the last file, and return them all."""
        self._add_single_rows()
        self._flush(0)
        return self._files

    def _flush(self, full_bytes: int) -> None:
        try:
            if self._waiting:
                rows, self._waiting, self._waiting_bytes = pa.concat_tables(self._waiting), [], 0
                rows = rows.combine_chunks()  # each small chunk would cost the writer a call
                (self._writer or self._open()).write_table(rows)
                self._statistics.add(rows)
            if self._writer and self._stream.tell() >= full_bytes:
                self._writer.close()
                self._files.append(
                    DataFile(self._name, self._stream.tell(), self._statistics.json())
                )
                self._stream.close()
                self._writer = None
        except OSError as error:
            raise SetupError(f"Cannot write to {self._folder}: {error}. {SHARE_IT}") from None

    def _open(self) -> pq.ParquetWriter:
        self._name, self._statistics = f"part-{uuid.uuid4()}.zstd.parquet", _Statistics()
        store, path = filesystem(f"{self._folder}/{self._name}")
        self._stream = store.open_output_stream(path, compression=None)
        self._writer = pq.ParquetWriter(
            self._stream, self._schema, compression="zstd", store_schema=False,
            write_page_checksum=True, write_batch_size=1 << 14, **_encodings(self._schema),
        )  # fmt: skip
        return self._writer


def write_files(
    folder: str, batches: Iterable[pa.Table | pa.RecordBatch], schema: pa.Schema
) -> list[DataFile]:
    """Write the rows to new files in an existing folder."""
    writer = FileWriter(folder, schema)
    for batch in batches:
        writer.add(batch)
    return writer.close()


@contextmanager
def _opened(location: str, coded: Collection[str] = ()) -> Iterator[pq.ParquetFile]:
    try:
        with open_file(location) as file:
            metadata = pq.read_metadata(file)
            yield pq.ParquetFile(
                file,
                metadata=metadata,
                read_dictionary=[name for name in coded if name in metadata.schema.names],
                coerce_int96_timestamp_unit="us",
                page_checksum_verification=True,
            )
    except FileNotFoundError:
        raise DataError(
            f"{location} is gone. If VACUUM took an earlier version, read a later one. If a run "
            "was killed, run `fleet-fatigue ingest` again. Otherwise restore it from a backup."
        ) from None
    except (OSError, pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise (error if is_storage_error(error) else DataError(f"{location} {DAMAGED}")) from None


def _group(file: pq.ParquetFile, number: int, schema: pa.Schema) -> Iterator[pa.Table]:
    """A row group's rows, a few megabytes at a time: other writers make very large groups."""
    present = [name for name in schema.names if name in file.schema_arrow.names]
    group = file.metadata.row_group(number)
    rows = max(1, min(1 << 17, group.num_rows * GROUP_BYTES // max(group.total_byte_size, 1)))
    for batch in file.iter_batches(rows, [number], present or file.schema_arrow.names[:1], False):
        yield with_columns(pa.table(batch), schema)


def _chosen(file: pq.ParquetFile, number: int, where: KeyFilter, schema: pa.Schema) -> int:
    keys = pa.schema(map(schema.field, where.columns))
    return sum(pc.sum(where.mask(rows)).as_py() or 0 for rows in _group(file, number, keys))


def read_file(
    location: str, schema: pa.Schema, where: KeyFilter | None = None
) -> Iterator[pa.Table]:
    """A file's rows, or the chosen ones, in these columns. A column that it lacks is null."""
    with _opened(location, [field.name for field in schema if field.type == CODED]) as file:
        for number in range(file.num_row_groups):
            if not where:
                yield from _group(file, number, schema)
            elif _chosen(file, number, where, schema):
                yield from (rows.filter(where.mask(rows)) for rows in _group(file, number, schema))


def rewrite_without(
    locations: Iterable[str], unwanted: KeyFilter, schema: pa.Schema, folder: str
) -> tuple[list[str], list[DataFile]]:
    """The files that hold unwanted rows, and new files in `folder` with their other rows."""
    touched, writer, coded = [], FileWriter(folder, schema), with_text(schema, CODED)
    for location in locations:
        with _opened(location, [unwanted.column]) as file:
            unwanted_rows = sum(
                _chosen(file, k, unwanted, coded) for k in range(file.num_row_groups)
            )
            touched += [location] if unwanted_rows else []
            for rows in (
                read_file(location, schema) if 0 < unwanted_rows < file.metadata.num_rows else ()
            ):
                writer.add(rows.filter(pc.invert(unwanted.mask(rows))))
        if unwanted.time_column:  # old rows stay apart from new ones, which change more often
            writer.close()
    return touched, writer.close()
