"""The kernel run over many pieces in one call, and within a piece part by part.

Parts let the damage of a minute or a place come at little cost.
"""

from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import ByteArray, FloatArray, IntArray, Samples
from fatigue_udfs.counting.class_edges import MEAN_SHIFT
from fatigue_udfs.counting.damage_variance import Sections, damage_alone, no_sections
from fatigue_udfs.counting.four_point import close_cycles
from fatigue_udfs.counting.kernel import (
    MEAN_CLASSES,
    OMITTED,
    OUTSIDE,
    RANGE_CLASSES,
    Buffers,
    count_block,
    record,
)
from fatigue_udfs.counting.laws import CycleRule
from fatigue_udfs.counting.matrix import cells_of, drain_grid, summed
from fatigue_udfs.counting.packing import encode, end_to_end
from fatigue_udfs.counting.pseudo_damage import cycle_damages
from fatigue_udfs.counting.summary import CountSummary
from fatigue_udfs.jit import compiled, compiled_in_place

_LARGEST_CLASS = 2**51


class Signal(NamedTuple):
    """A load case's signal `wx x + wy y`, and how it is counted."""

    x: Samples
    y: Samples
    wx: float
    wy: float
    width: float
    rule: CycleRule
    exponents: FloatArray


class Parts(NamedTuple):
    """The runs of samples between `edges`, none of them empty, each counted by itself.

    `closed` gets their closed cycles' damages, shape (parts, contexts). `residuals` gets their
    residuals end to end, and `ends` the edges of those.
    """

    edges: IntArray
    closed: FloatArray
    residuals: FloatArray
    ends: IntArray


class Outline(NamedTuple):
    """How parts make up sections and pieces. Each array of edges ends with the total.

    `pieces` and `sections` are edges among the parts, and `piece_sections` among the sections.
    """

    pieces: IntArray
    sections: IntArray
    piece_sections: IntArray
    section_lengths: FloatArray
    section_numbers: IntArray


@compiled_in_place
def _origin(signal: Signal, start: int, stop: int) -> float:
    """The mean class for the grid's first column, so that its middle is at the signal's level."""
    total, rows = 0.0, range(start, stop, (stop - start) // 16 + 1)
    for row in rows:
        total += signal.wx * signal.x[row] + signal.wy * signal.y[row]
    return float(np.floor(total / len(rows) / signal.width) - MEAN_CLASSES // 2)


@compiled
def _drained(grid: IntArray, low: float, high: float, width: float, origin: float) -> IntArray:
    """The grid's matrix. The signal's extremes bound the part of the grid that is in use."""
    rows = min(int(np.ceil((high - low) / width)) + 1, RANGE_CLASSES)
    first = max(int(np.floor(low / width) - origin), 0)
    stop = min(int(np.floor(high / width + MEAN_SHIFT) - origin) + 1, MEAN_CLASSES)
    return drain_grid(grid, rows, first, stop, int(origin))


@compiled
def _closed_pairs(signal: Signal, rows: slice) -> FloatArray:
    x, y = signal.x[rows], signal.y[rows]
    samples = np.empty(len(x))
    for row in range(len(x)):
        samples[row] = signal.wx * x[row] + signal.wy * y[row]
    return close_cycles(samples)[0]


@compiled_in_place
def _count_parts(
    signal: Signal, parts: Parts, first: int, stop: int, origin: float, buffers: Buffers
) -> bool:
    """Count each of these parts by itself. False if a sample is NaN."""
    x, y, wx, wy, width, rule, exponents = signal
    edges, closed, residuals, ends = parts
    for j in range(first, stop):
        rows = slice(edges[j], edges[j + 1])
        points = count_block(
            x[rows], y[rows], wx, wy, width, rule.gate, origin, exponents, closed[j], buffers,
            residuals[ends[j] :],  # no residual is longer than its signal, so this has room
        )  # fmt: skip
        if points < 0:
            return False
        ends[j + 1] = ends[j] + points
    return True


@compiled
def count_piece(
    signal: Signal, parts: Parts, first: int, stop: int, buffers: Buffers
) -> tuple[CountSummary, float]:
    """Count the parts from `first` to before `stop` as one signal, with no sections.

    Beside the summary comes 0, or else a sample that no class can hold, such as a NaN. The summary
    is then void, and the grid is not left empty.
    """
    width, rule, exponents, grid = signal.width, signal.rule, signal.exponents, buffers.grid
    edges, closed, residuals, ends = parts
    nothing = CountSummary(
        np.zeros(len(exponents)), np.empty((0, 3), np.int64), np.empty(0), 0, no_sections()
    )
    if first == stop:
        return nothing, 0.0
    origin = _origin(signal, edges[first], edges[stop])
    if not _count_parts(signal, parts, first, stop, origin, buffers):
        return nothing, np.inf
    if rule.activation_k:  # the vectorised kernel cannot weigh a cycle by its mean
        for j in range(first, stop):
            closed[j] = cycle_damages(
                _closed_pairs(signal, slice(edges[j], edges[j + 1])), exponents, rule
            )
    pairs, residual = close_cycles(residuals[ends[first] : ends[stop]])
    low, high = min(residual), max(residual)
    if not max(-low, high) < _LARGEST_CLASS * width:
        return nothing, low if -low > high else high
    damages = cycle_damages(pairs, exponents, rule)
    record(pairs.reshape(pairs.size), width, rule.gate, origin, exponents[:0], damages, buffers)
    matrix = _drained(grid, low, high, width, origin)
    for j in range(first, stop):
        for k in range(len(exponents)):
            damages[k] += closed[j, k]
    spilled = buffers.outside[: 2 * grid[OUTSIDE]].reshape(grid[OUTSIDE], 2)
    cells, omitted = cells_of(spilled, width, rule.gate)
    omitted, grid[OMITTED], grid[OUTSIDE] = omitted + grid[OMITTED], 0, 0
    if len(cells):
        matrix = summed(np.concatenate((matrix, cells)))
    return CountSummary(damages, matrix, residual, omitted, nothing.sections), 0.0


@compiled
def sections_alone(
    parts: Parts, edges: IntArray, exponents: FloatArray, rule: CycleRule
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The damages of sections with their residuals repeated, and the outer two's residuals.

    A section is the counted parts between two `edges`, and may be empty.
    """
    alone = np.empty((len(edges) - 1, len(exponents)))
    first = residual = np.empty(0)
    for j in range(len(alone)):
        points = parts.residuals[parts.ends[edges[j]] : parts.ends[edges[j + 1]]]
        repeated, residual = damage_alone(points, exponents, rule)
        for k in range(len(exponents)):
            closed = 0.0
            for part in range(edges[j], edges[j + 1]):
                closed += parts.closed[part, k]
            alone[j, k] = closed + repeated[k]
        first = residual if j == 0 else first
    return alone, first, residual


@compiled
def count_pieces(
    signal: Signal, parts: Parts, outline: Outline, buffers: Buffers
) -> tuple[ByteArray, IntArray, FloatArray, float]:
    """Each piece's count, packed end to end, and the edges of those.

    After them come the sum of the pieces' damages, and what `count_piece` says of a bad sample.
    """
    packed, damages, bad_sample = [np.empty(0, np.uint8)], np.zeros(len(signal.exponents)), 0.0
    for piece in range(len(outline.pieces) - 1):
        count, bad_sample = count_piece(
            signal, parts, outline.pieces[piece], outline.pieces[piece + 1], buffers
        )
        if bad_sample != 0:
            break
        first, stop = outline.piece_sections[piece], outline.piece_sections[piece + 1]
        sections = count.sections
        if first < stop:
            alone, first_residual, last_residual = sections_alone(
                parts, outline.sections[first : stop + 1], signal.exponents, signal.rule
            )
            sections = Sections(
                outline.section_numbers[first], outline.section_numbers[stop - 1],
                outline.section_lengths[first:stop], alone, first_residual, last_residual,
                sections.sums,
            )  # fmt: skip
        packed.append(
            encode(
                CountSummary(
                    count.damages, count.matrix, count.residual, count.omitted_cycles, sections
                )
            )
        )
        for k in range(len(damages)):
            damages[k] += count.damages[k]
    data, edges = end_to_end(packed)
    return data, edges[1:], damages, bad_sample
