"""`fleet-fatigue explain`."""

from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, fleet_at
from fatigue_udfs.cli.output import named, print_json, print_next, print_table


def command(
    lake: LakeOption,
    context: Annotated[
        str | None,
        typer.Argument(
            help="Such as b8_FZ_f45, or a load case. Default: the one with the widest bound."
        ),
    ] = None,
    since: Annotated[
        str | None, typer.Option(help="An earlier model's id, or a time: say why it has moved.")
    ] = None,
    top: Annotated[
        int, typer.Option(min=0, help="How many vehicles, and journeys, to leave out in turn.")
    ] = 3,
    as_json: JsonOption = False,
) -> None:
    """Show what sets a context's design strength and its bound, and why they moved.

    Example: fleet-fatigue explain b8_FZ_f45 --lake demo/lake --top 1
    """
    result = fleet_at(lake).explain(context, since=since, top=top)
    if as_json:
        print_json(result.to_dict())
        return
    print(f"{named(result.summary)}\n")
    lines = []
    for row in result.to_dict()["without"]:
        subject, share = (
            row["group"] or f"vehicle {row['vehicle_id']}",
            row["share_of_fleet_damage"],
        )
        if share is not None:
            when = f" of {row['journey'][:16].replace('T', ' ')} UTC" if row["journey"] else ""
            subject += f"'s journey{when} ({share:.1%} of the fleet's damage)"
        sizes = [
            row[name] and f"{row[name]:,.5g} ({row[name] / getattr(result, name) - 1:+z.1%})"
            for name in ("design_strength", "design_strength_upper")
        ]
        km, ratio = row["distance_km"], row["over_median"]
        lines.append([subject, *sizes, km and round(km), ratio and f"{ratio:.2f}", row["findings"]])
    headers = [
        "fitted without",
        "design strength",
        "bound",
        "vehicle's km",
        "times the median driver",
    ]
    print_table([*headers, "findings"], lines)
    print("\nA very mild driver widens the fleet's scatter, so that raises the design too.")
    if result.steps is not None:
        print("\nFrom the earlier fit, a cause at a time:\n")
        steps = result.to_dict()["steps"]
        rows = ([*map(s.get, list(s)[:3]), s["change"] and f"{s['change']:+z.1%}"] for s in steps)
        print_table(["after", "design strength", "bound", "change of design"], rows)
    print_next(
        "`withdraw` takes out a false journey. With the setting `events`, the command `events` "
        "shows the largest cycles."
    )
