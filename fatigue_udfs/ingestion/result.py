"""What a run of `ingest` or `reprocess` reports."""

from collections import Counter
from dataclasses import dataclass, field

from fatigue_udfs.ingestion.changes import Changes


@dataclass(frozen=True)
class IngestResult:
    """What one run of `ingest` or `reprocess` did. The dictionaries give a reason by path.

    Attributes
    ----------
    run_id
        Its row in `runs`.
    counted
        Paths of the recordings that were counted.
    trimmed
        Counted recordings that leave some instants to another.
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

    def run_columns(self) -> dict[str, int]:
        """The counts that `runs` keeps."""
        return {
            "files_counted": len(self.counted),
            "files_duplicate": len(self.duplicates),
            "files_quarantined": len(self.quarantined),
            "files_deferred": len(self.deferred),
            "files_unchanged": self.unchanged,
            "files_skipped": self.skipped,
            "samples": self.samples,
            "vehicles": self.vehicles,
            "vehicles_remerged": self.vehicles_remerged,
        }


def result_of(run_id: str, changes: Changes) -> IngestResult:
    """What the changes amount to."""
    entries = dict(sorted(changes.entries.items()))

    def reasons(status: str) -> dict[str, str]:
        return {path: e.reason for path, e in entries.items() if e.status == status and e.reason}

    return IngestResult(
        run_id,
        counted=sorted(changes.added),
        trimmed={p: text for p, text in reasons("counted").items() if not entries[p].superseded},
        duplicates=reasons("duplicate"),
        quarantined=reasons("quarantined"),
        deferred=reasons("deferred"),
        warnings={
            path: " ".join(e.warnings)
            for path, e in entries.items()
            if e.warnings and (e.findings or path in changes.added)
        }
        | {p: text for p, text in reasons("counted").items() if entries[p].superseded},
        samples=sum(entries[path].samples for path in changes.added),
        vehicles=len(changes.vehicles),
        vehicles_remerged=len(changes.late),
        findings=dict(Counter(f.kind for e in entries.values() for f in e.findings).most_common()),
    )
