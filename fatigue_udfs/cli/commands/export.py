"""`fleet-fatigue export`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from fatigue_udfs.cli.options import LakeOption, open_lake
from fatigue_udfs.cli.output import print_next
from fatigue_udfs.errors import ConfigError


def _filters(conditions: list[str]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for condition in conditions:
        column, equals, value = condition.partition("=")
        if not equals:
            raise ConfigError(f'--where "{condition}": write COLUMN=VALUE, such as segment=city.')
        filters.setdefault(column, []).append(value)
    return filters


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value


def command(
    table: Annotated[str, typer.Argument(help="A table of the lake, such as objectives.")],
    lake: LakeOption,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="File to write. Default: TABLE.csv.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Rows to keep; repeatable.")
    ] = None,
    as_of: Annotated[str | None, typer.Option(help="An earlier time, or a run's id.")] = None,
) -> None:
    """Write a table as a CSV file that a spreadsheet opens safely.

    Example: fleet-fatigue export objectives --lake demo/lake --where context=b4_FZ_f45
    """
    from fatigue_udfs.lake import open_tables
    from fatigue_udfs.lake.query import check_columns, table_named
    from fatigue_udfs.lake.schemas.columns import BREAKDOWN, COUNTS
    from fatigue_udfs.spreadsheets import write_csv

    filters: dict[str, Any] = _filters(where or [])
    check_columns(table_named(table), filters)
    columns = [
        name
        for name in table_named(table).schema.names
        if name not in (COUNTS.name, BREAKDOWN.name)
    ]
    rows = open_tables(open_lake(lake), as_of=as_of).arrow(table, columns, **filters)
    path = out or Path(f"{table}.csv")
    cells = (
        list(map(_cell, row.values())) for part in rows.to_batches(8192) for row in part.to_pylist()
    )
    write_csv(path, columns, cells)
    print(f"{path}: {len(rows):,} rows")
    print_next("open it in a spreadsheet. The manual's Tables page gives each column's unit.")
