"""The mergeable summary of a count, which holds no list of cycles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.damage_variance import Sections
from fatigue_udfs.counting.four_point import close_cycles
from fatigue_udfs.counting.laws import MeanTemperature
from fatigue_udfs.counting.matrix import cells_of, empty_matrix, spectrum, summed
from fatigue_udfs.counting.pseudo_damage import check_damage, cycle_damages
from fatigue_udfs.counting.residual import ResidualPolicy, residual_cycles

_NOTHING = np.empty(0)
NO_SECTIONS = Sections(0, 0, _NOTHING, np.empty((0, 0)), _NOTHING, _NOTHING, _NOTHING)


class CountSummary(NamedTuple):
    """One load case's closed cycles, as a damage per context and a matrix, and its residual."""

    damages: FloatArray
    matrix: IntArray
    residual: FloatArray
    omitted_cycles: int
    sections: Sections = NO_SECTIONS


def empty_summary(case: LoadCase) -> CountSummary:
    """The summary of no samples."""
    return CountSummary(np.zeros(len(case.exponents)), empty_matrix(), _NOTHING, 0)


@dataclass(frozen=True, eq=False)
class ClosedSummary:
    """A summary with its residual closed for reporting.

    Damages are per context of the load case. Each entry of `matrix` stands for `cycle_unit`
    cycles: the load case's own unit, or half of it where the residual is taken as half cycles.
    """

    damages: FloatArray
    binned_damages: FloatArray
    matrix: IntArray
    cycle_unit: float
    cycles: float
    omitted_cycles: float


def join(summaries: Sequence[CountSummary], case: LoadCase) -> CountSummary:
    """The exact summary of stretches of signal that follow one another, less their sections.

    `joining.py` does the same for any number of packed counts in one call.
    """
    if len(summaries) == 1:
        return summaries[0]
    pairs, residual = close_cycles(np.concatenate([_NOTHING, *(s.residual for s in summaries)]))
    cells, omitted = cells_of(pairs, case.class_width, case.gate)
    damages = cycle_damages(pairs, np.array(case.exponents), case.rule)
    return CountSummary(
        np.sum([damages, *(summary.damages for summary in summaries)], axis=0),
        summed(np.concatenate([cells, *(summary.matrix for summary in summaries)])),
        residual,
        omitted + sum(summary.omitted_cycles for summary in summaries),
    )


def fits_case(summary: CountSummary, case: LoadCase) -> bool:
    """Whether the damages lie between those of the matrix's lower and upper class edges.

    They need not if the summary was counted with another class width or other exponents.
    """
    if case.law:
        return True
    classes, cycles = spectrum(summary.matrix)
    edges = np.array([classes - 1, classes]) * case.class_width
    with np.errstate(over="ignore"):
        low, high = np.transpose([edges**m @ cycles for m in case.exponents])
    return bool(((low <= summary.damages * 1.000001) & (summary.damages <= high * 1.000001)).all())


def close(summary: CountSummary, case: LoadCase, policy: ResidualPolicy) -> ClosedSummary:
    """Add the residual's cycles, and compute damage from the range classes' upper edges too."""
    pairs, weight = residual_cycles(summary.residual, policy)
    cells, omitted_pairs = cells_of(pairs, case.class_width, case.gate)
    closed = summary.matrix if weight == 1 else summary.matrix * np.array([1, 1, 2])
    matrix = summed(np.concatenate([closed, cells])) if len(cells) else closed
    classes, cycles = spectrum(matrix)
    damages = summary.damages + weight * cycle_damages(pairs, np.array(case.exponents), case.rule)
    cycle_unit, weighted = weight * case.cycle_unit, cycles
    if isinstance(case.law, MeanTemperature):
        classes, hottest = (
            matrix[:, 0].astype(float),
            (matrix[:, 1].astype(float) + 1) * case.class_width,
        )
        weighted = matrix[:, 2] * case.law.acceleration(hottest)
    with np.errstate(over="ignore"):
        binned = cycle_unit * np.array(
            [weighted @ (classes * case.class_width) ** m for m in case.exponents]
        )
    binned = np.maximum(binned, damages)  # ranges on class edges differ by rounding alone
    for damage, exponent in zip(binned, case.exponents, strict=True):
        check_damage(damage, exponent)
    omitted = summary.omitted_cycles + weight * omitted_pairs
    total = cycle_unit * float(cycles.sum())
    return ClosedSummary(damages, binned, matrix, cycle_unit, total, omitted)
