"""Distance and damage by H3 cell. Each visit to a cell is counted alone, its residual repeated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray, Samples
from fatigue_udfs.counting.channels import Alone
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.damage_variance import damage_alone
from fatigue_udfs.counting.laws import CycleRule
from fatigue_udfs.jit import compiled

NO_PLACE = 0


class CellEntries(NamedTuple):
    """A batch's visits: the cell of each, and the row at which it is entered."""

    cells: IntArray
    entries: IntArray


def route_of(
    latitudes: Samples, longitudes: Samples, seconds: IntArray, resolution: int
) -> CellEntries:
    """The route of rows whose seconds start at these. A NaN is NO_PLACE."""
    import h3.api.basic_int as h3  # slow to load, and few fleets have positions

    pairs = zip(latitudes[seconds].tolist(), longitudes[seconds].tolist(), strict=True)
    cells = np.array(
        [NO_PLACE if math.isnan(a) else h3.latlng_to_cell(a, b, resolution) for a, b in pairs],
        np.int64,
    )
    entered = np.append(True, cells[1:] != cells[:-1])
    return CellEntries(cells[entered], seconds[entered])


@compiled
def _gained_by_joining(
    before: FloatArray, after: FloatArray, exponents: FloatArray, rule: CycleRule
) -> tuple[FloatArray, FloatArray]:
    """The damage that two padded residuals do together and not apart, and their joint residual."""
    before, after = before[~np.isnan(before)], after[~np.isnan(after)]
    joint, residual = damage_alone(np.concatenate((before, after)), exponents, rule)
    for side in (before, after):
        joint -= damage_alone(side, exponents, rule)[0]
    return joint, residual


def columns_of(cases: Sequence[LoadCase]) -> list[int]:
    """Where each load case's distance is among a visit's sums. Its contexts' damages follow."""
    return list(accumulate((1 + len(case.exponents) for case in cases), initial=0))[:-1]


def _padded(residuals: Sequence[FloatArray]) -> FloatArray:
    table = np.full((len(residuals), max(map(len, residuals))), np.nan)
    for row, residual in zip(table, residuals, strict=True):
        row[: len(residual)] = residual
    return table


@dataclass(frozen=True, eq=False)
class Visits:
    """Visits in order, with a row of `sums` each. More samples may join the first or the last.

    `first` and `last` have their residuals: a row per load case, padded with NaN. `known` is 1 in
    the distance of each load case that has a value at the last sample.
    """

    cells: IntArray
    sums: FloatArray
    first: FloatArray
    last: FloatArray
    known: FloatArray

    @classmethod
    def of(
        cls, cells: IntArray, distances_km: Sequence[FloatArray],
        counted: Sequence[Alone], known: Sequence[bool],
    ) -> "Visits":  # fmt: skip
        """Build the visits from each load case's distances and counts."""
        damages, firsts, lasts = zip(*counted, strict=True)
        sums = np.column_stack([*chain(*zip(distances_km, damages, strict=True))])
        marks = (
            [mark] + [0] * of_case.shape[1] for mark, of_case in zip(known, damages, strict=True)
        )
        return cls(cells, sums, _padded(firsts), _padded(lasts), np.fromiter(chain(*marks), float))

    def with_step(self, distance_km: float) -> "Visits":
        """Add the distance between the last sample and the next piece's first."""
        sums = self.sums.copy()
        sums[-1] += distance_km * self.known
        return replace(self, sums=sums)

    def ended(self) -> "Visits":
        """Close the last visit, so that later samples cannot join it."""
        cells, sums = np.append(self.cells, NO_PLACE), np.vstack([self.sums, 0 * self.known])
        return Visits(cells, sums, self.first, self.last[:, :0], 0 * self.known)

    def then(self, later: "Visits", cases: Sequence[LoadCase], *, abuts: bool) -> "Visits":
        """Add the visits that come next. If they abut, the first continues our last one."""
        if not abuts or self.cells[-1] != later.cells[0]:
            cells, sums = np.append(self.cells, later.cells), np.vstack([self.sums, later.sums])
            return Visits(cells, sums, self.first, later.last, later.known)
        shared, residuals = self.sums[-1] + later.sums[0], []
        ends = zip(cases, columns_of(cases), self.last, later.first, strict=True)
        for case, at, before, after in ends:
            gained, residual = _gained_by_joining(
                before, after, np.array(case.exponents), case.rule
            )
            shared[at + 1 : at + 1 + len(gained)] += gained
            residuals.append(residual)
        return Visits(
            np.append(self.cells, later.cells[1:]),
            np.vstack([self.sums[:-1], shared.clip(0), later.sums[1:]]),
            _padded(residuals) if len(self.cells) == 1 else self.first,
            _padded(residuals) if len(later.cells) == 1 else later.last,
            later.known,
        )

    def by_cell(self, among: slice = slice(None)) -> tuple[IntArray, FloatArray]:
        """The cells of these visits, and the sums of each."""
        cells, places = np.unique(self.cells[among], return_inverse=True)
        sums = np.zeros((len(cells), self.sums.shape[1]))
        np.add.at(sums, places, self.sums[among])
        return cells, sums

    def compact(self) -> "Visits":
        """Sum the visits by cell, but for the first and the last, which neighbours may continue."""
        if len(self.cells) < 4:
            return self
        cells, sums = self.by_cell(slice(1, -1))
        sums = np.vstack([self.sums[0], sums, self.sums[-1]])
        return replace(self, cells=np.hstack([self.cells[0], cells, self.cells[-1]]), sums=sums)
