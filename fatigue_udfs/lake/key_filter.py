"""Choosing a table's rows by key, in a form that files, Spark and a run's manifest all take."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.lake.schemas.columns import CODED, INT64, STRING


@dataclass(frozen=True)
class KeyFilter:
    """The rows whose `column` is a key of `since`, and whose `time_column` is at or after its time.

    A key whose time is None takes all of its rows.
    """

    column: str
    since: Mapping[str, int | None]
    time_column: str | None = None

    @classmethod
    def of(cls, column: str, keys: Iterable[str]) -> "KeyFilter":
        """All rows of these keys."""
        return cls(column, dict.fromkeys(keys))

    @property
    def columns(self) -> list[str]:
        """The columns that decide."""
        return [self.column, *filter(None, [self.time_column])]

    @cached_property
    def keys(self) -> list[str]:
        """The keys, sorted."""
        return sorted(self.since)

    @cached_property
    def earliest(self) -> int | None:
        """A time that every chosen row is at or after, if there is one."""
        times = [time for time in self.since.values() if time is not None]
        return min(times) if times and len(times) == len(self.since) else None

    @cached_property
    def arrow(self) -> pa.Table:
        """The keys and their times, as the columns `key` and `since`."""
        columns = [pa.array(list(self.since), STRING), pa.array(list(self.since.values()), INT64)]
        return pa.table(columns, ["key", "since"])

    def mask(self, rows: pa.Table) -> pa.ChunkedArray:
        """Whether each row is chosen."""
        keys, column = self.arrow["key"], rows[self.column]
        if column.type == CODED:  # each distinct key is looked up once
            chunks = [pc.index_in(c.dictionary, keys).take(c.indices) for c in column.chunks]
            places = pa.chunked_array(chunks, pa.int32())
        else:
            places = pc.index_in(column, keys)
        if not self.time_column:
            return places.is_valid()
        since = self.arrow["since"].take(places)
        in_time = pc.greater_equal(rows[self.time_column], since).fill_null(False)
        return pc.and_(places.is_valid(), pc.or_(since.is_null(), in_time))

    def may_match(self, statistics: Mapping[str, Any]) -> bool:
        """Whether a file may hold a chosen row, going by its `min.COLUMN` and `max.COLUMN`."""
        low, high = (statistics.get(f"{end}.{self.column}") for end in ("min", "max"))
        first = bisect_left(self.keys, low or "")
        if first == len(self.keys) or (high is not None and self.keys[first] > high):
            return False
        latest = statistics.get(f"max.{self.time_column}")
        return latest is None or self.earliest is None or latest >= self.earliest
