"""Reading a short Parquet file that is stored in the usual way, in half of Arrow's time.

Arrow works out for every value whether it is null, even where a page says once that none is. Here
such pages go straight into their columns. Anything else, damage too, is left to Arrow.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fatigue_udfs.arrays import ByteArray
from fatigue_udfs.counting.packing import as_bytes
from fatigue_udfs.recordings.formats.parquet_pages import UNUSUAL, Values, read_pages
from fatigue_udfs.recordings.formats.thrift import field, read_records

# Numbers from the format's definition, parquet.thrift.
_CHUNK = (4, 1)  # row_groups, columns
_META_DATA = (*_CHUNK, 3)
_CHUNK_FIELDS = np.array(
    [*(field(*_META_DATA, number) for number in (1, 4, 5, 7, 9, 11)), field(*_META_DATA, 12, 3)]
)
_UNCOMPRESSED, _SNAPPY = 0, 1
_INT32, _INT64, _FLOAT, _DOUBLE, _BYTE_ARRAY = 1, 2, 4, 5, 6

_STORED_AS = {
    pa.int32().id: _INT32,
    pa.int64().id: _INT64,
    pa.timestamp("ns").id: _INT64,
    pa.duration("ns").id: _INT64,
    pa.float32().id: _FLOAT,
    pa.float64().id: _DOUBLE,
}
_TEXTS = (pa.string(), pa.large_string())
_MOST_LABELS = 1000
_ROW_BYTES, _SPARE_BYTES = 24, 1 << 16
"""A column takes less than so many bytes a row, and so many more, packed or not."""


class _Chunk(NamedTuple):
    """What the footer says of a column. A number that it leaves out is negative."""

    stored_as: int
    codec: int
    rows: int
    size_bytes: int
    data_start: int
    dictionary_start: int
    nulls: int

    @property
    def start(self) -> int:
        """Some writers give 0 for a dictionary that there is not."""
        has_dictionary = 0 < self.dictionary_start < self.data_start
        return self.dictionary_start if has_dictionary else self.data_start


class _Column(NamedTuple):
    """What the schema says of a column."""

    name: str
    place: int
    kind: pa.DataType
    stored_as: int | None
    is_optional: bool


def _stored_as(kind: pa.DataType, *, as_labels: bool) -> int | None:
    """The type in which the file must hold values of this kind, for them to need no conversion."""
    if kind.id in _STORED_AS:
        return _STORED_AS[kind.id]
    is_text = (kind.value_type if pa.types.is_dictionary(kind) else kind) in _TEXTS
    return _BYTE_ARRAY if is_text and as_labels else None


@lru_cache(maxsize=16)
def _columns(schema: bytes, numbers: tuple[str, ...], others: tuple[str, ...]) -> list[_Column]:
    """The named columns; none if one shares its name, is nested, or follows a nested one.

    Times and labels come first, as they are the most likely to be unusual.
    """
    fields, columns = pa.ipc.read_schema(pa.py_buffer(schema)), []
    nested = (place for place, kind in enumerate(fields.types) if pa.types.is_nested(kind))
    first_nested = next(nested, len(fields))
    for name in dict.fromkeys([*others, *numbers]):
        place = fields.get_field_index(name)
        if not 0 <= place < first_nested:
            return []
        kind, is_optional = fields.field(place).type, fields.field(place).nullable
        stored_as = _stored_as(kind, as_labels=name in others)
        columns.append(_Column(name, place, kind, stored_as, is_optional))
    return columns


def _labels(page: bytes, entries: int) -> pa.Array | None:
    """The texts of a dictionary, each of which follows its length."""
    texts, at = [], 0
    for _ in range(entries):
        start = at + 4
        at = start + int.from_bytes(page[at:start], "little")
        texts.append(page[start:at])
    try:
        return pa.array(texts, pa.string()) if at == len(page) else None
    except pa.ArrowInvalid:  # it is no UTF-8
        return None


def _read(file: pa.NativeFile, column: _Column, chunk: _Chunk, room: ByteArray) -> pa.Array | None:
    is_text, is_wide = chunk.stored_as == _BYTE_ARRAY, chunk.stored_as in (_INT64, _DOUBLE)
    values = pa.allocate_buffer(chunk.rows * (8 if is_wide else 4))
    pages = as_bytes(file.read_at(chunk.size_bytes, chunk.start))
    out: Values = np.frombuffer(values, "u8" if is_wide else "u4")
    entries, dictionary_bytes = read_pages(
        pages, chunk.codec == _SNAPPY, column.is_optional, is_text, room, out
    )
    if entries == UNUSUAL or (is_text and entries > _MOST_LABELS):
        return None
    if not is_text:
        return pa.Array.from_buffers(column.kind, chunk.rows, [None, values], 0)
    places = pa.Array.from_buffers(pa.int32(), chunk.rows, [None, values], 0)
    labels = _labels(room[:dictionary_bytes].tobytes(), entries)
    return None if labels is None else pa.DictionaryArray.from_arrays(places, labels, safe=False)


def read_short(
    file: pa.NativeFile, metadata: pq.FileMetaData, schema: bytes, numbers: Sequence[str],
    others: Sequence[str],
) -> pa.RecordBatch | None:  # fmt: skip
    """The named columns of a file with one row group; None if it is for Arrow to read.

    `schema` is the file's Arrow schema, serialised. Texts come dictionary encoded.
    """
    columns, rows = _columns(schema, tuple(numbers), tuple(others)), metadata.num_rows
    if not columns or not rows or metadata.num_row_groups != 1:
        return None
    times = (column.place for column in columns if pa.types.is_timestamp(column.kind))
    if any(metadata.schema.column(place).physical_type == "INT96" for place in times):
        return None
    footer_start = file.size() - 8 - metadata.serialized_size
    footer = as_bytes(file.read_at(metadata.serialized_size, footer_start))
    described = np.empty((metadata.num_columns, len(_CHUNK_FIELDS)), np.int64)
    if read_records(footer, 0, field(*_CHUNK), _CHUNK_FIELDS, described) != len(footer):
        return None
    chunks = [_Chunk(*described[column.place].tolist()) for column in columns]
    most_bytes = rows * _ROW_BYTES + _SPARE_BYTES
    if not all(
        chunk.stored_as == column.stored_as
        and chunk.codec in (_UNCOMPRESSED, _SNAPPY)
        and chunk.rows == rows
        and chunk.nulls <= 0 < chunk.start
        and 0 < chunk.size_bytes <= min(most_bytes, footer_start - chunk.start)
        for column, chunk in zip(columns, chunks, strict=True)
    ):
        return None
    arrays, room = [], np.empty(most_bytes, np.uint8)
    for column, chunk in zip(columns, chunks, strict=True):
        arrays.append(_read(file, column, chunk, room))
        if arrays[-1] is None:
            return None
    return pa.RecordBatch.from_arrays(arrays, [column.name for column in columns])
