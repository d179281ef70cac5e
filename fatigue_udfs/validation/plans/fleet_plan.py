"""A study's plan, with the model and the loads of the fleet that it draws on."""

import hashlib
import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.errors import first_few
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.snapshot import AnyLake, Snapshot, snapshot_of
from fatigue_udfs.validation.evidence import POINT_ESTIMATE, UPPER_BOUND
from fatigue_udfs.validation.fleet_loads import (
    FleetLoad,
    below_zero,
    beyond_the_fleet,
    is_vertical,
    outside_basquin,
    read_fleet_loads,
)
from fatigue_udfs.validation.lake_model import FleetModel, lake_settings, stale_model, strength_of
from fatigue_udfs.validation.plans.finished import overtested, tested_magnitudes
from fatigue_udfs.validation.plans.histogram_usage import uses_histograms, with_stated_usages
from fatigue_udfs.validation.plans.planner import failure_modes, plan_modes
from fatigue_udfs.validation.plans.result import ReliabilityPlan
from fatigue_udfs.validation.plans.study import PlanStudy
from fatigue_udfs.validation.plans.usage import scatter_of

log = logging.getLogger(__name__)

_SAFETY_RISK = 1e-4


def _with_fleet(
    plan: ReliabilityPlan, study: PlanStudy, fleet: FleetModel, lake: Snapshot
) -> ReliabilityPlan:
    """The plan with the model that it rests on, and what the fleet's data has to say of it."""
    contexts = {name: mode.context for name, mode in study.modes.items() if mode.context}
    recorded, modes = read_fleet_loads(lake, contexts.values()), dict(plan.modes)
    loads, ranges, carried = {}, {}, []
    for name, context in contexts.items():
        mode, row = modes[name], fleet.objectives[context]
        largest, mean, factor = None, None, study.modes[name].load_factor or 1
        if load := recorded.get(context):
            largest, mean = load.largest_range * factor, load.mean and load.mean * factor
            loads[context] = FleetLoad(largest)
        modes[name] = replace(mode, unit=row["unit"], fleet_largest_range=largest, fleet_mean=mean)
        ranges[context] = plan.test.test_forces[mode.load or ""]
        fitted = (strength_of(row).cov, strength_of(row).distribution, row["failure_probability"])
        stated = scatter_of(study.modes[name].strength)
        if study.bound and (stated.cov, stated.distribution, mode.failure_probability) != fitted:
            carried.append(name)
    remedy = "Raise `test.cycles`, or test more parts."
    warnings = [*stale_model(lake), *beyond_the_fleet(ranges, loads, remedy)]
    known, lowest = resolve_contexts(lake_settings(lake)), {}
    for name, context in contexts.items():
        if (mean := modes[name].fleet_mean) is not None and is_vertical(known[context].weights):
            lowest[context] = mean - ranges[context] / 2
    warnings += below_zero(lowest, recorded, remedy)
    if carried:
        warnings.append(
            f"The fit's bound is for another strength or failure probability than those of "
            f"{first_few(carried)}, so it is carried over, which is approximate. For the exact "
            "bound, set the same under `objectives` and run `fleet-fatigue fit`."
        )
    return replace(
        plan,
        modes=modes,
        model_id=row["model_id"],
        basis=UPPER_BOUND if study.bound else POINT_ESTIMATE,
        lifetime_km=row["lifetime_km"],
        warnings=tuple(warnings),
    )


def _misleading(study: PlanStudy, plan: ReliabilityPlan) -> Iterator[str]:
    risk = min(mode.failure_probability for mode in plan.modes.values())
    if "confidence" not in study.model_fields_set and risk <= _SAFETY_RISK:
        yield (
            f"The study states no `confidence`, so the test shows a risk of {risk:g} at only "
            f"{study.confidence:.0%}. For a safety part, 70% or more is usual: state it."
        )
    if refuted := [name for name, shown in (plan.shown or {}).items() if shown.refuted]:
        yield (
            f"Parts failed too early for the scatter that is assumed in {first_few(refuted)}, so "
            "the test shows nothing there. Find the cause, and measure the scatter with `strength`."
        )
    elif (test := study.result) and test.failures and not (test.failed_at + test.cycles_to_failure):
        yield (
            "The failures are taken to have come late in the test. Early ones would refute the "
            "assumed scatter: say when each came, with --cycles-to-failure or --failed-at."
        )
    if plan.next_steps and (left := plan.next_steps[0].confidence) < study.confidence:
        yield (
            f"The first stage used up the chance of a false pass that {study.confidence:.0%} "
            f"allows, so no second stage can reach that. Those given show {left:.1%}: judge one "
            f"with --confidence {left:g}. A plan with a `reserve` keeps the whole confidence."
        )
    if any(mode.exponent for mode in plan.modes.values()):
        yield from outside_basquin(plan.test.test_cycles)


def _plan_id(study: PlanStudy, model_id: str | None) -> str:
    """Keys that release 0.2.0 lacked count only if they are set, so its plans keep their ids."""

    def unset(**values: object) -> dict[str, Any]:
        return {key: True for key, value in values.items() if not value}

    modes = {
        name: unset(load_factor=mode.load_factor)
        | {"strength": unset(degrees_of_freedom=mode.strength.degrees_of_freedom)}
        for name, mode in study.modes.items()
    }
    left_out = unset(result=None, trade_off=None, reserve=study.reserve) | {"modes": modes}
    asked = study.model_dump_json(exclude=left_out) + str(model_id)
    return f"plan-{hashlib.sha256(asked.encode()).hexdigest()[:10]}"


def plan_test(
    study: PlanStudy, lake: AnyLake | None = None, config: Config | None = None
) -> ReliabilityPlan:
    """Plan the common test that shows every mode's objective, and judge the study's result.

    Parameters
    ----------
    study : PlanStudy
        The modes, the objective and the sample. With `bound`, the fleet is at its upper bound.
    lake : path, URL or opened lake, optional
        The fleet, if a mode has a `context` or a `histogram`. Nothing is written to it.
    config : Config, optional
        The columns and cleaning of a result's recording, if that is no drive file.

    Returns
    -------
    ReliabilityPlan
        The test and its alternatives. `shown` holds the verdict on a result.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> weld = {"context": "b4_FZ_f45", "strength": {"cov": 0.1}}
    >>> study = validation.PlanStudy(
    ...     name="arm", failure_probability=1e-6, modes={"weld": weld}, parts=6
    ... )
    >>> plan_test(study, "demo/lake").test.parts
    6
    """
    uses_fleet = any(mode.context for mode in study.modes.values())
    needs_lake = uses_fleet or uses_histograms(study) or (study.result and study.result.schedule)
    opened = snapshot_of(lake) if lake is not None and needs_lake else None  # one for all modes
    fleet = FleetModel.of(opened) if opened and uses_fleet else None
    study = with_stated_usages(study, opened)
    modes = failure_modes(study, fleet)
    tested = tested_magnitudes(study.result, modes, opened, config) if study.result else {}
    plan = plan_modes(study, modes, tested)
    if opened and fleet:
        plan = _with_fleet(plan, study, fleet, opened)
    if opened:
        contexts = {mode.context for mode in study.modes.values() if mode.context}
        left_out = note_left_out(opened, None if uses_histograms(study) else contexts)
        plan = replace(plan, left_out=left_out)
    plan = replace(plan, warnings=(*plan.warnings, *_misleading(study, plan)))
    for warning in (*plan.warnings, *overtested(plan, tested)):
        log.warning("%s", warning)
    return replace(plan, plan_id=_plan_id(study, plan.model_id))
