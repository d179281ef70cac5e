"""One test for several failure modes, and what a finished test shows."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from typing import get_args

from scipy import special

from fatigue_udfs.errors import ConfigError, first_few, suggestion
from fatigue_udfs.validation.lake_model import FleetModel
from fatigue_udfs.validation.plans.modes import FailureMode, failure_mode
from fatigue_udfs.validation.plans.result import (
    ModePlan,
    PartsNeeded,
    ReliabilityPlan,
    Shown,
    Trial,
)
from fatigue_udfs.validation.plans.sample_size import confidence_in, failing_share, parts_needed
from fatigue_udfs.validation.plans.study import Bench, Finished, PlanStudy, Rule

_RULES: tuple[Rule, ...] = get_args(Rule)
_REFUTED = 0.01
_SMALLEST_RISK = 1e-15  # what the quadrature resolves
_MOST_CYCLES = 1e15


@dataclass(frozen=True)
class _Level:
    """A test's cycles and its forces by load, as far as they are known."""

    cycles: float | None = None
    forces: Mapping[str, float] = field(default_factory=dict)


def _level(given: Bench | Finished, modes: Sequence[FailureMode], key: str) -> _Level:
    loads = list(dict.fromkeys(mode.load for mode in modes if mode.load))
    if isinstance(given.force, float):
        if len(loads) != 1:
            remedy = (
                f"give one for each of {first_few(loads)}, by name" if loads else "leave it out"
            )
            raise ConfigError(f"`{key}.force` is one number for {len(loads)} loads: {remedy}.")
        return _Level(given.cycles, {loads[0]: given.force})
    for load in given.force or ():
        if load not in loads:
            raise ConfigError(f'`{key}.force` names no load: "{load}". {suggestion(load, loads)}')
    return _Level(given.cycles, given.force or {})


def _quantile(mode: FailureMode, share: float) -> float:
    """The strength that this share of parts stays below, in units of the mean."""
    if not 0 < (quantile := float(mode.scatter.quantile(share))) < math.inf:
        raise ConfigError(
            f"Mode {mode.name}: no load breaks a share {share:.2g} of parts with this strength. "
            "Change the parts or the confidence, or take a lognormal or weibull strength."
        )
    return quantile


def _common_level(
    modes: Sequence[FailureMode], share: float, fixed: _Level
) -> tuple[float, dict[str, float]]:
    """Wear, and fatigue at a fixed force, set the cycles. The forces follow by Basquin's law.

    What is fixed is raised if it is too low.
    """
    levels = [(mode, mode.mean_strength * _quantile(mode, share)) for mode in modes]
    needs = [level for mode, level in levels if mode.load is None]
    if fixed.cycles:
        needs.append(fixed.cycles)
    else:
        for mode, level in levels:
            if mode.exponent and (one_cycle := mode.level(1.0, fixed.forces)):
                if mode.exponent * math.log(level / one_cycle) > math.log(_MOST_CYCLES):
                    raise ConfigError(f"Mode {mode.name} would never end: raise `test.force`.")
                needs.append((level / one_cycle) ** mode.exponent)
    cycles = max(1.0, *(needs or [mode.reference_cycles or 1.0 for mode in modes]))
    forces = dict(fixed.forces)
    for mode, level in levels:
        if mode.load:
            force = level / (mode.level(cycles, {mode.load: 1.0}) or 1.0)
            if force > forces.get(mode.load, 0.0) * (1 + 1e-9):
                forces[mode.load] = force
    return cycles, forces


class _Planner:
    def __init__(self, study: PlanStudy, modes: Sequence[FailureMode]) -> None:
        self.study, self.modes = study, modes
        self.fixed = fixed = _level(study.test, modes, "test")
        levels = ((mode, mode.level(fixed.cycles, fixed.forces)) for mode in modes)
        shares = [mode.share_failing(level) for mode, level in levels if level]
        if not shares or "max_failing_share" in study.model_fields_set:
            shares.append(study.max_failing_share)
        self.share = min(shares)

    def needed(self, confidence: float, rule: Rule) -> int | None:
        return parts_needed(self.share, self.study.allowed_failures, confidence, rule)

    def trial(self, parts: int, confidence: float, rule: Rule, fixed: _Level) -> Trial:
        bench, failures = self.study.test, self.study.allowed_failures
        share = failing_share(parts, failures, confidence, rule)
        cycles, forces = _common_level(self.modes, share, fixed)
        rig_cycles = math.ceil(parts / bench.stations) * cycles
        hours = rig_cycles / bench.cycles_per_hour if bench.cycles_per_hour else None
        return Trial(rule, parts, failures, confidence, share, cycles, forces, rig_cycles, hours)

    def by_rule(self, rule: Rule) -> Trial:
        study, fixed = self.study, self.fixed
        needed = self.needed(study.confidence, rule)
        if (parts := study.parts or needed) is None:
            raise ConfigError(
                f"Over a million parts are needed to rule out a failing share of {self.share:.2g}: "
                "raise the cycles or force under `test`, or `max_failing_share`."
            )
        trial = self.trial(parts, study.confidence, rule, fixed)
        raised = [
            f"`test.force` to {trial.test_forces[load]:.5g} on {load}"
            for load, force in fixed.forces.items()
            if trial.test_forces[load] > force
        ]
        if fixed.cycles and trial.test_cycles > fixed.cycles * (1 + 1e-9):
            raised.append(f"`test.cycles` to {math.ceil(trial.test_cycles)}")
        if raised and rule == study.rule:
            raise ConfigError(
                f"{parts} parts at the level under `test` do not show the objective: raise "
                f"{' and '.join(raised)}, or test {needed or 'over a million'} parts."
            )
        return trial

    def trade_off(self, plan: Trial, confidences: Sequence[float]) -> tuple[Trial, ...]:
        """The plan's forces are held, so that the duration is what varies, unless it cannot."""
        study = self.study
        held = {mode.load for mode in self.modes if mode.exponent}
        held -= {mode.load for mode in self.modes if not mode.exponent}
        fixed = _Level(None, {k: v for k, v in plan.test_forces.items() if k in held})
        trials = []
        for confidence, parts in product(confidences, sorted({plan.parts, *study.trade_off.parts})):
            if parts > plan.allowed_failures:
                with suppress(ConfigError):  # no test exists for this row
                    trials.append(self.trial(parts, confidence, study.rule, fixed))
        return tuple(trials)


def _mode_plan(mode: FailureMode, plan: Trial) -> ModePlan:
    weibull = mode.scatter.distribution == "weibull"
    return ModePlan(
        mode.load,
        mode.exponent,
        mode.reference_cycles,
        mode.failure_probability,
        mode.scatter.distribution,
        mode.mean_strength,
        mode.mean_strength * _quantile(mode, -math.expm1(-1)) if weibull else None,
        mode.mean_strength * _quantile(mode, plan.failing_share),
        mode.share_failing(mode.level(plan.test_cycles, plan.test_forces) or 0.0),
        mode.scatter.cov,
        mode.context,
    )


def _chance_of_so_early(mode: FailureMode, test: Finished, ran: _Level, level: float) -> float:
    """The chance of failures as early as these, if strength scatters as is assumed.

    The design is taken to be just as strong as the number of failures suggests.
    """
    if not (test.failed_at and ran.cycles):
        return 1.0
    mean, chances = level / _quantile(mode, test.failures / test.parts), []
    for rank, share in enumerate(sorted(test.failed_at), 1):
        reached = mode.level(share * ran.cycles, ran.forces) or level
        chances.append(special.bdtrc(rank - 1, test.parts, mode.scatter.cdf(reached / mean)))
    return float(min(chances) * len(chances))


def _shown(
    mode: FailureMode, study: PlanStudy, test: Finished, ran: _Level, tested: Mapping[str, float]
) -> Shown:
    """Every failure counts against every mode."""
    if tested and mode.load and mode.context:
        ran = _Level(1.0, {mode.load: tested[mode.context]})  # a magnitude is one cycle's range
    if (level := mode.level(ran.cycles, ran.forces)) is None:
        raise ConfigError(f"`result` lacks the `cycles` or `force` that mode {mode.name} saw.")
    share = failing_share(test.parts, test.failures, study.confidence, study.rule)
    mean = level / _quantile(mode, share)
    risk = min(max(mode.risk(mean), _SMALLEST_RISK), 1.0)
    confidence = confidence_in(mode.share_failing(level), test.parts, test.failures, study.rule)
    if _chance_of_so_early(mode, test, ran, level) < _REFUTED:
        return Shown(mean, 1.0, 0.0, False, 0.0, refuted=True)
    return Shown(mean, risk, 1 - risk, mean >= mode.mean_strength * (1 - 1e-9), confidence)


def judge(
    study: PlanStudy, modes: Sequence[FailureMode], test: Finished, tested: Mapping[str, float]
) -> dict[str, Shown]:
    """What a finished test shows of each mode. `tested` holds its magnitudes, if it has any."""
    ran = _level(test, modes, "result")
    return {mode.name: _shown(mode, study, test, ran, tested) for mode in modes}


def failure_modes(study: PlanStudy, fleet: FleetModel | None) -> list[FailureMode]:
    """The study's modes, each solved for the strength that just meets its objective."""
    shared = study.failure_probability or 0
    return [
        failure_mode(name, mode, mode.failure_probability or shared, fleet, study.bound)
        for name, mode in study.modes.items()
    ]


def plan_modes(
    study: PlanStudy, modes: Sequence[FailureMode], tested: Mapping[str, float]
) -> ReliabilityPlan:
    """The common test of these modes, and the verdict on the study's result if it has one."""
    planner = _Planner(study, modes)
    rules: dict[str, Trial] = {rule: planner.by_rule(rule) for rule in _RULES}
    plan, confidences = rules[study.rule], sorted({study.confidence, *study.trade_off.confidences})
    plans = {mode.name: _mode_plan(mode, plan) for mode in modes}
    breaking = 1 - math.prod(1 - mode.failing_share for mode in plans.values())
    shown = judge(study, modes, study.result, tested) if study.result else None
    return ReliabilityPlan(
        plan,
        rules,
        plans,
        float(special.bdtr(plan.allowed_failures, plan.parts, breaking)),
        planner.share,
        tuple(PartsNeeded(c, *(planner.needed(c, rule) for rule in _RULES)) for c in confidences),
        planner.trade_off(plan, confidences),
        shown,
        tested=tested or None,
    )
