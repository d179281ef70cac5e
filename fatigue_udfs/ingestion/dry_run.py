"""What a run of `ingest` would read, found without locking the lake or writing to its tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING
from uuid import uuid4

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import how_many
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.discovery import discover
from fatigue_udfs.ingestion.engine import Engine, LocalEngine
from fatigue_udfs.ingestion.first_counts import is_moved_unchanged, is_settling
from fatigue_udfs.ingestion.ledger import version_from
from fatigue_udfs.ingestion.night import Night
from fatigue_udfs.ingestion.pending import Pending, pending_from
from fatigue_udfs.ingestion.settings import RECOUNT, check_settings
from fatigue_udfs.lake.erased import erased_hashes
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.runs import counting_config
from fatigue_udfs.lake.schemas.runs import RECORDINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.results import Result, frame_of
from fatigue_udfs.storage.files import delete_folder, make_folder

if TYPE_CHECKING:
    import pandas as pd

_KINDS = ("new", "changed", "retried", "deferred", "moved")


@dataclass(frozen=True)
class DryRun(Result):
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

    def to_frame(self) -> "pd.DataFrame":
        """Each recording that is not unchanged, with its `kind`."""
        kinds = ("new", "changed", "retried", "deferred")
        rows = [(path, kind) for kind in kinds for path in getattr(self, kind)]
        return frame_of(rows, columns=["path", "kind"])

    @property
    def summary(self) -> str:
        """The numbers of the run, in a line."""
        to_read = len(self.new) + len(self.changed) + len(self.retried)
        others = {
            "deferred": len(self.deferred),
            "unchanged": self.unchanged,
            "skipped": self.skipped,
        }
        size = f"{how_many(to_read, 'recording')} would be read ({self.size_bytes / 1e6:,.1f} MB)"
        return "; ".join([size, *(f"{n:,} {kind}" for kind, n in others.items() if n)])

    def _heading(self) -> list[str]:
        return [self.summary]


@contextmanager
def _scratch(lake: Lake) -> Iterator[str]:
    """A temporary folder. Where Spark has to copy the ledger, it is one that executors share."""
    if lake.has_plain_files(RECORDINGS):
        with TemporaryDirectory() as folder:
            yield folder
        return
    try:
        yield make_folder(folder := f"{lake.work_folder}/_dry-run-{uuid4().hex}")
    finally:
        delete_folder(folder)


def _kind(pending: Pending, settle_s: float) -> str:
    if pending.moved_from:
        return "moved"
    if is_settling(pending.recording, settle_s):
        return "deferred"
    if not pending.known:
        return "new"
    return "retried" if version_from(pending.known) == pending.recording else "changed"


def dry_run(engine: Engine, sources: Sequence[str], lake: Lake, config: Config | None) -> DryRun:
    """Discover recordings as `ingest` does, and refuse the settings that it would refuse."""
    snapshot = Snapshot(lake)
    config = counting_config(snapshot.history, config)
    check_settings(snapshot, config, RECOUNT)
    with _scratch(lake) as scratch:
        night = Night(config, "dry run", {}, scratch, erased_hashes(snapshot))
        counts = Counts(engine, night.staged_count)
        compared = discover(LocalEngine(), snapshot, night, counts, sources).compared
        lists = (rows for batch in compared.batches for _, rows in batch.file)
        pending = [*compared.for_the_driver, *(p for rows in lists for p in pending_from(rows))]
    paths: dict[str, list[str]] = {kind: [] for kind in _KINDS}
    size_bytes = 0
    for each in sorted(pending, key=lambda each: each.path):
        paths[kind := _kind(each, config.settle_s)].append(each.path)
        if not (each.recording.source or kind == "deferred" or is_moved_unchanged(each)):
            size_bytes += each.recording.size_bytes
    skipped = compared.skipped.numbers.total()
    new, changed, retried, deferred, moved = paths.values()
    return DryRun(
        new, changed, retried, deferred, size_bytes, compared.unchanged + len(moved), skipped
    )
