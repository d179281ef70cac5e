"""A batch's sections for the scatter of damage: the minutes of its clock, and their distances.

Kilometres would depend on where a recording starts. Minutes are the same however it is cut.
"""

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.counting.channels import Cuts
from fatigue_udfs.jit import compiled
from fatigue_udfs.recordings.gaps import rows_before

_MINUTE_NS = 60 * 10**9


@compiled
def _minute_starts(time_ns: IntArray, edges: IntArray) -> IntArray:
    """Within each piece, the first row of each minute that has one."""
    starts = [edges[0]]
    for piece in range(len(edges) - 1):
        row, stop = edges[piece], edges[piece + 1]
        while row < stop:
            next_minute_ns = (time_ns[row] // _MINUTE_NS + 1) * _MINUTE_NS
            row += rows_before(time_ns[row:stop], next_minute_ns)
            starts.append(row)
    return np.array(starts[:-1])


def minute_cuts(time_ns: IntArray, edges: IntArray, steps_km: FloatArray | None) -> Cuts:
    """The cuts of the pieces between `edges`. `steps_km` is any distance up to each row."""
    if steps_km is None:
        return Cuts(edges, edges[:0], np.empty(0), edges[:0])
    starts = _minute_starts(time_ns, edges)
    return Cuts(edges, starts, np.add.reduceat(steps_km, starts), time_ns[starts] // _MINUTE_NS)


def cuts_without(cuts: Cuts, steps_km: FloatArray, dropped: IntArray, unknown: IntArray) -> Cuts:
    """The cuts among the rows that are not `dropped`, less the `unknown` rows' distance."""

    def among_kept(rows: IntArray) -> IntArray:
        return rows - np.searchsorted(dropped, rows)

    edges, lengths = among_kept(np.append(cuts.sections, cuts.pieces[-1])), cuts.section_lengths
    left = np.flatnonzero(np.diff(edges))
    if len(lengths):
        minutes = np.searchsorted(cuts.sections, unknown, "right") - 1
        lengths = np.maximum(lengths - np.bincount(minutes, steps_km[unknown], len(lengths)), 0)
    visits = [among_kept(entries) for entries in cuts.visits]
    return Cuts(
        among_kept(cuts.pieces), edges[left], lengths[left], cuts.section_numbers[left], visits
    )
