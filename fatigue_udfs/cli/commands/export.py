"""`fleet-fatigue export`."""

from pathlib import Path
from typing import Annotated

import typer

from fatigue_udfs.cli.options import LakeOption, fleet_at
from fatigue_udfs.cli.output import print_next
from fatigue_udfs.errors import ConfigError, how_many


def _filters(conditions: list[str]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for condition in conditions:
        column, equals, value = condition.partition("=")
        if not equals:
            raise ConfigError(f'--where "{condition}": write COLUMN=VALUE, such as segment=city.')
        filters.setdefault(column, []).append(value)
    return filters


def command(
    table: Annotated[str, typer.Argument(help="A table of the lake, such as objectives.")],
    lake: LakeOption,
    out: Annotated[
        Path | None,
        typer.Option(dir_okay=False, help=".csv, .xlsx or .parquet. Default: TABLE.csv."),
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Rows to keep; repeatable.")
    ] = None,
    as_of: Annotated[str | None, typer.Option(help="An earlier time, or a run's id.")] = None,
) -> None:
    """Write a table as CSV, a workbook or Parquet. A spreadsheet opens it safely.

    Example: fleet-fatigue export objectives --lake demo/lake --where context=b4_FZ_f45
    """
    fleet, path = fleet_at(lake), out or Path(f"{table}.csv")
    rows = (fleet.at(as_of) if as_of else fleet).export(table, path, **_filters(where or []))
    print(f"{path}: {how_many(rows, 'row')}")
    print_next("open it in a spreadsheet. The manual's Tables page gives each column's unit.")
