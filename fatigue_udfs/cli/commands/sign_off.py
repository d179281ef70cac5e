"""`fleet-fatigue sign-off`."""

from dataclasses import asdict
from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, open_lake
from fatigue_udfs.cli.output import print_json, print_next


def command(
    lake: LakeOption,
    part: Annotated[
        str | None, typer.Argument(help="The study's name; not needed if the lake has only one.")
    ] = None,
    plan_id: Annotated[
        str | None, typer.Option("--plan", metavar="ID", help="This plan, not the last tested.")
    ] = None,
    out: Annotated[str, typer.Option(metavar="FILE", help="HTML file to write.")] = "sign-off.html",
    as_json: JsonOption = False,
) -> None:
    """Write a part's sign-off page: data, model, objective, test, result and verdict.

    Example: fleet-fatigue sign-off knuckle --lake demo/lake --out knuckle.html
    """
    from fatigue_udfs.report import write_sign_off
    from fatigue_udfs.validation import sign_off

    opened = open_lake(lake)
    found = sign_off(opened, part, plan_id=plan_id)
    page = write_sign_off(opened, found, out)
    if as_json:
        names = ("part", "verdict", "summary", "outdated", "since", "cautions", "current_model_id")
        judged = {"shown": found.shown, "shown_now": found.shown_now}
        print_json(
            {
                **{name: getattr(found, name) for name in names},
                **{name: found.plan_row[name] for name in ("fit_run_id", "model_id", "plan_id")},
                "result_id": found.result_row and found.result_row["result_id"],
                "basis": found.plan.basis,
                **{k: by and {m: asdict(s) for m, s in by.items()} for k, by in judged.items()},
                "page": str(page),
            }
        )
    else:
        print(f"{found.part}. {found.summary}", found.since, *found.cautions, sep="\n")
        print(f"\nThe page is {page}.")
        print_next("open it, and sign it." if found.verdict == "shown" else "do not sign it yet.")
