"""A lake as one whole run left it, now or at an earlier time.

Delta commits one table at a time. Each commit of a run carries the run's id, so a reader can take
of every table the last version from before any run that has not finished.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from datetime import UTC, date, datetime

import pandas as pd
import pyarrow as pa

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.lake import runs
from fatigue_udfs.lake.delta import FolderLake, lake_location
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.protocol import CATALOG, Lake
from fatigue_udfs.lake.schemas.columns import CODED, Table, with_text
from fatigue_udfs.lake.schemas.models import FIT_WARNINGS, REJECTED_SIGNALS
from fatigue_udfs.lake.schemas.runs import FINDINGS, RUNS
from fatigue_udfs.lake.screen import Rejection, Screen
from fatigue_udfs.storage.locations import StrPath

AsOf = str | date
"""A run's id, or a time. One with no zone is UTC, and a date is its first instant."""


class Snapshot:
    """The tables of a lake, all from the same run. `history` is every run so far, in order.

    It gives the rows as they were recorded, unless it has a `screen`.
    """

    screen: Screen | None = None

    def __init__(self, lake: Lake, as_of: AsOf | None = None) -> None:
        self.lake, self._moment = lake, None
        self._versions: dict[str, tuple[int | None, bool]] = {}
        self.history = runs.checked_history(self.read(RUNS).to_pylist(), str(lake))
        ends = {run["run_id"]: run["finished_at"] for run in self.history}
        if as_of is not None:
            self._moment, self._versions = self._moment_of(as_of, ends), {}
        self._finished = {
            run_id for run_id, end in ends.items() if end and end <= (self._moment or end)
        }
        if self._moment:
            self.history = [run for run in self.history if run["run_id"] in self._finished]

    def __str__(self) -> str:
        return str(self.lake)

    @property
    def config(self) -> Config:
        """The configuration of the latest count."""
        return runs.lake_config(self.history)

    def screened(self) -> "Snapshot":
        """This snapshot without the signals that the fit has rejected. Answers rest on it."""
        if self.screen:
            return self
        screened = copy(self)
        screened.screen = Screen.of(self._rejections(), self.config)
        return screened

    def as_recorded(self) -> "Snapshot":
        """This snapshot with every signal."""
        recorded = copy(self)
        recorded.screen = None
        return recorded

    def _rejections(self) -> list[Rejection]:
        if self.version(REJECTED_SIGNALS) is not None:
            rows = self.read(REJECTED_SIGNALS, ["vehicle_id", "kind", "channels", "contexts"])
            return [Rejection(**row) for row in rows.sort_by("vehicle_id").to_pylist()]
        if "faulty_signals" not in self.read(FIT_WARNINGS, ["kind"])["kind"].to_pylist():
            return []
        # A fit of format 2 stored the vehicle but not its channel, so all its signals are left out.
        rows = self.read(FINDINGS, ["vehicle_id", "kind"], KeyFilter.of("stage", ["fit"]))
        contexts = list(resolve_contexts(self.config))
        return [
            Rejection(
                row["vehicle_id"], f"{row['kind']}; fit again for its other channels", (), contexts
            )
            for row in rows.sort_by("vehicle_id").to_pylist()
            if row["kind"] != "severe_or_faulty"
        ]

    def _moment_of(self, as_of: AsOf, ends: dict[object, datetime | None]) -> datetime:
        try:
            moment = ends[as_of] if as_of in ends else datetime.fromisoformat(str(as_of))
        except ValueError:
            moment = None
        if not moment or isinstance(as_of, int):
            raise ConfigError(
                f'"{as_of}" is no time, and no finished run of {self}: give a time such as '
                "2025-03-01T06:00, or a run_id from `runs`."
            )
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)

    def _find_version(self, table: Table) -> tuple[int | None, bool]:
        chosen, oldest, behind = None, 0, False
        for commit in self.lake.commits(table):
            oldest, later = (
                commit.version,
                self._moment and commit.time_s > self._moment.timestamp(),
            )
            if later or (commit.run_id and commit.run_id not in self._finished):
                chosen, behind = None, True
            else:
                chosen = commit.version if chosen is None else chosen
                if commit.run_id or table is RUNS:
                    break
        if chosen is None and oldest:
            remedy = "choose a later time" if self._moment else "run `fleet-fatigue ingest`"
            raise DataError(f"{self}: {table.name} keeps no version that old: {remedy}.")
        return chosen, behind

    def version(self, table: Table) -> int | None:
        """The table's Delta version in this snapshot; None if it had not been written."""
        if table.name not in self._versions:
            self._versions[table.name] = self._find_version(table)
        return self._versions[table.name][0]

    def is_behind(self, table: Table) -> bool:
        """Whether the table has commits that this snapshot leaves out."""
        self.version(table)
        return self._versions[table.name][1]

    def scan(
        self,
        table: Table,
        columns: Sequence[str] | None = None,
        where: KeyFilter | None = None,
        version: int | None = None,
        *,
        coded: bool = False,
    ) -> Iterator[pa.Table]:
        """The rows, or the chosen ones, a few megabytes at a time and in no set order.

        If `coded`, text comes as dictionaries, which is far quicker where it repeats.
        """
        names = list(columns or table.schema.names)
        to_screen = self.screen.needs(table, names) if self.screen else []
        read = dict.fromkeys([*names, *(where.columns if where else ()), *to_screen])
        version = self.version(table) if version is None else version
        if version is not None and (not where or where.since):
            schema = pa.schema(map(table.schema.field, read))
            parts = self.lake.scan(
                table, with_text(schema, CODED) if coded else schema, version, where
            )
            for rows in parts:
                yield (self.screen.apply(table, rows) if self.screen else rows).select(names)

    def read(
        self, table: Table, columns: Sequence[str] | None = None, where: KeyFilter | None = None
    ) -> pa.Table:
        """The rows, or the chosen ones. A column that was added since they were written is null."""
        schema = pa.schema(map(table.schema.field, columns or table.schema.names))
        return pa.concat_tables([schema.empty_table(), *self.scan(table, columns, where)])

    def read_labelled(self, table: Table, columns: Sequence[str]) -> pd.DataFrame:
        """A long table with its text as categories, so that the text is never all in memory."""
        empty = with_text(pa.schema(map(table.schema.field, columns)), CODED).empty_table()
        parts = [empty, *self.scan(table, columns, coded=True)]
        frame: pd.DataFrame = pa.concat_tables(parts).to_pandas(split_blocks=True)
        del parts
        pa.default_memory_pool().release_unused()
        return frame


class LakeView(ABC):
    """What the packages below `api` need of a `Fleet`."""

    @property
    @abstractmethod
    def snapshot(self) -> Snapshot:
        """The screened snapshot that the answers come from."""

    @property
    @abstractmethod
    def is_read_only(self) -> bool:
        """Whether this is an earlier state of the lake."""

    @abstractmethod
    def _lake_to_write(self) -> Lake:
        """The lake itself. The view takes a new snapshot when it is next read."""


AnyLake = StrPath | Lake | Snapshot | LakeView
"""A lake's path or URL, a `Fleet`, or a lake that has been opened."""


def existing_lake(lake: AnyLake) -> Lake:
    """The lake at this path or URL, or the one given, if anything has been ingested into it."""
    if isinstance(lake, LakeView):
        lake = lake._lake_to_write()
    if isinstance(lake, Snapshot):
        return lake.lake
    if not isinstance(lake, Lake):
        if str(lake).startswith(CATALOG):
            raise ConfigError(f"{lake} needs Spark: pass `Fleet(name, spark)`.")
        lake = FolderLake(lake_location(lake))
    if not next(lake.commits(RUNS), None):
        raise ConfigError(f"{lake} is no lake: check the path, or run `fleet-fatigue ingest`.")
    return lake


def snapshot_of(lake: AnyLake) -> Snapshot:
    """What every answer reads: the lake after its last finished run, without rejected signals."""
    if isinstance(lake, LakeView):
        return lake.snapshot
    return (lake if isinstance(lake, Snapshot) else Snapshot(existing_lake(lake))).screened()
