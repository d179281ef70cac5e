"""`fleet-fatigue how-severe`."""

from typing import Annotated

import typer

from fatigue_udfs.cli.options import (
    ConfigOption,
    JsonOption,
    LakeOption,
    fleet_at,
)
from fatigue_udfs.cli.output import named, print_json, print_next, print_table

_HEADLINES = 3


def _percent(share: float | None) -> str | None:
    """A share of drivers. No fleet says anything of one in a billion."""
    if share is None:
        return None
    return "under 1e-7%" if share < 1e-9 else f"{100 * share:.3g}%"


def command(
    lake: LakeOption,
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            help="Recordings; a folder's are joined as one. Or a CSV with a name, then a lifetime "
            "magnitude per context."
        ),
    ] = None,
    schedule: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="A stored schedule's run id, or `latest`; repeatable."),
    ] = None,
    vehicle: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A vehicle of the lake; repeatable.")
    ] = None,
    repeats: Annotated[
        float | None,
        typer.Option(min=1e-9, max=1e15, help="Repeat recordings so often, not over the lifetime."),
    ] = None,
    model_id: Annotated[
        str | None, typer.Option("--model", metavar="ID", help="An earlier model of the lake.")
    ] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say how severe a recording, a schedule or a vehicle is, beside the fleet's drivers.

    Example: fleet-fatigue how-severe demo/tracks/gravel.parquet --schedule latest --lake demo/lake
    """
    placements = fleet_at(lake).how_severe(
        sources or (),
        schedules=schedule or (),
        vehicles=vehicle or (),
        repeats=repeats,
        model_id=model_id,
        config=config,
    )
    if as_json:
        print_json(placements.to_dict())
        return
    rows = placements.placed
    for name, row in list(rows.items())[:_HEADLINES]:
        context = min(row["exceedances"], key=row["exceedances"].get)
        share = _percent(row["exceedances"][context])
        print(f"{name} is hardest in {named(context)}, where {share} of drivers are harder.")
    print()
    print_table(
        [
            "name",
            "global severity (std)",
            "harder drivers",
            "group of drivers",
            "unlike any driver (std)",
            "stands for",
        ],
        (
            [
                *(name, row["global_severity"], _percent(row["harder_drivers"])),
                *(row["core"], row["off_model"], row.get("stands_for", "as given")),
            ]
            for name, row in rows.items()
        ),
    )
    print("\nShare of drivers with a higher magnitude:\n")
    contexts = dict.fromkeys(context for row in rows.values() for context in row["exceedances"])
    lines = ([c, *(_percent(row["exceedances"].get(c)) for row in rows.values())] for c in contexts)
    print_table(["context", *rows], lines)
    print_next("a share near 0 is harder than any driver. `schedule` aims at the objectives.")
