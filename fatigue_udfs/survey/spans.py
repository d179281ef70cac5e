"""When a recording has samples."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fatigue_udfs.recordings.times import DATED_NS


class Window(NamedTuple):
    """A vehicle's time from one nanosecond to another, both included."""

    vehicle_id: str
    start_ns: int
    end_ns: int


class Span(NamedTuple):
    """A stretch of one vehicle's samples with no gap."""

    vehicle_id: str
    start_ns: int
    end_ns: int
    samples: int
    own_clock: bool

    @property
    def window(self) -> Window:
        """The span's stretch of time."""
        return Window(self.vehicle_id, self.start_ns, self.end_ns)

    @property
    def dated(self) -> bool:
        """Whether its times surely mean the same in every recording."""
        return not self.own_clock and self.start_ns >= DATED_NS


def merge_spans(spans: Iterable[Span], max_gap_ns: int) -> tuple[Span, ...]:
    """The spans in order, with those that no gap parts made one."""
    result: list[Span] = []
    for span in sorted(spans):
        last = result[-1] if result else None
        if (
            last
            and last.vehicle_id == span.vehicle_id
            and span.start_ns - last.end_ns <= max_gap_ns
        ):
            result[-1] = last._replace(end_ns=span.end_ns, samples=last.samples + span.samples)
        else:
            result.append(span)
    return tuple(result)


def outside(span: Span, omitted: Iterable[Window]) -> Iterator[tuple[int, int]]:
    """The span's stretches outside the windows."""
    start = span.start_ns
    for window in omitted:
        if window.vehicle_id == span.vehicle_id and start <= window.start_ns <= span.end_ns:
            if window.start_ns > start:
                yield start, window.start_ns - 1
            start = window.end_ns + 1
    if start <= span.end_ns:
        yield start, span.end_ns
