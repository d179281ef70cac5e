"""What a fit starts from, read from a lake: for `fit`, and again for `explain` and `backtest`."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from fatigue_udfs.config.root import Config, all_contexts, recounted_contexts
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.lake.query import ROWS, reduced, sums
from fatigue_udfs.lake.runs import config_of
from fatigue_udfs.lake.schemas.counts import (
    RAINFLOW_MATRICES,
    SEGMENT_DAMAGE,
    VEHICLE_DAMAGE,
)
from fatigue_udfs.lake.schemas.models import (
    VEHICLE_SEVERITY,
)
from fatigue_udfs.lake.schemas.periods import JOURNEY_DAMAGE
from fatigue_udfs.lake.schemas.readouts import READOUT_DAMAGE
from fatigue_udfs.lake.schemas.runs import FINDINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.objectives.attributes import stored_attributes
from fatigue_udfs.objectives.rejections import withdrawn_contexts
from fatigue_udfs.objectives.sources import refusal_of
from fatigue_udfs.objectives.study import Study, context_channels, on_trip, study_of_fleet
from fatigue_udfs.recordings.alike_labels import alike_labels
from fatigue_udfs.reversals.histories import FleetReversals
from fatigue_udfs.reversals.recount import Sums, most_alike, recount
from fatigue_udfs.severity.calibration import calibrate
from fatigue_udfs.severity.evidence import Evidence
from fatigue_udfs.severity.extrapolation import MATRIX_COLUMNS
from fatigue_udfs.severity.fleet_damage import DAMAGE_COLUMNS, FleetDamage
from fatigue_udfs.severity.journeys import (
    JOURNEY_COLUMNS,
    joined_shares,
    journey_shares,
)
from fatigue_udfs.severity.road_mix import FleetUsage, driving

log = logging.getLogger(__name__)


def lake_driving(lake: Snapshot, config: Config) -> FleetUsage:
    """Every vehicle's damage, whole and by segment."""
    rows = lake.read_labelled(VEHICLE_DAMAGE, DAMAGE_COLUMNS)
    if rows.empty:
        raise DataError(f"{lake} holds no damage yet: run `fleet-fatigue ingest` first.")
    whole, columns, matrices = FleetDamage.of(rows), [*DAMAGE_COLUMNS, "segment"], None
    if config.severity.extrapolation != "direct":
        columns, matrices = (
            [*columns, "load_case"],
            lake.read_labelled(RAINFLOW_MATRICES, MATRIX_COLUMNS),
        )
    if lake.version(SEGMENT_DAMAGE) is not None:
        rows = lake.read_labelled(SEGMENT_DAMAGE, columns)
    for kind, column in (("vehicle", "vehicle_id"), ("segment", "segment")):
        for warning in alike_labels(rows[column].dropna().unique() if column in rows else (), kind):
            log.warning("%s", warning)
    usage = driving(rows, config.severity, matrices, whole)
    usage = replace(usage, withdrawn=withdrawn_contexts(lake))
    if config.reversals.contexts:
        usage = _with_recounts(lake, usage, config)
    has_tiers = config.tiers.instrumented or config.readouts
    return _calibrated(lake, usage, config) if has_tiers and config.tiers.calibrate else usage


def recounted_damage(rows: pd.DataFrame, vehicles: "pd.Index[str]") -> FleetDamage:
    """Rows of a recount as the whole lives of these vehicles. One with no reversals has none."""
    damage = FleetDamage.of(rows)
    index = pd.MultiIndex.from_product([vehicles, [""]], names=damage.damage.index.names)
    return FleetDamage(
        damage.damage.reindex(index), damage.distance_km.reindex(index), damage.exponents
    )


def _with_recounts(lake: Snapshot, usage: FleetUsage, config: Config) -> FleetUsage:
    """Add the contexts that are counted from the reversals. They have no segments or journeys."""
    contexts, whole, settings = recounted_contexts(config), usage.whole, config.severity
    if twice := whole.exponents.index.intersection(list(contexts)).tolist():
        raise ConfigError(f"The lake counts {first_few(twice)} already: choose another name.")
    if settings.trip or usage.tails:
        raise ConfigError(
            "Contexts from the reversals have no segments or matrices: fit them with no "
            "`severity.trip`, and with `severity.extrapolation: direct`."
        )
    (reversals := FleetReversals(lake)).warn_of_missing_driving()
    more = recounted_damage(recount(reversals, contexts), whole.vehicles)
    whole = FleetDamage(
        whole.damage.join(more.damage).sort_index(axis="columns"),
        whole.distance_km.join(more.distance_km).sort_index(axis="columns"),
        pd.concat([whole.exponents, more.exponents]).sort_index(),
    )
    alike = most_alike(reversals, Sums.of(contexts, reversals))
    return replace(usage, whole=whole, stand_ins=dict(zip(contexts, alike, strict=False)))


def _calibrated(lake: Snapshot, usage: FleetUsage, config: Config) -> FleetUsage:
    readouts, least_km = lake.read(READOUT_DAMAGE).to_pandas(), config.severity.min_distance_km
    (whole, by_segment), calibration = calibrate(
        [usage.whole, usage.by_segment], readouts, config.tiers, least_km
    )
    if whole.exponents.empty:
        raise DataError(refusal_of(calibration))
    if calibration.lines and usage.tails:
        raise ConfigError(
            "A calibrated context has no cycles to fit a tail to: set `severity.extrapolation: "
            "direct`, or fit the instrumented cars alone with `tiers.calibrate: false`."
        )
    return replace(usage, whole=whole, by_segment=by_segment, calibration=calibration)


def _vehicles_by_finding(lake: Snapshot) -> dict[str, frozenset[str]]:
    rows = sums(lake, FINDINGS, ["kind", "vehicle_id"], [ROWS], {"stage": "count"}).reset_index()
    return {str(kind): frozenset(ids) for kind, ids in rows.groupby("kind")["vehicle_id"]}


def lake_evidence(lake: Snapshot, usage: FleetUsage, config: Config) -> Evidence:
    """The journeys, attributes and findings of the vehicles in `usage`."""
    fleet, journeys = usage.whole, None
    if config.severity.corrects or config.objectives.service_years:
        counted = all_contexts(config)
        taken = {name: counted[name].exponent for name in usage.stand_ins.values()}
        exponents = pd.Series(dict(fleet.exponents) | taken, dtype=float)
        task = partial(journey_shares, fleet.vehicles, exponents)
        shares = reduced(
            lake, JOURNEY_DAMAGE, JOURNEY_COLUMNS, {}, task, by="vehicle_id", coded=True
        )
        journeys = joined_shares(shares, fleet.vehicles, exponents)
        journeys = journeys and replace(
            journeys, stand_ins={**usage.stand_ins, **usage.calibration.stand_ins}
        )
    channels = context_channels(fleet.exponents.index, config)
    return Evidence(channels, journeys, stored_attributes(lake), _vehicles_by_finding(lake))


def last_fit(lake: Snapshot) -> tuple[str, Config]:
    """The run of the current model, and its settings. It must be a model of the lake's driving."""
    fits = [run for run in lake.history if (run["command"], run["status"]) == ("fit", "succeeded")]
    if not fits or not lake.read(VEHICLE_SEVERITY, ["distance_km"]).drop_null():
        raise DataError(f"{lake} holds no model of its driving yet: run `fleet-fatigue fit` first.")
    return fits[-1]["run_id"], config_of(fits[-1])


@dataclass(frozen=True, eq=False)
class FitInput:
    """A lake's driving at one moment."""

    fleet: FleetUsage
    evidence: Evidence

    @property
    def vehicles(self) -> "pd.Index[str]":
        """Every vehicle with a row of damage."""
        return self.fleet.whole.vehicles

    def study(self, config: Config) -> Study:
        """The data that the objectives are fitted to, on the reference trip if there is one."""
        study, trip = study_of_fleet(self.fleet, self.evidence, config), config.severity.trip
        return on_trip(study, self.fleet, trip, None, config) if trip else study

    def updated(self, later: "FitInput", vehicles: Collection[str]) -> "FitInput":
        """This driving, but with these vehicles as they are `later`, if they are there at all."""
        if set(vehicles) >= {*self.vehicles, *later.vehicles}:
            return later
        if not self.fleet.whole.exponents.equals(later.fleet.whole.exponents) or later.fleet.tails:
            raise DataError(
                "The two fits differ in their contexts, or extrapolate by a tail, so their driving "
                "cannot be mixed. Compare them with `export objectives --as-of`."
            )
        whole = self.fleet.whole.updated(later.fleet.whole, vehicles)
        by_segment = self.fleet.by_segment.updated(later.fleet.by_segment, vehicles)
        withdrawn = {**self.fleet.withdrawn, **later.fleet.withdrawn}
        ours, theirs = self.evidence.journeys, later.evidence.journeys
        journeys = ours and theirs and ours.updated(theirs, vehicles, whole.vehicles)
        return FitInput(
            replace(self.fleet, by_segment=by_segment, whole=whole, withdrawn=withdrawn),
            replace(later.evidence, journeys=journeys),
        )


def fit_input(lake: Snapshot, config: Config) -> FitInput:
    """Read from the lake all that a fit with these settings needs."""
    fleet = lake_driving(lake.as_recorded(), config)
    return FitInput(fleet, lake_evidence(lake.as_recorded(), fleet, config))
