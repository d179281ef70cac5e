"""From an earlier lake format to this one, ahead of the first write. Any step can be repeated.

What needs an engine waits for the first run that has one. That run writes `vehicle_recordings`
(see `ingestion/migration.py`). In a lake of format 1 it also finds no `channels`, and so merges
every vehicle again from its pieces, which adds the days and journeys.
"""

import logging
from collections import Counter
from collections.abc import Sequence

import pyarrow as pa

from fatigue_udfs.errors import DataError
from fatigue_udfs.lake import runs
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.parquet import write_files
from fatigue_udfs.lake.protocol import Change, Lake, Replaced
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.schemas.columns import FORMAT_VERSION, Table
from fatigue_udfs.lake.schemas.counts import DAMAGE_TABLES, OPEN_COUNTS, PIECES
from fatigue_udfs.lake.schemas.models import MODEL_TABLES
from fatigue_udfs.lake.schemas.runs import RECORDINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.units import configured_units, context_units

log = logging.getLogger(__name__)

_UNCOUNTED = {
    "status": "deferred",
    "reason": "a killed run and a VACUUM took its count. It is counted again if it is still there.",
    "superseded": False, "digest": None, "last_ns": None, "samples": 0, "repeated_samples": 0,
    "spans": [], "omitted": [], "vehicle_ids": [],
}  # fmt: skip


def is_due(history: Sequence[runs.Run]) -> bool:
    """Whether only earlier releases have written to the lake."""
    return bool(history) and all(run["format_version"] < FORMAT_VERSION for run in history)


def is_format_1(history: Sequence[runs.Run]) -> bool:
    """Whether only release 0.1 has written to the lake."""
    return bool(history) and all(run["format_version"] == 1 for run in history)


def _write(lake: Lake, table: Table, rows: pa.Table, replaced: Replaced, scratch: str) -> None:
    lake.publish(table, Change(write_files(scratch, [rows], table.schema), replaced), scratch)


def _latest(snapshot: Snapshot, table: Table, *columns: str) -> list[runs.Run]:
    commit = next(snapshot.lake.commits(table), None)
    parts = snapshot.scan(table, columns, version=commit.version) if commit else ()
    return [row for rows in parts for row in rows.to_pylist()]


def _keep_what_agrees(snapshot: Snapshot, dead: set[str], scratch: str) -> None:
    """With the earlier versions gone, keep the recordings whose pieces the dead run left alone."""
    stored, ledger = Counter[str](), _latest(snapshot, RECORDINGS)
    pieces = _latest(snapshot, PIECES, "path", "samples", "run_id")
    for piece in (piece for piece in pieces if piece["run_id"] not in dead):
        stored[piece["path"]] += piece["samples"]
    sound = {
        r["path"] for r in ledger if r["run_id"] not in dead and r["samples"] == stored[r["path"]]
    }
    sound -= {piece["path"] for piece in pieces if piece["run_id"] in dead}
    log.warning("A VACUUM took the versions from before it: `ingest` counts its files again.")
    void = KeyFilter.of("path", {piece["path"] for piece in pieces} - sound)
    _write(snapshot.lake, PIECES, PIECES.from_rows([]), void, scratch)
    rows = (row if row["path"] in sound else row | _UNCOUNTED for row in ledger)
    _write(snapshot.lake, RECORDINGS, RECORDINGS.from_rows(rows), "all", scratch)
    for table in (OPEN_COUNTS, *DAMAGE_TABLES):
        _write(snapshot.lake, table, table.from_rows([]), "all", scratch)


def _take_back(snapshot: Snapshot, dead: set[str], scratch: str) -> None:
    """Format 1 changed its tables as a run went on, so a killed run has left commits in some."""
    try:
        for table in filter(snapshot.is_behind, (PIECES, RECORDINGS, OPEN_COUNTS, *DAMAGE_TABLES)):
            if (version := snapshot.version(table)) is None:
                _write(snapshot.lake, table, table.from_rows([]), "all", scratch)
            else:
                snapshot.lake.restore(table, version)
    except DataError:
        _keep_what_agrees(snapshot, dead, scratch)


def _add_model_units(snapshot: Snapshot, scratch: str) -> None:
    """Give the current model the units that were fixed by the settings of its counts."""
    history = snapshot.history
    fits = [k for k, r in enumerate(history) if (r["command"], r["status"]) == ("fit", "succeeded")]
    config = runs.lake_config(history[: max(fits, default=0)])
    units = context_units(config, configured_units(config))
    for table in (t for t in MODEL_TABLES if fits and {"context", "unit"} <= set(t.schema.names)):
        rows = [r | {"unit": units.get(r["context"])} for r in snapshot.read(table).to_pylist()]
        _write(snapshot.lake, table, table.from_rows(rows), "all", scratch)


def migrate(snapshot: Snapshot, scratch: str) -> None:
    """Bring the tables to this format. The first run in this format ends the migration."""
    log.info("Upgrading the lake to format %d, which earlier releases refuse", FORMAT_VERSION)
    if is_format_1(snapshot.history):
        if dead := {run["run_id"] for run in snapshot.history if not run["finished_at"]}:
            _take_back(snapshot, dead, scratch)
        _add_model_units(snapshot, scratch)
    for table in TABLES.values():
        snapshot.lake.upgrade(table)
