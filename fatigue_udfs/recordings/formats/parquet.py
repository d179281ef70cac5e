"""Reading Parquet recordings."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise

import pyarrow as pa
import pyarrow.parquet as pq

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.formats.parquet_short import read_short
from fatigue_udfs.recordings.formats.reader import Header, Reader, arrow_header, batch_rows
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.storage.files import drop_from_cache

# Columns are read side by side, so with small buffers the disk jumps between them.
_ALL_BUFFERS_BYTES = 128 << 20
_SMALLEST_BUFFER_BYTES, _LARGEST_BUFFER_BYTES = 1 << 20, 8 << 20


class _Hollow(io.BytesIO):
    """A file that has a size, and no bytes to read."""

    def __init__(self, size: int) -> None:
        self._size = size

    def tell(self) -> int:
        return self._size

    def read(self, _size: int | None = None, /) -> bytes:
        raise EOFError


def _chunks_are_sound(metadata: pq.FileMetaData, size_bytes: int) -> bool:
    """Whether a row group's `column()` is safe: on a damaged entry, pyarrow aborts the process.

    Planning a read goes through every entry too, and there the damage is an exception.
    """
    try:
        planned = pq.ParquetFile(_Hollow(size_bytes), metadata=metadata, pre_buffer=True)
        next(planned.iter_batches(1, use_threads=False), None)
    except (EOFError, OSError, pa.ArrowException) as error:
        return isinstance(error, EOFError)
    return False


@lru_cache(maxsize=16)
def _header(schema: bytes, whole: bool) -> Header:
    """A fleet's files share a few schemas."""
    return replace(arrow_header(pa.ipc.read_schema(pa.py_buffer(schema))), whole=whole)


class ParquetReader(Reader):
    """A Parquet file, or some of its row groups."""

    def __init__(self, file: pa.NativeFile, source: FilePart) -> None:
        end = file.read_at(min(file.size(), 8), max(file.size() - 8, 0))
        if end[4:] == b"PAR1":
            footer_bytes = int.from_bytes(end[:4], "little")
            limits.require_held(footer_bytes, file.size())
            limits.require_within(footer_bytes, limits.HEADER_BYTES, "bytes of header")
        opened = pq.ParquetReader()  # `ParquetFile` would add a third to the time
        opened.open(file, arrow_extensions_enabled=True)
        self._file, self._metadata, self._source = file, opened.metadata, source
        self._schema = opened.schema_arrow.serialize().to_pybytes()
        self.header, self.notes = _header(self._schema, source.row_groups is None), []

    def parts(self, part_bytes: int) -> list[range]:
        """The row groups, in runs of about that many stored bytes."""
        if not _chunks_are_sound(self._metadata, self._file.size()):
            return [range(self._metadata.num_row_groups)]
        starts, size = [0], 0
        for k in range(self._metadata.num_row_groups):
            group = self._metadata.row_group(k)
            if size >= part_bytes and group.num_rows:
                starts, size = [*starts, k], 0
            size += sum(group.column(c).total_compressed_size for c in range(group.num_columns))
        return [range(*ends) for ends in pairwise([*starts, self._metadata.num_row_groups])]

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named columns in file order. Not even a row group is held whole, if it is long."""
        most_rows, table = batch_rows(8 * (len(numbers) + len(others))), None
        if self._source.row_groups is None and self._metadata.num_rows <= most_rows:
            table = read_short(self._file, self._metadata, self._schema, numbers, others)
        yield from [table] if table else self._read_by_arrow(numbers, others, most_rows)
        drop_from_cache(self._source.path, self._bytes())

    def _read_by_arrow(
        self, numbers: Sequence[str], others: Sequence[str], most_rows: int
    ) -> Iterator[pa.RecordBatch]:
        names = [*numbers, *others]
        share = _ALL_BUFFERS_BYTES // max(len(names), 1)
        buffer_bytes = min(max(share, _SMALLEST_BUFFER_BYTES), _LARGEST_BUFFER_BYTES)
        reader = pq.ParquetFile(
            self._file,
            metadata=self._metadata,
            read_dictionary=others,
            buffer_size=buffer_bytes if self._file.size() > buffer_bytes else 0,
            pre_buffer=False,
            page_checksum_verification=True,
        )
        in_utc = {column.path for column in reader.schema if column.physical_type == "INT96"}
        rows = 0
        for table in reader.iter_batches(
            most_rows, self._source.row_groups, columns=names, use_threads=False
        ):
            for name in in_utc.intersection(names):  # pyarrow gives INT96 no zone
                instants = table[name].cast(pa.timestamp("ns", "UTC"))
                table = table.set_column(table.schema.get_field_index(name), name, instants)
            rows += len(table)
            yield table
        edges, groups = self.group_edges(), self._source.row_groups
        in_other_groups = edges[-1] - edges[groups.stop] + edges[groups.start] if groups else 0
        if names and rows + in_other_groups < self._metadata.num_rows:
            raise DataError(
                f"its footer claims {self._metadata.num_rows:,} rows, but the file gives "
                f"{rows + in_other_groups:,}: it is damaged, so send it again."
            )

    def group_edges(self) -> list[int]:
        """The first row of each row group, and the number of rows."""
        rows = (self._metadata.row_group(k).num_rows for k in range(self._metadata.num_row_groups))
        return [0, *accumulate(rows)]

    def _bytes(self) -> range:
        """About where in the file its row groups lie, going by their rows."""
        size, groups = self._file.size(), self._source.row_groups
        if groups is None:
            return range(size)
        before = self.group_edges()
        return range(*(size * before[k] // max(before[-1], 1) for k in (groups.start, groups.stop)))
