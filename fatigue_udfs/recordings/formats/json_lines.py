"""Reading JSON Lines through Arrow. A nested key becomes a column such as `imu.z`."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.columns import is_number
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats.reader import Header, Reader
from fatigue_udfs.recordings.formats.text_blocks import text_blocks
from fatigue_udfs.recordings.formats.text_cells import as_numbers
from fatigue_udfs.recordings.names import Column


def _dates_as_text(kind: pa.DataType) -> pa.DataType:
    """Arrow would drop a timestamp's zone."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_dates_as_text(field.type)) for field in kind])
    return pa.string() if pa.types.is_timestamp(kind) else kind


def _by_arrow(block: bytes) -> pa.Table:
    options = arrow_json.ReadOptions(use_threads=False, block_size=len(block) + 1)
    table = arrow_json.read_json(pa.BufferReader(block), options)
    if (schema := pa.schema(_dates_as_text(pa.struct(table.schema)))) != table.schema:
        parsing = arrow_json.ParseOptions(explicit_schema=schema)
        table = arrow_json.read_json(pa.BufferReader(block), options, parsing)
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    return table


def _cells(prefix: str, value: Any) -> Iterator[tuple[str, str | None]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _cells(f"{prefix}.{key}" if prefix else key, inner)
    else:
        yield prefix, value if value is None or isinstance(value, str) else json.dumps(value)


class JsonLinesReader(Reader):
    """The file is read once for its keys, since any line may bring a new one."""

    def __init__(self, file: pa.NativeFile) -> None:
        self._file, self.notes = file, []
        numbers, texts, fullest = dict[str, int](), dict[str, int](), 0
        for table in self._tables():
            present = []
            for name, column in zip(table.schema.names, table.columns, strict=True):
                count = len(column) - column.null_count
                numeric = count * is_number(column.type)
                if pa.types.is_string(column.type):
                    looks = pc.match_substring_regex(column, r"^[-+]?\d{1,15}([.eE][-+\deE]*)?$")
                    numeric = pc.sum(looks).as_py() or 0
                numbers[name] = numbers.get(name, 0) + numeric
                texts[name] = texts.get(name, 0) + count - numeric
                present += [column.is_valid().to_numpy()] if numeric else []
            fullest = max(fullest, int(np.sum(present, axis=0).max(initial=0)))
            limits.require_within(len(numbers), limits.CHANNELS, "channels")
        columns = [
            Column(name, "number" if count >= texts[name] else "other", also=name.split(".")[-1])
            for name, count in numbers.items()
        ]
        columns = [c._replace(also=None) if c.also in numbers else c for c in columns]
        self.header = Header(columns, sparse=fullest < sum(map(bool, numbers.values())))

    def _by_line(self, block: bytes, before: int) -> pa.Table:
        """Read a block line by line, as text, when one key has values of several types."""
        rows = []
        for line, text in enumerate(block.decode().split("\n"), before + 1):
            try:
                value = json.loads(text) if text.strip() else {}
            except ValueError:
                value = None
            if isinstance(value, dict):
                rows += [dict(_cells("", value))] if value else []
            elif b"\n" in block:
                raise DataError(f"line {line} is no JSON object: write one object on each line.")
            elif (note := "its last line is cut short, and is left out.") not in self.notes:
                self.notes.append(Finding("cut_file", note))
        keys = dict.fromkeys(key for row in rows for key in row)
        limits.require_within(len(keys) * len(rows), limits.HEADER_BYTES, "cells in one block")
        return pa.table(
            {key: pa.array([row.get(key) for row in rows], pa.string()) for key in keys}
        )

    def _tables(self) -> Iterator[pa.Table]:
        lines = 0
        for block in text_blocks(self._file, None, [], ended=False):
            try:
                yield _by_arrow(block)
            except pa.ArrowException:
                yield self._by_line(block, lines)
            lines += block.count(b"\n")

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named keys, null where a line lacks them."""
        for table in filter(len, self._tables()):
            columns = {}
            for name in (*numbers, *others):
                lacks = name not in table.schema.names or pa.types.is_null(table[name].type)
                column = (
                    pa.nulls(len(table), pa.string()) if lacks else table[name].combine_chunks()
                )
                as_text = name in numbers and pa.types.is_string(column.type)
                columns[name] = as_numbers(column, name) if as_text else column
            yield pa.record_batch(columns)
