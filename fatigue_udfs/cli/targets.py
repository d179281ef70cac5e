"""What `schedule` and `rig` share: choosing a target, and saying what a test of it shows."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fatigue_udfs.cli.options import fleet_at, optional_config
from fatigue_udfs.cli.output import print_table

if TYPE_CHECKING:
    from fatigue_udfs.validation import Target
    from fatigue_udfs.validation.evidence import PassEvidence

TargetsOption = Annotated[
    Path | None,
    typer.Option("--targets", help="Target: a CSV of magnitudes, as from test-plan --targets-out."),
]
MissionOption = Annotated[
    str | None, typer.Option("--mission", help="Target: this severe mission of the lake.")
]
VehicleOption = Annotated[
    str | None, typer.Option("--vehicle", help="Target: this vehicle of the lake, over a lifetime.")
]
BoundOption = Annotated[
    bool, typer.Option("--bound", help="Aim at the objectives' upper confidence bound.")
]
ContextOption = Annotated[
    list[str] | None, typer.Option("--context", help="Only this context or pattern; repeatable.")
]
PartsOption = Annotated[
    int | None, typer.Option("--parts", help="Parts to test. Default: the test plan's, else 6.")
]
ConfidenceOption = Annotated[
    float | None,
    typer.Option(
        "--confidence",
        help="Confidence that a passed test must give. Default: the test plan's, else 0.9.",
    ),
]


def chosen_target(lake: str | None, config: Path | None, **choice: Any) -> "Target":
    """The target that the flags name. One from a file needs no lake."""
    from fatigue_udfs.validation.chosen_target import chosen_target as without_a_fleet

    if lake:
        return fleet_at(lake).target(config=config, **choice)
    return without_a_fleet(None, optional_config(config), **choice)


def described(target: "Target") -> str:
    """The target's name. That of the plain objectives does not say that they are no bound."""
    if target.name == "the objectives":
        return "the objectives' point estimate (--bound aims at their upper bound)"
    return target.name


def print_evidence(evidence: "PassEvidence") -> None:
    """What the sample's pass would show, and what that of other numbers of parts would."""
    from fatigue_udfs.validation.evidence import percent_down

    print(f"{evidence.summary}\n")
    rows, wanted = evidence.by_parts, f"{100 * evidence.confidence:g}%"
    confidences = [row.confidence_in_objective for row in rows]
    lines = [
        ["confidence in the objective", *(percent_down(c) for c in confidences if c is not None)],
        [
            f"share surviving the test, at {wanted}",
            *(percent_down(r.surviving_share) for r in rows),
        ],
    ]
    print_table(["parts", *(f"{r.parts:,}" for r in rows)], (x for x in lines if len(x) > 1))


def next_step(evidence: "PassEvidence | None", usual: str) -> str:
    """The usual step, with a warning in front if a pass of this test would prove too little."""
    if not evidence or evidence.plan_id or evidence.shows_objective:
        return usual
    return (
        "for a proof, aim at the level that `test-plan STUDY --bound --targets-out CSV` writes. "
        f"Otherwise, {usual}"
    )
