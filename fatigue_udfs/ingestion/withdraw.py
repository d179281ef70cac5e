"""Taking a file, a vehicle, a channel or a time span out of the lake, and putting it back.

A withdrawal is one more input of the plan. The pieces that it takes are kept in `withheld_pieces`,
so that neither it nor its undoing needs a raw file.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from fatigue_udfs.errors import ConfigError, first_few, suggestion
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.discovery import DATAFRAME, TABLE
from fatigue_udfs.ingestion.engine import Engine
from fatigue_udfs.ingestion.ledger import entry_from, version_from
from fatigue_udfs.ingestion.night import Night
from fatigue_udfs.ingestion.pending import KNOWN_COLUMNS, Pending
from fatigue_udfs.ingestion.pipeline import count_and_merge, writing_counts
from fatigue_udfs.ingestion.reprocess import require_vehicles
from fatigue_udfs.ingestion.result import IngestResult
from fatigue_udfs.ingestion.search import Compared
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.readouts import readout_vehicles
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS, WITHDRAWALS
from fatigue_udfs.lake.schemas.readouts import READOUTS
from fatigue_udfs.lake.schemas.runs import RECORDINGS
from fatigue_udfs.lake.snapshot import Snapshot, existing_lake
from fatigue_udfs.lake.withdrawals import described, withdrawal_from
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.recordings.batch import POSITION, SPEED
from fatigue_udfs.storage.locations import locate

log = logging.getLogger(__name__)

_IDENTITY = ("path", "channel", "since", "until")


@dataclass(frozen=True)
class Subject:
    """What to withdraw: the samples that meet all of these conditions. Times include both ends."""

    vehicle_id: str | None = None
    path: str | None = None
    channel: str | None = None
    since: datetime | None = None
    until: datetime | None = None


def _in_utc(time: datetime | None) -> datetime | None:
    return time and (time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC))


def _row_of(subject: Subject) -> dict[str, Any]:
    """The subject as the columns of `withdrawals` that identify it."""
    if not (subject.vehicle_id or subject.path):
        raise ConfigError("Say what to withdraw: give --path or --vehicle.")
    path, since, until = subject.path, _in_utc(subject.since), _in_utc(subject.until)
    if since and until and until < since:
        raise ConfigError(f"--until ({until}) is before --since ({since}): swap them.")
    return {
        "vehicle_id": subject.vehicle_id,
        "path": path if not path or path.startswith((TABLE, f"{DATAFRAME}#")) else locate(path),
        "channel": subject.channel,
        "since": since,
        "until": until,
        "whole_file": not subject.vehicle_id,
    }


def _is_same(row: Row, other: Row) -> bool:
    same_vehicle = row["whole_file"] or row["vehicle_id"] == other["vehicle_id"]
    return same_vehicle and all(row[name] == other[name] for name in (*_IDENTITY, "whole_file"))


def _vehicles_in(snapshot: Snapshot, path: str) -> list[str] | None:
    """The vehicles that a recording holds; None if the lake does not know the path."""
    rows = snapshot.read(RECORDINGS, ["vehicle_ids"], KeyFilter.of("path", [path]))
    if not len(rows):
        return None
    of_readouts = readout_vehicles(snapshot, KeyFilter.of("path", [path]))
    return rows["vehicle_ids"][0].as_py() or sorted(of_readouts)


def _restated(snapshot: Snapshot, night: Night, path: str | None) -> Compared:
    """A file of readouts is in no vehicle's ledger, so its own row is written again."""
    if not (path and night.holds_readouts(path)):
        return Compared()
    where = KeyFilter.of("path", [path])
    readouts = sum(map(len, snapshot.scan(READOUTS, ["path"], where)))
    rows = snapshot.read(RECORDINGS, list(KNOWN_COLUMNS), where).to_pylist()
    known = (row | {"samples": readouts} for row in rows)
    return Compared(for_the_driver=[Pending(version_from(row), row, True) for row in known])


def _require_channel(snapshot: Snapshot, channel: str) -> None:
    plan = PieceCounter(snapshot.config).plan
    if plan.is_speed(channel):
        raise ConfigError(
            "Without speed there is no distance: withdraw the time span or the file, with no "
            "--channel."
        )
    channels = sorted({*plan.wanted, *plan.read, *plan.formulas} - {SPEED, *POSITION})
    if channel not in channels:
        raise ConfigError(
            f'The lake counts no channel "{channel}". {suggestion(channel, channels)}'
        )


def _checked_vehicles(snapshot: Snapshot, row: Row) -> list[str]:
    """The vehicles that a new withdrawal concerns. One that would take nothing is refused."""
    if row["channel"]:
        _require_channel(snapshot, row["channel"])
    if not row["path"]:
        require_vehicles(snapshot, [row["vehicle_id"]])
        return [row["vehicle_id"]]
    if (vehicle_ids := _vehicles_in(snapshot, row["path"])) is None:
        raise ConfigError(
            f"The lake has no recording {row['path']}: give its path as `recordings` has it."
        )
    if row["whole_file"]:
        return vehicle_ids
    if row["vehicle_id"] not in vehicle_ids:
        held = first_few(vehicle_ids) or "none"
        raise ConfigError(f'{row["path"]} has no vehicle "{row["vehicle_id"]}". It has: {held}.')
    return [row["vehicle_id"]]


def _warn_of_what_stays(snapshot: Snapshot, row: Row, vehicle_ids: Sequence[str]) -> None:
    """Say where a withdrawal takes less than a user may think."""
    withdrawal, where = withdrawal_from(row), KeyFilter.of("vehicle_id", vehicle_ids)
    parts = snapshot.scan(VEHICLE_RECORDINGS, where=where)
    ledger = [entry_from(each).facts for rows in parts for each in rows.to_pylist()]
    named = [facts for facts in ledger if row["path"] in (None, facts.path)]
    if withdrawal.has_span:
        if undated := sorted({facts.path for facts in named if not facts.spans[0].dated}):
            log.warning(
                "A time span takes nothing from recordings with no dates: %s. Withdraw those by "
                "--path.",
                first_few(undated, 3),
            )
        if not any(map(withdrawal.touches, named)) and not readout_vehicles(snapshot, where):
            log.warning("The lake has no sample in that time so far. Times are in UTC.")
    if row["path"] and (
        rivals := sorted({
            other.path
            for facts in named
            for other in ledger
            if other.vehicle_id == facts.vehicle_id and other.digest != facts.digest
            if other.spans[0].dated and other.held == facts.held
            if other.first_ns <= facts.last_ns and facts.first_ns <= other.last_ns
        })
    ):  # fmt: skip
        log.warning(
            "Some of its time is also in %s, which stays counted. To take that time out of every "
            "file, withdraw it with --vehicle, --since and --until.",
            first_few(rivals, 3),
        )


def _without(stored: Sequence[Row], row: Row) -> list[Row]:
    kept = [each for each in stored if not _is_same(each, row)]
    if len(kept) == len(stored):
        listed = first_few(map(described, stored), 3) or "none"
        raise ConfigError(
            f"There is no withdrawal of {described(row)}. Give --undo the options that made it. "
            f"The lake's withdrawals are: {listed}."
        )
    return kept


def withdraw(
    engine: Engine, lake: Lake, subject: Subject, reason: str | None = None,
    *, undo: bool = False, most_listed: int | None = None,
) -> IngestResult:  # fmt: skip
    """Withdraw the subject, or with `undo` put it back, and update its vehicles' tables."""
    row = _row_of(subject)
    if not (undo or (reason and reason.strip())):
        raise ConfigError("Give a --reason: it goes on the sign-off pages that rest on this lake.")
    with writing_counts(engine, existing_lake(lake)) as writer:
        snapshot = writer.snapshot
        stored = snapshot.read(WITHDRAWALS).sort_by("created_at").to_pylist()
        if undo:
            rows = _without(stored, row)
            of_file = _vehicles_in(snapshot, row["path"]) if row["whole_file"] else None
            vehicle_ids = (of_file or []) if row["whole_file"] else [row["vehicle_id"]]
        else:
            rows = [each for each in stored if not _is_same(each, row)]
            vehicle_ids = _checked_vehicles(snapshot, row)
            row |= {
                "reason": reason,
                "vehicle_id": vehicle_ids[0] if len(vehicle_ids) == 1 else None,
            }
            _warn_of_what_stays(snapshot, row, vehicle_ids)
        with writer.transaction("withdraw", snapshot.config, engine.run) as transaction:
            if not undo:
                run = transaction.run
                rows.append(row | {"created_at": run["started_at"], "run_id": run["run_id"]})
            transaction.stage(WITHDRAWALS, WITHDRAWALS.from_rows(rows), "all")
            night = Night.of(transaction, snapshot.config, most_listed)
            night = replace(night, withdrawals=[*map(withdrawal_from, rows)])
            counts = Counts(engine, night.staged_count, night.guard)
            due, replanned = _restated(snapshot, night, row["path"]), set(vehicle_ids)
            result, _ = count_and_merge(engine, transaction, night, counts, due, replanned)
    return result
