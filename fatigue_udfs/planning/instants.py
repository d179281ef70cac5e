"""Giving each instant of a vehicle to one recording, whatever the order of arrival.

An instant belongs to the span that starts first; then to the longer, the denser, and the one
whose name sorts last, as that of a corrected copy does.
"""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from fatigue_udfs.errors import first_few
from fatigue_udfs.planning.entries import Entry, Placed
from fatigue_udfs.planning.verdicts import Cause, Verdict
from fatigue_udfs.recordings.partners import SAME_INSTANT_NS
from fatigue_udfs.recordings.paths import natural_key
from fatigue_udfs.survey.spans import Span, Window, outside


def copies_among(entries: Iterable[Entry]) -> Iterator[tuple[str, Verdict]]:
    """The recordings that another with the same samples stands for.

    That is one which can be read, with the most side channels, and then the oldest file. Undated
    recordings are joined in order of name, so there the name alone decides, and not the file's age.
    """
    by_digest = defaultdict(list)
    for entry in entries:
        by_digest[entry.facts.digest].append(entry)

    def rank(entry: Entry) -> tuple[object, ...]:
        facts, is_lost = entry.facts, not (entry.is_readable or entry.specification)
        age = facts.recording.modified_ns if facts.spans[0].dated else 0
        return is_lost, not entry.is_readable, len(facts.lacks), age, natural_key(facts.path)

    for alike in (alike for alike in by_digest.values() if len(alike) > 1):
        original, *copies = sorted(alike, key=rank)
        verdict = Verdict(Cause.COPY, f"same samples as {original.facts.path}.")
        yield from ((copy.facts.path, verdict) for copy in copies)


def _ranked(recordings: Iterable[Placed], names: Mapping[str, str]) -> list[tuple[str, Span]]:
    """The spans that are not on clocks of their own, the first claim to an instant first."""
    shared = (placed for placed in recordings if not placed.own_clock)
    by_name = sorted(shared, key=lambda placed: names[placed.facts.digest], reverse=True)
    spans = [(placed.path, span) for placed in by_name for span in placed.spans]
    return sorted(spans, key=lambda pair: (pair[1].start_ns, -pair[1].end_ns, -pair[1].samples))


def ambiguous(
    recordings: Iterable[Placed], frozen: Collection[str], names: Mapping[str, str]
) -> Iterator[tuple[str, Verdict]]:
    """The recordings that overlap another on clocks that are no dates: they may be other drives."""
    latest: tuple[str, Span] | None = None
    for path, span in _ranked((p for p in recordings if not p.spans[0].dated), names):
        if latest and latest[0] != path and span.start_ns <= latest[1].end_ns:
            loser, winner = (latest[0], path) if path in frozen else (path, latest[0])
            reason = (
                f"its times are no dates, and overlap those of {winner}. Set "
                "`counting.time_origin` to recording if each file has a clock of its own, or to "
                "epoch if they share one."
            )
            if loser not in frozen:
                yield loser, Verdict(Cause.AMBIGUOUS_CLOCK, reason)
        if not latest or span.end_ns > latest[1].end_ns:
            latest = path, span


class Claims:
    """The stretches of a vehicle's time that have been given to a recording."""

    def __init__(self) -> None:
        self._claims: list[tuple[int, int, str]] = []
        self.owners: dict[str, set[str]] = defaultdict(set)
        """By path, the recordings that it has left some of its time to."""

    def _taken(self, span: Span) -> Iterator[tuple[int, int, str]]:
        claims = self._claims
        for k in range(max(bisect_left(claims, (span.start_ns,)) - 1, 0), len(claims)):
            start_ns = max(claims[k][0] - SAME_INSTANT_NS, span.start_ns)
            end_ns = min(claims[k][1] + SAME_INSTANT_NS, span.end_ns)
            if start_ns > span.end_ns:
                break
            if start_ns <= end_ns:
                yield start_ns, end_ns, claims[k][2]

    def covers(self, window: Window) -> bool:
        """Whether all of this time has been given out."""
        taken = self._taken(Span(*window, 0, False))
        return sum(end - start + 1 for start, end, _ in taken) > window.end_ns - window.start_ns

    def claim(self, path: str, span: Span) -> list[Window]:
        """Give the recording what is left of the span. Return the windows that were taken."""
        windows: list[Window] = []
        for start_ns, end_ns, owner in self._taken(span):
            self.owners[path].add(owner)
            if windows and start_ns <= windows[-1].end_ns + 1:
                start_ns = windows.pop().start_ns
            windows.append(Window(span.vehicle_id, start_ns, end_ns))
        for start_ns, end_ns in outside(span, windows):
            insort(self._claims, (start_ns, end_ns, path))
        return windows

    def claim_stored(self, placed: Placed) -> list[Window]:
        """Give a recording the time that its stored pieces cover. Return what was taken of it."""
        vehicle_id, kept = placed.facts.vehicle_id, () if placed.own_clock else placed.kept()
        spans = (Span(vehicle_id, *ends, 0, False) for ends in kept)
        return [window for span in spans for window in self.claim(placed.path, span)]

    def share_out(self, recordings: Collection[Placed], names: Mapping[str, str]) -> list[Placed]:
        """The recordings, each less the windows that go to others."""
        omitted: dict[str, list[Window]] = defaultdict(list)
        for path, span in _ranked(recordings, names):
            omitted[path] += self.claim(path, span)
        return [
            replace(placed, omitted=tuple(sorted(windows)))
            if (windows := omitted.get(placed.path))
            else placed
            for placed in recordings
        ]

    def verdict(self, placed: Placed) -> Verdict:
        """The cause and the message for the time windows that other recordings already cover."""
        if not placed.omitted:
            return Verdict()
        others = first_few(sorted(self.owners[placed.path]), 2) or "another recording"
        if not placed.gives_pieces:
            return Verdict(Cause.COVERED, f"its time is covered by {others}.")
        return Verdict(Cause.OVERLAPS, f"overlaps {others}, from which those instants are counted.")
