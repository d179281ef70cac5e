"""What the first count of a recording has shown, as the entries of its vehicles."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field, replace
from itertools import groupby

from fatigue_udfs.ingestion.count_task import CountOutcome
from fatigue_udfs.planning.entries import Entry, Specification
from fatigue_udfs.planning.facts import Facts
from fatigue_udfs.planning.verdicts import Cause, Verdict
from fatigue_udfs.quick_classes import quick_dataclass
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.versions import RecordingVersion
from fatigue_udfs.survey.profiles import joined_profiles
from fatigue_udfs.survey.spans import merge_spans


@quick_dataclass
class Reading:
    """A recording after its first count. If it could not be read, it has a `failure` and no digest.

    Attributes
    ----------
    facts
        For each vehicle in it, less those that were erased.
    jobs
        The numbers that its pieces carry.
    neighbours
        By vehicle, the fingerprint of the files that it happened to be cleaned with.
    count_warnings
        What its pieces show, all vehicles together.
    """

    recording: RecordingVersion
    failure: Verdict | None = None
    digest: str | None = None
    facts: tuple[Facts, ...] = ()
    jobs: tuple[int, ...] = ()
    format_1_digest: str | None = None
    neighbours: Mapping[str, str] = field(default_factory=dict)
    count_warnings: tuple[str, ...] = ()

    def entries(self) -> list[Entry]:
        """Each vehicle's entry, not yet planned. A partial file has given no pieces."""
        return [
            Entry(
                facts,
                specification=None
                if facts.held
                else Specification(
                    facts.spans[0].own_clock, neighbours=self.neighbours.get(facts.vehicle_id, "")
                ),
            )
            for facts in self.facts
        ]

    def with_note(self, note: str) -> "Reading":
        """A copy of this reading, with the note added to each of its vehicles."""
        return replace(self, facts=tuple(replace(f, notes=(*f.notes, note)) for f in self.facts))


def _sha256(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()


def reading_of(
    recording: RecordingVersion, parts: Sequence[CountOutcome], max_gap_s: float
) -> Reading:
    """Sum up a recording's first count, from the outcomes of its parts in order."""
    verdict = next((part.verdict for part in parts if part.verdict.cause), Verdict())
    if verdict.cause not in (None, Cause.INCOMPLETE):
        return Reading(recording, verdict)
    reports = [part.report for part in parts]
    surveys = [report.survey for report in reports]
    spans = tuple(span for each in surveys for span in each.spans)
    spans = merge_spans(spans, round(max_gap_s * 1e9)) if surveys[1:] else spans
    identity = sum(each.checksum for each in surveys) % 2**64, [span[:4] for span in spans]
    digest = _sha256([repr(identity).encode()])
    by_vehicle = {v: tuple(alike) for v, alike in groupby(spans, lambda span: span.vehicle_id)}
    of_parts = [profile for survey in surveys for profile in survey.profiles]
    profiles = {p.vehicle_id: p for p in (joined_profiles(of_parts) if surveys[1:] else of_parts)}
    warnings = tuple(dict.fromkeys(text for report in reports for text in report.warnings))
    findings: dict[str | None, dict[object, Finding]] = {}
    for survey in surveys:  # a later part does not repeat an earlier one's finding on a channel
        for key, finding in zip(survey.finding_keys, survey.findings, strict=True):
            findings.setdefault(finding.vehicle_id, {}).setdefault(key, finding)
    facts = tuple(
        Facts(
            vehicle_id,
            recording,
            digest,
            by_vehicle[vehicle_id],
            {channel: unit for report in reports for channel, unit in report.units.items()},
            any(survey.has_holes for survey in surveys),
            reports[0].held,
            verdict.reason,
            reports[0].lacks,
            profiles.get(vehicle_id),
            (*warnings, *findings.get(vehicle_id, {}).values()),
            sum(part.repeated_samples for part in parts),
            len(by_vehicle),
        )
        for vehicle_id in by_vehicle
    )
    return Reading(
        recording,
        None,
        digest,
        facts,
        tuple(part.job for part in parts),
        _sha256(_sha256(sorted(part.piece_digests)).encode() for part in parts),
        count_warnings=tuple(dict.fromkeys(text for r in reports for text in r.count_warnings)),
    )
