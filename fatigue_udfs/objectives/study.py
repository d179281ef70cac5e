"""What one fit starts from: magnitudes, the doubts about them, and how the vehicles are used."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from fatigue_udfs.config.root import Config, all_contexts
from fatigue_udfs.counting.contexts import context_exponent, load_case_name
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.severity.calibration import Calibration
from fatigue_udfs.severity.evidence import Evidence, screened
from fatigue_udfs.severity.magnitudes import Magnitudes
from fatigue_udfs.severity.population import population, usable_vehicles
from fatigue_udfs.severity.road_mix import FleetUsage
from fatigue_udfs.severity.screening import Channels, Fault
from fatigue_udfs.severity.usage import FEWEST_DAYS, RandomMix, Usage, own_lifetime, severity_scores


@dataclass(frozen=True, eq=False)
class Study:
    """Everything about a fleet that one fit needs.

    `magnitudes` has each vehicle's lifetime loads. `exponents` are Basquin's, by context, and NaN
    where they are not known. `evidence` is what else is known of the vehicles, such as their
    journeys, and `faults` are the signals that screening doubts. `usage` says how lifetime
    distance and road mix vary between drivers. `calibration` says which magnitudes are predicted.
    """

    magnitudes: Magnitudes
    exponents: "pd.Series[float]"
    evidence: Evidence
    faults: list[Fault]
    usage: Usage
    calibration: Calibration = field(default_factory=Calibration)

    def among(self, vehicles: "pd.Index[str]") -> "Study":
        """The study of these vehicles alone."""
        table = self.magnitudes.table
        chosen = replace(self.magnitudes, table=table[table.index.isin(vehicles)], left_out={})
        return replace(self, magnitudes=chosen)

    def without(self, vehicle_id: str, *, hardest_journey: bool = False) -> "Study":
        """The study without this vehicle, or without its hardest journey in each context."""
        table = self.magnitudes.table
        if not hardest_journey:
            return self.among(table.index.drop(vehicle_id))
        journey = Fault(vehicle_id, "trial", "", tuple(table.columns), "journey", "")
        return replace(self, faults=[*self.faults, journey])

    def unscreened(self) -> "Study":
        """The study with every faulty signal in it."""
        loaded = (self.magnitudes.table > 0).all(axis="columns")
        return replace(self.among(loaded.index[loaded]), faults=[])


def context_channels(contexts: Iterable[str], config: Config) -> Channels:
    """Each context's channels. One that the settings do not define has its load case as one."""
    known = all_contexts(config)
    return {
        name: frozenset(known[name].channels if name in known else [load_case_name(name)])
        for name in contexts
    }


def context_exponents(contexts: Iterable[str], config: Config) -> "pd.Series[float]":
    """From the settings, or else from a name such as `b4_FX_f45`; NaN if neither says."""
    known = all_contexts(config)
    return pd.Series({name: context_exponent(name, known) for name in contexts}, dtype=float)


def require_exponents(exponents: "pd.Series[float]", purpose: str) -> None:
    """Refuse contexts whose exponent is not known."""
    if unknown := list(exponents.index[exponents.isna()]):
        raise ConfigError(
            f"The Basquin exponent of {first_few(unknown)} is not known, and {purpose}. Define the "
            "context under `contexts` in a --config file, or start the column's name with the "
            f"exponent, as in b4_{unknown[0]}."
        )


def _stated_usage(config: Config) -> Usage:
    return Usage(config.objectives.lifetime_sigma, config.objectives.lifetime_correlation)


def study_of_magnitudes(magnitudes: Magnitudes, evidence: Evidence, config: Config) -> Study:
    """A study of lifetime magnitudes that the user gives, with no driving behind them."""
    exponents, usage = context_exponents(magnitudes.table.columns, config), _stated_usage(config)
    if usage:
        require_exponents(exponents, "a random lifetime distance needs it")
    faults = screened(magnitudes.table, evidence, config.severity)
    return Study(magnitudes, exponents, evidence, faults, usage)


def _own_lifetime(study: Study, config: Config, years: float) -> tuple[float, Usage]:
    journeys, settings = study.evidence.journeys, config.severity
    if not journeys:
        raise DataError("`objectives.service_years` needs dated journeys: state `lifetime_km`.")
    usable = usable_vehicles(study.magnitudes, study.faults, study.evidence, settings)
    drivers, days = population(usable, study.faults, study.evidence, settings), journeys.span_days
    weights = drivers.market.weights(vehicles := usable.table.index)
    rates = (journeys.dated_km / days.where(days >= FEWEST_DAYS))[vehicles]
    scores = severity_scores(drivers.estimates, weights)
    return own_lifetime(rates, scores, weights, years, config.objectives.service_km)


def _faults(
    table: pd.DataFrame, fleet: FleetUsage, evidence: Evidence, config: Config
) -> list[Fault]:
    """A predicted context shows nothing of its own, and shares the faults of its predictors."""
    stand_ins, lines = fleet.calibration.stand_ins, fleet.calibration.lines
    derived = [context for context in table.columns if context in stand_ins]
    faults = screened(table.drop(columns=derived), evidence, config.severity)
    for k, fault in enumerate(faults):
        affected = (
            context
            for context in derived
            if fault.vehicle_id in lines[context].predicted
            and not {*fault.contexts}.isdisjoint(lines[context].predictors)
        )
        faults[k] = fault._replace(contexts=(*fault.contexts, *affected))
    return faults


def study_of_fleet(fleet: FleetUsage, evidence: Evidence, config: Config) -> Study:
    """A study of each vehicle on its own road mix, where faults show most clearly."""
    required, settings = config.objectives, config.severity
    magnitudes = fleet.magnitudes(None, required.lifetime_km, settings)
    faults, usage = _faults(magnitudes.table, fleet, evidence, config), _stated_usage(config)
    study = Study(magnitudes, fleet.whole.exponents, evidence, faults, usage, fleet.calibration)
    if not required.service_years:
        return study
    median_km, usage = _own_lifetime(study, config, required.service_years)
    return replace(study, magnitudes=fleet.magnitudes(None, median_km, settings), usage=usage)


def on_trip(
    study: Study,
    fleet: FleetUsage,
    trip: Mapping[str, float],
    lifetime_km: float | None,
    config: Config,
) -> Study:
    """The fleet's study with every vehicle on one trip, over its lifetime or another."""
    settings, usage = config.severity, study.usage
    lifetime_km = lifetime_km or study.magnitudes.lifetime_km or config.objectives.lifetime_km
    magnitudes = fleet.magnitudes(trip, lifetime_km, settings)
    if settings.trip_concentration:
        faulty = [fault.vehicle_id for fault in study.faults if fault.left_out]
        shares, rates = fleet.damage_per_km(trip, faulty)
        rates = rates[:, fleet.whole.exponents.index.get_indexer(magnitudes.table.columns)]
        mix = RandomMix(shares, settings.trip_concentration, settings.trip_correlation, rates)
        usage = replace(usage, mix=mix)
    return replace(study, magnitudes=magnitudes, usage=usage)
