"""The first task: read and count the pending recordings, and send news of each to its vehicles.

Nothing is decided here. Each file is counted whole, with the neighbours that its name suggests.
"""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.ingestion.channel_units import Votes, votes_of
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.engine import IN_PROCESS
from fatigue_udfs.ingestion.ledger import ARRIVALS, arrival_row, in_parcels
from fatigue_udfs.ingestion.night import ARRIVALS_KIND, Night
from fatigue_udfs.ingestion.parcels import ParcelFile, write_parcels
from fatigue_udfs.ingestion.pending import Pending, pending_from
from fatigue_udfs.ingestion.readings import Reading
from fatigue_udfs.ingestion.readout_files import ReadoutArrivals, take_readouts
from fatigue_udfs.ingestion.recording_rows import LedgerChanges, LedgerWriter
from fatigue_udfs.ingestion.search import TaskFiles
from fatigue_udfs.planning.arrivals import Arrival
from fatigue_udfs.planning.entries import Failure
from fatigue_udfs.planning.verdicts import Cause, Verdict
from fatigue_udfs.recordings.versions import RecordingVersion

MISSING = "the raw recording is missing, excluded, or has lost rows"


@dataclass
class FirstCounts:
    """The outcome of counting some new files, for the vehicles' tasks and for the driver.

    Attributes
    ----------
    work
        By vehicle, a measure of what has arrived for it: its recordings and their spans.
    outvoted
        The paths whose stored facts give way to new ones. In a run on the whole lake, where that
        is nearly all of them, these are the paths whose stored facts stay.
    """

    files: list[ParcelFile] = field(default_factory=list)
    work: Counter[str] = field(default_factory=Counter)
    votes: Votes = field(default_factory=Counter)
    outvoted: list[str] = field(default_factory=list)
    largest_ranges: FloatArray | float = 0.0
    ledger: LedgerChanges = field(default_factory=LedgerChanges)
    readouts: ReadoutArrivals = field(default_factory=ReadoutArrivals)

    def update(self, other: "FirstCounts") -> None:
        """Take in another task's."""
        self.files += other.files
        self.work.update(other.work)
        self.votes.update(other.votes)
        self.outvoted += other.outvoted
        self.largest_ranges = np.maximum(self.largest_ranges, other.largest_ranges)
        self.ledger.update(other.ledger)
        self.readouts.update(other.readouts)


def is_settling(recording: RecordingVersion, settle_s: float) -> bool:
    """Whether the file was modified so lately that it may still be being written."""
    age_s = (time.time_ns() - recording.modified_ns) / 1e9
    return bool(settle_s) and not recording.source and age_s < settle_s


def is_moved_unchanged(pending: Pending) -> bool:
    """Whether a sound file has moved and kept its size and time, so that it need not be read."""
    known = pending.known
    return bool(
        known
        and pending.moved_from
        and known["digest"]
        and not known["superseded"]
        and known["modified_ns"] == pending.recording.modified_ns
    )


def _wait(pending: Pending, night: Night) -> Verdict | None:
    """Why the file is left for the next run, if it is."""
    settle_s = 0 if night.rereads or pending.moved_from else night.config.settle_s
    reason = f"it was modified in the last {settle_s:g} s. The next run takes it."
    return Verdict(Cause.CHANGING, reason) if is_settling(pending.recording, settle_s) else None


def _readings(night: Night, counts: Counts, pending: Sequence[Pending]) -> dict[str, Reading]:
    """Read and count the recordings that exist and are due. The result is by path."""
    due = [p for p in pending if not p.is_missing]
    due = due if night.rereads else [p for p in due if not is_moved_unchanged(p)]
    waiting = {p.path: Reading(p.recording, wait) for p in due if (wait := _wait(p, night))}
    return waiting | counts.count([p.recording for p in due if p.path not in waiting])


def _arrivals(pending: Pending, reading: Reading | None) -> list[Arrival]:
    """The news for each vehicle that the recording has now, or had."""
    failure = Failure(pending.recording, reading.failure) if reading and reading.failure else None
    entries = {entry.facts.vehicle_id: entry for entry in reading.entries()} if reading else {}
    vehicle_ids = {*entries, *((pending.known or {}).get("vehicle_ids") or ())}
    news = Arrival(
        "",
        pending.recording,
        failure=failure,
        moved_from=pending.moved_from,
        is_known=bool(pending.known),
        is_missing=pending.is_missing,
        is_shared=len(vehicle_ids) > 1,
        jobs=reading.jobs if reading else (),
        format_1_digest=reading.format_1_digest if reading else None,
    )
    return [replace(news, vehicle_id=v, entry=entries.get(v)) for v in sorted(vehicle_ids)]


def _as_found(pending: Pending, reading: Reading | None, night: Night) -> Iterator[Pending]:
    """The recording; or if a file that seemed to have moved has other samples, the two apart."""
    known = pending.known
    if (
        not (known and reading and pending.moved_from and known["digest"])
        or reading.digest == known["digest"]
        or known["superseded"]
        or is_moved_unchanged(pending)
    ):
        yield pending
    else:
        yield Pending(pending.recording)
        if night.rereads:
            yield Pending(replace(pending.recording, path=known["path"]), known, is_missing=True)


def _without_vehicles(pending: Pending, reading: Reading | None, night: Night) -> Failure | None:
    """The row of a recording that no vehicle's task will write, if it is to have one."""
    if reading and reading.failure:
        return Failure(pending.recording, reading.failure)
    known = pending.known
    if known and pending.is_missing and known["reason"] and not night.afresh:
        cause = known["cause"] or (Cause.GONE if known["status"] == "deferred" else Cause.UNUSABLE)
        return Failure(pending.recording, Verdict(Cause(cause), known["reason"]))
    return None


def first_counts(night: Night, counts: Counts, pending: Sequence[Pending]) -> FirstCounts:
    """Count these recordings. Their pieces and the news of them are left in files."""
    writer, result = LedgerWriter(night.folders, night.run_id, night.most_listed), FirstCounts()
    for each in (each for each in pending if night.holds_readouts(each.path)):
        take_readouts(each, night, writer, result.readouts, _wait(each, night))
    pending = [each for each in pending if not night.holds_readouts(each.path)]
    readings = _readings(night, counts, pending)
    tally, arrivals = writer.changes.tally, list[Arrival]()
    for each in (
        resolved for p in pending for resolved in _as_found(p, readings.get(p.path), night)
    ):
        reading, known = readings.get(each.path), each.known
        arrivals += (news := _arrivals(each, reading))
        if not news:
            writer.add([], _without_vehicles(each, reading, night), is_news=not each.is_missing)
        has_new_facts = bool(reading and not reading.failure)
        tally.numbers["wholly_erased"] += bool(reading and has_new_facts and not reading.facts)
        result.votes.update(votes_of(reading.facts if reading else (), night.withdrawals))
        if not known:
            continue
        writer.changes.replaced += [known["path"]] * (not night.whole_lake)
        result.outvoted += [known["path"]] * (has_new_facts != night.whole_lake)
        tally.numbers["moved"] += bool(each.moved_from)
        tally.numbers["unchanged"] += bool(each.moved_from) and not night.rereads
        if each.is_missing and known["samples"] and not night.afresh:
            tally.name("deferred", each.path, f"{MISSING}. Its count stays as it was.")
    for arrival in arrivals:
        result.work[arrival.vehicle_id] += 1 + len(
            arrival.entry.facts.spans if arrival.entry else ()
        )
    parcels = in_parcels(map(arrival_row, arrivals), ARRIVALS)
    result.files = [*counts.stored, *write_parcels(night.scratch, ARRIVALS_KIND, parcels)]
    result.largest_ranges, result.ledger = counts.largest_ranges, writer.close()
    return result


def count_batch(night: Night, batch: TaskFiles) -> Iterable[FirstCounts]:
    """The task for one list of files."""
    pending = [each for _, rows in batch.file for each in pending_from(rows)]
    return [first_counts(night, Counts(IN_PROCESS, night.staged_count), pending)]
