"""Taking what a run has read into a vehicle's ledger."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from fatigue_udfs.planning.entries import Entry, Failure
from fatigue_udfs.planning.facts import Facts
from fatigue_udfs.planning.verdicts import Cause, FileStatus, Verdict
from fatigue_udfs.quick_classes import quick_dataclass
from fatigue_udfs.recordings.findings import WITHDRAW
from fatigue_udfs.recordings.versions import RecordingVersion
from fatigue_udfs.survey.spans import Span


@quick_dataclass
class Arrival:
    """News of one recording for one vehicle. With none of the news below, the vehicle has left it.

    Attributes
    ----------
    entry
        The facts of a version that was read, and the specification of its first count.
    failure
        A version that could not be read.
    moved_from
        The path by which the ledger knows the file, if it has moved and is unchanged.
    is_known
        Whether `recordings` has a row for the file already.
    is_missing
        Whether the file was to be read again, and is not there.
    is_shared
        Whether other vehicles have news of this path too.
    jobs
        The numbers that the pieces of the first count carry.
    format_1_digest
        What lake format 1 would have known the recording by.
    """

    vehicle_id: str
    recording: RecordingVersion
    entry: Entry | None = None
    failure: Failure | None = None
    moved_from: str | None = None
    is_known: bool = False
    is_missing: bool = False
    is_shared: bool = False
    jobs: tuple[int, ...] = ()
    format_1_digest: str | None = None

    @property
    def path(self) -> str:
        """The recording's name in the lake."""
        return self.recording.path


def _covers(spans: Iterable[Span], others: Iterable[Span]) -> bool:
    return all(
        any(a.start_ns <= b.start_ns and b.end_ns <= a.end_ns for a in spans) for b in others
    )


def _shrunken_day(stored: Entry, new: Facts) -> Failure | None:
    """A table's day that has lost counted time is not taken, since old samples may be deleted."""
    if not (new.recording.source and stored.samples) or _covers(new.spans, stored.facts.spans):
        return None
    if _covers(stored.facts.spans, new.spans):
        return Failure(new.recording, Verdict(Cause.ROWS_DELETED, "rows were deleted from it."))
    reason = (
        "it has new rows, but counted ones were deleted. Pass the new rows as a DataFrame or file. "
        f"To drop the old count, {WITHDRAW}."
    )
    return Failure(new.recording, Verdict(Cause.UNUSABLE, reason))


def outlasts_a_failure(entry: Entry) -> bool:
    """Whether the entry stays when its file can no longer be read, because its count is needed."""
    return entry.decision.verdict.status in (FileStatus.COUNTED, FileStatus.WITHDRAWN)


def with_arrivals(stored: Mapping[str, Entry], arrivals: Iterable[Arrival]) -> dict[str, Entry]:
    """A vehicle's entries after this news. An unusable version never displaces a counted one."""
    entries = dict(stored)
    for arrival in arrivals:
        before, new = entries.pop(arrival.moved_from or arrival.path, None), arrival.entry
        failure = arrival.failure or (new and before and _shrunken_day(before, new.facts))
        if before and failure:
            if outlasts_a_failure(before):
                entries[arrival.path] = replace(before, failure=failure)
        elif new:
            is_same = before and before.facts.digest == new.facts.digest
            entries[arrival.path] = (
                replace(new, comparisons=before.comparisons) if before and is_same else new
            )
        elif before and arrival.moved_from:
            entries[arrival.path] = replace(
                before, facts=replace(before.facts, recording=arrival.recording), obstacle=None
            )
        elif before and arrival.is_missing:
            entries[arrival.path] = before
    return entries
