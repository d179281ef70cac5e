"""The rows of `recordings` and `findings`, which sum up a file's entries for all its vehicles."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from fatigue_udfs.errors import first_few
from fatigue_udfs.ingestion.result import Tally
from fatigue_udfs.lake.codec import units_column
from fatigue_udfs.lake.parquet import DataFile, FileWriter, Row
from fatigue_udfs.lake.schemas.runs import FINDINGS, RECORDINGS
from fatigue_udfs.planning.entries import Entry, Failure
from fatigue_udfs.planning.verdicts import Cause, FileStatus, Verdict
from fatigue_udfs.recordings.findings import Finding

_GRAVEST_FIRST = (
    FileStatus.QUARANTINED, FileStatus.DEFERRED, FileStatus.COUNTED, FileStatus.SNIPPET,
    FileStatus.WITHDRAWN,
)  # fmt: skip


def verdict_of(entry: Entry) -> Verdict:
    """The plan's verdict, unless something has come to light while it was carried out."""
    verdict, obstacle = entry.decision.verdict, entry.obstacle
    if obstacle and obstacle.cause is Cause.UNREADABLE and entry.is_counted:
        return obstacle._replace(reason=f"{obstacle.reason} Its count stays as it was.")
    if verdict.cause is Cause.OVERLAPS and not (entry.samples or entry.withheld_samples):
        return verdict._replace(cause=Cause.COVERED)  # the time that was left held no sample
    return verdict


def _whole_verdict(entries: Sequence[Entry]) -> Verdict:
    """Where the vehicles of one file fare differently, the reason names them."""
    vehicles: dict[Verdict, list[str]] = {}
    for entry in entries:
        vehicles.setdefault(verdict_of(entry), []).append(f'"{entry.facts.vehicle_id}"')
    if len(vehicles) == 1:
        return next(iter(vehicles))
    statuses = {verdict.status for verdict in vehicles}
    status = next((status for status in _GRAVEST_FIRST if status in statuses), FileStatus.DUPLICATE)
    stated = {verdict: names for verdict, names in vehicles.items() if verdict.reason}
    causes = (verdict.cause for verdict in stated if verdict.status is status)
    partly = Cause.PARTLY_WITHDRAWN if FileStatus.WITHDRAWN in statuses else Cause.OVERLAPS
    reasons = [f"vehicle {first_few(names, 3)}: {v.reason}" for v, names in stated.items()]
    return Verdict(next(causes, partly), " ".join(reasons[:3]) + " And more." * (len(reasons) > 3))


def notes_of(entry: Entry) -> list[str]:
    """An entry's warnings and findings. Of one that does not count, its samples are no concern."""
    notes = list(entry.decision.findings)
    if entry.obstacle and entry.obstacle.cause is Cause.UNUSABLE and entry.is_counted:
        notes.append(Finding("neighbour_gone", f"reading it again failed: {entry.obstacle.reason}"))
    if verdict_of(entry).status is not FileStatus.COUNTED and not entry.samples:
        return [*(note for note in entry.facts.notes if not isinstance(note, Finding)), *notes]
    whose = f'vehicle "{entry.facts.vehicle_id}": ' * (entry.facts.vehicles > 1)
    of_pieces = (
        Finding(note.kind, whose + note) if isinstance(note, Finding) else whose + note
        for note in entry.count_notes
    )
    return list(dict.fromkeys([*entry.facts.notes, *of_pieces, *notes]))


def _repeated_samples(entry: Entry) -> int:
    """The samples that are not counted because their instants already are."""
    facts, status = entry.facts, verdict_of(entry).status
    if (
        facts.held
        or entry.decision.partners
        or status not in (FileStatus.COUNTED, FileStatus.DUPLICATE)
    ):
        return 0
    withdrawn = entry.withheld_samples if status is FileStatus.COUNTED else 0
    return max(facts.repeated_samples + facts.samples - entry.samples - withdrawn, 0)


def recording_row(entries: Sequence[Entry], failure: Failure | None = None) -> dict[str, Any]:
    """The row of a file with these entries, in order of vehicle; or else with this failure."""
    failure = next((entry.failure for entry in entries if entry.failure), failure)
    if failure:
        recording, verdict = failure
        if entries:
            reason = f"{verdict.reason} Its earlier version stays counted."
            verdict = verdict._replace(reason=reason)
    else:
        recording, verdict = entries[0].facts.recording, _whole_verdict(entries)
    first = entries[0].facts if entries else None
    return {
        **vars(recording),
        "status": verdict.status.value,
        "cause": verdict.cause and verdict.cause.value,
        "reason": verdict.reason,
        "warnings": list(dict.fromkeys(str(note) for entry in entries for note in notes_of(entry))),
        "superseded": bool(failure and entries),
        "digest": first and first.digest,
        "vehicle_ids": [entry.facts.vehicle_id for entry in entries],
        "samples": sum(entry.samples for entry in entries),
        "repeated_samples": sum(map(_repeated_samples, entries)),
        "spans": [
            (*span[:-1], entry.decision.own_clock)
            for entry in entries
            for span in entry.facts.spans
        ],
        "omitted": [window._asdict() for entry in entries for window in entry.decision.omitted],
        "last_ns": max((entry.facts.last_ns for entry in entries), default=None),
        "run_id": None,
        "units": first and units_column(first.units),
        "has_holes": bool(first and first.has_holes),
        "held": list(first.held) if first else [],
        "interleaved": sorted({digest for e in entries for digest in e.decision.interleaved}),
        "profiles": [entry.facts.profile.to_row() for entry in entries if entry.facts.profile],
        "lacks": list(first.lacks) if first else [],
    }


def finding_rows(entries: Sequence[Entry]) -> Iterator[Row]:
    """The file's rows of `findings`, less their run."""
    for entry in entries:
        for finding in (note for note in notes_of(entry) if isinstance(note, Finding)):
            yield {
                "vehicle_id": entry.facts.vehicle_id, "path": entry.facts.path,
                "kind": finding.kind, "message": str(finding), "stage": "count",
            }  # fmt: skip


@dataclass
class LedgerChanges:
    """New files of `recordings` and `findings`, and the paths whose stored rows they replace."""

    recordings: list[DataFile] = field(default_factory=list)
    findings: list[DataFile] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)

    def update(self, other: "LedgerChanges") -> None:
        """Take in another task's."""
        self.recordings += other.recordings
        self.findings += other.findings
        self.replaced += other.replaced
        self.tally.update(other.tally)


class LedgerWriter:
    """Writes one task's rows of `recordings` and `findings`, and tallies them for the result."""

    def __init__(self, folders: dict[str, str], run_id: str, most_listed: int | None) -> None:
        self._run_id, self.changes = run_id, LedgerChanges(tally=Tally(most_listed))
        self._recordings = FileWriter(folders[RECORDINGS.name], RECORDINGS.schema)
        self._findings = FileWriter(folders[FINDINGS.name], FINDINGS.schema)

    def add(
        self, entries: Sequence[Entry], failure: Failure | None = None,
        *, counted_now: Collection[str] = (), is_news: bool = True, warns: bool = True,
    ) -> None:  # fmt: skip
        """Write a file's rows. `counted_now` are its vehicles that have new pieces."""
        if not (entries or failure):
            return
        row, findings = recording_row(entries, failure), list(finding_rows(entries))
        self._recordings.add_rows([row | {"run_id": self._run_id}])
        self._findings.add_rows({**finding, "run_id": self._run_id} for finding in findings)
        if is_news:
            samples = sum(e.samples for e in entries if e.facts.vehicle_id in counted_now)
            kinds = [finding["kind"] for finding in findings if warns]
            self.changes.tally.add(row if warns else row | {"warnings": []}, samples, kinds)

    def add_row(self, row: Row, new_samples: int) -> None:
        """Write the row of a file that has no entries, as one of readouts has none."""
        self._recordings.add_rows([{**row, "run_id": self._run_id}])
        self.changes.tally.add(row, new_samples, ())

    def add_findings(self, findings: Iterable[Row]) -> None:
        """Write findings that are of no one file."""
        self._findings.add_rows({**each, "run_id": self._run_id} for each in findings)

    def close(self) -> LedgerChanges:
        """Finish the files."""
        self.changes.recordings = self._recordings.close()
        self.changes.findings = self._findings.close()
        return self.changes
