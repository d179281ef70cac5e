"""Days and journeys as the rows of their tables, one for each context. They are made by column."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.counting.joining import case_arrays
from fatigue_udfs.counting.pseudo_damage import check_damage
from fatigue_udfs.pieces.days import NO_DAY, day_numbers
from fatigue_udfs.pieces.extents import Extents, valid_km
from fatigue_udfs.pieces.piece_table import nullable
from fatigue_udfs.recordings.times import DATED_NS

NO_TIME = np.iinfo(np.int64).min
"""Stands for a time on a recording's own clock."""


@dataclass(frozen=True)
class Periods:
    """Days or journeys, each counted alone. `damages` has shape (periods, contexts)."""

    start_ns: IntArray
    end_ns: IntArray
    extents: Extents
    damages: FloatArray

    def __getitem__(self, rows: slice | IntArray) -> "Periods":
        return Periods(
            self.start_ns[rows], self.end_ns[rows], self.extents[rows], self.damages[rows]
        )


def _for_each_context(
    values: np.ndarray, is_null: BoolArray, periods: Periods, kind: pa.DataType
) -> pa.Array:
    contexts = periods.damages.shape[1]
    return pa.array(np.repeat(values, contexts), kind, mask=np.repeat(is_null, contexts))


def _columns(periods: Periods, is_unknown: BoolArray) -> dict[str, pa.Array]:
    """The columns that days and journeys share. `context` is a place among the contexts."""
    extents, arrays = periods.extents, case_arrays(periods.extents.cases)
    for damage, exponent in zip(periods.damages.max(0, initial=0), arrays.exponents, strict=True):
        check_damage(damage, exponent)
    cases = np.repeat(np.arange(len(extents.cases)), np.diff(arrays.edges))
    blank = np.where(is_unknown, np.nan, 0.0)[:, None]
    km = valid_km(extents.distance_km[:, None], extents.skipped_km)[:, cases] + blank
    samples = (extents.samples[:, None] - extents.skipped_samples)[:, cases]
    duration_s = (extents.duration_ns[:, None] - extents.skipped_ns)[:, cases] / 1e9 + blank
    damages = np.where(samples > 0, periods.damages, np.nan) + blank
    intensities = (damages / np.where(km > 0, km, np.nan)) ** (1 / arrays.exponents)
    return {
        "context": pa.array(np.tile(np.arange(len(cases)), len(km))),
        "distance_km": nullable(km.ravel()),
        "duration_s": nullable(duration_s.ravel()),
        "samples": pa.array(samples.ravel(), mask=np.repeat(is_unknown, len(cases))),
        "pseudo_damage": nullable(damages.ravel()),
        "intensity": nullable(intensities.ravel()),
        "end_ns": _for_each_context(periods.end_ns, periods.end_ns == NO_TIME, periods, pa.int64()),
    }


def day_rows(days: Periods, added_damages: FloatArray, zone: str) -> pa.Table:
    """Format 1 did not cut pieces at midnight. Each day that such a period spans is unknown."""
    first, last = day_numbers(days.start_ns, zone), day_numbers(days.end_ns, zone)
    spanned = np.where((first == NO_DAY) | (last == NO_DAY), 1, last - first + 1)
    places = np.repeat(np.arange(len(first)), spanned)
    numbers = first[places] + np.arange(len(places)) - np.searchsorted(places, places)
    days, is_unknown = days[places], spanned[places] > 1
    added = np.where(is_unknown[:, None], np.nan, added_damages[places])
    return pa.table(
        {
            **_columns(days, is_unknown),
            "day": _for_each_context(
                numbers.astype(np.int32), numbers == NO_DAY, days, pa.date32()
            ),
            "added_pseudo_damage": nullable(added.ravel()),
        }
    )


def journey_rows(journeys: Periods, paths: np.ndarray) -> pa.Table:
    """`paths` has the recording of each journey that is on its own clock, and else None."""
    is_undated, time = journeys.start_ns < DATED_NS, pa.timestamp("us", "UTC")
    return pa.table(
        {
            **_columns(journeys, np.zeros(len(paths), bool)),
            "start_time": _for_each_context(journeys.start_ns // 1000, is_undated, journeys, time),
            "end_time": _for_each_context(journeys.end_ns // 1000, is_undated, journeys, time),
            "path": pa.array(np.repeat(paths, journeys.damages.shape[1]), pa.string()),
        }
    )
