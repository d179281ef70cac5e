"""Tables of parts that were run until they broke or were stopped, as labs and books print them."""

import logging
from collections.abc import Collection

import pandas as pd

from fatigue_udfs.errors import first_few, suggestion
from fatigue_udfs.life.field.table import has_failed, status_column, words_of
from fatigue_udfs.spreadsheets import Sheet

log = logging.getLogger(__name__)

_COUNTS = ("count", "number", "quantity", "parts", "frequency")
_MOST_PARTS = 10_000_000


def column_with(sheet: Sheet, words: Collection[str], named: str | None, role: str) -> str | None:
    """The column that the user `named`, or else the one whose name has one of these words."""
    if named:
        if not (column := sheet.column(named)):
            raise sheet.error(
                f'it has no column "{named}". {suggestion(named, sheet.columns)}'[:-1]
            )
        return column
    columns = [column for column in sheet.columns if words_of(column) & {*words}]
    if columns[1:]:
        raise sheet.error(f"{first_few(columns)} could each be the {role}: name one with --{role}")
    return next(iter(columns), None)


def tested_parts(sheet: Sheet, numbers: dict[str, str], life: str) -> pd.DataFrame:
    """A row for each part: whether it `failed`, and the `numbers` from these columns.

    With no column of status, parts that share the longest `life` are taken as run-outs.
    """
    rows = pd.DataFrame(
        {
            key: [sheet.number(row, name, "a part") for row in sheet.rows]
            for key, name in numbers.items()
        }
    )
    status, count = status_column(sheet), sheet.column(*_COUNTS)
    rows["failed"] = [
        not (status and row[status].casefold().startswith("right"))  # censored on the right
        and has_failed(sheet, row, status)
        for row in sheet.rows
    ]
    counts = pd.Series([sheet.number(row, count, "a row") if count else 1 for row in sheet.rows])
    if (counts % 1).any() or counts.sum() > _MOST_PARTS:
        raise sheet.error(f"{count} must hold whole numbers of parts, {_MOST_PARTS:,} at most")
    if unused := [c for c in sheet.columns if c not in (status, count, *numbers.values())]:
        log.warning("%s: not used: %s.", sheet.path, first_few(unused))
    rows = rows.loc[rows.index.repeat(counts.astype(int))].reset_index(drop=True)
    if not status:
        if life not in rows:
            raise sheet.error("no column says which parts failed")
        longest = rows[life] == rows[life].max()
        rows["failed"] = ~longest if longest.sum() > 1 else True
        log.warning(
            "%s: no column says which parts failed, so %s. If that is wrong, add a column failed.",
            sheet.path,
            f"the {longest.sum()} at {rows[life].max():,g} are taken as run-outs"
            if longest.sum() > 1
            else "all are taken as failures",
        )
    return rows
