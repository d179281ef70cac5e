"""`fleet-fatigue vehicles`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import JsonOption, LakeOption, fleet_at
from fatigue_udfs.cli.output import print_json, print_next, print_table
from fatigue_udfs.errors import first_few, how_many

log = logging.getLogger(__name__)


def command(
    table: Annotated[
        Path, typer.Argument(help="CSV, .xlsx or Parquet: vehicle_id, and a column per attribute.")
    ],
    lake: LakeOption,
    replace: Annotated[bool, typer.Option("--replace", help="Drop the stored attributes.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Load vehicles' attributes, such as model or market, to compare cohorts by.

    Example: fleet-fatigue vehicles demo/vehicles.csv --lake demo/lake
    """
    loaded = fleet_at(lake).load_attributes(table, replace=replace)
    for ids, whose in (
        (loaded.without_damage, f"In {table}, but with no counted recording in the lake"),
        (loaded.without_attributes, "In the lake, but with no attributes"),
    ):
        if ids:
            log.warning("%s: %s (%s).", whose, how_many(len(ids), "vehicle"), first_few(ids, 3))
    if as_json:
        print_json(loaded.to_dict())
        return
    print_table(
        ["attribute", "vehicles", "values"],
        (
            [name, sum(counts.values()), first_few(f"{v} ({n:,})" for v, n in counts.items())]
            for name, counts in loaded.vehicles_by_value.items()
        ),
    )
    print_next("name attributes under `severity.cohorts` or `severity.market`, and run `fit`.")
