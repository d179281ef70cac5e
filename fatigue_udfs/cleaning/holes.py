"""Where a channel counts as measured, though some rows have no sample of it."""

from dataclasses import dataclass, field

import numpy as np

from fatigue_udfs.arrays import BoolArray, IntArray, Samples
from fatigue_udfs.jit import compiled
from fatigue_udfs.recordings.batch import SPEED, Batch
from fatigue_udfs.recordings.gaps import ANY_STEP_NS, marked_rows, stretch_edges

# In a channel's own steps: one lost sample is bridged, and two are not.
_WITHIN, _AT_ENDS = 2.5, 1.5


FIRST, STOP, BRIDGED, STRETCH_FIRST, STRETCH_STOP = range(5)
"""The columns of holes: their rows, whether they are bridged, and the rows of their stretch."""


@compiled
def _holes(missing: IntArray, edges: IntArray) -> IntArray:
    """The runs of these rows, cut at the `edges` of stretches. None is bridged yet."""
    holes, n, stretch = np.zeros((len(missing), 5), np.int64), 0, 0
    for row in missing:
        while edges[stretch + 1] <= row:
            stretch += 1
        if not n or holes[n - 1, STOP] != row or row == edges[stretch]:
            holes[n, FIRST] = row
            holes[n, STRETCH_FIRST], holes[n, STRETCH_STOP] = edges[stretch], edges[stretch + 1]
            n += 1
        holes[n - 1, STOP] = row + 1
    return holes[:n]


@compiled
def _step_ns(time_ns: IntArray, earlier: int, later: int, hole: IntArray, longest_ns: int) -> int:
    """The step between two samples; 0 if either is outside the hole's stretch, or too far off."""
    if earlier < hole[STRETCH_FIRST] or later >= hole[STRETCH_STOP]:
        return 0
    step_ns = int(time_ns[later] - time_ns[earlier])
    return step_ns if step_ns <= longest_ns else 0


@compiled
def _judge(time_ns: IntArray, holes: IntArray, always_ns: int, longest_ns: int) -> None:
    """Mark each hole that is bridged, going by the steps either side of it."""
    for k in range(len(holes)):
        before, after = holes[k, FIRST] - 1, holes[k, STOP]
        earlier = holes[k - 1, FIRST] - 1 if k and holes[k - 1, STOP] == before else before - 1
        meets_next = k + 1 < len(holes) and holes[k + 1, FIRST] == after + 1
        later = holes[k + 1, STOP] if meets_next else after + 1
        own_ns = max(
            _step_ns(time_ns, earlier, before, holes[k], longest_ns),
            _step_ns(time_ns, after, later, holes[k], longest_ns),
        )
        at_start, at_end = before < holes[k, STRETCH_FIRST], after == holes[k, STRETCH_STOP]
        if at_start or at_end:
            allowed_ns = _AT_ENDS * own_ns
        else:
            allowed_ns = _WITHIN * own_ns if own_ns else longest_ns
        step_ns = time_ns[after - at_end] - time_ns[before + at_start]
        fits = step_ns <= min(max(allowed_ns, always_ns), longest_ns)
        holes[k, BRIDGED] = fits and not (at_start and at_end)


@compiled
def _fill(time_ns: IntArray, values: Samples, holes: IntArray) -> None:
    for first, stop, bridged, stretch_first, stretch_stop in holes:
        before, after = first - 1, stop
        if not bridged:
            values[first:stop] = np.nan
        elif first == stretch_first or stop == stretch_stop:
            values[first:stop] = values[after if first == stretch_first else before]
        else:
            slope = (values[after] - values[before]) / (time_ns[after] - time_ns[before])
            for row in range(first, stop):
                values[row] = values[before] + slope * (time_ns[row] - time_ns[before])


@compiled
def _runs(edges: IntArray, holes: IntArray) -> IntArray:
    """The stretches between `edges`, less the holes that end them or are not bridged."""
    runs, n, k = np.empty((len(edges) + len(holes), 2), np.int64), 0, 0
    for stretch in range(len(edges) - 1):
        first, stop = edges[stretch], edges[stretch + 1]
        while k < len(holes) and holes[k, FIRST] < stop:
            is_at_end = holes[k, FIRST] == edges[stretch] or holes[k, STOP] == stop
            if is_at_end or not holes[k, BRIDGED]:
                runs[n, 0], runs[n, 1] = first, holes[k, FIRST]
                n, first = n + (first < holes[k, FIRST]), holes[k, STOP]
            k += 1
        runs[n, 0], runs[n, 1] = first, stop
        n += first < stop
    return runs[:n]


@dataclass(frozen=True)
class Bridging:
    """A hole up to `always_ns` is bridged, and one beyond `longest_ns` never is.

    Between the two, it depends on the channel's own rate, so that a slow channel is whole and a
    fast one with dropouts is not. Speed changes slowly, and is always bridged up to `longest_ns`.
    The work follows the number of missing samples, and not the number of rows. A stretch of rows
    `ends_at_gaps`, unless they are a line on which holes already stand for the gaps.
    """

    always_ns: int
    longest_ns: int
    ends_at_gaps: bool = True
    _judged: dict[str, tuple[BoolArray, IntArray]] = field(default_factory=dict, compare=False)
    _edges: list[IntArray] = field(default_factory=list, compare=False)

    def edges(self, block: Batch) -> IntArray:
        """The first row of each of the block's stretches with no gap, and the number of rows."""
        if not self._edges or self._edges[0] is not block.time_ns:
            gap_ns = self.longest_ns if self.ends_at_gaps else ANY_STEP_NS
            self._edges[:] = block.time_ns, stretch_edges(block.time_ns, gap_ns)
        return self._edges[1]

    def _holes(self, block: Batch, channel: str) -> IntArray:
        if channel not in block.holes:
            return np.empty((0, 5), np.int64)
        mask = block.holes[channel]  # a step that adds holes replaces it
        if channel not in self._judged or self._judged[channel][0] is not mask:
            holes = _holes(marked_rows(mask), self.edges(block))
            always_ns = self.longest_ns if channel == SPEED else self.always_ns
            _judge(block.time_ns, holes, always_ns, self.longest_ns)
            self._judged[channel] = mask, holes
        return self._judged[channel][1]

    def bounds(self, block: Batch, channel: str) -> IntArray:
        """Each run of samples with no gap and only bridged holes: its first row, and its stop."""
        return _runs(self.edges(block), self._holes(block, channel))

    def stretches(self, stretch: Batch, channel: str) -> list[IntArray]:
        """The rows of the channel's own samples, cut at the holes that are not bridged."""
        sampled_rows = stretch.own_rows(channel)
        return [
            sampled_rows[slice(*ends)]
            for ends in np.searchsorted(sampled_rows, self.bounds(stretch, channel))
        ]

    def fill(self, stretch: Batch, channel: str) -> None:
        """Interpolate in place across the bridged holes. A straight line makes no new peak."""
        _fill(stretch.time_ns, stretch.channels[channel], self._holes(stretch, channel))
