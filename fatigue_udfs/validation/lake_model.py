"""A lake's current model as the tests use it: its objectives, and the risk of any strength."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize, special

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.config.units import factor
from fatigue_udfs.counting.contexts import context_exponent
from fatigue_udfs.errors import DataError
from fatigue_udfs.lake.runs import COUNTING_COMMANDS, Run, changes_after, config_of
from fatigue_udfs.lake.schemas.models import OBJECTIVES
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.units import Units, channel_units, context_units
from fatigue_udfs.reliability.interference import design_strength, failure_probability
from fatigue_udfs.reliability.strength import Strength
from fatigue_udfs.reliability.stress import Stress

if TYPE_CHECKING:
    from fatigue_udfs.severity.model import SeverityModel

_DEVIATIONS = np.linspace(-11, 11, 2201)
_WEIGHTS = special.softmax(-(_DEVIATIONS**2) / 2)

Row = Mapping[str, Any]
"""A row of `objectives`."""

Risk = Callable[[float], float]
"""From a mean strength to the probability of failure in service."""


def lake_settings(lake: Snapshot) -> Config:
    """The settings that define the lake's contexts: those of its count, or else of its fit.

    `lake.config` differs after a first count that failed: it has that count's, for the retry.
    It also lacks the contexts that the fit counted from the reversals.
    """
    done = [run for run in lake.history if run["status"] == "succeeded"]
    fits = [run for run in done if run["command"] == "fit"]
    counted = any(run["command"] in COUNTING_COMMANDS for run in done)
    if not fits:
        return lake.config
    fitted = config_of(fits[-1])
    return lake.config.model_copy(update={"reversals": fitted.reversals}) if counted else fitted


def current_model_id(lake: Snapshot) -> str | None:
    """The id of the lake's current model; None if the lake has not been fitted."""
    return next(iter(lake.read(OBJECTIVES, ["model_id"])[0].to_pylist()), None)


def require_lake_units(
    lake: Snapshot, units: Units, whose: str = "its model", command: str = "fit"
) -> None:
    """Refuse magnitudes, with these units by context, if the lake now counts in others."""
    counted = context_units(lake_settings(lake), channel_units(lake))
    for context, unit in units.items():
        if unit and (now := counted.get(context)) and factor(unit, now) != 1:
            raise DataError(
                f"{lake} now counts {context} in {now}, and {whose} is in {unit}: run "
                f"`fleet-fatigue {command}`, and use what it gives."
            )


def current_objectives(lake: Snapshot) -> dict[str, Row]:
    """The rows of `objectives` by context. A model of bare magnitudes may store no exponent."""
    known, rows = resolve_contexts(lake_settings(lake)), {}
    for row in lake.read(OBJECTIVES).sort_by("context").to_pylist():
        context = row["context"]
        rows[context] = row | {"exponent": row["exponent"] or context_exponent(context, known)}
    require_lake_units(lake, {context: row["unit"] for context, row in rows.items()})
    return rows


def exponent_of(row: Row) -> float:
    """The context's Basquin exponent, without which a magnitude gives no load."""
    if not row["exponent"]:
        raise DataError(
            f"Nothing gives the Basquin exponent of {row['context']}: name it like "
            f"b4_{row['context']}, or define it under `contexts`, and fit again."
        )
    return float(row["exponent"])


def strength_of(row: Row) -> Strength:
    """The strength's scatter that the objective was derived for."""
    return Strength(row["strength_cov"], row["strength_distribution"] or "normal")


def runs_since_fit(lake: Snapshot) -> list[Run]:
    """The runs that have changed a vehicle's data since the last fit."""
    changes = changes_after(lake.history)
    fits = [k for k, run in enumerate(changes) if run["command"] == "fit"]
    return changes[fits[-1] + 1 :] if fits else []


def stale_model(lake: Snapshot) -> list[str]:
    """A warning if the lake has data that its model has not seen."""
    message = f"The data in {lake} has changed since its model was fitted: run `fleet-fatigue fit`."
    return [message] if runs_since_fit(lake) else []


def _widened_risk(stress: Stress, factor: float, scatter: Strength) -> Risk:
    """The risk if every driver's log magnitude lay `factor` times as far from the median."""
    median, strengths = stress.quantile(0.5), scatter.at_deviations(_DEVIATIONS)

    def risk(mean: float) -> float:
        matched = median * (np.maximum(strengths, 0) * mean / median) ** (1 / factor)
        return float(np.where(strengths > 0, stress.exceedance(matched), 1.0) @ _WEIGHTS)

    return risk


@dataclass(frozen=True, eq=False)
class FleetModel:
    """A severity model with its objectives by context."""

    model: "SeverityModel"
    objectives: Mapping[str, Row]

    @classmethod
    def of(cls, lake: Snapshot) -> "FleetModel":
        """The lake's current model."""
        from fatigue_udfs.objectives import stored_model  # slow to import, and seldom needed

        return cls(stored_model(lake), current_objectives(lake))

    def risk(
        self, context: str, scatter: Strength, *, bound: bool, fleet_alone: bool = False
    ) -> Risk:
        """The risk of a mean strength that is a magnitude, in the model or at its upper bound.

        The stored bound is for the fit's own strength and failure probability. Two fleets have
        exactly that design: one with all loads raised, and one with more scatter between drivers.
        For another strength or probability, the more severe of the two counts.
        `fleet_alone` takes the margin for a measured scatter of strength out of the bound.
        """
        stress, row = self.model.marginal(context), self.objectives[context]
        if not bound:
            return lambda mean: failure_probability(stress, mean, scatter)
        upper, fitted = row["design_strength_upper"], strength_of(row)
        if not upper:
            raise DataError(f"{context} has no upper bound: run `fleet-fatigue fit` again.")
        if fleet_alone and (margin := row["margin_of_scatter"]):
            square = math.log(upper / row["design_strength"]) ** 2 - math.log1p(margin) ** 2
            upper = row["design_strength"] * math.exp(math.sqrt(max(square, 0)))
        raised = upper / design_strength(stress, row["failure_probability"], fitted)

        def excess(factor: float) -> float:
            risk = _widened_risk(stress, factor, fitted)(upper)
            return math.log(max(risk, 1e-300) / row["failure_probability"])

        def of_raised(mean: float) -> float:
            return failure_probability(stress, mean / raised, scatter)

        if not excess(1) < 0 < excess(100):
            return of_raised
        of_wide = _widened_risk(stress, optimize.brentq(excess, 1, 100, xtol=1e-12), scatter)
        return lambda mean: max(of_raised(mean), of_wide(mean))
