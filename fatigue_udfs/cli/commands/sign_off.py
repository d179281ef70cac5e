"""`fleet-fatigue sign-off`."""

from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, fleet_at
from fatigue_udfs.cli.output import print_json, print_next


def command(
    lake: LakeOption,
    part: Annotated[
        str | None, typer.Argument(help="The study's name; not needed if the lake has only one.")
    ] = None,
    plan_id: Annotated[
        str | None,
        typer.Option(
            "--plan", metavar="ID", help="The test plan to judge. Default: the last one tested."
        ),
    ] = None,
    out: Annotated[str, typer.Option(metavar="FILE", help="HTML file to write.")] = "sign-off.html",
    as_json: JsonOption = False,
) -> None:
    """Write a part's sign-off page: data, model, objective, test, result and verdict.

    Example: fleet-fatigue sign-off knuckle --lake demo/lake --out knuckle.html
    """
    signed = fleet_at(lake).sign_off(part, plan_id=plan_id, page=out)
    if as_json:
        print_json(signed.to_dict())
    else:
        print(f"{signed.part}. {signed.summary}", signed.since, *signed.cautions, sep="\n")
        print(f"\nThe page is {signed.page}.")
        print_next("open it, and sign it." if signed.verdict == "shown" else "do not sign it yet.")
