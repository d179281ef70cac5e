"""Files that hold parts of one recording: other channels, or other samples of the same ones.

Each instant still belongs to one of them, which is read together with its partners.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from os.path import commonprefix
from pathlib import PurePath

from fatigue_udfs.planning.entries import Placed
from fatigue_udfs.planning.facts import Facts
from fatigue_udfs.planning.rules import Rules
from fatigue_udfs.planning.verdicts import Cause, Verdict
from fatigue_udfs.recordings.batch import SPEED
from fatigue_udfs.survey.spans import Span

Partners = Mapping[str, Collection[str]]
"""By path, the other files that hold more of the same recording."""

_FileSpan = tuple[Span, str]


def overlapping(
    spans: Iterable[_FileSpan], margin_ns: int = 0
) -> Iterator[tuple[_FileSpan, Iterator[_FileSpan]]]:
    """Each span with the earlier spans of other files that it overlaps, the latest first."""
    active: list[_FileSpan] = []
    for span, path in sorted(spans):
        active = [each for each in active if each[0].end_ns + margin_ns >= span.start_ns]
        if earlier := [each for each in active if each[1] != path]:
            yield (span, path), reversed(earlier)
        active.append((span, path))


def could_be_one_drive(first: Sequence[Span], second: Sequence[Span], max_gap_s: float) -> bool:
    """Whether two files' times agree well enough for them to be parts of one recording.

    Dated files must overlap. Undated ones all start near 0, so they must share half of their time.
    """
    starts, ends = (first[0].start_ns, second[0].start_ns), (first[-1].end_ns, second[-1].end_ns)
    shared_ns = min(ends) - max(starts) + max_gap_s * 1e9
    if first[0].dated and second[0].dated:
        return shared_ns >= 0
    return 2 * shared_ns >= max(ends) - min(starts)


def _stem(path: str) -> str:
    """The file's name less its format.

    >>> _stem("/in/run.1.loads.csv.gz"), _stem("/in/7.mf4")
    ('run.1.loads', '7')
    """
    return re.sub(r"(?i)\.[^.]+(\.(gz|zip))?$", "", PurePath(path).name)


def _namesake(path: str, others: Sequence[str]) -> str | None:
    """The file among `others` whose name starts or ends most like that of `path`."""

    def likeness(other: str) -> int:
        stems = [_stem(path), _stem(other)]
        ends = (stems, [stem[::-1] for stem in stems])
        return sum(len(commonprefix(each)) for each in ends)  # noqa: RUF071 (by letter)

    best, *rest = sorted(others, key=likeness, reverse=True)
    return None if rest and likeness(rest[0]) == likeness(best) else best


def _by_name(recordings: Iterable[Placed]) -> Iterator[tuple[str, str]]:
    """Pair files that have no clock in common: by their name, or by folder and numbers."""
    groups: dict[tuple[object, ...], dict[object, list[str]]] = defaultdict(dict)
    for placed in recordings:
        folder, stem = PurePath(placed.path).parent, _stem(placed.path)
        for key in ((folder, *re.findall("[0-9]+", stem)), (folder.parent, None, stem)):
            groups[key].setdefault(placed.facts.held, []).append(placed.path)
    for by_channels in groups.values():
        for first, second in combinations(by_channels.values(), 2):
            pairs = ((name, _namesake(name, second)) for name in first)
            yield from ((a, b) for a, b in pairs if b and _namesake(b, first) == a)


def _interleaved(
    recordings: Mapping[str, Placed], links: Mapping[str, Collection[str]]
) -> Iterator[tuple[str, str]]:
    """The overlapping pairs among files that interleave, directly or through others."""
    groups: dict[str, set[str]] = {}
    for one, other in ((path, other) for path in links for other in links[path]):
        if not (recordings[one].own_clock or recordings[other].own_clock):
            group = groups.get(one, {one}) | groups.get(other, {other})
            groups |= dict.fromkeys(group, group)
    spans = ((span, path) for path in groups for span in recordings[path].spans)
    for (_, path), earlier in overlapping(spans):
        yield from ((path, other) for _, other in earlier if other in groups[path])


def shares_clock(placed: Placed, rules: Rules) -> bool:
    """Whether its times mean the same as other recordings'."""
    return placed.spans[0].dated or (rules.trusts_clocks and not placed.own_clock)


def _has_no_load(facts: Facts, side_channels: Collection[str]) -> bool:
    """Whether it holds speed and side channels alone, and so has no rows of its own to count."""
    return bool(facts.held) and {SPEED, *side_channels}.issuperset(facts.held)


def main_channels(facts: Facts, side_channels: Collection[str]) -> frozenset[str]:
    """The channels by which a partial file is paired. Empty for a complete file.

    Side channels count only if the file has nothing else.
    """
    return frozenset(facts.held).difference(side_channels) or frozenset(facts.held)


def _complement(one: Facts, other: Facts, side_channels: Collection[str]) -> bool:
    """Whether two files add to each other. One that can be counted alone takes no more loads."""
    for giver, taker in ((one, other), (other, one)):
        if _has_no_load(giver, side_channels) and {*giver.held} & {*taker.lacks}:
            return True
    differ = main_channels(one, side_channels) != main_channels(other, side_channels)
    return bool(one.held and other.held and differ)


def partners_of(
    recordings: Mapping[str, Placed], interleaved: Mapping[str, Collection[str]], rules: Rules
) -> dict[str, set[str]]:
    """By path, the files among one vehicle's that hold more of the same recording."""
    sides = rules.side_channels
    facts = {path: placed.facts for path, placed in recordings.items()}
    partial = [placed for placed in recordings.values() if placed.facts.held or placed.facts.lacks]
    timed = [(span, p.path) for p in partial if shares_clock(p, rules) for span in p.spans]
    pairs = [
        (path, other)
        for (span, path), earlier in overlapping(timed, rules.reach.join_ns)
        for other_span, other in earlier
        if span.start_ns <= other_span.end_ns
        or _has_no_load(facts[path], sides)
        or _has_no_load(facts[other], sides)
    ]
    pairs += [
        (path, other)
        for path, other in _by_name(p for p in partial if not shares_clock(p, rules))
        if could_be_one_drive(facts[path].spans, facts[other].spans, rules.max_gap_s)
    ]
    pairs = [
        (path, other) for path, other in pairs if _complement(facts[path], facts[other], sides)
    ]
    partners: dict[str, set[str]] = defaultdict(set)
    for one, other in (*pairs, *_interleaved(recordings, interleaved)):
        partners[one].add(other)
        partners[other].add(one)
    return dict(partners)


def incomplete(facts: Facts) -> Verdict:
    """The verdict on a partial file whose partners have not all arrived."""
    remedy = "If another file of the same drive holds the rest, both count once it arrives."
    return Verdict(Cause.INCOMPLETE, f"{facts.shortfall} {remedy}")


def without_instants(placed: Placed, partners: Sequence[Placed], rules: Rules) -> Verdict | None:
    """Why a partial file gives no pieces: a channel is missing, or a partner counts its samples."""
    facts, sides = placed.facts, rules.side_channels
    others = [partner.facts for partner in partners]
    if not facts.held:
        return None
    if set(rules.needed).difference(facts.held, *(other.held or rules.needed for other in others)):
        return incomplete(facts)
    is_led = not shares_clock(placed, rules) and any(
        not other.held or (other.path < facts.path and not _has_no_load(other, sides))
        for other in others
    )
    return Verdict() if is_led or _has_no_load(facts, sides) else None
