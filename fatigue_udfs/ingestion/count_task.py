"""Counting chains of jobs into pieces, and saying how each job went."""

import hashlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.counting.joining import largest_ranges
from fatigue_udfs.counting.packing import unpack
from fatigue_udfs.errors import DataError
from fatigue_udfs.ingestion.jobs import Job, JobChain
from fatigue_udfs.lake.codec import stored_pieces
from fatigue_udfs.lake.erased import vehicle_hash
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.schemas.columns import INT64, STRING, with_columns
from fatigue_udfs.lake.schemas.counts import PIECES
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.counts_column import packed_counts
from fatigue_udfs.pieces.links import OPENED_BYTES, Link, LinkOutcome
from fatigue_udfs.pieces.piece_table import codes_of
from fatigue_udfs.planning.verdicts import Cause, Verdict
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.recordings.versions import RecordingVersion, current
from fatigue_udfs.recordings.watch import is_naming_files
from fatigue_udfs.storage.files import read_ahead

CHANGING = Verdict(Cause.CHANGING, "it changed while it was read. The next run takes it.")
JOB_PIECES = PIECES.schema.append(pa.field("job", INT64))


@dataclass
class CountOutcome:
    """How a job went. If its verdict has a cause, the pieces that it gave are void."""

    job: int
    verdict: Verdict = field(default_factory=Verdict)
    report: LinkOutcome = field(default_factory=LinkOutcome)
    piece_digests: list[bytes] = field(default_factory=list)
    largest_ranges: FloatArray | float = 0.0
    repeated_samples: int = 0


Work = tuple[Job, Callable[[CountOutcome], Link]]
"""A job, and a function that builds its link. The function may put repeated rows in the outcome."""


def _format_1_digest(piece: Row) -> bytes:
    """Format 1 knew a recording by its counts. That still tells a copy of one that it stored."""
    span = tuple(piece[name] for name in ("vehicle_id", "segment", "start_ns", "end_ns", "samples"))
    digest = hashlib.sha256(f"{span} {piece['distance_km'] or 0:.6g}".encode())
    for summary in unpack(piece["counts"]):
        digest.update(summary.matrix.data)
        digest.update((summary.residual + 0.0).data)  # adding 0 makes -0.0 the same as 0.0
    return digest.digest()


def unreadable(error: OSError) -> Verdict:
    """The verdict on a file that the disk or the store would not give."""
    remedy = "check that every executor can read it. The next run tries again."
    return Verdict(Cause.UNREADABLE, f"{error}: {remedy}")


def _judged(job: Job, outcome: CountOutcome, report: LinkOutcome) -> CountOutcome:
    error, report.error, outcome.report = report.error, None, report
    try:
        files = (r for r in (job.recording, *job.partners) if not r.source)
        if any(current(r.path) not in (None, r) for r in files):
            return replace(outcome, verdict=CHANGING)
    except OSError as failure:
        error = failure
    if isinstance(error, DataError):
        cause = Cause.INCOMPLETE if report.held else Cause.UNUSABLE
        return replace(outcome, verdict=Verdict(cause, str(error)))
    if error:
        return replace(outcome, verdict=unreadable(error))
    return outcome


def _fetch_ahead(files: Sequence[RecordingVersion]) -> Iterator[None]:
    """At each file's step, have the disk fetch those that come within a group's bytes after it."""
    fetched, ahead_bytes = 0, 0
    for file in files:
        ahead_bytes -= file.size_bytes
        while fetched < len(files) and ahead_bytes < OPENED_BYTES:
            read_ahead(files[fetched].path, files[fetched].size_bytes)
            fetched, ahead_bytes = fetched + 1, ahead_bytes + files[fetched].size_bytes
        yield


@dataclass(frozen=True)
class CountTask:
    """Counts jobs, hands their JOB_PIECES to `store`, and yields its results and the outcomes.

    Unless it `diagnoses` the pieces, its reports have no `count_warnings`. Digests of pieces are
    needed only in a lake that `has_format_1`.
    """

    counter: PieceCounter
    store: Callable[[Iterator[pa.RecordBatch]], Iterable[Any]]
    erased: Collection[str] = ()
    run_id: str | None = None
    diagnoses: bool = True
    has_format_1: bool = False

    def of_files(self, chains: Iterable[JobChain]) -> Iterator[Any]:
        """Count files."""
        chains, may_group = list(chains), not is_naming_files()
        fetching = _fetch_ahead([job.recording for chain in chains for job in chain])

        def work(job: Job) -> Work:
            next(fetching)
            parts = [job.part, *(FilePart(partner.path) for partner in job.partners)]
            if job.without:
                parts = [replace(part, without=job.without.get(part.path, ())) for part in parts]
            size_bytes = job.recording.size_bytes if may_group and not job.partners else None
            link = self.counter.of_files(job.number, parts, job.kept, job.purpose, size_bytes)
            return job, lambda _: link

        return self.of(map(work, chain) for chain in chains)

    def of(self, chains: Iterable[Iterable[Work]]) -> Iterator[Any]:
        """Count chains of anything that has samples."""
        outcomes: list[CountOutcome] = []
        yield from self.store(self._pieces(chains, outcomes))
        yield from outcomes

    def _pieces(
        self, chains: Iterable[Iterable[Work]], outcomes: list[CountOutcome]
    ) -> Iterator[pa.RecordBatch]:
        begun: dict[int, tuple[Job, CountOutcome]] = {}

        def links(chain: Iterable[Work]) -> Iterator[Link]:
            for job, link in chain:
                begun[job.number] = job, CountOutcome(job.number)
                yield link(begun[job.number][1])

        barred = (lambda v: vehicle_hash(v) in self.erased) if self.erased else None
        for result in self.counter.count(map(links, chains), barred, diagnoses=self.diagnoses):
            if isinstance(result, LinkOutcome):
                outcomes.append(_judged(*begun.pop(result.key), result))
                continue
            places, numbers = codes_of(result["key"])
            counts = packed_counts(result["counts"].combine_chunks(), self.counter.cases)
            ranges = np.zeros((len(numbers), len(self.counter.cases)))
            np.maximum.at(ranges, places, largest_ranges(counts))
            for number, of_job in zip(numbers, ranges, strict=True):
                outcome = begun[number][1]
                outcome.largest_ranges = np.maximum(outcome.largest_ranges, of_job)
            for piece in (
                result.filter(result["own_clock"]).to_pylist() if self.has_format_1 else ()
            ):
                begun[piece["key"]][1].piece_digests.append(_format_1_digest(piece))
            rows = stored_pieces(result, {n: begun[n][0].recording.path for n in numbers})
            rows = rows.append_column("job", rows["key"])
            rows = rows.append_column(
                "run_id", pa.repeat(pa.scalar(self.run_id, STRING), len(rows))
            )
            yield from with_columns(rows, JOB_PIECES).to_batches()


def parts_in_order(parts: Sequence[CountOutcome]) -> bool:
    """Whether no part was refused, and each vehicle's time rises from one part to the next."""
    if any(part.verdict.status == "quarantined" for part in parts):
        return False
    spans = sorted(
        (span.vehicle_id, k, span.start_ns, span.end_ns)
        for k, part in enumerate(parts)
        for span in part.report.survey.spans
    )
    return all(a[0] != b[0] or a[3] < b[2] for a, b in pairwise(spans))
