"""The vectorised counting loop for one load case.

Turning points gather in a buffer that stays in the cache. Each sweep over it removes
every closable pair at once, without a branch. Four-point counting gives the same cycles in
whatever order they are removed, so the plain loop can finish what the sweeps leave.

Masks are computed in one loop and used in the next. Fused, each store's address would wait for
the comparison before it, which is much slower.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fatigue_udfs.arrays import FloatArray, IntArray, Samples
from fatigue_udfs.counting import simd
from fatigue_udfs.counting.class_edges import MEAN_SHIFT, RANGE_STRETCH
from fatigue_udfs.counting.four_point import push
from fatigue_udfs.counting.simd import LANES, WORD
from fatigue_udfs.jit import compiled_in_place, compiled_sum

BLOCK = 2048
"""Samples read at a time, and the number of waiting turning points that starts a sweep."""

RANGE_CLASSES, MEAN_CLASSES = 512, 520
"""The dense window of the matrix. Its stride is no power of two, to spread rows over the cache."""

OMITTED = RANGE_CLASSES * MEAN_CLASSES
OUTSIDE = OMITTED + 1
GRID_SIZE = OUTSIDE + WORD
"""After the window come the cycles below the gate, those outside it, and room to read a word."""

_ODD_BITS = ~0x5555555555555555
_ROOM = 2 * BLOCK + 2 * WORD


class Buffers(NamedTuple):
    """The kernel's working memory, which serves one count after another.

    A count adds its cycles to `grid`, and those beyond the grid's window to `outside`. The caller
    takes them out. The other buffers hold nothing from one call to the next.
    """

    grid: IntArray
    outside: FloatArray
    released: FloatArray
    points: FloatArray
    pairs: FloatArray
    combined: FloatArray
    ranges: FloatArray
    cells: NDArray[np.int32]
    masks: IntArray


def _on_cache_line(length: int) -> FloatArray:
    """An empty array that starts where a cache line does, so that no vector is split over two."""
    room = np.empty(length + 8)
    return room[-room.ctypes.data % 64 // 8 :][:length]


def buffers_for(samples: int) -> Buffers:
    """Buffers for signals of up to so many samples. Pages that are never touched cost nothing."""
    return Buffers(
        grid=np.zeros(GRID_SIZE, np.int64),
        outside=np.empty(samples),
        released=np.empty(samples + 1),
        points=_on_cache_line(_ROOM),
        pairs=_on_cache_line(_ROOM),
        combined=_on_cache_line(_ROOM),
        ranges=_on_cache_line(_ROOM),
        cells=np.empty(_ROOM, np.int32),
        masks=np.empty(_ROOM // WORD, np.int64),
    )


@compiled_in_place
def combine(x: Samples, y: Samples, wx: float, wy: float, out: FloatArray) -> None:
    """Write `wx x + wy y` to `out`."""
    for i in range(len(x)):
        out[i] = wx * x[i] + wy * y[i]


@compiled_in_place
def _turning_points(
    signal: Samples, masks: IntArray, points: FloatArray, n: int, rising: int
) -> tuple[int, int, bool]:
    """Append to `points[:n]` the turning points of `signal[:-1]`, a whole number of words.

    `rising` says whether the step into the first sample rose. A flat step counts as falling,
    so a plateau in a rise leaves two equal points, which later close as a cycle of range 0.
    Returns the new `n` and `rising`, and whether there was a NaN.
    """
    words, turns_found, nan = len(signal) // WORD, 0, False
    for word in range(words):
        rises = simd.greater(signal, word * WORD + 1, word * WORD)
        nan |= simd.has_nan(signal, word * WORD)
        masks[word] = rises ^ (2 * rises + rising)
        turns_found += simd.count_bits(masks[word])
        rising = rises >> (WORD - 1) & 1
    if turns_found > 14 * words:  # dense: move every sample, and keep the turning points
        for word in range(words):
            mask = masks[word]
            for k in range(0, WORD, LANES):
                turns = mask >> k & 15
                simd.store(points, n, simd.partition(signal, word * WORD + k, turns))
                n += simd.count_bits(turns)
    else:  # sparse: fetch them eight at a time, which is nearly always once
        for word in range(words):
            mask, at = masks[word], n
            n += simd.count_bits(mask)
            while at < n:
                for k in range(8):
                    sample = word * WORD + simd.first_bit(mask)
                    points[np.uint64(at + k)] = signal[np.uint64(sample)]
                    mask &= mask - 1
                at += 8
    return n, rising, nan


@compiled_in_place
def _without_slopes(points: FloatArray, first: int, stop: int) -> int:
    """Drop from `points[first:stop]` those on a strict rise or fall, and return the new stop.

    The plain loop would pass over them too, but at the cost of a branch that it cannot predict.
    """
    n, before = first + 1, points[first]
    for i in range(first + 1, stop - 1):
        point, after = points[np.uint64(i)], points[np.uint64(i + 1)]
        on_slope = (before < point) & (point < after) | (before > point) & (point > after)
        points[np.uint64(n)], n, before = point, n + 1 - on_slope, point
    points[n] = points[stop - 1]
    return min(n + 1, stop)


@compiled_in_place
def _sweep(points: FloatArray, n: int, masks: IntArray, pairs: FloatArray) -> int:
    """Move closable pairs from `points[:n]` to the end of `pairs`; return how many points stay.

    A pair closes where the ranges stop shrinking, so two pairs never share a point. An equal
    range counts as shrinking after a valley but not after a peak: either way the pair closes.
    """
    valleys = _ODD_BITS if points[0] >= points[1] else ~_ODD_BITS
    words, shrank, closed = (n - 2) // WORD, 0, 0
    for word in range(words):
        shrinks = simd.greater(points, word * WORD, word * WORD + 2) ^ valleys
        closes = (2 * shrinks + shrank) & ~shrinks
        masks[word] = ~(closes | 2 * closes | closed)
        shrank, closed = shrinks >> (WORD - 1) & 1, closes >> (WORD - 1) & 1
    kept, top = 0, len(pairs) - LANES
    for word in range(words):
        mask = masks[word]
        for k in range(0, WORD, LANES):
            stays = mask >> k & 15
            parted = simd.partition(points, word * WORD + k, stays)
            simd.store(points, kept, parted)
            simd.store(pairs, top + kept - k, parted)
            kept += simd.count_bits(stays)
        top -= WORD
    if closed:
        pairs[top + kept + LANES - 1] = points[words * WORD]
    for i in range(words * WORD + closed, n):
        points[np.uint64(kept)] = points[np.uint64(i)]
        kept += 1
    return kept


@compiled_sum
def power_sum(ranges: FloatArray, exponent: float) -> float:
    """The sum of range^exponent. The usual whole exponents need no call to `pow`."""
    total = 0.0
    if exponent == 4:
        for i in range(len(ranges)):
            total += ranges[i] ** 4
    elif exponent == 8:
        for i in range(len(ranges)):
            total += ranges[i] ** 8
    elif exponent == int(exponent) and exponent < 16:
        m = int(exponent)
        for i in range(len(ranges)):
            r = ranges[i]
            low = (r if m & 1 else 1.0) * (r**2 if m & 2 else 1.0)
            total += low * (r**4 if m & 4 else 1.0) * (r**8 if m & 8 else 1.0)
    else:
        for i in range(len(ranges)):
            total += ranges[i] ** exponent
    return total


@compiled_in_place
def _classify(
    pairs: FloatArray,
    width: float,
    gate: float,
    origin: float,
    ranges: FloatArray,
    cells: NDArray[np.int32],
) -> None:
    """Each cycle's range (0 below the gate) and its place in the grid. Row 0 is never read."""
    for i in range(len(pairs) // 2):
        a, b = pairs[2 * i], pairs[2 * i + 1]
        high, low = (a, b) if a > b else (b, a)
        size = high - low
        row = np.ceil(size / (width * RANGE_STRETCH))
        column = np.floor((high + low) / (2 * width) + MEAN_SHIFT) - origin
        inside = (row < RANGE_CLASSES) & (column >= 0) & (column < MEAN_CLASSES)
        cells[i] = np.int32(row * MEAN_CLASSES + column if inside else OUTSIDE)
        ranges[i] = size
    if gate > 0:
        for i in range(len(pairs) // 2):
            if 0 < ranges[i] < gate:
                cells[i], ranges[i] = OMITTED, 0.0


@compiled_in_place
def _record_some(
    pairs: FloatArray, width: float, gate: float, origin: float,
    exponents: FloatArray, damages: FloatArray, buffers: Buffers,
) -> None:  # fmt: skip
    grid, outside, ranges, cells = buffers.grid, buffers.outside, buffers.ranges, buffers.cells
    cycles, spilled = len(pairs) // 2, grid[OUTSIDE]
    _classify(pairs, width, gate, origin, ranges, cells)
    for i in range(cycles):
        grid[np.uint32(cells[i])] += 1
    for k in range(len(exponents)):
        damages[k] += power_sum(ranges[:cycles], exponents[k])
    if grid[OUTSIDE] > spilled:
        for i in range(cycles):
            if cells[i] == OUTSIDE:
                outside[2 * spilled], outside[2 * spilled + 1] = pairs[2 * i], pairs[2 * i + 1]
                spilled += 1


@compiled_in_place
def record(
    pairs: FloatArray, width: float, gate: float, origin: float,
    exponents: FloatArray, damages: FloatArray, buffers: Buffers,
) -> None:  # fmt: skip
    """Add cycles to the damages and the grid; those beyond its window go to `outside`."""
    for at in range(0, len(pairs), _ROOM):
        _record_some(pairs[at : at + _ROOM], width, gate, origin, exponents, damages, buffers)


@compiled_in_place
def count_block(
    x: Samples, y: Samples, wx: float, wy: float, width: float, gate: float, origin: float,
    exponents: FloatArray, damages: FloatArray, buffers: Buffers, stack: FloatArray,
) -> int:  # fmt: skip
    """Count `wx x + wy y`, adding its closed cycles to `damages` and to the `buffers`.

    Returns the length of the residual left in `stack`, or -1 if a sample is NaN. The
    signal must not be empty, and `stack` needs room for as many values as it has.
    `origin` is the mean class of the grid's first column.
    """
    points, pairs, combined, masks = buffers.points, buffers.pairs, buffers.combined, buffers.masks
    stack[0] = wx * x[0] + wy * y[0]
    # Plain literals would make Numba compile the callees a second time.
    zero: int = np.int64(0)  # type: ignore[assignment]
    start, depth, n, rising = zero, zero + 1, zero, zero
    end = (len(x) - 1) // WORD * WORD
    while True:
        stop = min(start + BLOCK, end)
        if wx == 1 and wy == 0:
            n, rising, nan = _turning_points(x[start : stop + 1], masks, points, n, rising)
        else:
            combine(x[start : stop + 1], y[start : stop + 1], wx, wy, combined)
            n, rising, nan = _turning_points(combined[: stop + 1 - start], masks, points, n, rising)
        last, start = stop == end, stop
        stalled = False
        while not stalled and n >= (2 * WORD if last else BLOCK):
            kept = _sweep(points, n, masks, pairs)
            closed = pairs[_ROOM - (n - kept) :]
            record(closed, width, gate, origin, exponents, damages, buffers)
            stalled, n = 16 * (n - kept) < n, kept
        if last:
            combine(x[end:], y[end:], wx, wy, points[n:])
            for sample in points[n : n + len(x) - end]:
                nan |= np.isnan(sample)
            n = _without_slopes(points, n, n + len(x) - end)
        if nan:
            return -1
        if stalled or last:
            depth, written = push(points[:n], stack, depth, buffers.released)
            record(buffers.released[:written], width, gate, origin, exponents, damages, buffers)
            n = 0
        if last:
            return depth
