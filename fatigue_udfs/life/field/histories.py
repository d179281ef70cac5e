"""Each vehicle's distance, time and damage, day by day, from a lake."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import DataError
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.query import ROWS, sums
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.periods import DAILY_DAMAGE
from fatigue_udfs.lake.snapshot import Snapshot

KM, HOURS = 0, 1
"""The columns of the measures of wear: distance, time driven, then each context's damage."""

_ROWS_AT_ONCE = 4_000_000
_EXTENTS = ["distance_km", "duration_s"]


@dataclass(frozen=True, eq=False)
class WearHistory:
    """`added` has a row for each day driven and a column for each measure.

    Driving with no date is the first row, and its day is NaT. `filled` is the share of the
    driving for which a context has no valid data, where that is largest.
    """

    vehicle_id: str
    days: NDArray[np.datetime64]
    added: FloatArray
    filled: float = 0.0


def _places(column: pa.ChunkedArray, names: Sequence[str]) -> NDArray[np.int32]:
    return np.asarray(pc.index_in(column, pa.array(names, pa.string())).fill_null(-1))


def _numbers(rows: pa.Table, damage: str) -> FloatArray:
    return np.column_stack([rows[name].to_numpy() for name in (*_EXTENTS, damage)])


class Histories:
    """A lake's vehicles, read a few million rows at a time."""

    def __init__(self, lake: Snapshot) -> None:
        columns = ["vehicle_id", "context", "exponent", "pseudo_damage", *_EXTENTS]
        rows = lake.read(VEHICLE_DAMAGE, columns)
        rows = rows.filter(rows["pseudo_damage"].is_valid())
        if not len(rows):
            raise DataError(f"{lake} holds no damage yet: run `fleet-fatigue ingest`.")
        pairs = rows.group_by(["context", "exponent"]).aggregate([]).sort_by("context").to_pylist()
        self.exponents: dict[str, float] = {row["context"]: row["exponent"] for row in pairs}
        self.vehicles: list[str] = sorted(rows["vehicle_id"].unique().to_pylist())
        self._lake, self._contexts = lake, list(self.exponents)
        self._whole = np.zeros((len(self.vehicles), len(pairs), 3))
        at = _places(rows["vehicle_id"], self.vehicles), _places(rows["context"], self._contexts)
        self._whole[at] = np.nan_to_num(_numbers(rows, "pseudo_damage"))
        days = sums(lake, DAILY_DAMAGE, ["day"], [ROWS], null_keys=True)[ROWS]
        self._rows = int(days.sum())
        self.last_day: date | None = max(days.index.dropna(), default=None)

    def _history(self, k: int, days: NDArray[np.datetime64], daily: FloatArray) -> WearHistory:
        """`daily` has the shape (days, contexts, 3), with NaN where nothing is known."""
        whole, blank = self._whole[k], np.isnan(daily[:, :, 1:]).all(axis=(1, 2))
        daily = np.nan_to_num(daily)
        # Release 0.1.1 did not cut driving at midnight, so some days have no values of their own.
        daily[blank] = np.maximum(whole - daily.sum(axis=0), 0) / max(blank.sum(), 1)
        extents = daily[:, :, :2].max(axis=1)
        by = KM if whole[:, KM].any() else HOURS
        missing = extents[:, by, None] - daily[:, :, by]
        damage = np.maximum(daily[:, :, 2], 0)
        if missing.any():  # a dead channel is no gentle driving
            by_context = np.where(whole[:, by, None] > 0, whole, self._whole.sum(axis=0))
            damage += (
                missing
                * by_context[:, 2]
                / np.where(by_context[:, by] > 0, by_context[:, by], np.inf)
            )
        filled = missing.sum(axis=0).max() / (extents[:, by].sum() or 1.0)
        return WearHistory(self.vehicles[k], days, np.hstack([extents / [1, 3600], damage]), filled)

    def __iter__(self) -> Iterator[WearHistory]:
        columns = ["vehicle_id", "day", "context", "added_pseudo_damage", *_EXTENTS]
        size = max(len(self.vehicles) * _ROWS_AT_ONCE // max(self._rows, _ROWS_AT_ONCE), 1)
        for first in range(0, len(self.vehicles), size):
            names = self.vehicles[first : first + size]
            rows = self._lake.read(DAILY_DAMAGE, columns, KeyFilter.of("vehicle_id", names))
            contexts = _places(rows["context"], self._contexts)
            owners = np.where(contexts < 0, -1, _places(rows["vehicle_id"], names))
            numbers = _numbers(rows, "added_pseudo_damage")
            # As a whole number, NaT is the smallest, which puts driving with no date first.
            days = rows["day"].to_numpy().astype("M8[D]").view(np.int64)
            groups = pd.Series(owners).groupby(owners).indices
            for k in range(len(names)):
                members = np.asarray(groups.get(k, []), int)
                driven, places = np.unique(days[members], return_inverse=True)
                daily = np.full((max(len(driven), 1), len(self._contexts), 3), np.nan)
                daily[places, contexts[members]] = numbers[members]
                dates = driven.view("M8[D]") if len(members) else np.array(["NaT"], "M8[D]")
                yield self._history(first + k, dates, daily)
