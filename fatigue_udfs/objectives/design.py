"""Each context's design and validation objectives, from a population of drivers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.fit import Objectives
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.objectives.confidence import Bounds, Doubts, strength_of
from fatigue_udfs.objectives.sources import calibration_columns
from fatigue_udfs.objectives.study import Study
from fatigue_udfs.reliability.interference import (
    check_attainable,
    design_strengths,
    validation_magnitude,
)
from fatigue_udfs.severity.drivers import Drivers
from fatigue_udfs.severity.magnitudes import Magnitudes
from fatigue_udfs.severity.model import SeverityModel
from fatigue_udfs.severity.model_selection import FEWEST_VEHICLES, plausible_models
from fatigue_udfs.severity.population import (
    CAUTIOUS_BOUND,
    TOO_SHORT,
    Population,
    population,
    usable_vehicles,
)
from fatigue_udfs.severity.tails import FittedTail, heavy_tails, pareto_tail
from fatigue_udfs.severity.usage import with_usage

_STATED = {
    "failure_probability",
    "strength_cov",
    "strength_distribution",
    "strength_degrees_of_freedom",
    "confidence",
    "equivalent_cycles",
}


@dataclass(frozen=True, eq=False)
class Design:
    """A model of the population, and its objectives by context.

    `drivers` are the population's, over their random usage if there is any.
    """

    population: Population
    drivers: Drivers
    model: SeverityModel
    bounds: Bounds
    objectives: pd.DataFrame


def _check_enough(magnitudes: Magnitudes) -> None:
    table, left_out = magnitudes.table, magnitudes.left_out
    if len(table) < FEWEST_VEHICLES:
        listed = first_few(f"{vehicle_id} ({reason})" for vehicle_id, reason in left_out.items())
        detail = f" Left out: {listed}." if left_out else ""
        raise DataError(
            f"A fit needs {FEWEST_VEHICLES} vehicles, and {len(table)} can be used.{detail} "
            "Add vehicles, lower the distances under `severity`, or choose a trip that more drove."
        )
    loaded = table.where(table > 0)
    if same := list(table.columns[~(loaded.max() / loaded.min() > 1 + 1e-9)]):
        raise DataError(
            f"Every vehicle has the same magnitude in {first_few(same)}, so there is no scatter "
            "to model: check for copied data, or remove the context."
        )


def _validation(
    model: SeverityModel, strengths: FloatArray, required: Objectives
) -> dict[str, FloatArray]:
    """The validation load, with the share of parts that it breaks and of drivers that it covers.

    Either share fixes the other (thesis VI.4.4).
    """
    stresses, strength = model.stress.marginals(), strength_of(required)
    if required.validation_quantile:
        quantiles = np.full(len(stresses), required.validation_quantile)
        loads = np.array([stress.quantile(required.validation_quantile) for stress in stresses])
        broken = strength.cdf(loads / strengths)
    else:
        broken = np.full(len(stresses), required.share_broken)
        loads = strengths * validation_magnitude(1.0, strength, required.share_broken)
        quantiles = 1 - np.array([s.exceedance(at) for s, at in zip(stresses, loads, strict=True)])
    return {
        "validation_magnitude": loads,
        "validation_failure_share": broken,
        "pass_probability": broken,
        "validation_quantile": quantiles,
    }


def drivers_of(study: Study, config: Config) -> Population:
    """Estimate the population of drivers from the study's usable vehicles."""
    usable = usable_vehicles(study.magnitudes, study.faults, study.evidence, config.severity)
    _check_enough(usable)
    drivers = population(usable, study.faults, study.evidence, config.severity)
    widened = study.calibration.with_scatter
    return replace(
        drivers, drivers=widened(drivers.drivers), plain=drivers.plain and widened(drivers.plain)
    )


def _in_use(drivers: Drivers, study: Study, config: Config) -> Drivers:
    if not study.usage:
        return drivers
    exponents = np.asarray(study.exponents[drivers.table.columns])
    return with_usage(drivers, study.usage, exponents, config.severity.seed)


def _models(
    population: Population, study: Study, config: Config
) -> tuple[Drivers, list[SeverityModel], dict[int, FittedTail], dict[int, FittedTail]]:
    """The drivers in use, their models with the best first, and tails found and possible."""
    settings, drivers = config.severity, _in_use(population.drivers, study, config)
    models = plausible_models(population.drivers, settings)
    clear = np.flatnonzero(population.chance["treatment"] != TOO_SHORT).tolist()
    heavy = heavy_tails(models[0], population.drivers, clear if settings.corrects else [])
    if study.usage:
        models = plausible_models(drivers, settings)
    tails, possible = (
        {k: pareto_tail(drivers, k, law) for k, law in laws.items()} for laws in heavy
    )
    return drivers, models, tails, possible


def _with_tails(model: SeverityModel, tails: dict[int, FittedTail]) -> SeverityModel:
    if not tails:
        return model
    rows = [tails[k].tail if k in tails else (1.0, 0.0, 1.0) for k in range(len(model.contexts))]
    return replace(model, stress=replace(model.stress, tails=np.array(rows)))


def _strengths(model: SeverityModel, required: Objectives) -> "pd.Series[float]":
    stresses, risk = model.stress.marginals(), required.failure_probability
    strengths = design_strengths(stresses, risk, strength_of(required))
    return pd.Series(strengths, pd.Index(model.contexts, name="context"))


def strengths_alone(study: Study, config: Config) -> "pd.Series[float]":
    """The design strengths by context, without the work of bounding them."""
    _, models, tails, _ = _models(drivers_of(study, config), study, config)
    return _strengths(_with_tails(models[0], tails), config.objectives)


def design(study: Study, config: Config) -> Design:
    """Fit the model and derive its objectives."""
    required, settings = config.objectives, config.severity
    check_attainable(required.failure_probability, strength_of(required))
    found = drivers_of(study, config)
    drivers, models, tails, possible = _models(found, study, config)
    model, chance, plain = _with_tails(models[0], tails), found.chance, None
    of_lines = study.calibration.margins(found.drivers, required.confidence)
    if found.plain:
        recorded = _in_use(found.plain, study, config)
        plain = Bounds(
            plausible_models(recorded, settings), recorded, config, Doubts(calibration=of_lines)
        )
    doubts = Doubts(
        chance["error"].where(chance["treatment"] != TOO_SHORT).fillna(0).to_numpy(),
        tails,
        plain,
        chance["treatment"].isin([CAUTIOUS_BOUND, TOO_SHORT]).to_numpy(),
        possible,
        of_lines,
    )
    bounds, strengths = Bounds(models, drivers, config, doubts), _strengths(model, required)
    upper = bounds.upper(required.failure_probability, range(len(strengths)))
    validation, values = _validation(model, np.asarray(strengths), required), drivers.values
    mean = drivers.weights @ values
    columns = {
        "design_strength": strengths,
        "design_strength_upper": upper,
        **validation,
        "validation_magnitude_upper": validation["validation_magnitude"] * upper / strengths,
        "median_magnitude": [stress.quantile(0.5) for stress in model.stress.marginals()],
        "largest_magnitude": found.estimates.max(),
        "magnitude_cov": np.sqrt(drivers.weights @ (values - mean) ** 2) / mean,
        "chance_treatment": chance["treatment"],
        "chance_share": chance["chance_share"],
        "tail_exponent": [
            tails[k].tail.exponent if k in tails else np.nan for k in range(len(mean))
        ],
        "effective_vehicles": drivers.size,
        **required.model_dump(include=_STATED),
        "lifetime_km": found.magnitudes.lifetime_km or required.lifetime_km,
        "lifetime_sigma": study.usage.sigma,
        "lifetime_correlation": study.usage.correlation,
    }
    lines = calibration_columns(study.calibration, pd.Series(of_lines, strengths.index))
    return Design(found, drivers, model, bounds, pd.DataFrame(columns, strengths.index).join(lines))
