"""What a fit gives, and the fit of a table of magnitudes."""

import hashlib
import json
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special
from threadpoolctl import threadpool_limits

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError, first_few, how_many
from fatigue_udfs.objectives.attributes import as_attributes
from fatigue_udfs.objectives.cohorts import cohort_rows
from fatigue_udfs.objectives.design import Design, design, strengths_alone
from fatigue_udfs.objectives.diagnostics import FitWarning, doubted_contexts, fit_warnings
from fatigue_udfs.objectives.doubted_groups import DOUBTED_RECORDINGS, moved_by_doubted_groups
from fatigue_udfs.objectives.faults import finding_rows
from fatigue_udfs.objectives.influence import SETS_OBJECTIVE, large_influences
from fatigue_udfs.objectives.parts import configured_parts
from fatigue_udfs.objectives.study import (
    Study,
    context_channels,
    study_of_magnitudes,
)
from fatigue_udfs.objectives.tables import (
    Tables,
    axis_tables,
    concat_tables,
    core_table,
    mission_table,
    normality_table,
)
from fatigue_udfs.objectives.trust import forecast, trust_statement
from fatigue_udfs.results import Result, drawn, plain_dict
from fatigue_udfs.severity.evidence import LEFT_OUT_BY_USER, Evidence
from fatigue_udfs.severity.hcpc import hcpc
from fatigue_udfs.severity.magnitudes import usable
from fatigue_udfs.severity.mfa import Analysis
from fatigue_udfs.severity.model import SeverityModel
from fatigue_udfs.severity.scores import how_severe
from fatigue_udfs.severity.screening import Fault

if TYPE_CHECKING:
    from fatigue_udfs.report import Chart

log = logging.getLogger(__name__)

_MAIN_COLUMNS = [
    "unit",
    "median_magnitude",
    "design_strength",
    "design_strength_upper",
    "validation_magnitude",
    "equivalent_range_upper",
]


@dataclass(frozen=True, eq=False)
class Fit(Result):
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
    faults
        The same doubts, each with its channel and contexts.
    backtest
        What the lake's latest backtest found, in words.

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
    faults: Sequence[Fault] = ()
    backtest: Sequence[str] = ()

    @property
    def magnitudes(self) -> pd.DataFrame:
        """The best estimates of lifetime magnitudes, by vehicle and context."""
        values = np.stack(list(self.vehicles["magnitudes"]))
        return pd.DataFrame(values, self.vehicles.index, list(self.model.contexts))

    def to_frame(self) -> pd.DataFrame:
        """The objectives, by context."""
        return self.objectives

    def to_dict(self) -> dict[str, Any]:
        """What `fit --json` prints: all but the tables that have a row per vehicle."""
        return plain_dict(
            model_id=self.model_id,
            vehicles=len(self.vehicles),
            left_out=self.left_out,
            objectives=self.objectives.to_dict("index"),
            warnings=[{"kind": kind, "message": text} for kind, text in self.warnings],
            findings=self.findings,
            trust=self.trust,
            tables={name: rows for name, rows in self.tables.items() if "vehicle_id" not in rows},
            model=self.model.to_dict(),
        )

    def plot(self) -> "Chart":
        """Each context's design strength and upper bound, over the median driver's magnitude."""
        return drawn("fits", "plot_fit", self)

    def _heading(self) -> list[str]:
        return [f"Objectives from {len(self.vehicles):,} vehicles, as ranges.", *self.trust]

    def _shown(self) -> pd.DataFrame:
        return self.objectives.filter(_MAIN_COLUMNS)

    @property
    def trust(self) -> list[str]:
        """How far to trust the objectives and why, and what to record next, in plain words."""
        return [*self.backtest, *trust_statement(self.objectives, len(self.vehicles))]

    def in_units(self, units: Mapping[str, str | None]) -> "Fit":
        """The fit with a `unit` column in every table of loads, from these units by context.

        The same numbers in another unit are another model, so the units enter its id.
        """

        def column(contexts: Iterable[str]) -> NDArray[np.object_]:
            return np.array([units.get(context) for context in contexts], object)

        tables = {
            name: rows.assign(unit=column(rows["context"])) if "context" in rows else rows
            for name, rows in self.tables.items()
        }
        objectives = self.objectives.assign(unit=column(self.objectives.index))
        stated = {context: unit for context in objectives.index if (unit := units.get(context))}
        model_id = _model_id(self.model_id, stated) if stated else self.model_id
        return replace(self, model_id=model_id, objectives=objectives, tables=tables)


def _model_id(*content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:12]


def _vehicles(fitted: Design, config: Config) -> pd.DataFrame:
    model, drivers = fitted.model, fitted.population
    values, components = drivers.estimates.to_numpy(float), model.components
    clusters = hcpc(model.scores(values), len(model.mixture.weights), config.severity.seed)[-1]
    placed = how_severe(model, drivers.estimates).rename_axis("vehicle_id")
    # The contexts share their journeys, so their errors are taken to go together.
    slopes = (
        (values / model.stress.reference) ** model.power * components.axes[0] / components.scale
    )
    error = (np.abs(slopes) * np.sqrt(drivers.uncertainty / components.eigenvalues[0])).sum(axis=1)
    error = np.where(drivers.chance["mean"].notna().any(), error, np.nan)
    reach = special.ndtri((1 + config.objectives.confidence) / 2) * error
    return placed.assign(
        global_severity_lower=placed["global_severity"] - reach,
        global_severity_upper=placed["global_severity"] + reach,
        cluster=clusters + 1,
        weight=drivers.drivers.weights,
        magnitudes=list(values),
        recorded_magnitudes=list(drivers.magnitudes.table.to_numpy(float)),
    )


def _objectives(fitted: Design, study: Study, config: Config) -> pd.DataFrame:
    rows, unscreened = fitted.objectives, pd.Series(np.nan, fitted.objectives.index)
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
    ).join(forecast(fitted, study.exponents, config.objectives))


def _of_the_faults(study: Study, config: Config) -> Iterator[FitWarning]:
    rejected = (f for f in study.faults if f.left_out and f.kind != LEFT_OUT_BY_USER)
    if faulty := {fault.vehicle_id for fault in rejected}:
        whose = how_many(len(faulty), "vehicle")
        yield "faulty_signals", f"Signals of {whose} are left out: the findings say why."
    if doubtful := {fault.vehicle_id for fault in study.faults if fault.scope == "nothing"}:
        message = (
            f"Vehicles that stay in, but may be faulty: {len(doubtful):,}. The findings say why."
        )
        yield "severe_or_faulty", message
    known = {*study.magnitudes.table.index, *study.magnitudes.left_out}
    if unknown := {*config.severity.keep, *config.severity.leave_out} - known:
        message = (
            f"`severity.keep` or `severity.leave_out` has {how_many(len(unknown), 'id')} that the "
            "fleet lacks: check the spelling."
        )
        yield "unknown_vehicles", message
    for kind in sorted({*config.severity.leave_out_findings} - study.evidence.findings.keys()):
        message = (
            f'No recording has a finding of "{kind}", which `severity.leave_out_findings` names.'
        )
        yield "unknown_vehicles", message


def assemble_fit(
    study: Study,
    fitted: Design,
    config: Config,
    warnings: Iterable[FitWarning] = (),
    tables: Tables | None = None,
    speeds: pd.DataFrame | None = None,
) -> Fit:
    """Add what follows from the model, to what the caller has found, and log the warnings."""
    model, table, settings = fitted.model, fitted.population.estimates, config.severity
    vehicles, components = _vehicles(fitted, config), model.components
    scaled = pd.DataFrame(model.scaled(table.to_numpy(float)), table.index, table.columns)
    analysis = Analysis.of(components, components.loadings, scaled)
    parts, hopeless = configured_parts(fitted, config)
    warnings = [*fit_warnings(fitted, config), *_of_the_faults(study, config), *warnings]
    if influences := large_influences(study, fitted, config):
        message = "One vehicle or journey moves an objective by over 10%: the findings name it."
        warnings.append((SETS_OBJECTIVE, message))
    of_groups = dict(moved_by_doubted_groups(study, fitted, config))
    warnings += [(DOUBTED_RECORDINGS, message) for message in of_groups]
    if hopeless:
        message = (
            f"No strengths meet the target for the whole of {first_few(hopeless)}: a normal "
            "strength is negative too often. Choose another `objectives.strength_distribution`."
        )
        warnings.append(("part_unattainable", message))
    for _, message in warnings:
        log.warning("%s", message)
    clusters, validation = vehicles["cluster"].to_numpy(), fitted.objectives["validation_magnitude"]
    tables = concat_tables(
        axis_tables(analysis, "model", speeds),
        normality_table(analysis.scores.to_numpy(), clusters, "model", settings.seed),
        core_table(model, len(table)),
        mission_table(model, validation, settings.mission_quantile),
        {"part_risk": parts, "cohort_objectives": cohort_rows(study, config)},
        tables or {},
    )
    asked = [settings.model_dump(), config.objectives.model_dump()]
    exponents = study.exponents[list(model.contexts)].tolist()
    model_id = _model_id(model.to_dict(), asked, list(table.index), exponents)
    objectives, left_out = _objectives(fitted, study, config), fitted.population.magnitudes.left_out
    doubted = doubted_contexts(fitted) | {SETS_OBJECTIVE: [f.contexts[0] for f in influences]}
    doubted[DOUBTED_RECORDINGS] = sorted(set().union(*of_groups.values()))
    objectives["doubts"] = [
        " ".join(kind for kind, contexts in doubted.items() if context in contexts)
        for context in objectives.index
    ]
    findings = finding_rows([*influences, *study.faults])
    return Fit(
        model_id, model, objectives, vehicles, left_out, tables, warnings, findings, study.faults
    )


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
