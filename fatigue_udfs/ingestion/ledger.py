"""Entries as the rows of `vehicle_recordings`, and arrivals as the same rows with more columns."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from operator import itemgetter
from typing import Any

import pyarrow as pa

from fatigue_udfs.lake.codec import units_column, units_from
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.schemas.columns import BOOL, INT64, STRING
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS
from fatigue_udfs.planning.arrivals import Arrival
from fatigue_udfs.planning.entries import Decision, Entry, Failure, Specification
from fatigue_udfs.planning.facts import Facts
from fatigue_udfs.planning.verdicts import Cause, Verdict
from fatigue_udfs.planning.withdrawals import Withheld
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.versions import RecordingVersion
from fatigue_udfs.survey.profiles import ChannelLevel, Profile
from fatigue_udfs.survey.spans import Span, Window

ARRIVALS = pa.schema(
    [
        *VEHICLE_RECORDINGS.schema,
        ("moved_from", STRING),
        ("is_known", BOOL),
        ("is_missing", BOOL),
        ("is_shared", BOOL),
        ("jobs", pa.list_(INT64)),
        ("format_1_digest", STRING),
    ]
)
_ARRIVAL_COLUMNS = ("vehicle_id", *ARRIVALS.names[len(VEHICLE_RECORDINGS.schema) :])
_PARCEL_ROWS = 1000
_SPAN_FIELDS = itemgetter(*Span._fields[1:])


def in_parcels(rows: Iterable[Row], schema: pa.Schema) -> Iterator[pa.Table]:
    """The rows as tables of a handy size."""
    remaining = iter(rows)
    while some := list(islice(remaining, _PARCEL_ROWS)):
        yield pa.Table.from_pylist(some, schema)


def version_from(row: Row) -> RecordingVersion:
    """The version of the recording in a row of either ledger table."""
    return RecordingVersion(row["path"], row["size_bytes"], row["modified_ns"], row["source"])


def _note_rows(notes: Iterable[str]) -> list[tuple[str | None, str]]:
    return [(note.kind if isinstance(note, Finding) else None, str(note)) for note in notes]


def _notes_from(rows: Iterable[Row]) -> tuple[Any, ...]:
    return tuple(Finding(r["kind"], r["message"]) if r["kind"] else r["message"] for r in rows)


def _window_rows(windows: Iterable[Window]) -> list[tuple[int, int]]:
    return [window[1:] for window in windows]


def _windows_from(rows: Iterable[Row], vehicle_id: str) -> tuple[Window, ...]:
    return tuple(Window(vehicle_id, row["start_ns"], row["end_ns"]) for row in rows)


def _verdict_from(row: Row) -> Verdict:
    return Verdict(row["cause"] and Cause(row["cause"]), row["reason"])


def _failure_row(failure: Failure | None) -> tuple[Any, ...] | None:
    if not failure:
        return None
    return failure.recording.size_bytes, failure.recording.modified_ns, *failure.verdict


def _failure_from(row: Row) -> Failure | None:
    if not (stored := row["failure"]):
        return None
    return Failure(version_from({**row, **stored}), _verdict_from(stored))


def entry_row(entry: Entry) -> dict[str, Any]:
    """The entry's row of `vehicle_recordings`."""
    facts, decision, counted = entry.facts, entry.decision, entry.specification
    return {
        "vehicle_id": facts.vehicle_id,
        **vars(facts.recording),
        "digest": facts.digest,
        "vehicles": facts.vehicles,
        "last_ns": facts.last_ns,
        "recorded_samples": facts.samples,
        "repeated_rows": facts.repeated_samples,
        "spans": [span[1:] for span in facts.spans],
        "units": units_column(facts.units),
        "has_holes": facts.has_holes,
        "held": facts.held,
        "shortfall": facts.shortfall,
        "lacks": facts.lacks,
        "levels": facts.profile and [tuple(level) for level in facts.profile.levels],
        "marks": facts.profile and facts.profile.marks,
        "marks_ns": facts.profile and facts.profile.marks_ns,
        "notes": _note_rows(facts.notes),
        "comparisons": list(entry.comparisons.items()),
        **decision.verdict._asdict(),
        "own_clock": decision.own_clock,
        "omitted": _window_rows(decision.omitted),
        "withheld": [tuple(each) for each in decision.withheld],
        "partners": decision.partners,
        "interleaved": decision.interleaved,
        "findings": _note_rows(decision.findings),
        "specification": counted and (counted[0], _window_rows(counted.omitted), *counted[2:]),
        "samples": entry.samples,
        "withheld_samples": entry.withheld_samples,
        "count_notes": _note_rows(entry.count_notes),
        "failure": _failure_row(entry.failure),
        "obstacle": entry.obstacle and tuple(entry.obstacle),
    }


def _facts_from(row: Row) -> Facts:
    vehicle_id, profile = row["vehicle_id"], None
    if row["levels"] is not None:
        levels = [ChannelLevel(**level) for level in row["levels"]]
        profile = Profile(vehicle_id, levels, row["marks"], row["marks_ns"])
    return Facts(
        vehicle_id,
        version_from(row),
        row["digest"],
        tuple([Span._make((vehicle_id, *_SPAN_FIELDS(span))) for span in row["spans"]]),
        units_from(row["units"]),
        row["has_holes"],
        tuple(row["held"]),
        row["shortfall"],
        tuple(row["lacks"]),
        profile,
        _notes_from(row["notes"]),
        row["repeated_rows"],
        row["vehicles"],
    )


def _specification_from(stored: Mapping[str, Any] | None, vehicle_id: str) -> Specification | None:
    if not stored:
        return None
    return Specification(
        stored["own_clock"],
        _windows_from(stored["omitted"], vehicle_id),
        tuple(stored["cuts"]),
        tuple(stored["partners"]),
        stored["neighbours"],
    )


def entry_from(row: Row) -> Entry:
    """The entry that `entry_row` described."""
    decision = Decision(
        _verdict_from(row),
        row["own_clock"],
        _windows_from(row["omitted"], row["vehicle_id"]),
        tuple(Withheld(**each) for each in row["withheld"]),
        tuple(row["partners"]),
        tuple(row["interleaved"]),
        _notes_from(row["findings"]),
    )
    return Entry(
        _facts_from(row),
        {each["digest"]: each["relation"] for each in row["comparisons"]},
        _specification_from(row["specification"], row["vehicle_id"]),
        _failure_from(row),
        row["obstacle"] and _verdict_from(row["obstacle"]),
        decision,
        row["samples"],
        row["withheld_samples"],
        _notes_from(row["count_notes"]),
    )


def arrival_row(arrival: Arrival) -> dict[str, Any]:
    """The arrival as a row of ARRIVALS."""
    row = entry_row(arrival.entry) if arrival.entry else vars(arrival.recording).copy()
    if arrival.failure:
        row["failure"] = _failure_row(arrival.failure)
    return row | {name: getattr(arrival, name) for name in _ARRIVAL_COLUMNS}


def arrival_from(row: Row) -> Arrival:
    """The arrival that `arrival_row` described."""
    return Arrival(
        row["vehicle_id"],
        version_from(row),
        entry_from(row) if row["digest"] else None,
        _failure_from(row),
        row["moved_from"],
        row["is_known"],
        row["is_missing"],
        row["is_shared"],
        tuple(row["jobs"]),
        row["format_1_digest"],
    )
