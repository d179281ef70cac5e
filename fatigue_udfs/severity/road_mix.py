"""Each vehicle's magnitudes over a lifetime on a trip (thesis V.3.1)."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.fit import Severity
from fatigue_udfs.errors import ConfigError, first_few, suggestion
from fatigue_udfs.severity.calibration import Calibration
from fatigue_udfs.severity.extrapolation import FleetTails
from fatigue_udfs.severity.fleet_damage import FleetDamage
from fatigue_udfs.severity.magnitudes import Magnitudes, usable


def _shares(trip: Mapping[str, float], known: list[str]) -> "pd.Series[float]":
    if known == [""]:
        raise ConfigError("A trip needs damage by segment: give the rows of `segment_damage`.")
    for segment in trip:
        if segment not in known:
            hint = suggestion(segment, known)
            raise ConfigError(f'The trip has segment "{segment}", which no vehicle drove. {hint}')
    return pd.Series(trip, dtype=float).sort_index() / sum(trip.values())


def _by_vehicle(table: pd.DataFrame) -> pd.DataFrame:
    return table.groupby("vehicle_id").sum()


@dataclass(frozen=True, eq=False)
class FleetUsage:
    """A fleet's damage: by segment, over each vehicle's whole life, and in its spectra's tails.

    `withdrawn` has, by vehicle, the contexts whose channel a user has taken out. `calibration`
    says which damages are predicted from a cheap tier. `stand_ins` has, for a context with no
    journeys, the one whose journeys it takes.
    """

    by_segment: FleetDamage
    whole: FleetDamage
    tails: FleetTails | None = None
    withdrawn: Mapping[str, Collection[str]] = field(default_factory=dict)
    calibration: Calibration = field(default_factory=Calibration)
    stand_ins: Mapping[str, str] = field(default_factory=dict)

    def _extrapolated(self, shares: pd.DataFrame, lifetime_km: float) -> FleetDamage | None:
        """Each vehicle's lifetime damage on a road mix. `shares` is by vehicle and segment."""
        if self.tails is None:
            return None
        fleet = self.by_segment
        km = pd.Series(shares.stack()).reindex(fleet.damage.index) * lifetime_km
        return replace(fleet, damage=fleet.damage * self.tails.factors(fleet, km))

    def _own_mix(self, lifetime_km: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        direct = _by_vehicle(self.whole.damage) / _by_vehicle(self.whole.distance_km)
        driven = self.by_segment.driven_km()
        fleet = self._extrapolated(driven.div(driven.sum(axis="columns"), "index"), lifetime_km)
        if fleet is None:
            return direct, direct
        factors = _by_vehicle(fleet.damage) / _by_vehicle(self.by_segment.damage)
        return direct, direct * factors.reindex_like(direct).fillna(1.0)

    def _on_trip(
        self, shares: "pd.Series[float]", lifetime_km: float, least_km: float
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        def per_km(fleet: FleetDamage) -> pd.DataFrame:
            parts = (share * fleet.per_km(str(name), least_km) for name, share in shares.items())
            return sum(parts, next(parts))

        everyone = pd.DataFrame(shares.to_dict(), self.by_segment.vehicles)
        direct, fleet = per_km(self.by_segment), self._extrapolated(everyone, lifetime_km)
        return direct, per_km(fleet) if fleet else direct

    def damage_per_km(
        self, trip: Mapping[str, float], faulty: list[str]
    ) -> tuple[FloatArray, FloatArray]:
        """A trip's shares, and the sound vehicles' damage per kilometre by segment and context."""
        shares, fleet = _shares(trip, self.by_segment.segments), self.by_segment.without(faulty)
        damage, km = (each.groupby("segment").sum() for each in (fleet.damage, fleet.distance_km))
        return np.asarray(shares), np.asarray((damage / km).loc[shares.index])

    def _trip_km(self, shares: "pd.Series[float]") -> pd.DataFrame:
        """How much each vehicle's record is worth on this trip, in km, by vehicle and context.

        A trip may rest on a road type that a vehicle has hardly driven, so its magnitude is less
        sure than its whole distance suggests. This is the distance on the fleet's usual road mix
        that would be as sure. Each road type adds noise by the square of its share of the damage,
        over the distance driven on it.
        """
        km = self.by_segment.driven_km()
        rates = self.by_segment.damage / self.by_segment.distance_km
        rates, own_shares = rates.groupby("segment").median().fillna(0), km.sum() / km.sum().sum()

        def noise(mix: "pd.Series[float]", distances: pd.DataFrame) -> pd.DataFrame:
            damage = rates.loc[mix.index].mul(mix, axis="index")
            return (1 / distances[mix.index].clip(lower=1e-9)) @ (damage / damage.sum()) ** 2

        trip_noise = noise(own_shares, own_shares.to_frame().T).iloc[0]
        return (
            (trip_noise / noise(shares, km))
            .clip(upper=km.sum(axis="columns"), axis="index")
            .fillna(1.0)
        )

    def magnitudes(
        self, trip: Mapping[str, float] | None, lifetime_km: float, settings: Severity
    ) -> Magnitudes:
        """Lifetime magnitudes on a trip's road mix, or with no trip on each vehicle's own mix."""
        measured = _by_vehicle(self.whole.distance_km)
        driven, least = measured.max(axis="columns"), settings.min_distance_km
        left_out = {
            str(vehicle_id): f"{km:.3g} km driven, under severity.min_distance_km"
            for vehicle_id, km in driven[driven < least].items()
        }
        trip_km = None
        if trip:
            shares = _shares(trip, self.by_segment.segments)
            on_trip = self.by_segment.driven_km()[shares.index]
            short, driven = on_trip < settings.min_segment_km, on_trip.sum(axis="columns")
            for vehicle_id, *lacks in short[short.any(axis="columns")].itertuples():
                reason = f"with too little driving recorded on {first_few(shares.index[lacks])}"
                left_out.setdefault(vehicle_id, reason)
            direct, per_km = self._on_trip(shares, lifetime_km, settings.min_segment_km)
            trip_km = self._trip_km(shares)
        else:
            direct, per_km = self._own_mix(lifetime_km)
        roots = 1 / self.whole.exponents[per_km.columns]
        table = (per_km.where(measured >= least) * lifetime_km) ** roots
        kept = usable(table, left_out, zeros=settings.screens, withdrawn=self.withdrawn)
        ratios = (per_km / direct).loc[kept.table.index].median() ** roots
        return replace(
            kept,
            distance_km=driven[kept.table.index],
            over_direct=ratios,
            lifetime_km=lifetime_km,
            trip_km=trip_km,
        )


def driving(
    damage: pd.DataFrame,
    settings: Severity,
    matrices: pd.DataFrame | None = None,
    whole: FleetDamage | None = None,
) -> FleetUsage:
    """From rows of `segment_damage`, and of `rainflow_matrices` to extrapolate by a tail."""
    fleet, tails = FleetDamage.of(damage), None
    if settings.extrapolation != "direct":
        if matrices is None or not {"segment", "load_case"} <= set(damage):
            raise ConfigError(
                f"A {settings.extrapolation} extrapolation needs the rows of `rainflow_matrices`, "
                "and damage with the columns segment and load_case."
            )
        pairs = damage[["context", "load_case"]].drop_duplicates().astype(str)
        tails = FleetTails(matrices, dict(pairs.to_numpy().tolist()), settings.extrapolation)
    return FleetUsage(fleet, whole or fleet, tails)
