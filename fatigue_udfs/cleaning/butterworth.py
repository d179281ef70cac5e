"""A Butterworth low-pass filter, forwards and backwards, on an array of rows by LANES channels.

Its sections come from the bilinear transform. Each works on the difference from its first row, so
it starts at rest and a constant stays exact.
"""

import math
from typing import Any

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.cleaning.lanes import add, add_scaled, load, store, subtract, zeros
from fatigue_udfs.jit import compiled_in_place

Section = tuple[float, float, float]
"""The a1 and a2 of (1 + z)^2 / (1 + a1 z + a2 z^2), and the gain that lets a constant pass."""


@compiled_in_place
def _section(k: float, order: int, number: int) -> Section:
    """One second-order section. `k` is the tangent of π times the cutoff a sample."""
    damping = 2 * k * math.sin(math.pi * (2 * number + 1) / (2 * order))
    a0 = 1 + damping + k * k
    a1, a2 = 2 * (k * k - 1) / a0, (1 - damping + k * k) / a0
    return a1, a2, (1 + a1 + a2) / 4


@compiled_in_place
def _step(section: Section, x: Any, near: Any, far: Any) -> tuple[Any, Any, Any]:
    """One row through a section, less its gain. Returns what comes out, and the next state."""
    a1, a2, _ = section
    y = add(x, near)
    return y, add_scaled(add_scaled(far, 2.0, x), -a1, y), add_scaled(x, -a2, y)


@compiled_in_place
def _second_order(rows: FloatArray, section: Section, start: int, stop: int, way: int) -> None:
    """One section, in place."""
    level, near, far = load(rows, start), zeros(), zeros()
    for row in range(start, stop, way):
        filtered, near, far = _step(section, subtract(load(rows, row), level), near, far)
        store(rows, row, add_scaled(level, section[2], filtered))


@compiled_in_place
def _fourth_order(
    rows: FloatArray, first: Section, second: Section, start: int, stop: int, way: int
) -> None:
    """Two sections in one pass. Each row waits for the one before, so the second is nearly free."""
    level, near, far, next_near, next_far = load(rows, start), zeros(), zeros(), zeros(), zeros()
    for row in range(start, stop, way):
        between, near, far = _step(first, subtract(load(rows, row), level), near, far)
        filtered, next_near, next_far = _step(second, between, next_near, next_far)
        store(rows, row, add_scaled(level, first[2] * second[2], filtered))


@compiled_in_place
def _first_order(rows: FloatArray, a1: float, start: int, stop: int, way: int) -> None:
    """(1 + z) / (1 + a1 z) in place, scaled to pass a constant."""
    level, near, gain = load(rows, start), zeros(), (1 + a1) / 2
    for row in range(start, stop, way):
        x = subtract(load(rows, row), level)
        y = add(x, near)
        near = add_scaled(x, -a1, y)
        store(rows, row, add_scaled(level, gain, y))


@compiled_in_place
def filter_both_ways(rows: FloatArray, padding: int, order: int, cutoff_per_sample: float) -> None:
    """Filter in place. The first and last `padding` rows are room to mirror the signal into.

    An odd extension would keep each end sample as it is, noise and all.
    """
    first, last, k = padding, len(rows) - 1 - padding, math.tan(math.pi * cutoff_per_sample)
    for row in range(1, padding + 1):
        store(rows, first - row, load(rows, first + row))
        store(rows, last + row, load(rows, last - row))
    for way in (1, -1):
        start, stop = (0, len(rows)) if way == 1 else (len(rows) - 1, first - 1)
        for number in range(0, order // 2, 2):
            section = _section(k, order, number)
            if number + 1 < order // 2:
                _fourth_order(rows, section, _section(k, order, number + 1), start, stop, way)
            else:
                _second_order(rows, section, start, stop, way)
        if order % 2:
            _first_order(rows, (k - 1) / (k + 1), start, stop, way)
