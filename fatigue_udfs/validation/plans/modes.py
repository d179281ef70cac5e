"""Failure modes, each with the strength that just meets its objective."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from scipy import optimize

from fatigue_udfs.counting.contexts import load_case_name
from fatigue_udfs.errors import ConfigError, suggestion
from fatigue_udfs.reliability.strength import Strength
from fatigue_udfs.validation.lake_model import FleetModel, Risk, exponent_of
from fatigue_udfs.validation.plans.study import CustomerUsage, HistogramUsage, Mode
from fatigue_udfs.validation.plans.usage import Factor, risk

REFERENCE_CYCLES = 100_000.0


@dataclass(frozen=True)
class FailureMode:
    """Strength is in cycles with no `load`, and otherwise a force, at `reference_cycles` if any."""

    name: str
    load: str | None
    exponent: float | None
    reference_cycles: float | None
    scatter: Strength
    risk: Risk
    failure_probability: float
    mean_strength: float
    context: str | None = None

    @property
    def cycles_power(self) -> float:
        """The power of the cycles in a test's level: 1 for wear, and 0 for overload."""
        return 1.0 if self.load is None else 1 / (self.exponent or math.inf)

    def level(self, cycles: float | None, forces: Mapping[str, float]) -> float | None:
        """A test's severity in the strength's unit; None if what it depends on is not given."""
        if self.load is None:
            return cycles
        force = forces.get(self.load)
        if not (self.exponent and self.reference_cycles):
            return force
        if not (force and cycles):
            return None
        return float(force * (cycles / self.reference_cycles) ** (1 / self.exponent))

    def share_failing(self, level: float) -> float:
        """The share of parts that fail at this level, if the design just meets the objective."""
        return float(self.scatter.cdf(level / self.mean_strength))


def _mean_strength(name: str, risk_at: Risk, probability: float, scatter: Strength) -> float:
    if (floor := float(scatter.cdf(0.0))) >= probability:
        raise ConfigError(
            f"Mode {name}: no strength meets a failure probability of {probability:g}, as a normal "
            f"one with a CoV of {scatter.cov:g} is negative with probability {floor:.2g}. Lower "
            "`cov`, raise `failure_probability`, or take a lognormal or weibull strength."
        )

    def excess(log_strength: float) -> float:
        return math.log(max(risk_at(math.exp(log_strength)), 1e-300) / probability)

    if not excess(-200) > 0 > excess(200):
        raise ConfigError(
            f"Mode {name}: no strength has a failure probability of {probability:g} under this "
            "usage. Check its scatter, and `failure_probability`."
        )
    return math.exp(optimize.brentq(excess, -200, 200, xtol=1e-12))


def _fleet_risk(
    name: str, mode: Mode, scatter: Strength, cycles: float, fleet: FleetModel | None, bound: bool
) -> tuple[float, Risk]:
    """The context's exponent, and the risk for a strength that is a range at so many cycles."""
    if fleet is None:
        raise ConfigError(f"Mode {name} takes its usage from a fitted fleet: give --lake.")
    if (context := mode.context or "") not in fleet.objectives:
        hint = suggestion(context, fleet.objectives)
        raise ConfigError(f'Mode {name}: the fleet\'s model has no context "{context}". {hint}')
    exponent = exponent_of(fleet.objectives[context])
    factor = cycles ** (1 / exponent) / (mode.load_factor or 1)
    fleet_alone = bool(mode.strength.degrees_of_freedom)  # the mode allows for its own scatter
    of_magnitude = fleet.risk(context, scatter, bound=bound, fleet_alone=fleet_alone)
    return exponent, lambda mean: of_magnitude(factor * mean)


def failure_mode(
    name: str, mode: Mode, scatter: Strength, probability: float, fleet: FleetModel | None,
    bound: bool,
) -> FailureMode:  # fmt: skip
    """Solve a study's mode for the mean strength that fails with this probability."""
    exponent = mode.exponent
    cycles, load = mode.reference_cycles or REFERENCE_CYCLES, None
    if mode.context:
        exponent, risk_at = _fleet_risk(name, mode, scatter, cycles, fleet, bound)
        load = mode.load or load_case_name(mode.context)
    else:
        factors = []
        assert HistogramUsage not in map(type, (mode.force, mode.cycles))  # see with_stated_usages
        if isinstance(mode.force, CustomerUsage):
            factors, load = [Factor.of(mode.force)], mode.load or "force"
        if isinstance(mode.cycles, CustomerUsage):
            basquin = (1 / exponent, cycles) if exponent else ()
            factors.append(Factor.of(mode.cycles, *basquin))
        risk_at = partial(risk, factors, scatter)
    mean = _mean_strength(name, risk_at, probability, scatter)
    reference = cycles if exponent else None
    context = mode.context or (f"b{exponent:g}_{load}" if exponent else None)
    return FailureMode(
        name, load, exponent, reference, scatter, risk_at, probability, mean, context
    )
