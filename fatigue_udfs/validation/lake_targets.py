"""Targets that a lake holds: its objectives, a severe mission, or one vehicle's life."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyarrow.compute as pc

from fatigue_udfs.config.root import Config
from fatigue_udfs.config.units import factor
from fatigue_udfs.errors import ConfigError, DataError, suggestion
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.lifetime import lifetime_km
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.models import SEVERE_MISSIONS
from fatigue_udfs.lake.snapshot import AnyLake, Snapshot, snapshot_of
from fatigue_udfs.lake.units import channel_units
from fatigue_udfs.validation.evidence import POINT_ESTIMATE, UPPER_BOUND, Claim, Objective
from fatigue_udfs.validation.fleet_loads import read_fleet_loads
from fatigue_udfs.validation.lake_model import (
    Row,
    current_model_id,
    current_objectives,
    exponent_of,
    lake_settings,
    stale_model,
    strength_of,
)
from fatigue_udfs.validation.targets import Target, comparable_config, with_damage

log = logging.getLogger(__name__)

_DAMAGE = ["vehicle_id", "context", "exponent", "distance_km", "duration_s", "pseudo_damage"]

Rows = list[dict[str, Any]]


def _by_context(rows: Rows, column: str) -> dict[str, Any]:
    return dict(sorted((row["context"], row[column]) for row in rows))


def _time_for(distance_km: float, damage: Any) -> float | None:
    """Seconds that the distance takes at the mean speed of these rows of `vehicle_damage`."""
    driven = damage.filter(pc.field("distance_km") > 0)
    km, seconds = (pc.sum(driven[name]).as_py() for name in ("distance_km", "duration_s"))
    return distance_km * seconds / km if km and seconds else None


def vehicle_target(lake: Snapshot, vehicle_id: str, distance_km: float) -> Target:
    """The vehicle's recorded driving, repeated over this distance."""
    damage = lake.read(VEHICLE_DAMAGE, _DAMAGE)
    of_vehicle = damage.filter(pc.field("vehicle_id") == vehicle_id)
    rows, name = of_vehicle.to_pylist(), f"vehicle {vehicle_id}"
    if not rows:
        hint = suggestion(vehicle_id, sorted(damage["vehicle_id"].unique().to_pylist()))
        raise ConfigError(f'{lake} has no vehicle "{vehicle_id}". {hint}')
    if not any(row["distance_km"] for row in rows):
        raise DataError(f"No distance is recorded for {name}, so it has no lifetime: pick another.")
    for row in rows:  # a context whose channel was out for a while has a shorter distance
        per_km = (row["pseudo_damage"] or 0) / (row["distance_km"] or math.inf)
        row["magnitude"] = (per_km * distance_km) ** (1 / row["exponent"])
    magnitudes, exponents = _by_context(rows, "magnitude"), _by_context(rows, "exponent")
    lifetime_s = _time_for(distance_km, of_vehicle)
    return Target(
        with_damage(magnitudes, name), exponents, name, distance_km, lifetime_s, None, vehicle_id
    )


def _mission_magnitudes(lake: Snapshot, mission: str, model_id: str) -> dict[str, float]:
    rows = [row for row in lake.read(SEVERE_MISSIONS).to_pylist() if row["model_id"] == model_id]
    if not rows:
        raise DataError(f"{lake} holds no severe missions: run `fleet-fatigue fit` again.")
    if mission not in (known := sorted({row["mission"] for row in rows})):
        raise ConfigError(f'{lake} has no mission "{mission}". {suggestion(mission, known)}')
    return _by_context([row for row in rows if row["mission"] == mission], "magnitude")


def _claim(objectives: Mapping[str, Row], target: Target, bound: bool) -> Claim:
    """The model's objectives, for those of the target's contexts that have their exponent."""
    column = "design_strength_upper" if bound else "design_strength"
    by_context = {
        context: Objective(row[column], strength_of(row))
        for context, row in objectives.items()
        if row[column] and row["exponent"] == target.exponents.get(context)
    }
    return Claim(by_context, UPPER_BOUND if bound else POINT_ESTIMATE) if by_context else Claim()


def _model_target(
    lake: Snapshot, objectives: Mapping[str, Row], mission: str | None, bound: bool
) -> Target:
    if not objectives:
        raise DataError(f"{lake} holds no objectives yet: run `fleet-fatigue fit` first.")
    first, name = next(iter(objectives.values())), "the validation objectives"
    column = "validation_magnitude_upper" if bound else "validation_magnitude"
    magnitudes = {context: row[column] for context, row in objectives.items()}
    if bound:
        if None in magnitudes.values():
            raise DataError(f"{lake} holds no upper bound: run `fleet-fatigue fit` again.")
        name = f"the validation objectives' {100 * first['confidence']:g}% {UPPER_BOUND}"
    elif mission is not None:
        name = f"mission {mission}"
        magnitudes = _mission_magnitudes(lake, mission, first["model_id"])
    for warning in stale_model(lake):
        log.warning("%s", warning)
    return Target(
        with_damage(magnitudes, name),
        {context: exponent_of(row) for context, row in objectives.items()},
        name,
        first["lifetime_km"],
        _time_for(first["lifetime_km"], lake.read(VEHICLE_DAMAGE, ["distance_km", "duration_s"])),
        first["model_id"],
    )


def lake_target(
    lake: AnyLake, *, mission: str | None = None, vehicle_id: str | None = None, bound: bool = False
) -> Target:
    """The current model's validation magnitudes, or those of a mission or of one vehicle.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    mission
        A severe mission's name.
    vehicle_id
        Repeat this vehicle's recorded driving over the lifetime. That needs no fitted model.
    bound
        Take the upper confidence bound of the validation magnitudes.

    Returns
    -------
    Target
        Magnitudes in the channels' unit.

    Examples
    --------
    >>> len(lake_target("demo/lake", bound=True).magnitudes)
    26
    """
    opened = snapshot_of(lake)
    target = stored_target(opened, mission, vehicle_id, bound)
    return replace(target, left_out=note_left_out(opened))


def stored_target(
    lake: Snapshot, mission: str | None, vehicle_id: str | None, bound: bool
) -> Target:
    """`lake_target`, for a caller that will narrow its contexts before it says what is left out."""
    if mission is not None and vehicle_id is not None:
        raise ConfigError("Give a mission or a vehicle as the target, not both.")
    if bound and (mission is not None or vehicle_id is not None):
        raise ConfigError("Only the objectives have an upper bound: leave out --bound.")
    objectives = current_objectives(lake)
    if vehicle_id is None:
        target = _model_target(lake, objectives, mission, bound)
    else:
        target = vehicle_target(lake, vehicle_id, lifetime_km(lake))
    claim, config = _claim(objectives, target, bound), lake_settings(lake)
    return replace(target, units=channel_units(lake), claim=claim, lake_config=config)


def table_in_lake(target: Target, lake: Snapshot, bound: bool) -> Target:
    """A table's target with the lake's units, and its objectives unless the table has its own."""
    objectives, current = current_objectives(lake), current_model_id(lake)
    if target.model_id and current and target.model_id != current:
        log.warning(
            "%s is for model %s, and the lake's is now %s: write it again.",
            *(target.name, target.model_id, current),
        )
    units = channel_units(lake)
    for channel, unit in target.units.items():
        if unit and (counted := units.get(channel)) and factor(unit, counted) != 1:
            raise ConfigError(
                f"{target.name} is in {unit}, and {lake} counts {channel} in {counted}: give the "
                f"magnitudes in {counted}, or leave out --lake."
            )
    units = {**units, **{c: unit for c, unit in target.units.items() if not units.get(c)}}
    claim = target.claim if target.claim.objectives else _claim(objectives, target, bound)
    return replace(target, units=units, claim=claim)


def with_fleet_loads(target: Target, lake: AnyLake) -> Target:
    """Add the loads that the fleet has seen, so that a test which exceeds them is warned of.

    This reads the lake's rainflow matrices, so choose the contexts first.

    Parameters
    ----------
    target : Target
        The magnitudes to reach.
    lake : path, URL or opened lake
        The fleet. One that holds only a model of magnitudes adds nothing.

    Returns
    -------
    Target
        The target, with `fleet` by context, in the contexts' units.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> target = validation.lake_target("demo/lake", bound=True).only(["b4_FZ_f45"])
    >>> list(with_fleet_loads(target, "demo/lake").fleet)
    ['b4_FZ_f45']
    """
    loads = read_fleet_loads(snapshot_of(lake), target.magnitudes)
    return replace(target, fleet={**target.fleet, **loads})


def config_for(lake: Snapshot, given: Config | None) -> Config:
    """The configuration to count a test's loads with: the lake's, or one with its contexts."""
    return comparable_config(lake_settings(lake), given, str(lake))
