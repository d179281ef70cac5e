"""The second part of a `Fleet`: the nightly job, and the other runs that change its counts."""

import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

import pandas as pd

from fatigue_udfs.api.opening import Settings, any_lake, settings_of, started
from fatigue_udfs.api.tables import FleetTables
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.progress import messages_shown
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from fatigue_udfs.ingestion.dry_run import DryRun
    from fatigue_udfs.ingestion.engine import Engine
    from fatigue_udfs.ingestion.maintenance import MaintainResult
    from fatigue_udfs.ingestion.result import IngestResult
    from fatigue_udfs.objectives.attributes import LoadedAttributes


def _is_spark_frame(sources: object) -> bool:
    if "pyspark" not in sys.modules:
        return False
    from fatigue_udfs.fleet.versions import is_frame

    return is_frame(sources)


class FleetUpkeep(FleetTables):
    """The runs that write a fleet's counts. `most_listed` limits the paths that a result names."""

    @contextmanager
    def _running(self, **options: Any) -> Iterator[tuple["Engine", Lake]]:
        self._begin_writing()
        with messages_shown(), started(self._name, self._spark, **options) as (engine, lake):
            yield engine, lake

    def ingest(
        self, sources: "Iterable[StrPath] | StrPath | DataFrame", config: Settings = None, *,
        most_listed: int | None = None,
    ) -> "IngestResult":  # fmt: skip
        """Count what is new in files, folders, URLs, tables or a Spark DataFrame of samples.

        The default configuration is the lake's, or for a new lake `Config()`.
        """
        from fatigue_udfs.ingestion.discovery import DATAFRAME, source_names
        from fatigue_udfs.ingestion.pipeline import ingest

        given: Any = sources
        if isinstance(given, pd.DataFrame):
            raise ConfigError(
                "A pandas frame is no source: save it with `to_parquet`, and name it."
            )
        samples = given if _is_spark_frame(given) else None
        if samples is not None and not self._spark:
            raise ConfigError("A Spark DataFrame needs its session: use `Fleet(lake, spark)`.")
        names = source_names(given) if samples is None else [DATAFRAME]
        settings = settings_of(config)  # before Spark's slow start
        with self._running(exists=False, samples=samples) as (engine, lake):
            return ingest(engine, names, lake, settings, most_listed=most_listed)

    def dry_run(self, sources: Iterable[StrPath] | StrPath, config: Settings = None) -> "DryRun":
        """Say what `ingest` would read, and write nothing."""
        from fatigue_udfs.ingestion.discovery import is_table, source_names
        from fatigue_udfs.ingestion.dry_run import dry_run
        from fatigue_udfs.ingestion.engine import LocalEngine

        settings, names = settings_of(config), source_names(sources)
        if not any(map(is_table, names)):
            return dry_run(LocalEngine(), names, any_lake(self._name, self._spark), settings)
        with started(self._name, self._spark, exists=False) as (engine, lake):
            return dry_run(engine, names, lake, settings)

    def reprocess(
        self, config: Settings = None, *, vehicles: Collection[str] = (), since: date | None = None,
        until: date | None = None, allow_loss: bool = False, most_listed: int | None = None,
    ) -> "IngestResult":  # fmt: skip
        """Count again from the raw files, with new settings or for some vehicles or UTC dates.

        `allow_loss` drops the counts of recordings whose raw files are gone.
        """
        from fatigue_udfs.ingestion.reprocess import Choice, reprocess

        choice = Choice([vehicles] if isinstance(vehicles, str) else vehicles, since, until)
        settings = settings_of(config)
        with self._running() as (engine, lake):
            return reprocess(
                engine, lake, settings, choice, allow_loss=allow_loss, most_listed=most_listed
            )

    def withdraw(
        self, reason: str | None = None, *, path: StrPath | None = None,
        vehicle_id: str | None = None, channel: str | None = None, since: datetime | None = None,
        until: datetime | None = None, undo: bool = False, most_listed: int | None = None,
    ) -> "IngestResult":  # fmt: skip
        """Take a file, a vehicle, or a channel or time span of either out of the lake.

        `undo` puts back what the same conditions withdrew. A time with no zone is UTC.
        """
        from fatigue_udfs.ingestion.withdraw import Subject, withdraw

        subject = Subject(vehicle_id, None if path is None else str(path), channel, since, until)
        with self._running() as (engine, lake):
            return withdraw(engine, lake, subject, reason, undo=undo, most_listed=most_listed)

    def maintain(
        self, *, retain_hours: float = 168.0, erase_vehicle: str | None = None
    ) -> "MaintainResult":
        """Compact the tables and delete versions older than `retain_hours`, or erase a vehicle."""
        from fatigue_udfs.ingestion.maintenance import maintain

        with self._running() as (engine, lake):
            return maintain(engine, lake, retain_hours=retain_hours, erase_vehicle=erase_vehicle)

    def load_attributes(
        self, table: pd.DataFrame | StrPath, *, replace: bool = False
    ) -> "LoadedAttributes":
        """Store vehicles' attributes, such as model or market, from a frame or a file."""
        from fatigue_udfs.objectives.attributes import read_attributes, store_attributes

        rows = table if isinstance(table, pd.DataFrame) else read_attributes(table)
        return store_attributes(self, rows, replace=replace)
