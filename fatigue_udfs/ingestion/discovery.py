"""Which recordings a run must read."""

import json
import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from os import PathLike
from os.path import commonprefix

from fatigue_udfs.config.root import Config, counting_differences
from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.ledger import FinishedFiles, LedgerEntry, RecordingVersion, read_ledger
from fatigue_udfs.ingestion.listing import (
    UNREADABLE,
    check_exists,
    is_delta_table,
    is_excluded,
    list_recordings,
)
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.runs import COUNTING_COMMANDS, Run, config_of
from fatigue_udfs.lake.schemas.counts import PIECES
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.storage.locations import StrPath, locate

log = logging.getLogger(__name__)

TABLE, DATAFRAME = "table:", "DataFrame"
"""What the name of a catalog's table of samples starts with, and the name of a caller's frame."""

RECOUNT = "recount the lake with `fleet-fatigue reprocess --config`"


def is_table(name: str) -> bool:
    """Whether a source is a table of samples, which only Spark reads."""
    return name == DATAFRAME or name.startswith(TABLE) or is_delta_table(name)


def source_names(sources: Iterable[StrPath] | StrPath) -> list[str]:
    """Sources as the lake records them. Those that are locations must exist."""
    given = [sources] if isinstance(sources, str | PathLike) else sources
    names = [str(s) if str(s).startswith(TABLE) else locate(s) for s in given]
    for name in (name for name in names if not name.startswith(TABLE)):
        check_exists(name)
    return names


def changed_settings(history: Sequence[Run], config: Config) -> list[str]:
    """How the configuration would count differently from the lake, if that has counted anything."""
    counts = [
        r for r in history if r["status"] == "succeeded" and r["command"] in COUNTING_COMMANDS
    ]
    if not any(run["samples"] or run["command"] == "reprocess" for run in counts):
        return []
    before = config_of(counts[-1])
    if counts[-1]["format_version"] == 1:  # it had no days or journeys, so any will do
        periods = config.counting.model_dump(include={"day_timezone", "journey_gap_s"})
        before = before.model_copy(update={"counting": before.counting.model_copy(update=periods)})
    return counting_differences(before, config)


def check_settings(snapshot: Snapshot, config: Config, remedy: str) -> None:
    """Refuse other settings than the lake's: counts made with both must never be merged."""
    if changes := changed_settings(snapshot.history, config):
        raise ConfigError(
            f"{snapshot} was counted with other settings: {first_few(changes)}. Restore them (with "
            f"no --config the lake's own are used), or {remedy}."
        )


def warn_of_new_breakdowns(snapshot: Snapshot, config: Config) -> None:
    """Say that what the settings newly ask for lacks the driving that the lake already holds."""

    def asked(own: Config) -> set[str]:
        switched = {"events": own.events, "places": own.columns.latitude}
        return {*map("histogram {}".format, own.histograms), *filter(switched.get, switched)}

    if (new := asked(config) - asked(snapshot.config)) and snapshot.version(PIECES) is not None:
        log.warning(
            "From this run on (%s UTC), new recordings also give %s. Those counted before do not: "
            "`fleet-fatigue reprocess` fills in the past.",
            f"{datetime.now(UTC):%Y-%m-%d %H:%M}",
            first_few(sorted(new)),
        )


def unfinished_sources(history: Sequence[Run]) -> list[str]:
    """The sources of the ingestions that failed or were killed since the last that ended well."""
    names: list[str] = []
    for run in (run for run in history if run["command"] == "ingest"):
        names = [] if run["status"] == "succeeded" else [*names, *(run["sources"] or ())]
    return list(dict.fromkeys(names))


def version_read(history: Sequence[Run], table_id: str) -> int | None:
    """The version up to which a table of samples is in the lake. Reprocessing may drop days."""
    for run in (run for run in reversed(history) if run["status"] == "succeeded"):
        if run["command"] == "reprocess":
            break
        if table_id in (versions := json.loads(run["source_versions"] or "{}")):
            return int(versions[table_id])
    return None


def pending_recordings(
    listed: Iterable[RecordingVersion],
    ledger: Mapping[str, LedgerEntry],
    history: Sequence[Run],
    config: Config,
) -> list[RecordingVersion]:
    """Recordings that are new or changed, and those refused for a reason that may have gone."""
    runs = {run["run_id"]: run for run in history}
    refused_in = {entry.run_id for entry in ledger.values() if entry.status == "quarantined"}
    outdated = {
        run_id for run_id in refused_in if counting_differences(config_of(runs[run_id]), config)
    }
    return [
        recording
        for recording in listed
        if not (entry := ledger.get(recording.path))
        or entry.recording != recording
        or entry.status == "deferred"
        or (entry.status == "quarantined" and entry.run_id in outdated)
    ]


def recently_modified(
    recordings: Iterable[RecordingVersion], settle_s: float
) -> dict[str, LedgerEntry]:
    """Entries that put off the files modified in the last `settle_s` seconds."""
    reason = f"it was modified in the last {settle_s:g} s. The next run takes it."
    limit_ns = time.time_ns() - settle_s * 1e9
    return {
        recording.path: LedgerEntry(recording, "deferred", reason)
        for recording in recordings
        if settle_s and not recording.source and recording.modified_ns > limit_ns
    }


@dataclass(frozen=True)
class Discovery:
    """The recordings to read, their entries in the ledger, and how many others were passed over."""

    pending: list[RecordingVersion]
    known: dict[str, LedgerEntry]
    unchanged: int
    skipped: int
    run_columns: Run


def _left_undone(history: Sequence[Run], names: Sequence[str]) -> list[str]:
    """The other sources that earlier runs did not get through, if they still exist."""
    left: list[str] = []
    for name in (name for name in unfinished_sources(history) if name not in (*names, DATAFRAME)):
        with suppress(ConfigError):
            left += source_names(name)
    if left:
        log.warning("Also taking up what an unfinished run was given: %s.", first_few(left, 3))
    return left


def discover(snapshot: Snapshot, counts: Counts, sources: Sequence[str]) -> Discovery:
    """List the sources, and look again at what waits in the ledger, wherever it lies."""
    config, history = counts.config, snapshot.history
    names = list(dict.fromkeys([*sources, *_left_undone(history, sources)]))
    tables = list(filter(is_table, names))
    locations = [name for name in names if name not in tables]
    finished = FinishedFiles(snapshot if locations else None, commonprefix(locations))  # noqa: RUF071 (URLs too)
    listing = list_recordings(locations, config.exclude, finished)
    for reason, skipped in listing.skipped.items():
        level = logging.WARNING if reason == UNREADABLE else logging.INFO
        log.log(level, "Skipped %d (%s): %s", len(skipped), reason, first_few(skipped, 2))
    listed, versions = list(listing.recordings), dict[str, int]()
    for table in map(counts.table, tables):
        listed += table.listed(partial(version_read, history))
        versions |= table.version
    if not (listed or tables or finished.met):
        log.warning("Found no recording to count.")
    paths = {recording.path for recording in listed}
    waiting = read_ledger(snapshot, KeyFilter.of("status", ["quarantined", "deferred"]))
    known = waiting | read_ledger(snapshot, KeyFilter.of("path", paths))
    elsewhere = counts.current(
        entry.recording
        for path, entry in waiting.items()
        if path not in paths and not is_excluded(path, config.exclude)
    )
    pending = pending_recordings([*listed, *elsewhere.values()], known, history, config)
    return Discovery(
        pending,
        known,
        unchanged=finished.met + len(paths - {recording.path for recording in pending}),
        skipped=sum(map(len, listing.skipped.values())),
        run_columns={
            "sources": [n for n in names if n != DATAFRAME],
            "source_versions": json.dumps(versions),
        },
    )
