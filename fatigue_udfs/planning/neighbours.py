"""Which other recordings' samples go into cleaning a recording, and how to read them with it.

A count is right if it was made with the neighbours that its recording has now. So the lake stores
no edge samples: a recording whose neighbours change is counted again from its raw file.
"""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from fatigue_udfs.planning.entries import Placed
from fatigue_udfs.planning.facts import Facts
from fatigue_udfs.recordings.paths import natural_key


class Stretch(NamedTuple):
    """A vehicle's time that one recording provides with no gap."""

    start_ns: int
    end_ns: int
    path: str


class Visit(NamedTuple):
    """One reading of a recording: to count these windows, or as a margin for its neighbours."""

    path: str
    kept: list[tuple[int, int]]
    counts: bool


def in_merge_order(recordings: Iterable[Placed]) -> list[Stretch]:
    """One vehicle's stretches in files: those on clocks of their own by name, then by time."""
    places = []
    for placed in (each for each in recordings if not each.facts.recording.source):
        name = natural_key(placed.path) if placed.own_clock else ""
        places += [(not placed.own_clock, name, *ends, placed.path) for ends in placed.kept()]
    return [Stretch(*place[2:]) for place in sorted(places)]


def fingerprint(neighbours: Iterable[Stretch], contents: Mapping[str, object]) -> str:
    """Text that is equal for equal neighbours. `contents` stands for each path's samples."""
    described = sorted(f"{start} {end} {contents.get(path)}" for start, end, path in neighbours)
    return hashlib.sha256("\n".join(described).encode()).hexdigest()[:32] if described else ""


@dataclass(frozen=True)
class Reach:
    """Samples are one signal across steps up to `join_ns`, and affect others within `reach_ns`.

    Unless cleaning `has_memory`, only a recording with holes or partners is affected.
    """

    join_ns: int = 0
    reach_ns: int = 0
    has_memory: bool = False

    def affects(self, facts: Facts, partners: Collection[str]) -> bool:
        """Whether the recording's count can depend on its neighbours."""
        return not facts.recording.source and (self.has_memory or facts.has_holes or bool(partners))

    def _around(self, sequence: Sequence[Stretch], k: int) -> Iterator[tuple[int, Stretch]]:
        """The stretches that are one signal with number k, cut down to its reach."""
        first_ns, last_ns = sequence[k].start_ns - self.reach_ns, sequence[k].end_ns + self.reach_ns
        for way in (-1, 1):
            j = k + way
            while 0 <= j < len(sequence):
                before, after = sequence[min(j, j - way)], sequence[max(j, j - way)]
                if not 0 < after.start_ns - before.end_ns <= self.join_ns:
                    break
                start_ns, end_ns, path = sequence[j]
                if start_ns > last_ns or end_ns < first_ns:
                    break
                yield j, Stretch(max(start_ns, first_ns), min(end_ns, last_ns), path)
                j += way

    def neighbours(self, sequence: Sequence[Stretch]) -> dict[str, set[Stretch]]:
        """For each file of a stream, the stretches of other files that it is cleaned with."""
        around: dict[str, set[Stretch]] = defaultdict(set)
        for k, stretch in enumerate(sequence):
            for _, near in self._around(sequence, k):
                if near.path != stretch.path:
                    around[stretch.path].add(near)
        return dict(around)

    def chains(self, sequence: Sequence[Stretch], paths: Collection[str]) -> list[list[Visit]]:
        """The readings, in order, that count these paths with their neighbours in the sequence.

        Stretches on different clocks can abut by chance. If they are no neighbours, a new chain
        begins, or the cleaner would take them for one signal.
        """
        counted = {k for k, stretch in enumerate(sequence) if stretch.path in paths}
        read: dict[int, tuple[int, int]] = {}
        for j, near in (pair for k in counted for pair in self._around(sequence, k)):
            start_ns, end_ns = read.get(j, near[:2])
            read[j] = min(near.start_ns, start_ns), max(near.end_ns, end_ns)
        read |= {k: sequence[k][:2] for k in counted}
        chains: list[list[Visit]] = []
        last = None
        for path, group in groupby(sorted(read), lambda j: sequence[j].path):
            places = list(group)
            if last is None or (
                places[0] > last + 1 and 0 < read[places[0]][0] - read[last][1] <= self.join_ns
            ):
                chains.append([])
            chains[-1].append(Visit(path, [read[j] for j in places], path in paths))
            last = places[-1]
        return chains
