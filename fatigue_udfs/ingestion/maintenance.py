"""Compacting and vacuuming the lake."""

import logging
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from fatigue_udfs.errors import ConfigError
from fatigue_udfs.ingestion.engine import Engine
from fatigue_udfs.ingestion.erasure import raw_recordings, stage_erasure
from fatigue_udfs.ingestion.pipeline import writing_counts
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.snapshot import existing_lake
from fatigue_udfs.lake.transaction import run_concurrently
from fatigue_udfs.results import Result, frame_of

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MaintainResult(Result):
    """The tables tidied, and the raw recordings that still hold the erased vehicle."""

    run_id: str
    tables: list[str]
    raw_recordings: list[str]

    def to_frame(self) -> "pd.DataFrame":
        """The raw recordings of an erased vehicle, which are left for the user to delete."""
        return frame_of(self.raw_recordings, columns=["raw_recording"])

    def _heading(self) -> list[str]:
        return [f"{len(self.tables)} tables are tidied."]


def maintain(
    engine: Engine, lake: Lake, *, retain_hours: float = 168.0, erase_vehicle: str | None = None
) -> MaintainResult:
    """Compact every table and delete old versions, or erase a vehicle with all old versions."""
    if not 0 <= retain_hours < 1e6:
        raise ConfigError(f"The retention is {retain_hours} hours: give 0 or more.")
    with writing_counts(engine, existing_lake(lake)) as writer:
        snapshot = writer.snapshot
        raw = [] if erase_vehicle is None else raw_recordings(snapshot, erase_vehicle)
        tables = [table for table in TABLES.values() if snapshot.version(table) is not None]
        with writer.transaction("maintain", snapshot.config, engine.run, vehicles=0) as transaction:
            if erase_vehicle is None:
                log.info("Compacting and vacuuming %d tables", len(tables))
                run_concurrently(partial(lake.compact, run_tasks=engine.run), tables)
                run_concurrently(partial(lake.vacuum, retain_hours=retain_hours), tables)
            else:
                log.info("Erasing the vehicle")
                stage_erasure(engine, transaction, erase_vehicle, raw, tables)
    return MaintainResult(transaction.run["run_id"], [table.name for table in tables], raw)
