"""The table that a fit starts from: one row per driver, one column per context."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.recordings.formats.text_cells import EMPTY
from fatigue_udfs.spreadsheets import read_sheet


@dataclass(frozen=True, eq=False)
class Magnitudes:
    """Recorded magnitudes sorted by vehicle, and the reason for each vehicle left out.

    `unloaded` names the contexts left out. Magnitudes made from damage also have the distance
    behind each vehicle's, by context their median ratio to a direct extrapolation, and the
    lifetime that they stand for. On a trip, `trip_km` says how far each vehicle would have had to
    drive its own road mix for a magnitude as sure.
    """

    table: pd.DataFrame
    left_out: dict[str, str]
    unloaded: list[str]
    distance_km: "pd.Series[float] | None" = None
    over_direct: "pd.Series[float] | None" = None
    lifetime_km: float | None = None
    trip_km: pd.DataFrame | None = None


def usable(
    table: pd.DataFrame,
    left_out: Mapping[str, str] | None = None,
    *,
    zeros: bool = False,
    withdrawn: Mapping[str, Collection[str]] | None = None,
) -> Magnitudes:
    """Leave out the contexts that nobody loads, then the vehicles that lack a magnitude.

    With `zeros`, a vehicle that has no damage in some contexts stays for the sake of the others.
    So does one that lacks only the contexts that are `withdrawn` from it.
    """
    reasons = dict(left_out or {})
    table = table.drop(index=list(reasons), errors="ignore").astype(float).sort_index()
    good = (table > 0) & (table < np.inf)
    dead = [name for name in table.columns if not good[name].any()] if good.any(axis=None) else []
    table, good = table.drop(columns=dead), good.drop(columns=dead)
    excused = table.eq(0) & zeros
    for vehicle_id, contexts in (withdrawn or {}).items():
        if vehicle_id in table.index:
            excused.loc[vehicle_id, table.columns.isin(list(contexts))] = True
    complete = (good | excused).all(axis="columns") & good.any(axis="columns")
    for vehicle_id, *lacks in (~good[~complete]).itertuples():
        reasons[vehicle_id] = f"no positive magnitude in {first_few(table.columns[lacks], 3)}"
    return Magnitudes(table[complete], dict(sorted(reasons.items())), dead)


def read_magnitudes(path: Path) -> pd.DataFrame:
    """A table with an id column first, then one column per context. An empty cell is NaN."""
    sheet = read_sheet(path, "Give a header, an id column, then a column per context.")
    ids, *contexts = sheet.columns
    if not contexts:
        raise sheet.error("it holds no magnitudes")
    if not np.isnan([sheet.value(name) for name in contexts]).any():
        raise sheet.error("the first line holds numbers, not contexts' names")
    rows = sheet.by_name(ids)
    sheet.refuse_summary_rows(rows)
    values = np.array([[sheet.value(row[name]) for name in contexts] for row in rows.values()])
    for driver, context in np.argwhere(~((values >= 0) & (values < np.inf))):
        row, name = sheet.rows[driver], contexts[context]
        if row[name] not in EMPTY:
            raise DataError(
                f'{path}: "{row[name]}" for {row[ids]} in {name} is no magnitude. Write a '
                "positive number, or leave the cell empty."
            )
    return pd.DataFrame(values, list(rows), contexts)
