"""Units that a wide table states in columns of their own, such as `speed_unit`."""

import re
from dataclasses import replace

import pyarrow as pa

from fatigue_udfs.config.units import base_unit
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.recordings.columns import plain
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats.reader import Reader
from fatigue_udfs.recordings.names import Column, name_key, stated_unit
from fatigue_udfs.recordings.stated_units import UNIT_WORDS

_NAMED_AS_UNITS = re.compile(rf"(.*?)(?:{UNIT_WORDS})|(?:{UNIT_WORDS})(.+)")


def _units_in(reader: Reader, column: Column) -> list[str]:
    tables = reader.tables([], [column.name])
    texts = {
        text for table in tables for text in plain(table[0]).cast(pa.string()).unique().to_pylist()
    }
    return sorted(set(filter(None, map(stated_unit, texts))))


def apply_unit_columns(reader: Reader) -> None:
    """Give each column in the reader's header the unit that a column named after it holds."""
    header = reader.header
    columns = list(header.columns)
    for holder in (c for c in header.columns if c.kind == "other" and not header.timed):
        name = name_key(holder.name)
        match = _NAMED_AS_UNITS.fullmatch(name)
        if not match:
            continue
        stem = match[1] or match[2] or ""
        measured = [
            k
            for k, c in enumerate(columns)
            if name_key(c.name) in (stem, f"{stem}value") and c.kind == "number"
        ]
        units = _units_in(reader, holder) if header.whole else []  # else rows are read only once
        doubt = any(map(base_unit, units)) and not measured if header.whole else bool(measured)
        if measured and units[1:]:
            raise DataError(
                f'"{holder.name}" holds {first_few(units)}: keep to one unit in a file.'
            )
        for k in measured if units else ():
            columns[k] = columns[k]._replace(unit=columns[k].unit or units[0])
        if doubt:
            message = (
                f'column "{holder.name}" holds units, which are not applied: state them in the '
                "columns' names, or in `channels.NAME.unit` and `units.speed`."
            )
            reader.notes.append(Finding("unit", message))
        reader.header = replace(header, columns=columns)
