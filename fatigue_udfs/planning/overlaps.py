"""Recordings that cover the same time: which to compare, and what follows from a comparison.

Only equal samples are duplicates. Different drives at the same times all count, with no date.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from fatigue_udfs.planning.entries import Entry
from fatigue_udfs.planning.facts import Facts, near_others
from fatigue_udfs.planning.partners import main_channels, overlapping
from fatigue_udfs.planning.rules import Rules
from fatigue_udfs.recordings.findings import WITHDRAW, Finding
from fatigue_udfs.recordings.partners import SAME_INSTANT_NS
from fatigue_udfs.recordings.paths import natural_key
from fatigue_udfs.survey.comparison import Relation

_MOST_COMPARED = (
    4  # of the earlier recordings that one span overlaps; a reset clock gives thousands
)


class Overlap(NamedTuple):
    """Two recordings of a vehicle, in order of name, and the stretches of time that both cover."""

    first: Facts
    second: Facts
    windows: list[tuple[int, int]]

    @property
    def duration_s(self) -> float:
        """How long they overlap."""
        return sum(end - start for start, end in self.windows) / 1e9


@dataclass
class Judgement:
    """The decisions on a vehicle's recordings that overlap in time.

    Attributes
    ----------
    uncompared
        The overlaps whose samples are still to be compared.
    other_drives
        The recordings whose times cannot be right, since another drive has the same.
    interleaved
        By path, the files that hold other samples of the same signals.
    """

    uncompared: list[Overlap] = field(default_factory=list)
    other_drives: set[str] = field(default_factory=set)
    interleaved: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    findings: dict[str, dict[object, Finding]] = field(default_factory=lambda: defaultdict(dict))


def overlaps_among(recordings: Iterable[Facts], rules: Rules) -> Iterator[Overlap]:
    """The pairs that have the same channels at the same times of a clock that they share."""
    by_channels: dict[frozenset[str], dict[str, Facts]] = defaultdict(dict)
    for facts in recordings:
        by_channels[main_channels(facts, rules.side_channels)][facts.path] = facts
    for alike in by_channels.values():
        spans = [
            (span, path)
            for path in near_others(alike.values(), 0)
            for span in alike[path].spans
            if span.dated or rules.time_origin == "epoch"
        ]
        windows: dict[tuple[str, ...], list[tuple[int, int]]] = defaultdict(list)
        for (span, path), earlier in overlapping(spans):
            for other_span, other in islice(earlier, _MOST_COMPARED):
                end_ns = min(span.end_ns, other_span.end_ns)
                window = span.start_ns - SAME_INSTANT_NS, end_ns + SAME_INSTANT_NS
                windows[tuple(sorted([path, other], key=natural_key))].append(window)
        yield from (Overlap(alike[a], alike[b], shared) for (a, b), shared in windows.items())


def _share_a_mark(overlap: Overlap) -> bool:
    """Whether the two are known to have some equal samples at equal times."""
    first, second = overlap.first.profile, overlap.second.profile
    if not (first and second):
        return False
    marks = set(zip(first.marks, first.marks_ns, strict=True))
    return not marks.isdisjoint(zip(second.marks, second.marks_ns, strict=True))


def _finding(overlap: Overlap, relation: Relation | None) -> Finding:
    both = f"it overlaps {overlap.first.path} for {overlap.duration_s:,.3g} s"
    if relation == "interleaved":
        message = (
            f"{both}, and the files interleave: each has sample times that the other lacks. They "
            "are read as one table. If they are separate drives, set `counting.time_origin: "
            "recording` and reprocess."
        )
        return Finding("interleaved", message)
    if relation == "other_drive":
        message = (
            f"{both} in time, but holds different samples: a clock was reset, or is in another "
            "zone. Both count whole, each on its own clock and with no date. If every file's clock "
            "starts afresh, set `counting.time_origin: recording`; else correct the times or the "
            "vehicle."
        )
    elif relation:
        message = (
            f"{both}, and the two files give different values for the same times. Those times "
            "count once: from the file that starts first or is longer, else from the name that "
            f"sorts last. If that is the wrong one, {WITHDRAW}."
        )
    else:
        message = (
            f"{both}, and one of them cannot be read again to see if the samples are equal. Those "
            "times count once. If they are separate drives, correct the times and send them again."
        )
    return Finding("conflict", message)


def judge_overlaps(entries: Mapping[str, Entry], rules: Rules) -> Judgement:
    """Apply the comparisons that have been made, and list those that are still needed."""
    judgement = Judgement()
    for overlap in overlaps_among((entry.facts for entry in entries.values()), rules):
        paths = overlap.first.path, overlap.second.path
        first, second = entries[paths[0]], entries[paths[1]]
        relation = first.comparisons.get(second.facts.digest)
        relation = relation or second.comparisons.get(first.facts.digest)
        is_brief = overlap.duration_s <= rules.max_gap_s
        if not relation and all(
            entry.is_readable and not entry.facts.recording.source for entry in (first, second)
        ):
            judgement.uncompared.append(overlap)
        if relation == "equal" or (not relation and (is_brief or _share_a_mark(overlap))):
            continue
        if relation == "other_drive" and (is_brief or first.facts.held):
            relation = "other_version"
        judgement.findings[paths[1]].setdefault(relation, _finding(overlap, relation))
        if relation == "interleaved":
            judgement.interleaved[paths[0]].add(paths[1])
            judgement.interleaved[paths[1]].add(paths[0])
        elif relation == "other_drive":
            judgement.other_drives.update(paths)
    return judgement
