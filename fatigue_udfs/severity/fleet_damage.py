"""Rows of a damage table as two wide tables, which a large fleet can afford."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.errors import DataError, first_few

DAMAGE_COLUMNS = ("vehicle_id", "context", "exponent", "distance_km", "pseudo_damage")


def require_columns(table: pd.DataFrame, names: tuple[str, ...], kind: str) -> None:
    """Refuse a table that lacks one of these columns."""
    if missing := [name for name in names if name not in table]:
        raise DataError(f"The table has no {first_few(missing)}: give the columns of `{kind}`.")


def _coded(labels: "pd.Series[str]") -> tuple[IntArray, "pd.Index[str]"]:
    """The distinct labels in sorted order, after each label's position among them."""
    codes, distinct = pd.factorize(labels)
    if codes.min() < 0:
        raise DataError(f"A row of damage has no {labels.name}: fill it in, or remove the row.")
    names = pd.Index(np.asarray(distinct, object)).map(str).rename(labels.name)
    order = names.argsort()
    return order.argsort()[codes], names[order]


@dataclass(frozen=True, eq=False)
class FleetDamage:
    """Indexed by vehicle and segment, with a column per context. What was not measured is NaN."""

    damage: pd.DataFrame
    distance_km: pd.DataFrame
    exponents: "pd.Series[float]"

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "FleetDamage":
        """From rows of `segment_damage`, or of `vehicle_damage`, whose one segment is ""."""
        require_columns(rows, DAMAGE_COLUMNS, "segment_damage")
        if rows.empty:
            raise DataError("The table of damage has no rows: ingest some recordings first.")
        places, vehicles = _coded(rows["vehicle_id"])
        segments = pd.Index([""], name="segment")
        if "segment" in rows:
            codes, segments = _coded(rows["segment"])
            places = places * len(segments) + codes
        places, keys = pd.factorize(places, sort=True)
        index = pd.MultiIndex.from_product([vehicles, segments])[keys]
        codes, contexts = _coded(rows["context"])
        places = places * len(contexts) + codes
        if np.bincount(places).max() > 1:
            raise DataError("The table of damage repeats a vehicle, segment and context.")
        given, exponents = rows["exponent"].to_numpy(float), np.empty(len(contexts))
        exponents[codes] = given
        if not (exponents > 0).all() or (exponents[codes] != given).any():
            raise DataError("A context's rows need one positive exponent: reprocess the lake.")

        def wide(name: str) -> FloatArray:
            values = np.full(len(index) * len(contexts), np.nan)
            values[places] = rows[name].to_numpy(float)
            return values.reshape(len(index), -1)

        damage, km = wide("pseudo_damage"), wide("distance_km")
        unknown = ~((damage >= 0) & (km >= 0))
        damage[unknown] = km[unknown] = np.nan
        return cls(
            pd.DataFrame(damage, index, contexts, copy=False),
            pd.DataFrame(km, index, contexts, copy=False),
            pd.Series(exponents, contexts),
        )

    @property
    def vehicles(self) -> "pd.Index[str]":
        """Every vehicle, sorted."""
        return self.damage.index.unique("vehicle_id")

    @property
    def segments(self) -> list[str]:
        """Every segment, sorted."""
        return sorted(self.damage.index.unique("segment"))

    def only(self, contexts: Collection[str]) -> "FleetDamage":
        """The fleet's damage in these contexts. A context that it does not have is passed over."""
        kept = [name for name in self.exponents.index if name in contexts]
        return FleetDamage(self.damage[kept], self.distance_km[kept], self.exponents[kept])

    def without(self, vehicle_ids: list[str]) -> "FleetDamage":
        """The fleet's damage with these vehicles left out."""
        if not vehicle_ids:
            return self
        kept = ~self.damage.index.isin(vehicle_ids, level="vehicle_id")
        return FleetDamage(self.damage[kept], self.distance_km[kept], self.exponents)

    def updated(self, later: "FleetDamage", vehicle_ids: Collection[str]) -> "FleetDamage":
        """This damage, with the rows of these vehicles taken from `later`."""
        kept, taken = (
            self.without(list(vehicle_ids)),
            later.damage.index.isin(list(vehicle_ids), level=0),
        )
        damage = pd.concat([kept.damage, later.damage[taken]]).sort_index()
        distance_km = pd.concat([kept.distance_km, later.distance_km[taken]]).sort_index()
        return FleetDamage(damage, distance_km, self.exponents)

    def per_km(self, segment: str, least_km: float) -> pd.DataFrame:
        """Every vehicle's damage per kilometre there; NaN where it was measured over less."""
        there = self.damage.index.isin([segment], level="segment")
        damage, km = self.damage[there], self.distance_km[there]
        return (damage / km.where(km >= least_km)).droplevel("segment").reindex(self.vehicles)

    def driven_km(self) -> pd.DataFrame:
        """A row per vehicle and a column per segment: the distance in its best-measured context."""
        return self.distance_km.max(axis="columns").unstack().fillna(0.0)
