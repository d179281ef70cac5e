"""`fleet-fatigue histogram`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, fleet_at
from fatigue_udfs.cli.output import print_json, print_next, print_table

_SHOWN = 30


class Kind(StrEnum):
    """What is counted in each class."""

    HOURS = "hours"
    RANGE_PAIRS = "range-pairs"
    CROSSINGS = "crossings"


def command(
    name: Annotated[str, typer.Argument(help="A histogram; or with --of, a load case.")],
    lake: LakeOption,
    of: Annotated[Kind, typer.Option(help="What to count in each class.")] = Kind.HOURS,
    vehicle: Annotated[str | None, typer.Option(help="One vehicle, in place of the fleet.")] = None,
    segment: Annotated[str | None, typer.Option(help="One segment, in place of all.")] = None,
    percentile: Annotated[
        list[float] | None,
        typer.Option(help="Percentile of the vehicles' hours; repeatable. Default: 50, 90, 99."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Save every class as CSV.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show lifetime hours at level across the fleet, or range pairs or level crossings.

    Example: fleet-fatigue histogram load_by_speed --lake demo/lake
    """
    from fatigue_udfs.table_files import write_table

    histogram = fleet_at(lake).histogram(
        name, of=of.value, vehicle_id=vehicle, segment=segment, percentiles=percentile or ()
    )
    table, units = histogram.classes, histogram.units
    rows = table.reset_index(allow_duplicates=True)
    if out:
        write_table(out, list(rows.columns), rows.itertuples(index=False))
    if as_json:
        print_json(histogram.to_dict())
        return
    print(f"{histogram.title}:\n")
    busiest = table.iloc[:, 0].reset_index(drop=True).nlargest(_SHOWN).index.sort_values()
    shown = rows.loc[busiest] if of is Kind.HOURS else rows[:: -(-len(rows) // _SHOWN)]
    headers = [f"{c} ({unit})" if (unit := units.get(c)) else c for c in rows.columns]
    print_table(headers, shown.itertuples(index=False))
    if out or len(shown) < len(rows):
        which = "the fullest " * (of is Kind.HOURS)
        rest = f"All are in {out}." if out else "--out saves them all."
        print(f"\nThese are {which}{len(shown):,} of {len(rows):,} classes. {rest}")
    print_next("--vehicle or --segment narrows it, and a test plan can take its usage from it.")
