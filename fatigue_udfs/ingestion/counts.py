"""Getting recordings counted: split the large ones, run the jobs, and retry where that helps."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from time import sleep
from typing import Any

import numpy as np

from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.ingestion.count_task import CountOutcome, CountTask, parts_in_order
from fatigue_udfs.ingestion.engine import Engine, SampleTable
from fatigue_udfs.ingestion.guard import Guard
from fatigue_udfs.ingestion.jobs import Job, JobChain, likely_chains, pack_tasks
from fatigue_udfs.ingestion.readings import Reading, reading_of
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.file_parts import RowGroupRun, margins_suffice, parts_of
from fatigue_udfs.planning.neighbours import Reach, Stretch, fingerprint
from fatigue_udfs.planning.verdicts import GONE, Cause, Verdict
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.recordings.versions import RecordingVersion
from fatigue_udfs.survey.spans import Span, merge_spans

PART_BYTES = 256 << 20
RETRY_WAITS_S = (1.0, 4.0)

ChainsOf = Callable[[Collection[str]], Iterable[JobChain]]
"""Gives the chains that count these paths."""


def is_large(recording: RecordingVersion) -> bool:
    """Whether the file is counted in parts, if its format allows."""
    return not recording.source and recording.size_bytes > 1.5 * PART_BYTES


def _parts(
    counter: PieceCounter, part_bytes: int, margins: bool, whole: FilePart
) -> Iterator[tuple[FilePart, list[RowGroupRun]]]:
    """A large Parquet file's parts. They follow from the file alone, and not from the cluster."""
    with suppress(DataError, OSError):  # counting the whole file will say what is wrong
        yield whole, parts_of(whole, counter, part_bytes, margins=margins)


class Counts:
    """The counts of one task, or of the driver. A recording's latest count stands.

    `stored` gathers what the task's `store` has given, void pieces included.
    """

    def __init__(
        self, engine: Engine, task: CountTask, guard: Guard | None = None, first_job: int = 0
    ) -> None:
        self._engine, self._task, self._guard = engine, task, guard
        self.counter, self.config = task.counter, task.counter.config
        self._reach = Reach(
            self.counter.join_ns, self.counter.reach_ns, self.counter.plan.has_memory
        )
        self.stored: list[Any] = []
        self.largest_ranges = np.zeros(len(task.counter.cases))
        self._tables: dict[str, SampleTable] = {}
        self._outcomes: dict[int, CountOutcome] = {}
        self._latest: dict[str, list[Job]] = {}
        self._numbers = count(first_job)

    def table(self, name: str) -> SampleTable:
        """The table of samples of that name, at one version for the whole run."""
        if name not in self._tables:
            self._tables[name] = self._engine.sample_table(name, self._task)
        return self._tables[name]

    def current_days(self, days: Iterable[RecordingVersion]) -> dict[str, RecordingVersion]:
        """Look these days up again in the tables of samples, and drop any that has no rows left."""
        paths, now = defaultdict(set), list[RecordingVersion]()
        for day in days:
            paths[str(day.source)].add(day.path)
        for name in paths:
            with suppress(ConfigError):  # a table that is gone is like a missing file
                now += self.table(name).current(paths[name])
        return {day.path: day for day in now}

    def _split(
        self, chain: JobChain, parts: Mapping[FilePart, list[RowGroupRun]]
    ) -> Iterator[JobChain]:
        """The chain with its jobs numbered, cut at each large file into one for each part."""
        jobs = JobChain()
        for job in chain:
            split = parts.get(job.part) if job.purpose != "margin" and not job.partners else None
            for k, part in enumerate(split := split or [RowGroupRun(None, job.part, None)]):
                if k:
                    yield jobs
                    jobs = []
                for each in filter(None, part):
                    purpose = job.purpose if each is part.own else "margin"
                    number, size = next(self._numbers), job.size_bytes // len(split)
                    jobs.append(
                        replace(job, number=number, part=each, size_bytes=size, purpose=purpose)
                    )
        yield jobs

    def _outcome(self, job: Job) -> CountOutcome:
        return self._outcomes.get(job.number) or CountOutcome(job.number, GONE)

    def _spans(self, jobs: Iterable[Job]) -> list[Span]:
        return [span for job in jobs for span in self._outcome(job).report.survey.spans]

    def _run(self, chains: Iterable[JobChain], *, splits: bool, margins: bool) -> list[JobChain]:
        """Count once, and return the chains as they were run."""
        chains = list(chains)
        counted = (job for chain in chains for job in chain if job.purpose != "margin")
        large = list({job.part for job in counted if splits and is_large(job.recording)})
        split = partial(_parts, self.counter, PART_BYTES, margins)
        parts = dict(self._engine.run(split, large, self._guard))
        ran = [numbered for chain in chains for numbered in self._split(chain, parts)]
        by_source: dict[str | None, list[JobChain]] = defaultdict(list)
        for chain in ran:
            by_source[chain[0].recording.source].append(chain)
        latest = defaultdict(list)
        for source, alike in by_source.items():
            jobs = [job for chain in alike for job in chain if job.purpose != "margin"]
            if source:
                results = self.table(source).count(jobs, self._task)
            else:
                tasks = pack_tasks(alike, self._engine.slots)
                results = self._engine.run(self._task.of_files, tasks, self._guard)
            self.stored += [each for each in results if not isinstance(each, CountOutcome)]
            self._outcomes |= {each.job: each for each in results if isinstance(each, CountOutcome)}
            for job in jobs:
                latest[job.recording.path].append(job)
                ranges = self._outcome(job).largest_ranges
                self.largest_ranges = np.maximum(self.largest_ranges, ranges)
        self._latest |= latest
        return ran

    def _is_badly_split(self, job: Job, chain: JobChain) -> bool:
        """Whether this part of a file may not add up with the others to the whole.

        Only a pass over the whole can tell grouped rows from a clock that runs backwards, and give
        an error its row number.
        """
        parts = self._latest[job.recording.path]
        read = [each for each in chain if each.recording.path == job.recording.path]
        if job not in parts:
            return False
        if not parts_in_order([*map(self._outcome, parts)]) or any(
            self._outcome(each).verdict.status == "quarantined" for each in read
        ):
            return True
        needs_margins = self._reach.has_memory or self._outcome(job).report.survey.has_holes
        return needs_margins and not margins_suffice(
            self._spans([job]), self._spans(read), self._spans(parts), self._reach.reach_ns
        )

    def _badly_split(self, chains: Iterable[JobChain]) -> set[str]:
        return {
            job.recording.path
            for chain in chains
            for job in chain
            if job.part.row_groups and job.purpose != "margin" and self._is_badly_split(job, chain)
        }

    def _met_io_errors(self, chains: Iterable[JobChain]) -> set[str]:
        """The paths whose own jobs, or whose margins' jobs, met an I/O error."""
        paths = set()
        for chain in chains:
            failed = [job for job in chain if self._outcome(job).verdict.cause is Cause.UNREADABLE]
            hit = chain if any(job.purpose == "margin" for job in failed) else failed
            paths |= {job.recording.path for job in hit if job.purpose != "margin"}
        return paths

    def _count(self, chains_of: ChainsOf, paths: Collection[str]) -> list[JobChain]:
        """Count until no retry helps. Return every chain that ran, the latest last."""
        has_memory = self._reach.has_memory
        ran = last = self._run(chains_of(paths), splits=True, margins=has_memory)
        for wait_s in RETRY_WAITS_S:
            if failed := self._met_io_errors(last):
                sleep(wait_s)
                last = self._run(chains_of(failed), splits=True, margins=has_memory)
                ran = ran + last
        if not has_memory and (doubtful := self._badly_split(ran)):
            ran += self._run(chains_of(doubtful), splits=True, margins=True)  # for later holes
        if doubtful := self._badly_split(ran):
            ran += self._run(chains_of(doubtful), splits=False, margins=False)
        return ran

    def _reading(self, path: str) -> Reading:
        jobs = self._latest[path]
        outcomes = [*map(self._outcome, jobs)]
        return reading_of(jobs[0].recording, outcomes, self.config.counting.max_gap_s)

    def _streams(self, chain: JobChain) -> Iterator[tuple[str, list[Stretch]]]:
        """Each vehicle's sequences of files that were cleaned as one signal."""
        streams: dict[str, list[Stretch]] = {}
        max_gap_ns = round(self.config.counting.max_gap_s * 1e9)
        for job in (job for job in chain if job.purpose != "margin"):
            outcome, path = self._outcome(job), job.recording.path
            jobs = self._latest[path] if job in self._latest[path] else [job]
            # Rows of a file that failed later on are not the recording's, whatever it turns out.
            name = "" if outcome.verdict.cause else path
            spans = () if outcome.report.held else merge_spans(self._spans(jobs), max_gap_ns)
            for vehicle_id in streams.keys() - {span.vehicle_id for span in spans}:
                yield vehicle_id, streams.pop(vehicle_id)
            for span in spans:
                streams.setdefault(span.vehicle_id, []).append(Stretch(*span[1:3], name))
        yield from streams.items()

    def _with_neighbours(
        self, readings: Mapping[str, Reading], ran: Iterable[JobChain]
    ) -> dict[str, Reading]:
        """The readings, each with the neighbours that its count happened to have."""
        around: dict[tuple[str, str], set[Stretch]] = defaultdict(set)
        for chain in (chain for chain in ran if len(chain) > 1):
            standing = {j.recording.path for j in chain if j in self._latest[j.recording.path]}
            for vehicle_id, stream in self._streams(chain):
                for path, stretches in self._reach.neighbours(stream).items():
                    around[path, vehicle_id] |= stretches if path in standing else set()
        digests = {path: reading.digest for path, reading in readings.items()}
        return {
            path: replace(
                reading,
                neighbours={
                    facts.vehicle_id: fingerprint(around[path, facts.vehicle_id], digests)
                    for facts in reading.facts
                    if self._reach.affects(facts, ())
                },
            )
            for path, reading in readings.items()
        }

    def count(self, recordings: Sequence[RecordingVersion]) -> dict[str, Reading]:
        """Count recordings whole, in the order that their names suggest. The result is by path."""
        jobs = {recording.path: Job.whole(recording) for recording in recordings}

        def chains_of(paths: Collection[str]) -> list[JobChain]:
            files = [jobs[path] for path in paths if not jobs[path].recording.source]
            days = [[jobs[path]] for path in sorted(paths) if jobs[path].recording.source]
            return [*likely_chains(files, self.config.path_pattern, self._engine.slots), *days]

        ran = self._count(chains_of, jobs)
        readings = {path: self._reading(path) for path in jobs}
        # A flaw in the position or in a histogram's channel must not cost the loads their count.
        refused = {
            path: reading.failure.reason
            for path, reading in readings.items()
            if self.counter.plan.optional and reading.failure and not reading.recording.source
            if reading.failure.cause is Cause.UNUSABLE
        }
        for path in refused:
            jobs[path] = replace(jobs[path], without={path: tuple(self.counter.plan.optional)})
        ran += self._count(chains_of, refused)
        for path, reason in refused.items():
            if not (second := self._reading(path)).failure:
                message = f"it is counted without its position and auxiliary channels: {reason}"
                readings[path] = second.with_note(Finding("unusable_channel", message))
        return self._with_neighbours(readings, ran)

    def recount(
        self, chains_of: ChainsOf, paths: Collection[str]
    ) -> tuple[dict[str, tuple[int, ...]], dict[str, Verdict]]:
        """Count as a plan says. Return each path's job numbers, and the files that failed."""
        failures = {}
        for chain in self._count(chains_of, paths):
            if any(job in self._latest.get(job.recording.path, ()) for job in chain):
                for job in chain:
                    is_standing = job.purpose == "margin" or job in self._latest[job.recording.path]
                    if is_standing and (verdict := self._outcome(job).verdict).cause:
                        failures[job.recording.path] = verdict
        return {path: tuple(job.number for job in self._latest[path]) for path in paths}, failures
