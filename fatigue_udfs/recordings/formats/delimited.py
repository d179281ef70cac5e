"""Reading delimited text, as programs and people save it.

A block whose every line is a plain row is parsed whole. Any other is read line by line.
"""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.errors import DataError, first_few, how_many
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats.reader import Header, Reader, with_units_of
from fatigue_udfs.recordings.formats.text_blocks import text_blocks
from fatigue_udfs.recordings.formats.text_cells import (
    EMPTY,
    DecimalMark,
    is_data,
    is_number,
    to_number,
    trimmed,
)
from fatigue_udfs.recordings.formats.text_delimiter import (
    BLANKS,
    character,
    is_comment,
    single_blanks,
    split,
)
from fatigue_udfs.recordings.formats.text_ends import (
    SUMMARY_ROW,
    is_incomplete,
    looks_cut,
    may_name_statistics,
)
from fatigue_udfs.recordings.formats.text_form import text_form
from fatigue_udfs.recordings.formats.text_loggers import title_key, unused_units
from fatigue_udfs.recordings.formats.text_plain import plain_form
from fatigue_udfs.recordings.formats.text_split import split_plain
from fatigue_udfs.recordings.names import name_key, with_unit
from fatigue_udfs.recordings.remembered import remembered

_HEAD_LINES, _HEAD_BYTES = limits.TITLE_LINES + 100, 4 * limits.LINE_BYTES
_HEAD = re.compile(rb"(?:[^\n]*+\n){%d}" % _HEAD_LINES)
_KEPT_BYTES = 1 << 20
_LEARNT_CELLS, _ROWS_COMPARED = 300, 50
_CELLS_AT_ONCE, _WHOLE_BLOCK = 1 << 18, 1 << 30
_EMPTY_ROW = re.compile(rb'\n[,;|\t "]+\n')
_USUAL_NAMES = ("timestamp", "x_value")

_Row = tuple[int, list[str]]


@remembered
def _known_names(config: Config) -> frozenset[str]:
    channels = (name for context in resolve_contexts(config).values() for name in context.channels)
    aliases = (name for channel in config.channels.values() for name in channel.aliases)
    roles = (config.columns.time or "time", config.columns.speed or "speed")
    return frozenset(map(name_key, [*roles, *_USUAL_NAMES, *channels, *aliases]))


@lru_cache(maxsize=64)
def _arrow_options(
    width: int, delimiter: str, mark: str, types: tuple[tuple[int, pa.DataType], ...]
) -> tuple[arrow_csv.ReadOptions, arrow_csv.ParseOptions, arrow_csv.ConvertOptions]:
    """Arrow's options for rows of `width` cells, of which the ones with `types` are read."""
    kinds = {str(place): kind for place, kind in types}
    return (
        arrow_csv.ReadOptions(
            use_threads=False, block_size=_WHOLE_BLOCK, column_names=list(map(str, range(width)))
        ),
        arrow_csv.ParseOptions(delimiter=delimiter),
        arrow_csv.ConvertOptions(
            column_types=kinds,
            include_columns=list(kinds),
            null_values=list(EMPTY),
            decimal_point=mark,
        ),
    )


def _line_count(block: bytes) -> int:
    """NumPy is ten times as fast at this as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def _first_lines(text: bytes) -> bytes:
    """The lines from which a file's form is told, with no line feed after the last."""
    head = _HEAD.match(text) if _line_count(text) >= _HEAD_LINES else None
    return (head[0] if head else text).removesuffix(b"\n")


class DelimitedReader(Reader):
    """A text file, perhaps gzipped. Its title lines give its properties."""

    def __init__(self, file: pa.NativeFile, config: Config) -> None:
        self.notes, self._file, self._encoding = [], file, config.text.encoding
        # A small file is read once, and kept.
        self._all_blocks: list[bytes] | None = None
        blocks, head = list[bytes](), b""
        for block in self._blocks():
            blocks.append(block)
            head += block
            if len(head) > _HEAD_BYTES or (
                len(head) > _KEPT_BYTES and _line_count(head) > _HEAD_LINES
            ):
                break
        else:
            self._all_blocks = blocks
        head = _first_lines(head)
        if b"\0" in head.partition(b"\n")[0] or head.startswith(b"PK\3\4"):
            raise DataError("it is not text: save it as CSV, or name it after its format.")
        known = _known_names(config)
        form = self._form = plain_form(head, config.text, known) or text_form(
            head.decode().split("\n") if blocks else [], config.text, known
        )
        self.notes += form.notes
        self._decimal = DecimalMark(config.text.decimal, form.delimiter)
        self._delimiter = character(form.delimiter)
        columns = with_units_of(form.properties, form.columns)
        if form.title:
            self.notes += unused_units(form.title, [with_unit(column).unit for column in columns])
        self.header = Header(
            columns, form.properties, start_time=form.start_time, delimiter=form.delimiter
        )

    def _blocks(self) -> Iterable[bytes]:
        return self._all_blocks or text_blocks(self._file, self._encoding, self.notes, ended=False)

    def _note(self, kind: str, message: str) -> None:
        self.notes += [] if message in self.notes else [Finding(kind, message)]

    def _without_summaries(self, block: bytes, before: int) -> bytes:
        """The block with its rows of statistics emptied, unless the first column holds words."""
        may_have_some = not self._form.starts_with_text and may_name_statistics(block)
        if not (summaries := SUMMARY_ROW.findall(b"\n" + block) if may_have_some else []):
            return block
        names = first_few(dict.fromkeys(name.decode() for name in summaries))
        line = before + 1 + block.count(b"\n", 0, next(SUMMARY_ROW.finditer(b"\n" + block)).start())
        self._note(
            "summary_rows",
            f"{len(summaries):,} rows named {names}, from line {line} on, are no samples and are "
            "left out. Remove them from the export.",
        )
        return SUMMARY_ROW.sub(b"\n#", b"\n" + block)[1:]

    def _last_line(self, line: bytes, before: bytes, numbers: Collection[int]) -> bytes:
        """A last line that has no line end: nothing if it is plainly cut, and else the line."""
        delimiter, named = self._form.delimiter, self._named()
        *above, row = (
            split(text.decode(errors="replace"), delimiter)
            for text in [*before[-(1 << 16) :].split(b"\n")[1:-1][-_ROWS_COMPARED:], line]
        )
        above = [each for each in above if len(each) >= named and any(map(is_number, each))]
        if not (named and any(row)) or is_comment(line.decode()) or SUMMARY_ROW.match(b"\n" + line):
            return line + b"\n"
        if above and is_incomplete(row, above, named):
            message = (
                "its last line is cut short, and is left out: check that the file is complete."
            )
            self._note("cut_file", message)
            return b""
        place = len(row) - 1
        if place in numbers and looks_cut(row[place], [each[place] for each in above]):
            self._note(
                "cut_file",
                f'its last line has no line end, and its number "{row[place]}" may be cut off. '
                "It is counted: send the whole file, or remove that line.",
            )
        return line + b"\n"

    def _data_blocks(self, numbers: Collection[int]) -> Iterator[bytes]:
        """The blocks from the first row of data on."""
        skipped, before = self._form.data_line, b""
        for block in self._blocks():
            if not block.endswith(b"\n"):
                block = block + b"\n" if skipped else self._last_line(block, before, numbers)
            if skipped:
                *title, block = block.split(b"\n", skipped)
                skipped -= len(title)
            if block:
                yield (before := block)

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named columns: `numbers` as float64, and `others` as the text that they hold."""
        step_s, row = self._form.step_s, 0
        for table in self._tables(numbers, others):
            if step_s and (time := self._form.columns[0].name) in numbers:
                seconds = pa.array(np.arange(row, row := row + len(table)) * step_s)
                yield table.set_column(table.schema.get_field_index(time), time, seconds)
            else:
                yield table

    def _tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        places = {column.name: k for k, column in enumerate(self._form.columns)}
        types = {places[n]: pa.string() for n in others} | {
            places[n]: pa.float64() for n in numbers
        }
        names, line = [self._form.columns[k].name for k in types], self._form.data_line
        block = b""
        for next_block in self._data_blocks({places[name] for name in numbers}):
            line += _line_count(block) if block else 0
            block = self._without_summaries(next_block, line)
            if self._form.delimiter == BLANKS:
                block = "\n".join(map(single_blanks, block.decode().split("\n"))).encode()
            # Between commas, only a quoted number can have a decimal comma.
            may_vary = self._delimiter != "," or b'"' in block
            if not self._decimal.mark and may_vary and (b"." in block or b"," in block):
                first = islice(self._rows(block, line), max(_LEARNT_CELLS // len(types), 2))
                with suppress(DataError):  # more rows may settle it
                    self._learn(list(first), types)
            if (columns := self._parsed_whole(block, types)) is not None:
                yield pa.RecordBatch.from_arrays(columns, names)
            else:
                rows, count = self._rows(block, line), _CELLS_AT_ONCE // len(places) + 1
                while some := list(islice(rows, count)):
                    yield pa.record_batch(self._by_cell(some, types), names)

    def _parsed_whole(
        self, block: bytes, types: Mapping[int, pa.DataType]
    ) -> list[pa.Array] | None:
        width, mark = self._form.width, self._decimal.mark
        unsettled = not mark and self._delimiter == ";" and b"." in block
        if unsettled or width <= max(self._named() - 1, *types) or block[:1] == b"#":
            return None
        has_no_spare_cells = width <= len(self._form.columns)
        if has_no_spare_cells and (
            columns := split_plain(block, width, self._delimiter, mark or ".", types)
        ):
            return columns
        return None if b'="' in block else self._by_arrow(block, types)

    def _by_arrow(self, block: bytes, types: Mapping[int, pa.DataType]) -> list[pa.Array] | None:
        width, mark = self._form.width, self._decimal.mark
        spare = dict.fromkeys(range(len(self._form.columns), width), pa.null())
        options = _arrow_options(
            width, self._delimiter, mark or ".", (*types.items(), *spare.items())
        )
        try:
            table = arrow_csv.read_csv(pa.py_buffer(block), *options).combine_chunks()
        except pa.ArrowException:
            return None
        if not len(table):
            return None
        columns = table.columns
        if (b'"' in block and len(table) != _line_count(block)) or (
            any(column.null_count for column in columns) and _EMPTY_ROW.search(b"\n" + block)
        ):
            return None
        return [column.chunk(0) for column in columns[: len(types)]]

    def _named(self) -> int:
        """How many cells a row must have. LabVIEW names a last column that it does not write."""
        names = (column.name for column in self._form.columns)
        return max(
            (k + 1 for k, name in enumerate(names) if name not in ("", "Comment")), default=0
        )

    def _is_title(self, cells: Sequence[str]) -> bool:
        """Whether it is a title line again, as a rig writes one above each block of rows."""
        if self._form.starts_with_text or not cells[0] or is_data(cells[0]):
            return False
        return cells[0] not in EMPTY and title_key(cells) in self._form.title_keys

    def _rows(self, block: bytes, before: int) -> Iterator[_Row]:
        """Each data row and its line's number. Empty rows, remarks and headers are passed over."""
        lines = (k.decode().lstrip("\ufeff") for k in io.BytesIO(block))
        lines = ("\n" if is_comment(line) else line for line in lines)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        named, width, read = self._named(), len(self._form.columns), 0
        for row in reader:
            cells, line = [trimmed(cell) for cell in row], before + read + 1
            spanned, read = reader.line_num - read, reader.line_num
            if spanned > 1 and sum(c.count(self._delimiter) for c in row if "\n" in c) >= width - 1:
                raise DataError(f"line {line} opens a quote that takes in later rows: close it.")
            if not any(cells) or cells in self._form.headings or self._is_title(cells):
                continue
            if len(cells) < named or any(cells[width:]):
                raise DataError(
                    f"line {line} has {how_many(len(cells), 'cell')}, but there are {named} "
                    "columns: complete or remove the line, quote cells that hold the delimiter, or "
                    "set `text.delimiter`, `text.header_line` or `text.names`."
                )
            yield line, cells + [""] * (width - len(cells))

    def _learn(self, rows: Sequence[_Row], types: Mapping[int, pa.DataType]) -> None:
        places = [k for k, kind in types.items() if kind == pa.float64()]
        self._decimal.learn(cells[k] for _, cells in rows for k in places)

    def _by_cell(self, rows: Sequence[_Row], types: Mapping[int, pa.DataType]) -> list[pa.Array]:
        self._learn(rows, types)
        return [
            pa.array(
                self._numbers(rows, k) if kind == pa.float64() else [row[k] for _, row in rows],
                kind,
            )
            for k, kind in types.items()
        ]

    def _numbers(self, rows: Sequence[_Row], place: int) -> list[float | None]:
        mark, values = self._decimal.mark or ".", []
        for line, cells in rows:
            values.append(to_number(cells[place], mark))
            if values[-1] is None and cells[place] not in EMPTY:
                raise DataError(
                    f"line {line} has {cells[place][:40]!r} in column "
                    f'"{self._form.columns[place].name}", which is no number with the decimal '
                    f'mark "{mark}": correct or empty the cell, or set `text.decimal`.'
                )
        return values
