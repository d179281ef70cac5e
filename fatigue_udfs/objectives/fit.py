"""A whole fit, from a table of magnitudes or from damage by segment."""

import hashlib
import json
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from scipy import special
from threadpoolctl import threadpool_limits

from fatigue_udfs.config.fit import REFERENCE_TRIP
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.objectives.attributes import as_attributes
from fatigue_udfs.objectives.cohorts import cohort_rows
from fatigue_udfs.objectives.design import Design, design, strengths_alone
from fatigue_udfs.objectives.diagnostics import FitWarning, fit_warnings
from fatigue_udfs.objectives.faults import finding_rows
from fatigue_udfs.objectives.parts import configured_parts
from fatigue_udfs.objectives.study import (
    Study,
    context_channels,
    on_trip,
    study_of_fleet,
    study_of_magnitudes,
)
from fatigue_udfs.objectives.tables import (
    Tables,
    axis_tables,
    concat_tables,
    core_table,
    mission_table,
    normality_table,
    segment_tables,
)
from fatigue_udfs.objectives.trust import forecast, trust_statement
from fatigue_udfs.severity.evidence import Evidence
from fatigue_udfs.severity.fleet_damage import require_columns
from fatigue_udfs.severity.hcpc import hcpc
from fatigue_udfs.severity.journeys import JOURNEY_COLUMNS, journey_sums
from fatigue_udfs.severity.magnitudes import usable
from fatigue_udfs.severity.mfa import Analysis, multiple_factor_analysis
from fatigue_udfs.severity.model import SeverityModel
from fatigue_udfs.severity.road_mix import FleetUsage, driving
from fatigue_udfs.severity.scores import place
from fatigue_udfs.severity.segments import intensities, piece_speed_sums, speed_statistics

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Fit:
    """A model of drivers, with what follows from it. `trust` says how far to rely on it.

    Attributes
    ----------
    model_id
        The model's id in the lake's tables.
    model
        The model itself.
    objectives
        By context, the columns of the lake's `objectives`, in the channels' unit.
    vehicles
        By vehicle, the columns of `vehicle_severity`.
    left_out
        The reason, by vehicle.
    tables
        The other results, under the names of their lake tables.
    warnings
        Pairs of a kind and a message.
    findings
        A row for each doubt about a vehicle's signals.

    Examples
    --------
    >>> from fatigue_udfs.objectives import fit_magnitudes
    >>> import numpy as np, pandas as pd
    >>> drivers = pd.DataFrame({"b4_X": np.random.default_rng(0).lognormal(11, 0.1, 200)})
    >>> fit = fit_magnitudes(drivers)
    >>> len(fit.vehicles), list(fit.objectives.index)
    (200, ['b4_X'])
    """

    model_id: str
    model: SeverityModel
    objectives: pd.DataFrame
    vehicles: pd.DataFrame
    left_out: dict[str, str]
    tables: dict[str, pd.DataFrame]
    warnings: list[tuple[str, str]]
    findings: pd.DataFrame = field(default_factory=lambda: finding_rows(()))

    @property
    def trust(self) -> list[str]:
        """How far to trust the objectives and why, and what to record next, in plain words."""
        return trust_statement(self.objectives, len(self.vehicles))

    def in_units(self, units: Mapping[str, str | None]) -> "Fit":
        """The fit with a `unit` column in every table of loads, from these units by context."""

        def column(contexts: Iterable[str]) -> NDArray[np.object_]:
            return np.array([units.get(context) for context in contexts], object)

        tables = {
            name: rows.assign(unit=column(rows["context"])) if "context" in rows else rows
            for name, rows in self.tables.items()
        }
        objectives = self.objectives.assign(unit=column(self.objectives.index))
        return replace(self, objectives=objectives, tables=tables)


def _vehicles(found: Design, config: Config) -> pd.DataFrame:
    model, own = found.model, found.population
    values, components = own.estimates.to_numpy(float), model.components
    clusters = hcpc(model.scores(values), len(model.mixture.weights), config.severity.seed)[-1]
    placed = place(model, own.estimates).rename_axis("vehicle_id")
    # The contexts share their journeys, so their errors are taken to go together.
    slopes = (
        (values / model.stress.reference) ** model.power * components.axes[0] / components.scale
    )
    error = (np.abs(slopes) * np.sqrt(own.uncertainty / components.eigenvalues[0])).sum(axis=1)
    error = np.where(own.chance["mean"].notna().any(), error, np.nan)
    reach = special.ndtri((1 + config.objectives.confidence) / 2) * error
    return placed.assign(
        global_severity_lower=placed["global_severity"] - reach,
        global_severity_upper=placed["global_severity"] + reach,
        cluster=clusters + 1,
        weight=own.drivers.weights,
        magnitudes=list(values),
        recorded_magnitudes=list(own.magnitudes.table.to_numpy(float)),
    )


def _objectives(found: Design, study: Study, config: Config) -> pd.DataFrame:
    rows, unscreened = found.objectives, pd.Series(np.nan, found.objectives.index)
    if any(fault.left_out for fault in study.faults):
        with suppress(DataError):  # the faults may scatter too widely for any design
            unscreened = strengths_alone(study.unscreened(), config)
    root = rows["equivalent_cycles"] ** (1 / study.exponents[rows.index])
    return rows.assign(
        exponent=study.exponents,
        design_strength_unscreened=unscreened,
        equivalent_range=rows["design_strength"] / root,
        equivalent_range_upper=rows["design_strength_upper"] / root,
        validation_range=rows["validation_magnitude"] / root,
        validation_range_upper=rows["validation_magnitude_upper"] / root,
    ).join(forecast(found, config.objectives))


def _of_the_faults(study: Study, config: Config) -> Iterator[FitWarning]:
    if faulty := {fault.vehicle_id for fault in study.faults if fault.left_out}:
        yield "faulty_signals", f"Signals of {len(faulty):,} vehicles are left out: see `findings`."
    if doubtful := {fault.vehicle_id for fault in study.faults if fault.scope == "nothing"}:
        message = f"{len(doubtful):,} vehicles stay in, but may be faulty: see `findings`."
        yield "severe_or_faulty", message
    known = {*study.magnitudes.table.index, *study.magnitudes.left_out}
    if unknown := {*config.severity.keep, *config.severity.leave_out} - known:
        message = (
            f"{len(unknown):,} ids under `severity.keep` or `severity.leave_out` are no vehicle "
            "of the fleet: check their spelling."
        )
        yield "unknown_vehicles", message


def assemble_fit(
    study: Study,
    found: Design,
    config: Config,
    warnings: Iterable[FitWarning] = (),
    tables: Tables | None = None,
    speeds: pd.DataFrame | None = None,
) -> Fit:
    """Add what follows from the model, to what the caller has found, and log the warnings."""
    model, table, settings = found.model, found.population.estimates, config.severity
    vehicles, components = _vehicles(found, config), model.components
    scaled = pd.DataFrame(model.scaled(table.to_numpy(float)), table.index, table.columns)
    analysis = Analysis.of(components, components.loadings, scaled)
    parts, hopeless = configured_parts(found, config)
    warnings = [*fit_warnings(found, config), *_of_the_faults(study, config), *warnings]
    if hopeless:
        message = (
            f"No strengths meet the target for the whole of {first_few(hopeless)}: a normal "
            "strength is negative too often. Choose another `objectives.strength_distribution`."
        )
        warnings.append(("part_unattainable", message))
    for _, message in warnings:
        log.warning("%s", message)
    clusters, validation = vehicles["cluster"].to_numpy(), found.objectives["validation_magnitude"]
    tables = concat_tables(
        axis_tables(analysis, "model", speeds),
        normality_table(analysis.scores.to_numpy(), clusters, "model", settings.seed),
        core_table(model, len(table)),
        mission_table(model, validation, settings.mission_quantile),
        {"part_risk": parts, "cohort_objectives": cohort_rows(study, config)},
        tables or {},
    )
    asked = [settings.model_dump(), config.objectives.model_dump()]
    content = json.dumps([model.to_dict(), asked, list(table.index)])
    model_id = hashlib.sha256(content.encode()).hexdigest()[:12]
    objectives, left_out = _objectives(found, study, config), found.population.magnitudes.left_out
    findings = finding_rows(study.faults)
    return Fit(model_id, model, objectives, vehicles, left_out, tables, warnings, findings)


def fit_magnitudes(
    magnitudes: pd.DataFrame,
    config: Config | None = None,
    *,
    attributes: pd.DataFrame | None = None,
) -> Fit:
    """Fit drivers whose lifetime magnitudes are known, with no lake.

    Parameters
    ----------
    magnitudes
        A row per driver, named by the index and in any order, and a column per context. Drivers
        with a missing magnitude are left out and listed.
    config
        The settings. The default is `Config()`.
    attributes
        A row per vehicle and a column per attribute, for cohorts and market shares.

    Returns
    -------
    Fit
        The model and its objectives, in the unit of the magnitudes.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> drivers = pd.DataFrame({"b4_X": np.random.default_rng(0).lognormal(11, 0.1, 200)})
    >>> found = fit_magnitudes(drivers).objectives.loc["b4_X"]
    >>> bool(found["median_magnitude"] < found["design_strength"] < found["design_strength_upper"])
    True
    """
    table = magnitudes.rename(index=str, columns=str)
    for names in (table.index, table.columns):
        if repeated := [name for name, times in Counter(names).items() if times > 1]:
            raise DataError(f"{first_few(repeated)}: give each driver and context one name.")
    if others := list(table.select_dtypes(exclude="number").columns):
        raise DataError(f"Column {first_few(others)} is not numeric: make ids the index.")
    if table.columns.empty:
        raise DataError("The table has no columns: give one per context.")
    config, warnings = config or Config(), []
    settings = config.severity
    if (
        settings.trip
        or settings.trips
        or settings.extrapolation != "direct"
        or config.objectives.service_years
    ):
        message = "Magnitudes are used as given: trips, extrapolation and `service_years` are not."
        warnings.append(("unused_settings", message))
    log.info("Fitting %s vehicles", f"{len(table):,}")
    with threadpool_limits(1):  # threads cost more than they save on matrices this small
        evidence = Evidence(
            context_channels(table.columns, config), None, as_attributes(attributes)
        )
        study = study_of_magnitudes(usable(table, zeros=settings.screens), evidence, config)
        return assemble_fit(study, design(study, config), config, warnings)


_COMPARED = [
    "lifetime_km",
    "median_magnitude",
    "magnitude_cov",
    "design_strength",
    "design_strength_upper",
    "validation_magnitude",
]


def _trip_rows(found: Design) -> pd.DataFrame:
    return found.objectives[_COMPARED].assign(vehicles=len(found.population.estimates))


def _compared(
    fleet: FleetUsage, study: Study, reference: Design, config: Config
) -> tuple[Tables, list[FitWarning]]:
    tables, warnings = {REFERENCE_TRIP: _trip_rows(reference)}, []
    for name, trip in config.severity.trips.items():
        log.info("Fitting trip %s", name)
        try:
            found = design(on_trip(study, fleet, trip.segments, trip.lifetime_km, config), config)
        except (ConfigError, DataError) as error:
            raise type(error)(f"severity.trips.{name}: {error}") from None
        tables[name] = _trip_rows(found)
        told = dict(fit_warnings(reference, config))
        warnings += [
            (kind, f"Trip {name}: {message}")
            for kind, message in fit_warnings(found, config)
            if kind not in told or (kind == "left_out" and message != told[kind])
        ]
    rows = pd.concat(tables, names=["trip"]).reset_index()
    hardest = rows.groupby("context")["design_strength"].idxmax()
    rows["most_conservative"] = rows.index.isin(hardest)
    if len(harder := rows[rows["most_conservative"] & (rows["trip"] != REFERENCE_TRIP)]):
        message = (
            f"Other trips ({first_few(harder['trip'].unique())}) need more strength than the "
            f"objectives in {first_few(harder['context'], 3)}: see `trip_objectives`."
        )
        warnings.append(("harder_trip", message))
    return {"trip_objectives": rows}, warnings


def _by_segment(
    fleet: FleetUsage, study: Study, speeds: pd.DataFrame | None, config: Config
) -> tuple[Tables, list[FitWarning]]:
    segments, settings, warnings = fleet.by_segment.segments, config.severity, []
    if len(segments) < 2:
        return {}, []
    faulty = [fault.vehicle_id for fault in study.faults if fault.left_out]
    groups = intensities(fleet.by_segment.without(faulty), settings.min_segment_km)
    if skipped := [segment for segment in segments if segment not in groups]:
        message = (
            f"Too few vehicles drove {first_few(skipped)} for the analysis by segment. The "
            "objectives are not affected."
        )
        warnings.append(("segments_skipped", message))
    if not groups:
        return {}, warnings
    found = multiple_factor_analysis(groups, settings.max_components)
    return segment_tables(found, speeds, settings.seed), warnings


def fit_driving(
    fleet: FleetUsage, evidence: Evidence, speeds: pd.DataFrame | None, config: Config
) -> Fit:
    """Fit the reference trip, compare the others with it, and analyse the segments."""
    settings = config.severity
    log.info("Fitting %s vehicles", f"{len(fleet.whole.vehicles):,}")
    with threadpool_limits(1):
        study = study_of_fleet(fleet, evidence, config)
        if settings.trip:
            study = on_trip(study, fleet, settings.trip, None, config)
        found = design(study, config)
        trips, warnings = _compared(fleet, study, found, config)
        segments, skipped = _by_segment(fleet, study, speeds, config)
        if fleet.tails and fleet.tails.unfitted:
            message = (
                f"{fleet.tails.unfitted:,} of {fleet.tails.spectra:,} spectra have too few large "
                f"cycles or classes for a {settings.extrapolation} tail, and are repeated as they "
                "are. Record for longer, or lower `counting.class_width`."
            )
            warnings.append(("direct_extrapolation", message))
        objectives = found.objectives.assign(
            extrapolation=settings.extrapolation,
            extrapolation_ratio=study.magnitudes.over_direct,
        )
        found = replace(found, objectives=objectives)
        return assemble_fit(study, found, config, warnings + skipped, trips | segments, speeds)


def fit_damage(
    damage: pd.DataFrame,
    config: Config | None = None,
    *,
    matrices: pd.DataFrame | None = None,
    pieces: pd.DataFrame | None = None,
    journeys: pd.DataFrame | None = None,
    attributes: pd.DataFrame | None = None,
) -> Fit:
    """Fit rows of damage that you have chosen, with no lake.

    Parameters
    ----------
    damage
        Rows of `segment_damage` or `vehicle_damage`. With no trip, a vehicle's damage is the sum
        over its segments.
    config
        The settings. The default is `Config()`.
    matrices
        Rows of `rainflow_matrices`, which extrapolation by a tail needs.
    pieces
        Rows of `pieces`, which give the speed statistics.
    journeys
        Rows of `journey_damage`, which separate chance from severity.
    attributes
        A row per vehicle and a column per attribute, for cohorts and market shares.

    Returns
    -------
    Fit
        The model and its objectives, in the unit of the magnitudes.

    Examples
    --------
    >>> from fatigue_udfs.lake import open_tables
    >>> tables = open_tables("demo/lake", context="b4_FZ_f45")
    >>> len(fit_damage(tables["vehicle_damage"], journeys=tables["journey_damage"]).vehicles)
    44
    """
    config = config or Config()
    speeds = None if pieces is None else speed_statistics(piece_speed_sums(pieces))
    fleet, sums = driving(damage, config.severity, matrices), None
    if journeys is not None:
        require_columns(journeys, JOURNEY_COLUMNS, "journey_damage")
        rows = pa.Table.from_pandas(journeys[list(JOURNEY_COLUMNS)])
        sums = journey_sums([rows], fleet.whole.vehicles, fleet.whole.exponents)
    channels = context_channels(fleet.whole.exponents.index, config)
    fit = fit_driving(fleet, Evidence(channels, sums, as_attributes(attributes)), speeds, config)
    if "unit" not in damage:
        return fit
    return fit.in_units(dict(damage[["context", "unit"]].dropna().drop_duplicates().to_numpy()))
