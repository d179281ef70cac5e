"""All that simply adds up over stretches of driving: samples, time, distance and losses."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.jit import compiled
from fatigue_udfs.pieces.data_loss import DataLoss, Skipped
from fatigue_udfs.pieces.statistics import SPEED_STATISTICS

_SPEED_SUMS = 2 * len(SPEED_STATISTICS)


@compiled
def _sum_of_rows(values: NDArray[Any], rows: IntArray) -> NDArray[Any]:
    total = np.zeros((1, values.shape[1]), values.dtype)
    for row in rows:
        for column in range(values.shape[1]):
            total[0, column] += values[row, column]
    return total


@dataclass(frozen=True)
class Extents:
    """A row for each stretch. The properties are views of two arrays, so that one sum does all.

    Those of what is skipped have a column for each of the `cases`. `cleaned` has one for each of
    the `steps`, which are pairs of a channel and a cleaning step. An unknown distance is NaN.
    """

    cases: tuple[LoadCase, ...]
    steps: Sequence[tuple[str, str]]
    integers: IntArray
    reals: FloatArray

    @classmethod
    def zeros(
        cls, rows: int, cases: tuple[LoadCase, ...], steps: Sequence[tuple[str, str]]
    ) -> "Extents":
        """So many stretches of no driving."""
        integers = np.zeros((rows, 2 + 2 * len(cases) + len(steps)), np.int64)
        return cls(cases, steps, integers, np.zeros((rows, 1 + len(cases) + _SPEED_SUMS)))

    @property
    def samples(self) -> IntArray:
        """Rows recorded."""
        return self.integers[:, 0]

    @property
    def duration_ns(self) -> IntArray:
        """Time recorded, less the gaps."""
        return self.integers[:, 1]

    @property
    def skipped_samples(self) -> IntArray:
        """Rows at which a load case has no sample."""
        return self.integers[:, 2 : 2 + len(self.cases)]

    @property
    def skipped_ns(self) -> IntArray:
        """Time over which a load case is not valid."""
        return self.integers[:, 2 + len(self.cases) : 2 + 2 * len(self.cases)]

    @property
    def cleaned(self) -> IntArray:
        """Samples that a step removed or filtered."""
        return self.integers[:, 2 + 2 * len(self.cases) :]

    @property
    def distance_km(self) -> FloatArray:
        """Distance driven."""
        return self.reals[:, 0]

    @property
    def skipped_km(self) -> FloatArray:
        """Distance over which a load case is not valid."""
        return self.reals[:, 1:-_SPEED_SUMS]

    @property
    def speed_sums(self) -> FloatArray:
        """The sums from which the means of speed come, as in `statistics.speed_sums`."""
        return self.reals[:, -_SPEED_SUMS:]

    def __getitem__(self, rows: slice | IntArray | BoolArray) -> "Extents":
        return Extents(self.cases, self.steps, self.integers[rows], self.reals[rows])

    def __add__(self, other: "Extents") -> "Extents":
        integers, reals = self.integers + other.integers, self.reals + other.reals
        return Extents(self.cases, self.steps, integers, reals)

    def total(self, rows: IntArray) -> "Extents":
        """One row for these stretches."""
        integers, reals = _sum_of_rows(self.integers, rows), _sum_of_rows(self.reals, rows)
        return Extents(self.cases, self.steps, integers, reals)

    def totals(self, groups: IntArray, count: int) -> "Extents":
        """A row for each of so many groups. `groups`, which never falls, has each stretch's."""
        sums = Extents.zeros(count, self.cases, self.steps)
        if len(firsts := np.flatnonzero(np.diff(groups, prepend=-1))):
            sums.integers[groups[firsts]] = np.add.reduceat(self.integers, firsts)
            sums.reals[groups[firsts]] = np.add.reduceat(self.reals, firsts)
        return sums

    def losses(self, at_start: BoolArray, at_end: BoolArray) -> DataLoss:
        """The first row's data loss. The arguments say which load cases are invalid at its ends."""
        if not self.integers[0, 2:].any():
            return DataLoss()
        cleaned = zip(self.steps, self.cleaned[0].tolist(), strict=True)
        columns = (self.skipped_samples[0], self.skipped_ns[0], self.skipped_km[0])
        amounts = zip(self.cases, *(column.tolist() for column in columns), strict=True)
        return DataLoss(
            Counter({step: samples for step, samples in cleaned if samples}),
            {case.name: Skipped(*skipped) for case, *skipped in amounts if any(skipped)},
            *(
                frozenset(self.cases[k].name for k in np.flatnonzero(is_invalid))
                for is_invalid in (at_start, at_end)
            ),
        )


def valid_km(whole_km: FloatArray, skipped_km: FloatArray) -> FloatArray:
    """The distance that is not skipped. Where only rounding is left of it, that is 0."""
    left_km = whole_km - skipped_km
    return np.where(left_km < 1e-12 * whole_km, 0.0, left_km)
