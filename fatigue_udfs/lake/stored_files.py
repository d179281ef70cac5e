"""A table's data files, which the driver names and tasks read by themselves."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.parquet import read_file
from fatigue_udfs.lake.schemas.columns import Table


@dataclass(frozen=True)
class StoredFile:
    """A plain Parquet file, with the bounds of its keys as `min.COLUMN` and `max.COLUMN`."""

    location: str
    size_bytes: int
    bounds: Mapping[str, Any] = field(default_factory=dict)

    def may_hold(self, column: str, low: str, high: str) -> bool:
        """Whether it may have rows with a value from `low` to `high`."""
        least, greatest = self.bounds.get(f"min.{column}"), self.bounds.get(f"max.{column}")
        return (least is None or least <= high) and (greatest is None or greatest >= low)


KEY_COLUMNS = ("vehicle_id", "path", "status", "checkpoint", "start_ns", "last_ns", "run_id")
"""The columns whose bounds a `StoredFile` keeps."""


def read_stored(
    files: Iterable[StoredFile], table: Table, where: KeyFilter | None = None,
    columns: Sequence[str] | None = None,
) -> Iterator[pa.Table]:  # fmt: skip
    """The chosen rows of these files. `columns` must include those that choose."""
    schema = pa.schema(map(table.schema.field, columns)) if columns else table.schema
    for file in files:
        if not where or where.may_match(file.bounds):
            yield from filter(len, read_file(file.location, schema, where))


def key_bounds(location: str, where: KeyFilter | None) -> dict[str, Any]:
    """The bounds of the filter's column, in a file that no Delta log describes."""
    if not where:
        return {}
    parts = read_file(location, pa.schema([(where.column, pa.string())]))
    ends = [end for rows in parts for end in pc.min_max(rows[0]).as_py().values() if end]
    return {f"min.{where.column}": min(ends), f"max.{where.column}": max(ends)} if ends else {}


def in_shares(files: Sequence[StoredFile], share_bytes: int) -> list[list[StoredFile]]:
    """The files in groups of about this size, for a task each."""
    shares: list[list[StoredFile]] = []
    room = 0
    for file in files:
        if room <= 0:
            shares.append([])
            room = share_bytes
        shares[-1].append(file)
        room -= file.size_bytes + (1 << 20)  # opening a file takes as long as reading a megabyte
    return shares
