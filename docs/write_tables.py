"""Write docs/tables.md from the lake's schemas: python docs/write_tables.py."""

from pathlib import Path

import pyarrow as pa

from fatigue_udfs.lake.schemas import TABLES

_INTRODUCTION = """\
# Tables

Each table is a Delta folder of the lake, which [any Delta reader can query](queries.md). Every
column can be null. "Load unit" is the unit that the context's channels are counted in, which is
in the row's `unit` and in `channels`. Loads are ranges, never amplitudes.
The [glossary](glossary.md) defines the terms.

`python docs/write_tables.py` writes this page from the schemas in `fatigue_udfs/lake/schemas`.

| Table | One row is |
|---|---|"""
_TYPES = {
    "int64": "long",
    "bool": "boolean",
    "date32[day]": "date",
    "timestamp[us, tz=UTC]": "timestamp",
}


def _type(kind: pa.DataType) -> str:
    if pa.types.is_list(kind):
        return f"list of {_type(kind.value_type)}"
    if pa.types.is_struct(kind):
        return f"({', '.join(field.name for field in kind)})"
    return _TYPES.get(str(kind), str(kind))


def _row(field: pa.Field) -> str:
    comment, unit = (field.metadata[key].decode() for key in (b"comment", b"unit"))
    meaning = comment.removesuffix(f" [{unit}]")
    return (
        f"| `{field.name}` | {_type(field.type)} | {'' if unit == 'none' else unit} | {meaning} |"
    )


def page() -> str:
    """The whole page."""
    lines = [_INTRODUCTION, *(f"| [`{name}`](#{name}) | {t.row} |" for name, t in TABLES.items())]
    for name, table in TABLES.items():
        lines += ["", f"## {name}", "", f"One row is {table.row}.", ""]
        lines += [
            "| Column | Type | Unit | Meaning |",
            "|---|---|---|---|",
            *map(_row, table.schema),
        ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("tables.md").write_text(page(), "utf-8")
