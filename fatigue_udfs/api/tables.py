"""The first part of a `Fleet`: a lake at one moment, and its tables as they were recorded."""

import json
from collections.abc import Iterator, Sequence
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from fatigue_udfs.api.opening import any_lake
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import ConfigError, FleetFatigueError
from fatigue_udfs.lake.left_out import left_out
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.query import check_columns, open_tables, table_named
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.schemas.columns import BREAKDOWN, COUNTS
from fatigue_udfs.lake.snapshot import AsOf, LakeView, Snapshot, existing_lake
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from fatigue_udfs.api.status import Status


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value


class FleetTables(LakeView):
    """The snapshot is taken at the first read, and again after each write through this object."""

    def __init__(self, lake: StrPath, spark: "SparkSession | bool | None" = None) -> None:
        self._name, self._spark = str(lake), spark
        self._moment: AsOf | None = None
        self._snapshot: Snapshot | None = None

    def __repr__(self) -> str:
        return f"Fleet({self._name!r})" + (f".at({str(self._moment)!r})" if self._moment else "")

    def _repr_html_(self) -> str | None:
        try:
            return self.status()._repr_html_()
        except FleetFatigueError:  # nothing has been ingested yet
            return None

    @property
    def snapshot(self) -> Snapshot:
        """What the answers are read from: one version of each table, without rejected signals."""
        if self._snapshot is None:
            lake = existing_lake(any_lake(self._name, self._spark))
            self._snapshot = Snapshot(lake, self._moment).screened()
        return self._snapshot

    @property
    def is_read_only(self) -> bool:
        """Whether this is an earlier state, from `at`. Plans and schedules are then not stored."""
        return self._moment is not None

    def _begin_writing(self) -> None:
        if self.is_read_only:
            raise ConfigError(f"{self!r} is an earlier state, and cannot be changed: use `Fleet`.")
        self._snapshot = None

    def _lake_to_write(self) -> Lake:
        self._begin_writing()
        return any_lake(self._name, self._spark)

    def at(self, moment: AsOf) -> Self:
        """The fleet as it was at a time, or at the end of the run with this id. It is read-only."""
        earlier = copy(self)
        earlier._moment, earlier._snapshot = moment, Snapshot(self.snapshot.lake, moment).screened()
        return earlier

    def refresh(self) -> Self:
        """Take in what other programs have written since."""
        self._snapshot = None
        return self

    @property
    def config(self) -> Config:
        """The settings that the lake is counted with."""
        return self.snapshot.config

    @property
    def left_out(self) -> tuple[str, ...]:
        """What every answer goes without: withdrawals, and the signals that the fit rejected."""
        return left_out(self.snapshot)

    def __iter__(self) -> Iterator[str]:
        return iter(TABLES)

    def __getitem__(self, table: str) -> pd.DataFrame:
        return self.read(table)

    def read(
        self, table: str, /, columns: Sequence[str] | None = None, **filters: Any
    ) -> pd.DataFrame:
        """Some columns and rows of a table as it was recorded, rejected signals included.

        A filter is a value, a list of values, None for null, or `slice(low, high)`.
        """
        return open_tables(self).read(table, columns, **filters)

    def export(self, table: str, path: StrPath, /, **filters: Any) -> int:
        """Write a table as .csv, .xlsx or .parquet, and give the number of rows."""
        from fatigue_udfs.table_files import write_table

        check_columns(table_named(table), filters)
        packed = (COUNTS.name, BREAKDOWN.name)
        columns = [name for name in table_named(table).schema.names if name not in packed]
        rows = open_tables(self).arrow(table, columns, **filters)
        records = (row for part in rows.to_batches(8192) for row in part.to_pylist())
        write_table(Path(path), columns, (list(map(_cell, row.values())) for row in records))
        return len(rows)

    def status(self, runs: int = 10) -> "Status":
        """What the lake holds, its latest runs, and the files that are not counted."""
        from fatigue_udfs.api.status import Status

        return Status(self.snapshot, runs)
