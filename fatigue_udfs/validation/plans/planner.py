"""One test for several failure modes."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import get_args

from scipy import special

from fatigue_udfs.errors import ConfigError
from fatigue_udfs.validation.lake_model import FleetModel
from fatigue_udfs.validation.plans.levels import Level, level_of, strength_quantile
from fatigue_udfs.validation.plans.modes import FailureMode, failure_mode
from fatigue_udfs.validation.plans.result import (
    ModePlan,
    PartsNeeded,
    ReliabilityPlan,
    Trial,
)
from fatigue_udfs.validation.plans.sample_size import failing_share, parts_needed
from fatigue_udfs.validation.plans.study import PlanStudy, Rule
from fatigue_udfs.validation.plans.usage import scatter_of
from fatigue_udfs.validation.plans.verdict import judge, steps_after

_RULES: tuple[Rule, ...] = get_args(Rule)
_MOST_CYCLES = 1e15


def _common_level(
    modes: Sequence[FailureMode], share: float, fixed: Level
) -> tuple[float, dict[str, float]]:
    """Wear, and fatigue at a fixed force, set the cycles. The forces follow by Basquin's law.

    What is fixed is raised if it is too low.
    """
    levels = [(mode, mode.mean_strength * strength_quantile(mode, share)) for mode in modes]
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


class _TestPlanner:
    def __init__(self, study: PlanStudy, modes: Sequence[FailureMode]) -> None:
        self.study, self.modes = study, modes
        self.fixed = fixed = level_of(study.test, modes, "test")
        levels = ((mode, mode.level(fixed.cycles, fixed.forces)) for mode in modes)
        shares = [mode.share_failing(level) for mode, level in levels if level]
        if not shares or "max_failing_share" in study.model_fields_set:
            shares.append(study.max_failing_share)
        self.share = min(shares)

    def needed(self, confidence: float, rule: Rule) -> int | None:
        return parts_needed(self.share, self.study.allowed_failures, confidence, rule)

    def trial(self, parts: int, confidence: float, rule: Rule, fixed: Level) -> Trial:
        bench, failures = self.study.test, self.study.allowed_failures
        share = failing_share(parts, failures, confidence, rule)
        cycles, forces = _common_level(self.modes, share, fixed)
        rig_cycles = math.ceil(parts / bench.stations) * cycles
        hours = rig_cycles / bench.cycles_per_hour if bench.cycles_per_hour else None
        return Trial(rule, parts, failures, confidence, share, cycles, forces, rig_cycles, hours)

    def by_rule(self, rule: Rule) -> Trial:
        study, fixed = self.study, self.fixed
        needed = self.needed(study.first_confidence, rule)
        if (parts := study.parts or needed) is None:
            raise ConfigError(
                f"Over a million parts are needed to rule out a failing share of {self.share:.2g}: "
                "raise the cycles or force under `test`, or `max_failing_share`."
            )
        trial = self.trial(parts, study.first_confidence, rule, fixed)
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
        fixed = Level(None, {k: v for k, v in plan.test_forces.items() if k in held})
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
        mode.mean_strength * strength_quantile(mode, -math.expm1(-1)) if weibull else None,
        mode.mean_strength * strength_quantile(mode, plan.failing_share),
        mode.share_failing(mode.level(plan.test_cycles, plan.test_forces) or 0.0),
        mode.scatter.cov,
        mode.context,
    )


def _hardest_to_show(study: PlanStudy, name: str, fleet: FleetModel | None) -> FailureMode:
    """The mode, at that end of a measured scatter's interval which asks for the higher level.

    More scatter raises the strength needed, but lowers the level that shows it.
    """
    mode, scatters = study.modes[name], [scatter_of(study.modes[name].strength)]
    if freedom := mode.strength.degrees_of_freedom:
        ends = (study.confidence, 1 - study.confidence)
        scatters = [scatters[0].at_confidence(end, freedom) for end in ends]
    probability = mode.failure_probability or study.failure_probability or 0
    solved = [failure_mode(name, mode, each, probability, fleet, study.bound) for each in scatters]
    share = study.max_failing_share
    if study.parts:
        share = failing_share(study.parts, study.allowed_failures, study.confidence, study.rule)
    return max(
        solved, key=lambda option: option.mean_strength * float(option.scatter.quantile(share))
    )


def failure_modes(study: PlanStudy, fleet: FleetModel | None) -> list[FailureMode]:
    """The study's modes, each solved for the strength that just meets its objective."""
    return [_hardest_to_show(study, name, fleet) for name in study.modes]


def plan_modes(
    study: PlanStudy, modes: Sequence[FailureMode], tested: Mapping[str, float]
) -> ReliabilityPlan:
    """The common test of these modes, and the verdict on the study's result if it has one."""
    planner = _TestPlanner(study, modes)
    rules: dict[str, Trial] = {rule: planner.by_rule(rule) for rule in _RULES}
    plan, confidences = (
        rules[study.rule],
        sorted({study.first_confidence, *study.trade_off.confidences}),
    )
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
        next_steps=steps_after(study, modes, shown, tested) if shown else (),
    )
