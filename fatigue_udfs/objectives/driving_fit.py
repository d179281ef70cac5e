"""A fit of recorded driving: its trips compared, and its segments analysed."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import pyarrow as pa
from threadpoolctl import threadpool_limits

from fatigue_udfs.config.fit import REFERENCE_TRIP
from fatigue_udfs.config.root import Config
from fatigue_udfs.counting.segment_sums import segments_miss_the_whole
from fatigue_udfs.errors import ConfigError, DataError, first_few, which_contexts
from fatigue_udfs.objectives.attributes import as_attributes
from fatigue_udfs.objectives.design import Design, design
from fatigue_udfs.objectives.diagnostics import FitWarning, fit_warnings
from fatigue_udfs.objectives.fit import Fit, assemble_fit
from fatigue_udfs.objectives.study import (
    Study,
    context_channels,
    on_trip,
    study_of_fleet,
)
from fatigue_udfs.objectives.tables import (
    Tables,
    segment_tables,
)
from fatigue_udfs.progress import with_progress_ahead
from fatigue_udfs.severity.evidence import Evidence
from fatigue_udfs.severity.fleet_damage import require_columns
from fatigue_udfs.severity.journeys import JOURNEY_COLUMNS, journey_sums
from fatigue_udfs.severity.mfa import multiple_factor_analysis
from fatigue_udfs.severity.road_mix import FleetUsage, driving
from fatigue_udfs.severity.segments import intensities, piece_speed_sums, speed_statistics
from fatigue_udfs.severity.usage import FEWEST_DAYS

log = logging.getLogger(__name__)

_MOST_UNDATED = 0.05
_COMPARED = [
    "lifetime_km",
    "median_magnitude",
    "magnitude_cov",
    "design_strength",
    "design_strength_upper",
    "validation_magnitude",
]


def _trip_rows(fitted: Design) -> pd.DataFrame:
    return fitted.objectives[_COMPARED].assign(vehicles=len(fitted.population.estimates))


def _compared(
    fleet: FleetUsage, study: Study, reference: Design, config: Config
) -> tuple[Tables, list[FitWarning]]:
    tables, warnings = {REFERENCE_TRIP: _trip_rows(reference)}, []
    told = dict(fit_warnings(reference, config))
    for name, trip in with_progress_ahead(config.severity.trips.items(), "trips"):
        try:
            fitted = design(on_trip(study, fleet, trip.segments, trip.lifetime_km, config), config)
        except (ConfigError, DataError) as error:
            raise type(error)(f"severity.trips.{name}: {error}") from None
        tables[name] = _trip_rows(fitted)
        warnings += [
            (kind, f"Trip {name}: {message}")
            for kind, message in fit_warnings(fitted, config)
            if kind not in told or (kind == "left_out" and message != told[kind])
        ]
    rows = pd.concat(tables, names=["trip"]).reset_index()
    hardest = rows.groupby("context")["design_strength"].idxmax()
    rows["most_conservative"] = rows.index.isin(hardest)
    if len(harder := rows[rows["most_conservative"] & (rows["trip"] != REFERENCE_TRIP)]):
        where = which_contexts(harder["context"], len(hardest))
        message = (
            f"Other road mixes ({first_few(harder['trip'].unique())}) need more strength than the "
            f"objectives in {where}. `fit --full` and the report say how much."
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
            f"Drivers' styles are not compared on {first_few(skipped)}, as too few vehicles drove "
            "there. The objectives are not affected."
        )
        warnings.append(("segments_skipped", message))
    if not groups:
        return {}, warnings
    analysis = multiple_factor_analysis(groups, settings.max_components)
    return segment_tables(analysis, speeds, settings.seed), warnings


def _of_undated_driving(study: Study, config: Config) -> list[FitWarning]:
    journeys, driven_km = study.evidence.journeys, study.magnitudes.distance_km
    if not config.objectives.service_years or not journeys or driven_km is None:
        return []
    shares = (journeys.dated_km / driven_km)[journeys.span_days >= FEWEST_DAYS]
    if not (count := (shares < 1 - _MOST_UNDATED).sum()):
        return []
    message = (
        f"{count:,} vehicles have over {_MOST_UNDATED:.0%} of their distance on no dated journey, "
        "and `service_years` leaves that out of their use per day. If it was driven between their "
        "dated journeys, the lifetime is too short: date those recordings, or state `lifetime_km`."
    )
    return [("undated_driving", message)]


def _of_cut_cycles(fleet: FleetUsage, config: Config) -> list[FitWarning]:
    """Warn where segments' damage falls short of the whole, as a trip made of them does too."""
    if not (config.severity.trip or config.severity.trips):
        return []
    of_segments, whole = (dict(driving.damage.sum()) for driving in (fleet.by_segment, fleet.whole))
    message = segments_miss_the_whole(of_segments, whole, dict(fleet.whole.exponents))
    return [("cut_cycles", f"Objectives on a trip are wrong. {message}")] if message else []


def fit_driving(
    fleet: FleetUsage, evidence: Evidence, speeds: pd.DataFrame | None, config: Config,
    doubts: Sequence[FitWarning] = (),
) -> Fit:  # fmt: skip
    """Fit the reference trip, compare the others with it, and analyse the segments."""
    settings = config.severity
    log.info("Fitting %s vehicles", f"{len(fleet.whole.vehicles):,}")
    with threadpool_limits(1):
        study = study_of_fleet(fleet, evidence, config)
        undated = _of_undated_driving(study, config)
        if settings.trip:
            study = on_trip(study, fleet, settings.trip, None, config)
        designed = design(study, config)
        trips, warnings = _compared(fleet, study, designed, config)
        segments, skipped = _by_segment(fleet, study, speeds, config)
        if fleet.tails and fleet.tails.unfitted:
            message = (
                f"{fleet.tails.unfitted:,} of {fleet.tails.spectra:,} spectra have too few large "
                f"cycles or classes for a {settings.extrapolation} tail, and are repeated as they "
                "are. Record for longer, or lower `counting.class_width`."
            )
            warnings.append(("direct_extrapolation", message))
        objectives = designed.objectives.assign(
            extrapolation=settings.extrapolation,
            extrapolation_ratio=study.magnitudes.over_direct,
        )
        designed = replace(designed, objectives=objectives)
        warnings += [*skipped, *undated, *_of_cut_cycles(fleet, config), *doubts]
        return assemble_fit(study, designed, config, warnings, trips | segments, speeds)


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
    324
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
