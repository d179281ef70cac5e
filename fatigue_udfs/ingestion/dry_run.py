"""What a run of `ingest` would read, found without locking the lake or writing to it."""

from collections.abc import Sequence
from dataclasses import dataclass

from fatigue_udfs.config.root import Config
from fatigue_udfs.ingestion.count_task import CountTask
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.discovery import RECOUNT, check_settings, discover, recently_modified
from fatigue_udfs.ingestion.engine import Engine
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.pieces.counter import PieceCounter


@dataclass(frozen=True)
class DryRun:
    """Recordings by what a run would do with them. Only reading one shows if it is usable.

    `changed` ones differ from what was read before, and `retried` ones were deferred or were
    quarantined under other settings. `deferred` ones are still being written. `size_bytes` is
    that of the files to read.
    """

    new: list[str]
    changed: list[str]
    retried: list[str]
    deferred: list[str]
    size_bytes: int
    unchanged: int
    skipped: int


def dry_run(engine: Engine, sources: Sequence[str], lake: Lake, config: Config | None) -> DryRun:
    """Discover recordings as `ingest` does, and refuse the settings that it would refuse."""
    snapshot = Snapshot(lake)
    config = config or snapshot.config
    check_settings(snapshot, config, RECOUNT)
    counts = Counts(engine, CountTask(PieceCounter(config), list, set(), "dry run"))
    found = discover(snapshot, counts, sources)
    waiting = recently_modified(found.pending, config.settle_s)
    read = [recording for recording in found.pending if recording.path not in waiting]
    before = {path: entry.recording for path, entry in found.known.items()}
    return DryRun(
        new=[r.path for r in read if r.path not in before],
        changed=[r.path for r in read if before.get(r.path, r) != r],
        retried=[r.path for r in read if before.get(r.path) == r],
        deferred=list(waiting),
        size_bytes=sum(r.size_bytes for r in read if not r.source),
        unchanged=found.unchanged,
        skipped=found.skipped,
    )
