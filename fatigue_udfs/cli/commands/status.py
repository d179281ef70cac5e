"""`fleet-fatigue status`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, fleet_at
from fatigue_udfs.cli.output import print_json, print_next, print_table, tally
from fatigue_udfs.errors import first_few, how_many

if TYPE_CHECKING:
    from fatigue_udfs.api.status import Status

_MOST_LISTED = 5
_STATES = {
    "ok": "ok",
    "running": "a run is in progress",
    "interrupted": "a run was killed; the next `ingest` puts that right",
    "failed": "the last run failed, and changed nothing",
}


def _limit(meaning: str) -> Any:
    return typer.Option(min=0, help=f"For --check: {meaning[0].lower()}{meaning[1:]}")


def _print_status(status: "Status") -> None:
    print(f"{status['lake']}: {_STATES[status['state']]}")
    if status["files"]:
        print(
            f"{how_many(status['vehicles'], 'vehicle')}, {status['distance_km']:,.0f} km, "
            f"{status['samples']:,} samples"
        )
        print("Recordings:", ", ".join(f"{n:,} {name}" for name, n in status["files"].items()))
    if status["findings"]:
        print(f"Findings: {tally(status['findings'])}; see the `findings` table or the report.")
    if status["withdrawals"]:
        print(f"Withdrawn: {first_few(status['withdrawals'], 3)}; see the `withdrawals` table.")
    for note in status["notes"]:
        print(note)
    if model := status["model"]:
        print(f"Model {model['model_id']}", "" if model["up_to_date"] else "(older than the data)")
    print()
    counts = ["files_counted", "files_quarantined", "samples", "vehicles"]
    print_table(
        ["run", "command", "status", "seconds", "counted", "quarantined", *counts[2:], "message"],
        (
            [
                *(run[name] for name in ("run_id", "command", "status")),
                run["finished_at"]
                and round((run["finished_at"] - run["started_at"]).total_seconds()),
                *(run[name] for name in counts),
                (run["message"] or "")[:100],
            ]
            for run in status["runs"]
        ),
    )
    for file in status["not_counted"][:_MOST_LISTED]:
        print(f"\n{file['status'].capitalize()}: {file['path']}: {file['reason']}")
    if (more := len(status["not_counted"]) - _MOST_LISTED) > 0:
        print(f"\n{more:,} more: see --json.")


def command(
    lake: LakeOption,
    runs: Annotated[int, typer.Option(min=0, help="How many runs to show.")] = 10,
    check: Annotated[
        bool, typer.Option("--check", help="Check the lake's health. Exit with 4 if that fails.")
    ] = False,
    prometheus: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write metrics here, as Prometheus text.")
    ] = None,
    max_age_hours: Annotated[float, _limit("Time since an `ingest` succeeded.")] = 36.0,
    silent_days: Annotated[float, _limit("A vehicle is silent after so long.")] = 7.0,
    max_silent_share: Annotated[float, _limit("Share of vehicles that are silent.")] = 0.05,
    max_jump: Annotated[float, _limit("Quarantined files or findings, times the usual.")] = 3.0,
    max_model_age_days: Annotated[float, _limit("Age of driving that the model lacks.")] = 7.0,
    as_json: JsonOption = False,
) -> None:
    """Show what the lake holds, its latest runs, and the files that are not counted.

    Example: fleet-fatigue status --lake demo/lake
    """
    status, health = fleet_at(lake).status(runs), None
    if check or prometheus:
        health = status.check(
            max_age_hours=max_age_hours,
            silent_days=silent_days,
            max_silent_share=max_silent_share,
            max_jump=max_jump,
            max_model_age_days=max_model_age_days,
        )
    if health and prometheus:
        health.write_metrics(prometheus)
    if as_json:
        print_json((health if health and check else status).to_dict())
    elif health and check:
        print(f"{status['lake']}: {len(health.failed)} of {len(health.checks)} checks failed")
        for name, each in health.checks.items():
            print(f"{'ok' if each.passed else 'FAILED':<7}{name:<16}{each.message}")
    else:
        _print_status(status)
        fitted = status["model"] and status["model"]["up_to_date"]
        print_next("`report` shows the objectives." if fitted else "`fit` derives the objectives.")
    if health and check and health.failed:
        raise typer.Exit(4)
