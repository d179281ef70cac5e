"""A recording in an Excel workbook, read as the text that its largest sheet would be saved as."""

import csv
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats import workbook
from fatigue_udfs.recordings.formats.bounded import BoundedFile
from fatigue_udfs.recordings.formats.delimited import DelimitedReader

_LAST_ROW, _FEW_ROWS = 1 << 20, 30


def sheet_reader(file: pa.NativeFile, config: Config, stack: ExitStack) -> DelimitedReader:
    """A number's format may state its unit, as `0.0 "kN"` does."""
    folder, readers = Path(stack.enter_context(TemporaryDirectory())), []
    with workbook.worksheets(BoundedFile(file)) as sheets:
        for k, sheet in enumerate(sheets):
            units, rows, width = dict[int, set[str]](), 0, 0
            with (folder / str(k)).open("w", encoding="utf-8", newline="") as text:
                writer = csv.writer(text, delimiter="\t")
                for row in workbook.text_rows(sheet, units, config.text.decimal or "."):
                    rows, width = rows + any(row), max(width, len(row))
                    writer.writerow(row + [""] * (width - len(row)))
            readers.append((rows, -k, sheet.title, units))
    if not any(rows for rows, *_ in readers):
        raise DataError("its sheets are empty: send it again, or remove it.")
    (rows, place, title, units), *others = sorted(readers, reverse=True)
    settings = config.text.model_copy(update={"delimiter": "\t", "encoding": None})
    text_file = stack.enter_context(pa.OSFile(str(folder / str(-place))))
    reader = DelimitedReader(text_file, config.model_copy(update={"text": settings}))
    columns = list(reader.header.columns)
    for k, shown in units.items():
        if len(shown) > 1:
            raise DataError(f"column {k + 1} is shown in {first_few(sorted(shown))}: keep to one.")
        if shown and k < len(columns) and not columns[k].unit:
            columns[k] = columns[k]._replace(unit=min(shown))
    reader.header = replace(reader.header, columns=columns)
    if unread := first_few(f'"{name}"' for count, _, name, _ in others if count > _FEW_ROWS):
        message = f'only its sheet "{title}" is read, and not {unread}: save each as a file.'
        reader.notes.append(Finding("sheets", message))
    if rows >= _LAST_ROW:
        message = "its sheet is full, so Excel may have cut the recording: export it as CSV."
        reader.notes.append(Finding("cut_file", message))
    return reader
