"""The units of counting, and how they are shared among tasks."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import field

from fatigue_udfs.pieces.links import Purpose
from fatigue_udfs.quick_classes import quick_dataclass
from fatigue_udfs.recordings.paths import natural_key, path_vehicle
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.recordings.versions import RecordingVersion
from fatigue_udfs.recordings.windows import Windows

TASK_BYTES = 512 << 20
_FILE_COST_BYTES = 1 << 20  # opening a file and closing its pieces takes as long as reading this


@quick_dataclass
class Job:
    """A recording to read, or one part of it. `number` is unique within a run.

    Only the `kept` windows are read. `partners` are files that hold more of the same signals.
    `without` has, by path, the optional channels that are not to be read.
    """

    number: int
    recording: RecordingVersion
    part: FilePart
    size_bytes: int
    kept: Windows = field(default_factory=dict)
    partners: tuple[RecordingVersion, ...] = ()
    purpose: Purpose = "first"
    without: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def whole(cls, recording: RecordingVersion) -> "Job":
        """The first count of a recording."""
        return cls(0, recording, FilePart(recording.path), recording.size_bytes)


JobChain = list[Job]
"""Jobs that one task takes in this order, cleaning them as one signal wherever they abut."""


def _cost(jobs: Iterable[Job]) -> int:
    return sum(job.size_bytes + _FILE_COST_BYTES for job in jobs)


def _task_count(cost: int, slots: int) -> int:
    return slots * max(min(slots, 2), -(-cost // (TASK_BYTES * slots)))


def likely_chains(jobs: Sequence[Job], path_pattern: str | None, slots: int) -> Iterator[JobChain]:
    """Files in the order that their names suggest, so that most are read only once.

    A wrong guess costs time and nothing else: files are counted again with their true neighbours.
    """

    def whose(job: Job) -> str:
        path = job.recording.path
        return path_vehicle(path, path_pattern) or path.rpartition("/")[0]

    cost = _cost(jobs)
    most = max(cost // _task_count(cost, slots), TASK_BYTES // 16) if slots > 1 else cost
    by_vehicle = defaultdict(list)
    for job in sorted(jobs, key=lambda job: natural_key(job.recording.path)):
        by_vehicle[whose(job)].append(job)
    for vehicle in sorted(by_vehicle):
        chain, cost = JobChain(), 0
        for job in by_vehicle[vehicle]:
            if cost >= most:
                yield chain
                chain, cost = [], 0
            chain.append(job)
            cost += _cost([job])
        yield chain


def pack_tasks(chains: Sequence[JobChain], slots: int) -> list[list[JobChain]]:
    """Share chains among a few tasks per slot, the largest first, each to the lightest task."""
    count = min(_task_count(sum(map(_cost, chains)), slots), len(chains))
    tasks: list[list[JobChain]] = [[] for _ in range(count)]
    loads = [(0, index) for index in range(count)]
    for chain in sorted(chains, key=_cost, reverse=True):
        load, index = loads[0]
        tasks[index].append(chain)
        heapq.heapreplace(loads, (load + _cost(chain), index))
    return [sorted(task, key=lambda chain: chain[0].recording.path) for task in tasks]
