"""Joining packed counts of stretches that follow one another, any number in one call."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import BoolArray, ByteArray, FloatArray, IntArray
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.damage_variance import (
    APART,
    Sections,
    compact_sections,
    join_sections,
    no_sections,
)
from fatigue_udfs.counting.four_point import close_cycles, push
from fatigue_udfs.counting.laws import CycleRule
from fatigue_udfs.counting.matrix import cells_of, summed
from fatigue_udfs.counting.packing import (
    MARK,
    PackedCounts,
    all_cells,
    damages_and_residual,
    decode,
    encode,
    end_to_end,
)
from fatigue_udfs.counting.pseudo_damage import cycle_damages
from fatigue_udfs.counting.residual import open_cycles
from fatigue_udfs.counting.summary import CountSummary
from fatigue_udfs.jit import compiled

_STACK_ROOM = 16
"""For so many turning points at first. The stack of a residual grows as it must."""


class CaseArrays(NamedTuple):
    """Load cases for compiled code. Case k has the `exponents` between `edges` k and k + 1.

    `rules` has the fields of each one's CycleRule as a row.
    """

    exponents: FloatArray
    edges: IntArray
    widths: FloatArray
    rules: FloatArray


@lru_cache(maxsize=16)
def case_arrays(cases: tuple[LoadCase, ...]) -> CaseArrays:
    """The load cases as arrays."""
    return CaseArrays(
        np.array([exponent for case in cases for exponent in case.exponents]),
        np.cumsum([0, *(len(case.exponents) for case in cases)]),
        np.array([case.class_width for case in cases]),
        np.array([case.rule for case in cases]),
    )


@compiled
def _rule(cases: CaseArrays, case: int) -> CycleRule:
    return CycleRule(cases.rules[case, 0], cases.rules[case, 1], cases.rules[case, 2])


@compiled
def _joined(
    counts: list[CountSummary], exponents: FloatArray, width: float, rule: CycleRule
) -> tuple[FloatArray, IntArray, FloatArray, int]:
    """Of the counts in turn: the damages, the cells that close between them, the residual, and the
    omitted cycles.
    """
    points = 0
    for count in counts:
        points += len(count.residual)
    residuals, at = np.empty(points), 0
    for count in counts:
        for value in count.residual:
            residuals[at], at = value, at + 1
    pairs, residual = close_cycles(residuals)
    damages, (new_cells, omitted) = (
        cycle_damages(pairs, exponents, rule),
        cells_of(pairs, width, rule.gate),
    )
    for count in counts:
        omitted += count.omitted_cycles
        for k in range(len(damages)):
            damages[k] += count.damages[k]
    return damages, new_cells, residual, omitted


@compiled
def _led_in(sections: Sections, lead_km: float, apart: bool) -> Sections:
    """Add the distance that leads into the first section. If `apart`, it joins no earlier one."""
    sections.lengths[0] += lead_km
    return Sections(
        APART if apart else sections.first, sections.last, sections.lengths, sections.damages,
        sections.first_residual, sections.last_residual, sections.sums,
    )  # fmt: skip


PIECE, TOTAL, PERIOD = range(3)
"""What a join is for. A piece keeps all its sections, and a total only running sums of the earlier
ones. A period reports damage alone, so it has neither sections nor a matrix."""


@compiled
def join_rows(
    counts: PackedCounts, leads_km: FloatArray, apart: BoolArray, cases: CaseArrays, purpose: int
) -> ByteArray:
    """The row of all these rows in turn.

    `leads_km`, of shape (rows, load cases), is the distance that leads into each row's first
    section. A row that is `apart` shares no section with the one before.
    """
    packed = [np.full(1, MARK, np.uint8)]
    for case in range(len(cases.widths)):
        exponents = cases.exponents[cases.edges[case] : cases.edges[case + 1]]
        rule = _rule(cases, case)
        parts = [decode(counts.data, at, False) for at in counts.starts[:, case]]
        damages, cells, residual, omitted = _joined(parts, exponents, cases.widths[case], rule)
        with_sections = [
            _led_in(parts[row].sections, leads_km[row, case], apart[row])
            for row in range(len(parts))
            if len(parts[row].sections.lengths) and purpose != PERIOD
        ]
        sections = join_sections(with_sections, exponents, rule) if with_sections else no_sections()
        if purpose == TOTAL:
            sections = compact_sections(sections)
        if purpose == PERIOD:
            cells, omitted = cells[:0], 0
        else:
            cells = all_cells(counts.data, counts.starts[:, case], cells)
        packed.append(encode(CountSummary(damages, summed(cells), residual, omitted, sections)))
    return end_to_end(packed)[0]


@compiled
def period_damages(
    counts: PackedCounts, edges: IntArray, cases: CaseArrays, policy: int, accumulates: bool
) -> FloatArray:
    """The damage of the rows between each two `edges`, with its residual closed by the policy.

    If it `accumulates`, each is the damage of all the rows up to there. The result has shape
    (periods, contexts).
    """
    result = np.empty((len(edges) - 1, len(cases.exponents)))
    for case in range(len(cases.widths)):
        first, rule = cases.edges[case], _rule(cases, case)
        exponents = cases.exponents[first : cases.edges[case + 1]]
        closed, depth = np.zeros(len(exponents)), 0
        stack, pairs = np.empty(_STACK_ROOM), np.empty(_STACK_ROOM)
        for period in range(len(result)):
            if not accumulates:
                closed[:], depth = 0, 0
            for at in counts.starts[edges[period] : edges[period + 1], case]:
                damages, residual = damages_and_residual(counts.data, at)
                if depth + len(residual) > len(stack):
                    stack = np.concatenate((stack, stack, residual))
                    pairs = np.empty_like(stack)
                depth, written = push(residual, stack, depth, pairs)
                if written:
                    damages += cycle_damages(
                        pairs[:written].reshape(written // 2, 2), exponents, rule
                    )
                for k in range(len(exponents)):
                    closed[k] += damages[k]
            open_pairs, weight = open_cycles(stack[:depth], policy)
            still_open = cycle_damages(open_pairs, exponents, rule)
            for k in range(len(exponents)):
                result[period, first + k] = closed[k] + weight * still_open[k]
    return result


@compiled
def largest_ranges(counts: PackedCounts) -> FloatArray:
    """Each count's maximum less its minimum, which its residual holds. Shaped as the `starts`."""
    ranges = np.zeros(counts.starts.shape)
    for row in range(len(ranges)):
        for case in range(len(ranges[row])):
            _, residual = damages_and_residual(counts.data, counts.starts[row, case])
            if len(residual):
                ranges[row, case] = max(residual) - min(residual)
    return ranges
