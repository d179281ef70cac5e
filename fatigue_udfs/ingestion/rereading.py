"""Reading raw files again for the plans of a task's vehicles: to compare them, and to count them.

Vehicles that share a file share its reading.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise

from fatigue_udfs.errors import DataError
from fatigue_udfs.ingestion.count_task import unreadable
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.jobs import Job, JobChain
from fatigue_udfs.planning.entries import Specification
from fatigue_udfs.planning.neighbours import Visit
from fatigue_udfs.planning.overlaps import Overlap
from fatigue_udfs.planning.plan import ReadingGroup
from fatigue_udfs.planning.verdicts import GONE, Verdict
from fatigue_udfs.planning.withdrawals import EARLIEST_NS, LATEST_NS
from fatigue_udfs.recordings.raw import open_raw
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.recordings.versions import RecordingVersion, current
from fatigue_udfs.survey.comparison import Relation, relations

Obstacles = dict[str, Verdict]
"""By path, why a file cannot be read as it was counted."""


def obstacles_among(recordings: Iterable[RecordingVersion]) -> Obstacles:
    """The files that have changed, are gone or cannot be reached."""
    obstacles = {}
    for recording in (each for each in set(recordings) if not each.source):
        try:
            if current(recording.path) != recording:
                obstacles[recording.path] = GONE
        except OSError as error:
            obstacles[recording.path] = unreadable(error)
    return obstacles


def compare(
    overlaps: Sequence[Overlap], channels: Plan
) -> tuple[list[tuple[Overlap, Relation]], Obstacles]:
    """The relation in each overlap whose samples could be compared."""
    obstacles = obstacles_among(facts.recording for each in overlaps for facts in each[:2])
    by_files: dict[tuple[FilePart, ...], list[Overlap]] = defaultdict(list)
    for overlap in overlaps:
        pair = sorted(overlap[:2], key=lambda facts: facts.digest)  # so that names have no say
        if not any(facts.path in obstacles for facts in pair):
            by_files[tuple(FilePart(f.path, without=f.lacks) for f in pair)].append(overlap)
    compared: list[tuple[Overlap, Relation]] = []
    for files, alike in by_files.items():
        windows = {overlap.first.vehicle_id: overlap.windows for overlap in alike}
        try:
            with ExitStack() as stack:
                first, second = (open_raw([file], channels, windows, stack) for file in files)
                by_vehicle = relations(first.batches, second.batches, channels.optional)
        except DataError:  # rows that are grouped by segment, say, cannot be laid side by side
            continue
        except OSError as error:
            obstacles |= {file.path: unreadable(error) for file in files}
            continue
        compared += [(each, by_vehicle.get(each.first.vehicle_id, "equal")) for each in alike]
    return compared, obstacles


def _cut_at(kept: Iterable[tuple[int, int]], cuts: Sequence[int]) -> Iterator[tuple[int, int]]:
    for start_ns, end_ns in kept:
        edges = [start_ns, *(cut for cut in cuts if start_ns < cut <= end_ns), end_ns + 1]
        yield from ((first, following - 1) for first, following in pairwise(edges))


def job_for(visit: Visit, layout: ReadingGroup, cuts: Sequence[int], time_origin: str) -> Job:
    """The job that makes one reading of a plan."""
    placed, kept = layout.recordings[visit.path], list(visit.kept)
    facts = placed.facts
    partners = [layout.recordings[path].facts for path in layout.partners[visit.path]]
    if partners and not placed.spans[0].dated and time_origin != "epoch":
        # Partners by name have no other owner for the rows that they hold beyond this file's.
        start_ns = EARLIEST_NS if kept[0][0] == facts.first_ns else kept[0][0]
        kept = [(start_ns, LATEST_NS - 1 if kept[-1][1] == facts.last_ns else kept[-1][1])]
    return Job(
        0,
        facts.recording,
        FilePart(visit.path, None, "recording" if placed.own_clock else "epoch"),
        facts.recording.size_bytes,
        {facts.vehicle_id: list(_cut_at(kept, cuts))},
        tuple(partner.recording for partner in partners),
        "again" if visit.counts else "margin",
        {each.path: each.lacks for each in (facts, *partners)},
    )


Recount = tuple[ReadingGroup, Mapping[str, Specification]]
"""One vehicle's layout, and the counts that it needs, by path."""


def chains_for(recounts: Iterable[Recount], paths: Collection[str], origin: str) -> list[JobChain]:
    """The chains that make those of the counts which are of these paths."""
    chains: dict[object, JobChain] = {}
    for layout, wanted in recounts:
        for visits in layout.chains(wanted.keys() & paths):
            cuts = (wanted[visit.path].cuts if visit.counts else () for visit in visits)
            chain = [job_for(v, layout, c, origin) for v, c in zip(visits, cuts, strict=True)]
            key = tuple((job.part, job.partners, job.purpose) for job in chain)
            chains[key] = [
                replace(job, kept={**shared.kept, **job.kept})
                for job, shared in zip(chain, chains.get(key, chain), strict=True)
            ]
    return list(chains.values())


def recount(
    recounts: Sequence[Recount], counts: Counts
) -> tuple[dict[str, tuple[int, ...]], Obstacles]:
    """Each path's job numbers. If any file cannot be read, there are obstacles and no numbers."""
    paths = {path for _, wanted in recounts for path in wanted}

    def chains_of(some: Collection[str]) -> list[JobChain]:
        return chains_for(recounts, some, counts.config.counting.time_origin)

    needed = (r for chain in chains_of(paths) for j in chain for r in (j.recording, *j.partners))
    if obstacles := obstacles_among(needed):
        return {}, obstacles
    jobs, obstacles = counts.recount(chains_of, paths)
    return {} if obstacles else jobs, obstacles
