"""A table of finished runs, with a column for each variable and response."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.recordings.names import name_key, split_unit
from fatigue_udfs.spreadsheets import Sheet, read_sheet


def _column(sheet: Sheet, name: str) -> str:
    """A study has no units of its own, so its variables are in those of the table."""
    matches = [column for column in sheet.columns if column == name] or [
        column for column in sheet.columns if name_key(split_unit(column)[0]) == name_key(name)
    ]
    if len(matches) != 1:
        raise DataError(
            f'{sheet.path} needs one column "{name}", and has {first_few(sheet.columns, 12)}.'
        )
    return matches[0]


def read_runs(path: Path, columns: Sequence[str]) -> FloatArray:
    """The named columns, with shape (runs, columns)."""
    sheet = read_sheet(path, "`model.table` needs one row of names, then a row for each run.")
    present = [_column(sheet, name) for name in columns]
    for column in (column for column in present if present.count(column) > 1):
        raise sheet.error(f'the column "{column}" would stand for two of {first_few(columns, 12)}')
    sheet.refuse_summary_rows(row[sheet.columns[0]] for row in sheet.rows)
    runs = np.array([[sheet.value(row[column]) for column in present] for row in sheet.rows])
    for run, place in np.argwhere(~np.isfinite(runs)):
        raise DataError(
            f'{path}: run {run + 1} has no plain number for "{columns[place]}". Correct or '
            "remove that row."
        )
    if len(runs) > 2 and np.allclose(runs[-1], runs[:-1].sum(axis=0), rtol=1e-4, atol=0):
        raise DataError(f"{path}: the last row is the total of the others, not a run. Remove it.")
    return runs
