"""`fleet-fatigue test-plan`."""

import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fatigue_udfs.cli.options import (
    ConfigOption,
    FullOption,
    JsonOption,
    OptionalLake,
    PlotOption,
    open_lake,
    optional_config,
)
from fatigue_udfs.cli.output import print_json, print_next, print_table
from fatigue_udfs.cli.targets import BoundOption
from fatigue_udfs.errors import ConfigError, SetupError

if TYPE_CHECKING:
    from fatigue_udfs.lake.snapshot import Snapshot
    from fatigue_udfs.validation import PlanStudy, ReliabilityPlan
    from fatigue_udfs.validation.plans.result import Shown, Trial
    from fatigue_udfs.validation.plans.study import Finished

log = logging.getLogger(__name__)


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def _down(probability: float, digits: int) -> float:
    """Never above the probability, and never 1: no test shows certainty."""
    steps: int = 10**digits
    return min(math.floor(probability * steps + 1e-6), steps - 1) / steps


def _print_trials(trials: Iterable["Trial"], plan: "Trial") -> None:
    from fatigue_udfs.validation.plans.result import rounded_up

    loads, timed = list(plan.test_forces), plan.duration_h is not None
    headers = ["rule", "confidence", "parts", "failing share", "cycles", *loads]
    print_table(
        [*headers, "hours" if timed else "rig cycles"],
        (
            [
                *(t.rule, _percent(t.confidence), t.parts, t.failing_share),
                *(
                    math.ceil(t.test_cycles - 1e-6),
                    *(rounded_up(t.test_forces[load]) for load in loads),
                ),
                t.duration_h if timed else t.rig_cycles,
            ]
            for t in trials
        ),
    )


def _print_shown(shown: Mapping[str, "Shown"], confidence: float) -> None:
    print(f"The finished test shows, at {_percent(confidence)} confidence:\n")
    print_table(
        ["mode", "reliability", "failure probability", "objective", "confidence in the objective"],
        (
            [
                *(name, f"{_down(s.reliability, 9):.9f}", s.failure_probability),
                *(
                    "met" if s.meets_objective else "NOT shown",
                    f"{_down(s.confidence_in_objective, 3):.1%}",
                ),
            ]
            for name, s in shown.items()
        ),
    )
    print()


def _target(plan: "ReliabilityPlan") -> str:
    from fatigue_udfs.validation.evidence import UPPER_BOUND

    if not plan.model_id:
        return "the usage that the study gives"
    hint = "" if plan.basis == UPPER_BOUND else " (--bound aims at its upper bound)"
    return f"the {plan.basis} of model {plan.model_id}{hint}"


def _print_plan(plan: "ReliabilityPlan", full: bool) -> None:
    test = plan.test
    if plan.shown:
        _print_shown(plan.shown, test.confidence)
        if not full:
            print(f"Target: {_target(plan)}.")
            return
    print(
        f"Test {plan.instruction}. With {test.allowed_failures} failures at most, "
        f"every objective is shown at {_percent(test.confidence)} confidence ({test.rule} rule).\n"
        f"A design that only just meets them passes with probability {plan.pass_probability:.2f}.\n"
        f"Target: {_target(plan)}.\n"
    )
    print_table(
        ["mode", "objective", "strength in", "mean strength", "Weibull scale", "level alone"],
        (
            [
                name,
                m.failure_probability,
                m.strength_in,
                m.mean_strength,
                m.weibull_scale,
                m.test_level,
            ]
            for name, m in plan.modes.items()
        ),
    )
    print("\nBy each rule:\n")
    _print_trials(plan.rules.values(), test)
    if not full:
        return
    print(f"\nParts for a failing share of {plan.max_failing_share:.3g} at most:\n")
    print_table(
        ["confidence", "bayesian", "classical"],
        ([_percent(row.confidence), *astuple(row)[1:]] for row in plan.parts_needed),
    )
    print("\nParts against confidence and duration:\n")
    _print_trials(plan.trade_off, test)


def _as_json(plan: "ReliabilityPlan") -> dict[str, Any]:
    result, forces = asdict(plan), list(plan.test.test_forces.values())
    return {**result.pop("test"), "test_force": forces[0] if len(forces) == 1 else None, **result}


def _finished(stated: "Finished | None", folder: Path, **flags: Any) -> "Finished | None":
    """The study's result, or the flags'. A recording in the study is named from its folder."""
    from fatigue_udfs.storage.locations import is_url
    from fatigue_udfs.validation.flags import with_flags
    from fatigue_udfs.validation.plans.study import Finished

    if all(value is None for value in flags.values()):
        if stated and (name := stated.recording) and not is_url(name):
            beside = folder / name
            return (
                stated.model_copy(update={"recording": str(beside)}) if beside.exists() else stated
            )
        return stated
    if stated:
        raise ConfigError("The study has a `result` already: remove it, or leave out these flags.")
    if flags["parts"] is None or flags["failures"] is None:
        raise ConfigError("A result needs --tested and --failed: the parts, and those that failed.")
    if not (flags["recording"] or flags["schedule"]):
        raise ConfigError(
            "A result needs the load that the parts saw: give --recording or --schedule, or put "
            "`result` with its `cycles` and `force` in the study."
        )
    return with_flags(Finished(parts=1), **flags)


def _stored(lake: "Snapshot", study: "PlanStudy", plan: "ReliabilityPlan") -> dict[str, Any]:
    """A lake that is read-only or busy must not cost the user the plan."""
    from fatigue_udfs.lake.migration import is_format_1
    from fatigue_udfs.validation import store_test_plan

    if is_format_1(lake.history):  # its release stores no plans, and could not open it afterwards
        log.warning("Nothing is stored in %s: it has an older format, until the next `fit`.", lake)
        return {}
    try:
        return {"stored": True, "result_id": store_test_plan(lake, study, plan)}
    except (OSError, SetupError) as error:
        log.warning("Nothing is stored in the lake, so `sign-off` will not find it. %s", error)
        return {}


def command(
    study: Annotated[Path, typer.Argument(help="YAML file, such as conf/luggage_cover.yaml.")],
    lake: OptionalLake = None,
    bound: BoundOption = False,
    parts: Annotated[int | None, typer.Option(help="Parts to test.")] = None,
    confidence: Annotated[float | None, typer.Option(help="Between 0 and 1.")] = None,
    allowed_failures: Annotated[int | None, typer.Option(help="Failures that still pass.")] = None,
    rule: Annotated[str | None, typer.Option(help="bayesian or classical.")] = None,
    targets_out: Annotated[
        Path | None,
        typer.Option(dir_okay=False, help="CSV of the level, for rig and schedule --targets."),
    ] = None,
    tested: Annotated[int | None, typer.Option(min=1, help="Result: parts tested.")] = None,
    failed: Annotated[int | None, typer.Option(min=0, help="Result: parts that failed.")] = None,
    recording: Annotated[
        str | None, typer.Option(metavar="FILE", help="Result: the drive, or the measured load.")
    ] = None,
    repeats: Annotated[int | None, typer.Option(help="Result: times that it was played.")] = None,
    schedule: Annotated[
        str | None, typer.Option(metavar="ID", help="Result: the stored schedule, or `latest`.")
    ] = None,
    store: Annotated[bool, typer.Option(help="Keep the plan and its result in the lake.")] = True,
    plot: PlotOption = None,
    config: ConfigOption = None,
    full: FullOption = False,
    as_json: JsonOption = False,
) -> None:
    """Plan the test that shows a reliability objective, or judge a finished one.

    Example: fleet-fatigue test-plan conf/demo_knuckle.yaml --lake demo/lake --bound
    """
    from fatigue_udfs.config.section import load_yaml
    from fatigue_udfs.validation import PlanStudy, plan_test, write_targets
    from fatigue_udfs.validation.evidence import UPPER_BOUND
    from fatigue_udfs.validation.flags import with_flags

    given = load_yaml(study, PlanStudy)
    load = {"recording": recording, "repeats": repeats, "schedule": schedule}
    settings = with_flags(
        given,
        parts=parts,
        confidence=confidence,
        allowed_failures=allowed_failures,
        rule=rule,
        bound=bound or None,
        name=given.name or study.stem,
        result=_finished(given.result, study.parent, parts=tested, failures=failed, **load),
    )
    opened = open_lake(lake) if lake else None
    plan = plan_test(settings, opened, optional_config(config))
    if targets_out:
        write_targets(plan, targets_out)
    if plot:
        from fatigue_udfs.report import plot_test_plan

        plot_test_plan(plan).save(plot)
    kept = _stored(opened, settings, plan) if opened and store else {}
    if as_json:
        used = {"name": settings.name, "target": _target(plan), "bound": plan.basis == UPPER_BOUND}
        print_json(_as_json(plan) | used | {"stored": False, "result_id": None} | kept)
        return
    _print_plan(plan, full)
    if kept:
        ids = " and ".join(filter(None, [plan.plan_id, kept["result_id"]]))
        print(f'\nThe lake holds {ids} for "{settings.name}".')
    if plan.shown and kept:
        print_next("`sign-off` writes the part's page.")
    elif targets_out:
        print_next(f"give {targets_out} to `rig` or `schedule` as --targets.")
    elif not plan.shown and any(mode.context for mode in plan.modes.values()):
        print_next("--targets-out writes the level for `rig` and `schedule`.")
    else:
        print_next("--full sets the number of parts against confidence and duration.")
