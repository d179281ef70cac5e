"""`fleet-fatigue test-plan`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fatigue_udfs.cli.options import (
    ConfigOption,
    FullOption,
    JsonOption,
    OptionalLake,
    PlotOption,
    StrengthOption,
    fleet_at,
    optional_config,
)
from fatigue_udfs.cli.output import print_json, print_next, print_table
from fatigue_udfs.cli.targets import BoundOption
from fatigue_udfs.errors import ConfigError

if TYPE_CHECKING:
    from fatigue_udfs.validation import ReliabilityPlan
    from fatigue_udfs.validation.plans.result import Shown, Trial
    from fatigue_udfs.validation.plans.study import Finished


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def _down(probability: float, digits: int) -> float:
    """Never above the probability, and never 1: no test shows certainty."""
    steps: int = 10**digits
    return min(math.floor(probability * steps + 1e-6), steps - 1) / steps


def _print_trials(trials: Iterable["Trial"], plan: "ReliabilityPlan") -> None:
    from fatigue_udfs.validation.plans.result import rounded_up

    loads, timed = list(plan.test.test_forces), plan.test.duration_h is not None
    headers = ["rule", "confidence", "parts", "failing share", "cycles", *map(plan.force_in, loads)]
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


def _print_next_steps(plan: "ReliabilityPlan") -> None:
    print(
        "A second stage runs the survivors, and any new parts, to a multiple of the test's length."
        "\nWith no more failures, each of these shows the objective at "
        f"{_percent(plan.next_steps[0].confidence)}. The cheapest is first:\n"
    )
    print_table(
        ["--continued-to", "--added-parts", "rig time, in tests of one part"],
        (astuple(step)[:3] for step in plan.next_steps),
    )
    print()


def _print_plan(plan: "ReliabilityPlan", full: bool) -> None:
    test = plan.test
    if plan.shown:
        _print_shown(plan.shown, plan.confidence_of(plan.shown))
        if plan.next_steps:
            _print_next_steps(plan)
        if not full:
            print(f"Target: {plan.target}.")
            return
    print(
        f"Test {plan.instruction}. With {test.allowed_failures} failures at most, "
        f"every objective is shown at {_percent(test.confidence)} confidence ({test.rule} rule).\n"
        f"A design that only just meets them passes with probability {plan.pass_probability:.2f}.\n"
        f"Target: {plan.target}.\n"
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
    _print_trials(plan.rules.values(), plan)
    if not full:
        return
    print(f"\nParts for a failing share of {plan.max_failing_share:.3g} at most:\n")
    print_table(
        ["confidence", "bayesian", "classical"],
        ([_percent(row.confidence), *astuple(row)[1:]] for row in plan.parts_needed),
    )
    print("\nParts against confidence and duration:\n")
    _print_trials(plan.trade_off, plan)


def _finished(**flags: Any) -> "Finished | None":
    """The result that the flags give."""
    from fatigue_udfs.validation.flags import with_flags
    from fatigue_udfs.validation.plans.study import Finished

    if all(value is None for value in flags.values()):
        return None
    if flags["parts"] is None or flags["failures"] is None:
        raise ConfigError("A result needs --tested and --failed: the parts, and those that failed.")
    if not (flags["recording"] or flags["schedule"]):
        raise ConfigError(
            "A result needs the load that the parts saw: give --recording or --schedule, or put "
            "`result` with its `cycles` and `force` in the study."
        )
    return with_flags(Finished(parts=1), **flags)


def _continued(length: float | None, parts: int | None, failures: int | None) -> Any:
    """The second stage that the flags give."""
    if length is None and parts is None and failures is None:
        return None
    if failures is None or (length is None and parts is None):
        raise ConfigError(
            "A second stage needs --failed-later, and --continued-to or --added-parts."
        )
    return {"length": 1 if length is None else length, "parts": parts or 0, "failures": failures}


def command(
    study: Annotated[Path, typer.Argument(help="YAML file, such as conf/luggage_cover.yaml.")],
    lake: OptionalLake = None,
    bound: BoundOption = False,
    parts: Annotated[int | None, typer.Option(help="Parts to test.")] = None,
    confidence: Annotated[float | None, typer.Option(help="Between 0 and 1.")] = None,
    allowed_failures: Annotated[int | None, typer.Option(help="Failures that still pass.")] = None,
    rule: Annotated[
        str | None, typer.Option(help="How confidence is worked out: bayesian or classical.")
    ] = None,
    reserve: Annotated[
        float | None,
        typer.Option(help="Share of the allowed risk to keep for a second stage of the test."),
    ] = None,
    strength: StrengthOption = None,
    targets_out: Annotated[
        Path | None,
        typer.Option(
            dir_okay=False, help="Save the test's loads as CSV, for --targets of rig and schedule."
        ),
    ] = None,
    tested: Annotated[int | None, typer.Option(min=1, help="Result: parts tested.")] = None,
    failed: Annotated[int | None, typer.Option(min=0, help="Result: parts that failed.")] = None,
    failed_at: Annotated[
        list[float] | None,
        typer.Option(help="Result: share of the test that a failed part lasted; one for each."),
    ] = None,
    cycles_to_failure: Annotated[
        list[float] | None,
        typer.Option(help="Result: cycles that a failed part lasted; one for each."),
    ] = None,
    continued_to: Annotated[
        float | None, typer.Option(help="Second stage: its end, as a multiple of the test.")
    ] = None,
    added_parts: Annotated[int | None, typer.Option(help="Second stage: new parts.")] = None,
    failed_later: Annotated[int | None, typer.Option(help="Second stage: failures.")] = None,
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
    from fatigue_udfs.validation import write_targets
    from fatigue_udfs.validation.plans.study_files import planned

    load = {"recording": recording, "repeats": repeats, "schedule": schedule}
    lasted = {"failed_at": failed_at, "cycles_to_failure": cycles_to_failure}
    then = _continued(continued_to, added_parts, failed_later)
    changes: dict[str, Any] = {
        "parts": parts,
        "confidence": confidence,
        "allowed_failures": allowed_failures,
        "rule": rule,
        "bound": bound or None,
        "result": _finished(parts=tested, failures=failed, continued=then, **lasted, **load),
        "reserve": reserve,
    }
    if lake:
        plan = fleet_at(lake).test_plan(
            study, store=store, config=config, strength=strength, **changes
        )
    else:
        plan = planned(study, None, optional_config(config), changes, strength, store=False)
    if targets_out:
        write_targets(plan, targets_out)
    if plot:
        plan.plot().save(plot)
    if as_json:
        print_json(plan.to_dict())
        return
    _print_plan(plan, full)
    if plan.stored:
        ids = " and ".join(filter(None, [plan.plan_id, plan.result_id]))
        print(f'\nThe lake holds {ids} for "{plan.name}".')
    if plan.next_steps:
        print_next("after a second stage, add its two flags and --failed-later to this command.")
    elif plan.shown and plan.stored:
        print_next("`sign-off` writes the part's page.")
    elif targets_out:
        print_next(f"give {targets_out} to `rig` or `schedule` as --targets.")
    elif not plan.shown and any(mode.context for mode in plan.modes.values()):
        print_next("--targets-out writes the level for `rig` and `schedule`.")
    else:
        print_next("--full sets the number of parts against confidence and duration.")
