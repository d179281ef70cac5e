"""Writing a table in the format that the file's name promises: CSV, a workbook, or Parquet."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.spreadsheets import safe_text
from fatigue_udfs.storage.locations import StrPath

Rows = Iterable[Sequence[Any]]

_OTHER_FORMATS = (
    ".xls",
    ".xlsm",
    ".xlsb",
    ".ods",
    ".json",
    ".feather",
    ".mat",
    ".html",
    ".gz",
    ".zip",
)
_SHEET_ROWS, _CELL_CHARACTERS = 1_048_576, 32_767
_EXACT_INTEGERS = 10**15  # a spreadsheet keeps 15 digits
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _value(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_csv(path: Path, headers: Sequence[str], rows: Rows) -> None:
    """UTF-8 with the mark that Excel needs. Quoted text stays one cell whatever the separator."""

    def cell(value: Any) -> Any:
        return safe_text(value) if isinstance(value, str) else _value(value)

    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(cell, headers))
        writer.writerows(map(cell, row) for row in rows)


def _write_parquet(path: Path, headers: Sequence[str], rows: Rows) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    columns = list(zip(*rows, strict=True)) or [()] * len(headers)
    pq.write_table(pa.table([pa.array(map(_value, each)) for each in columns], headers), path)


def _workbook_cell(sheet: Any, value: Any, path: Path) -> Any:
    from openpyxl.cell import WriteOnlyCell

    value = _value(value)
    if isinstance(value, datetime) and value.tzinfo:  # a workbook's times have no zone
        return value.astimezone(UTC).replace(tzinfo=None)
    if isinstance(value, int) and abs(value) >= _EXACT_INTEGERS:
        value = str(value)
    if not isinstance(value, str):
        return value
    if len(value) > _CELL_CHARACTERS:
        raise DataError(f"{path}: a text is too long for a workbook's cell. Write a .csv file.")
    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
    cell.data_type = "s"  # and never a formula
    return cell


class LineChart(NamedTuple):
    """A chart on a sheet, of its second column against its first on a log scale."""

    sheet: str
    rows: int
    x_title: str
    y_title: str


def _draw(sheet: Any, wanted: LineChart) -> None:
    from openpyxl.chart import Reference, ScatterChart, Series

    x, y = (Reference(sheet, column, 2, column, wanted.rows + 1) for column in (1, 2))
    chart = ScatterChart(scatterStyle="line")
    chart.series.append(Series(y, x))
    chart.legend, chart.width, chart.height, chart.x_axis.scaling.logBase = None, 18, 11, 10
    for axis, title in ((chart.x_axis, wanted.x_title), (chart.y_axis, wanted.y_title)):
        axis.title, axis.delete, axis.crosses = title, False, "min"
    sheet.add_chart(chart, "F2")


def write_workbook(
    path: StrPath, sheets: Mapping[str, tuple[Sequence[str], Rows]], chart: LineChart | None = None
) -> None:
    """Write an .xlsx file with these headers and rows, by the sheet's name. Times are in UTC."""
    from openpyxl import Workbook

    workbook, path = Workbook(write_only=True), Path(path)
    try:
        for name, (headers, rows) in sheets.items():
            sheet = workbook.create_sheet(name)
            sheet.freeze_panes = "A2"
            for letter in "AB":
                sheet.column_dimensions[letter].width = 30
            if chart and chart.sheet == name:
                _draw(sheet, chart)
            sheet.append([_workbook_cell(sheet, header, path) for header in headers])
            for number, row in enumerate(rows, 2):
                if number > _SHEET_ROWS:
                    raise DataError(
                        f"{path}: a sheet holds {_SHEET_ROWS:,} rows, and there are more. Write a "
                        ".csv or .parquet file, or choose fewer rows."
                    )
                sheet.append([_workbook_cell(sheet, value, path) for value in row])
    except DataError:
        for sheet in workbook:
            sheet.close()
        raise
    path.parent.mkdir(parents=True, exist_ok=True)
    workbook.save(path)


def write_table(path: StrPath, headers: Sequence[str], rows: Rows) -> None:
    """Write .xlsx, .parquet or else CSV, creating the folder. NaN and infinity are left empty."""
    path = Path(path)
    if (suffix := path.suffix.lower()) in _OTHER_FORMATS:
        raise ConfigError(f"{path}: a table's name must end in .csv, .xlsx or .parquet.")
    path.parent.mkdir(parents=True, exist_ok=True)
    if suffix == ".xlsx":
        write_workbook(path, {"table": (headers, rows)})
    else:
        (_write_parquet if suffix == ".parquet" else _write_csv)(path, headers, rows)
