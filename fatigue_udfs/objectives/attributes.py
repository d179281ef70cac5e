"""Vehicles' attributes, such as model, market or use: from a user's table into the lake."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.lake.erased import erased_hashes, vehicle_hash
from fatigue_udfs.lake.query import ROWS, sums
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.runs import VEHICLES
from fatigue_udfs.lake.snapshot import AnyLake, Snapshot, existing_lake
from fatigue_udfs.lake.transaction import writing
from fatigue_udfs.results import Result, frame_of
from fatigue_udfs.spreadsheets import read_sheet
from fatigue_udfs.storage.locations import StrPath

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadedAttributes(Result):
    """The stored attributes, and the vehicles that have only attributes, or only damage."""

    vehicles_by_value: dict[str, dict[str, int]]
    without_damage: list[str]
    without_attributes: list[str]

    def to_frame(self) -> pd.DataFrame:
        """The number of vehicles with each value of each attribute."""
        rows = [(name, *pair) for name, by in self.vehicles_by_value.items() for pair in by.items()]
        return frame_of(rows, columns=["attribute", "value", "vehicles"])

    def _heading(self) -> list[str]:
        return [
            f"{len(self.without_damage):,} of these vehicles have no damage in the lake, and "
            f"{len(self.without_attributes):,} of the lake's have no attributes."
        ]


def erased_among(lake: Snapshot, vehicle_ids: Iterable[str]) -> list[str]:
    """The vehicles among these that were erased from the lake, and must not come back."""
    barred = erased_hashes(lake)
    erased = [v for v in vehicle_ids if barred and vehicle_hash(v) in barred]
    if erased:
        log.warning("Skipped %d rows of vehicles that were erased from the lake.", len(erased))
    return erased


def _trimmed(cell: object) -> str:
    """A database pads CHAR columns with spaces, and recordings' ids are read without them."""
    return str(cell).strip()


def as_attributes(table: pd.DataFrame | None) -> pd.DataFrame:
    """A row per vehicle, named by `vehicle_id` or the index, as text. An empty cell is NaN."""
    if table is None:
        return pd.DataFrame()
    table = table.set_index("vehicle_id") if "vehicle_id" in table else table
    table = table.rename(index=_trimmed, columns=_trimmed)
    table = table.astype(object).map(_trimmed, na_action="ignore")
    if repeated := list(table.index[table.index.duplicated()]):
        raise DataError(f"The attributes repeat {first_few(repeated)}: give each vehicle one row.")
    return table.where(table != "")


def read_attributes(path: StrPath) -> pd.DataFrame:
    """A table with a `vehicle_id` column, or else ids first, and a column per attribute."""
    if str(path).lower().endswith(".parquet"):
        table = pd.read_parquet(path, dtype_backend="numpy_nullable")
        if "vehicle_id" not in table:
            raise DataError(f"{path} has no column vehicle_id: give the vehicles' ids that name.")
        return as_attributes(table)
    sheet = read_sheet(path, "Give a header, a vehicle_id column, and a column per attribute.")
    ids = sheet.column("vehicle_id", "vehicle", "vin", "id") or sheet.columns[0]
    if len(sheet.columns) < 2:
        raise sheet.error("it holds no attributes")
    return as_attributes(pd.DataFrame.from_dict(sheet.by_name(ids), "index").drop(columns=ids))


def stored_attributes(lake: Snapshot) -> pd.DataFrame:
    """The lake's `vehicles`, with a column per attribute."""
    rows = lake.read(VEHICLES).to_pylist()
    return pd.DataFrame(
        [dict(r["attributes"] or ()) for r in rows], [r["vehicle_id"] for r in rows]
    )


def store_attributes(
    lake: AnyLake, attributes: pd.DataFrame, *, replace: bool = False
) -> LoadedAttributes:
    """Store vehicles' attributes in the lake's `vehicles`, for cohorts and market shares.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    attributes
        A row per vehicle, named by a `vehicle_id` column or the index. Values are kept as text.
    replace
        Drop all that was stored before. Otherwise only the given cells change, and an empty one
        removes its value.

    Returns
    -------
    LoadedAttributes
        The numbers of vehicles by attribute and value, and the ids that found no match.

    Examples
    --------
    >>> import pandas as pd
    >>> markets = pd.DataFrame({"market": ["north"]}, index=["sim-0001"])
    >>> store_attributes("demo/lake", markets).vehicles_by_value["market"]
    {'north': 1}
    """
    given = as_attributes(attributes)
    with writing(existing_lake(lake)) as writer:
        snapshot, given = (
            writer.snapshot,
            given.drop(index=erased_among(writer.snapshot, given.index)),
        )
        with writer.transaction("vehicles", snapshot.config) as transaction:
            before = pd.DataFrame() if replace else stored_attributes(snapshot)
            table = before.reindex(
                before.index.union(given.index), columns=before.columns.union(given.columns)
            ).astype(object)
            table.loc[given.index, given.columns] = given
            rows = (
                {
                    "vehicle_id": v,
                    "attributes": [(k, x) for k, x in attributes_of_vehicle.items() if pd.notna(x)],
                }
                for v, attributes_of_vehicle in table.to_dict("index").items()
            )
            transaction.stage(VEHICLES, VEHICLES.from_rows(rows), "all")
            transaction.run["vehicles"] = len(given)
        driven = set(sums(snapshot, VEHICLE_DAMAGE, ["vehicle_id"], [ROWS]).index)
    counts = {name: dict(Counter(table[name].dropna()).most_common()) for name in table.columns}
    return LoadedAttributes(
        counts, sorted({*given.index} - driven), sorted(driven - {*table.index})
    )
