"""What the lake's tables have in common. Every column has a comment and a unit.

What a release has stored must open in every later one. Add columns at a table's end, and raise
FORMAT_VERSION, with a migration, for any change that an earlier release would get wrong.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

FORMAT_VERSION = 3

PROPERTIES = {
    # Readers other than Spark stop at these two features, or misread them.
    "delta.enableDeletionVectors": "false",
    "delta.columnMapping.mode": "none",
}
LOG_PROPERTIES = {"delta.enableExpiredLogCleanup": "true", "delta.checkpointInterval": "10"}
"""These keep a table's log quick to read, however old the lake."""

STRING, INT64, FLOAT64, BOOL = pa.string(), pa.int64(), pa.float64(), pa.bool_()
CODED = pa.dictionary(pa.int32(), STRING)
TIME = pa.timestamp("us", "UTC")
LOAD, DAMAGE = "load unit", "load unit^exponent"


@dataclass(frozen=True)
class Table:
    """A Delta folder of the lake. `row` says what one row is."""

    name: str
    row: str
    schema: pa.Schema

    def from_rows(self, rows: Iterable[Mapping[str, Any]]) -> pa.Table:
        """Rows as an Arrow table. A column that a row lacks is null."""
        return pa.Table.from_pylist(list(rows), self.schema)


def with_columns(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """The rows with exactly these columns. One that was added since they were written is null."""
    if rows.schema.equals(schema):
        return rows
    present = set(rows.schema.names)
    columns = [rows[f.name] if f.name in present else pa.nulls(len(rows), f.type) for f in schema]
    return pa.table(columns, schema.names).cast(schema)


def with_text(schema: pa.Schema, kind: pa.DataType) -> pa.Schema:
    """The schema with its text as STRING, or as CODED."""
    return pa.schema(f.with_type(kind) if f.type in (STRING, CODED) else f for f in schema)


def column(name: str, kind: pa.DataType, comment: str, unit: str = "none") -> pa.Field:
    """A nullable column. Spark shows the comment, so the unit is repeated in it."""
    comment = comment if unit == "none" else f"{comment} [{unit}]"
    return pa.field(name, kind, metadata={"comment": comment, "unit": unit})


def table(name: str, row: str, *columns: pa.Field) -> Table:
    """A table of these columns."""
    return Table(name, row, pa.schema(columns))


VEHICLE = column("vehicle_id", STRING, "Vehicle")
SEGMENT = column("segment", STRING, "Road environment")
CONTEXT = column("context", STRING, "Load case and Basquin exponent")
LOAD_CASE = column("load_case", STRING, "Weighted sum of channels")
EXPONENT = column("exponent", FLOAT64, "Basquin exponent")
SAMPLES = column("samples", INT64, "Samples counted")
DISTANCE = column("distance_km", FLOAT64, "Integral of speed, gaps left out", "km")
DURATION = column("duration_s", FLOAT64, "Time recorded, gaps left out", "s")
COUNTS = column("counts", pa.binary(), "Damage sums, matrices and open residuals, packed")
BREAKDOWN = column("breakdown", pa.binary(), "Histograms, events and places, packed; null if none")
DAY = column("day", pa.date32(), "In counting.day_timezone; null for all driving with no date")
UNIT = column("unit", STRING, "The load unit; null if nothing states one")
UNITS = pa.list_(pa.struct([("channel", STRING), ("unit", STRING)]))
PATH = column("path", STRING, "Absolute path of the recording")
RUN = column("run_id", STRING, "Run that wrote the row")
