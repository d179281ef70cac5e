"""`fleet-fatigue explain`."""

from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, fleet_at
from fatigue_udfs.cli.output import named, print_json, print_next, print_table


def command(
    lake: LakeOption,
    context: Annotated[
        str | None,
        typer.Argument(help="Such as b8_FZ_f45. Default: the one with the widest bound."),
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
        subject, share = row["vehicle_id"], row["share_of_fleet_damage"]
        if share is not None:
            when = f" of {row['journey'][:16].replace('T', ' ')} UTC" if row["journey"] else ""
            subject += f": the journey{when}, with {share:.1%} of the fleet's damage"
        sizes = [
            row[name] and f"{row[name]:,.5g} ({row[name] / getattr(result, name) - 1:+.1%})"
            for name in ("design_strength", "design_strength_upper")
        ]
        lines.append([subject, round(row["distance_km"]), round(row["over_median"], 2), *sizes])
    print_table(["without", "its km", "over the median", "design strength", "bound"], lines)
    if result.steps is not None:
        print("\nFrom the earlier fit, a cause at a time:\n")
        steps = result.to_dict()["steps"]
        rows = ([*map(s.get, list(s)[:3]), s["change"] and f"{s['change']:+.1%}"] for s in steps)
        print_table(["after", "design strength", "bound", "change of design"], rows)
    print_next("`events` shows a vehicle's largest cycles, and `withdraw` takes a false one out.")
