"""The cycles of a signal that repeats, each with the rows at which it turns."""

from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.jit import compiled


class Loops(NamedTuple):
    """`rows` are the signal's turns in order, and the other two hold places among them.

    `origins` has for each turn the one at which its branch began, or -1. `closed`, of shape
    (cycles, 2), has the two turns of each cycle.
    """

    rows: IntArray
    origins: IntArray
    closed: IntArray


@compiled
def _loops(signal: FloatArray, first: int) -> tuple[IntArray, IntArray, IntArray]:
    size = len(signal)
    rows, turns = np.full(size + 1, first), 1
    for k in range(1, size + 1):
        row = (first + k) % size
        value, last = signal[row], signal[rows[turns - 1]]
        if value != last:
            goes_on = turns > 1 and (value > last) == (last > signal[rows[turns - 2]])
            turns += not goes_on
            rows[turns - 1] = row
    values, origins, stack = signal[rows[:turns]], np.full(turns, -1), np.empty(turns, np.int64)
    closed, depth, loops = np.empty((turns // 2, 2), np.int64), 0, 0
    for k in range(turns):
        while depth >= 2:
            older, newer = stack[depth - 2], stack[depth - 1]
            if abs(values[k] - values[newer]) < abs(values[older] - values[newer]):
                break
            closed[loops, 0], closed[loops, 1] = older, newer
            depth, loops = depth - 2, loops + 1
        if depth:
            origins[k] = stack[depth - 1]
        stack[depth] = k
        depth += 1
    return rows[:turns], origins, closed[:loops]


def loops_from(signal: FloatArray, first: int) -> Loops:
    """Read the signal from row `first` round to it again. From an extreme, every cycle closes."""
    return Loops(*_loops(np.ascontiguousarray(signal), first))
