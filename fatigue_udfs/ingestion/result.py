"""What a run of `ingest`, `reprocess` or `withdraw` reports."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING

from fatigue_udfs.errors import how_many
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.planning.verdicts import Cause, FileStatus
from fatigue_udfs.results import Result, frame_of

if TYPE_CHECKING:
    import pandas as pd

KINDS = (
    "counted", "trimmed", "duplicates", "quarantined", "deferred", "withdrawn", "snippets",
    "warnings",
)  # fmt: skip
"""The attributes of a result that name recordings."""

_IN_SUMMARY = {
    "trimmed": "counted in part",
    "duplicates": "duplicate",
    "withdrawn": "withdrawn",
    "snippets": "triggered snippets",
    "deferred": "deferred",
    "quarantined": "quarantined",
    "warnings": "with warnings",
}


@dataclass(frozen=True)
class IngestResult(Result):
    """What a run of `ingest`, `reprocess` or `withdraw` did. Dictionaries give reasons by path.

    Attributes
    ----------
    run_id
        Its row in `runs`.
    counted
        Paths of the recordings that were counted.
    trimmed
        Counted recordings that leave some instants to another, or are withdrawn in part.
    duplicates
        Copies of other recordings.
    quarantined
        Recordings that are unusable.
    deferred
        Recordings that could not be read yet or any more, and are tried again.
    warnings
        What reading and cleaning left out or doubted.
    unchanged
        How many recordings were known from earlier runs.
    skipped
        How many files were passed over by name or kind.
    samples
        Samples counted.
    vehicles
        Vehicles updated.
    vehicles_remerged
        Vehicles with late or replaced data.
    findings
        Numbers of findings by kind. Their messages are among the `warnings`.
    withdrawn
        Recordings that a withdrawal takes out whole.
    moved
        How many recordings were found at a new path.
    unreadable
        How many files the disk or the store would not give. They are among the `deferred`.
    unreadable_folders
        How many folders could not be listed. They are among the `skipped`.
    numbers
        How many recordings there are of each kind, from `counted` to `snippets`.
    snippets
        Recordings that an event triggered. They add to no vehicle's damage.

    Examples
    --------
    >>> IngestResult("run", quarantined={"a.csv": "the file is empty."}).counted
    []
    """

    run_id: str
    counted: list[str] = field(default_factory=list)
    trimmed: dict[str, str] = field(default_factory=dict)
    duplicates: dict[str, str] = field(default_factory=dict)
    quarantined: dict[str, str] = field(default_factory=dict)
    deferred: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)
    unchanged: int = 0
    skipped: int = 0
    samples: int = 0
    vehicles: int = 0
    vehicles_remerged: int = 0
    findings: dict[str, int] = field(default_factory=dict)
    withdrawn: dict[str, str] = field(default_factory=dict)
    moved: int = 0
    unreadable: int = 0
    unreadable_folders: int = 0
    numbers: dict[str, int] = field(default_factory=dict)
    snippets: dict[str, str] = field(default_factory=dict)

    def to_frame(self) -> "pd.DataFrame":
        """The recordings that the run names, with the `outcome` and its `reason`."""
        reasons = {kind: getattr(self, kind) for kind in KINDS} | {
            "counted": dict.fromkeys(self.counted)
        }
        rows = [(path, kind, why) for kind in KINDS for path, why in reasons[kind].items()]
        return frame_of(rows, columns=["path", "outcome", "reason"])

    @property
    def summary(self) -> str:
        """The numbers of the run, in a line."""
        numbers = {kind: self.numbers.get(kind, len(getattr(self, kind))) for kind in KINDS}
        others = {words: numbers[kind] for kind, words in _IN_SUMMARY.items()}
        others |= {"unchanged": self.unchanged, "moved": self.moved, "skipped": self.skipped}
        counted = (
            f"{how_many(numbers['counted'], 'recording')} counted ({self.samples:,} samples), "
            f"{how_many(self.vehicles, 'vehicle')} updated"
        )
        return "; ".join([counted, *(f"{n:,} {words}" for words, n in others.items() if n)])

    def _heading(self) -> list[str]:
        return [self.summary]

    def _shown(self) -> "pd.DataFrame":
        return self.to_frame().query("outcome != 'counted'")

    def run_columns(self) -> dict[str, int]:
        """The counts that `runs` keeps."""
        number = {kind: self.numbers.get(kind, len(getattr(self, kind))) for kind in KINDS}
        return {
            "files_counted": number["counted"],
            "files_duplicate": number["duplicates"],
            "files_quarantined": number["quarantined"],
            "files_deferred": number["deferred"],
            "files_unchanged": self.unchanged,
            "files_skipped": self.skipped,
            "files_unreadable": self.unreadable + self.unreadable_folders,
            "files_moved": self.moved,
            "samples": self.samples,
            "vehicles": self.vehicles,
            "vehicles_remerged": self.vehicles_remerged,
        }


_BY_STATUS = {
    FileStatus.COUNTED: "trimmed",
    FileStatus.DUPLICATE: "duplicates",
    FileStatus.QUARANTINED: "quarantined",
    FileStatus.DEFERRED: "deferred",
    FileStatus.WITHDRAWN: "withdrawn",
    FileStatus.SNIPPET: "snippets",
}


@dataclass
class Tally:
    """Running totals of some tasks' work. For each of the KINDS it keeps `most_listed` paths.

    `numbers` counts those kinds, and whatever else a task wants counted.
    """

    most_listed: int | None = None
    numbers: Counter[str] = field(default_factory=Counter)
    reasons: dict[str, dict[str, str]] = field(default_factory=lambda: {k: {} for k in KINDS})
    findings: Counter[str] = field(default_factory=Counter)

    def name(self, kind: str, path: str, reason: str = "") -> None:
        """Count one more recording of that kind."""
        self.numbers[kind] += 1
        if self.most_listed is None or len(self.reasons[kind]) < self.most_listed:
            self.reasons[kind][path] = reason

    def add(self, row: Row, new_samples: int, findings: Iterable[str]) -> None:
        """Take in a new row of `recordings`, its newly counted samples and its findings' kinds."""
        path, warnings = row["path"], row["warnings"]
        if new_samples:
            self.name("counted", path)
        if row["superseded"] and row["status"] == FileStatus.COUNTED:
            warnings = [row["reason"]]
        elif row["reason"]:
            self.name(_BY_STATUS[row["status"]], path, row["reason"])
        if warnings:
            self.name("warnings", path, " ".join(warnings))
        self.numbers["samples"] += new_samples
        self.numbers["unreadable"] += row["cause"] == Cause.UNREADABLE
        self.findings.update(findings)

    def update(self, other: "Tally") -> None:
        """Take in another task's."""
        self.numbers.update(other.numbers)
        self.findings.update(other.findings)
        for kind, reasons in self.reasons.items():
            room = None if self.most_listed is None else max(self.most_listed - len(reasons), 0)
            reasons.update(islice(other.reasons[kind].items(), room))

    def result(self, run_id: str) -> IngestResult:
        """The totals, as the result that the user gets."""
        reasons = {kind: dict(sorted(named.items())) for kind, named in self.reasons.items()}
        counts = ("unchanged", "skipped", "samples", "vehicles", "vehicles_remerged", "moved")
        counts += ("unreadable", "unreadable_folders")  # type: ignore[assignment]
        return IngestResult(
            run_id,
            list(reasons.pop("counted")),
            findings=dict(self.findings.most_common()),
            numbers={kind: self.numbers[kind] for kind in KINDS},
            **reasons,  # type: ignore[arg-type]
            **{name: self.numbers[name] for name in counts},  # type: ignore[arg-type]
        )
