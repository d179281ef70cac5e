"""A lake's tables as pandas frames, filtered as they are read."""

import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.errors import ConfigError, suggestion
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.schemas.columns import INT64, STRING, TIME, Table
from fatigue_udfs.lake.snapshot import AnyLake, AsOf, Snapshot, existing_lake


def _check_names(names: Iterable[str], known: Sequence[str], missing: str) -> None:
    for name in names:
        if name not in known:
            hint = suggestion(str(name), known)
            raise ConfigError(f'{missing} "{name}". {hint}')


def table_named(name: str) -> Table:
    """The lake's table of that name."""
    _check_names([name], list(TABLES), "A lake has no table")
    return TABLES[name]


def check_columns(table: Table, names: Iterable[str]) -> None:
    """Refuse a column that the table lacks."""
    _check_names(names, table.schema.names, f"{table.name} has no column")


def _listed(wanted: Any) -> list[Any]:
    return list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]


def _typed(field: pa.Field, values: list[Any]) -> pa.Array:
    if field.type == TIME:
        return pa.array(pd.to_datetime(values, utc=True, format="ISO8601")).cast(TIME)
    if field.type == pa.date32():
        return pa.array(pd.to_datetime(values, format="ISO8601")).cast(field.type)
    given = pa.array(values)
    if field.type == STRING and given.type not in (STRING, pa.null()):
        raise TypeError  # 7 would match "7" and silently miss "007"
    return given.cast(field.type)


def _condition(field: pa.Field, wanted: Any) -> pc.Expression:
    column = pc.field(field.name)
    try:
        if not isinstance(wanted, slice):
            return column.isin(_typed(field, _listed(wanted)))
        bounds = ((operator.ge, wanted.start), (operator.lt, wanted.stop))
        limits = (side(column, _typed(field, [at])[0]) for side, at in bounds if at is not None)
        return reduce(operator.and_, limits, column.is_valid())
    except (pa.ArrowException, TypeError, ValueError):
        raise ConfigError(
            f"{field.name} holds {field.type}, so {wanted!r} cannot filter it: give a value of "
            "that type, a list of them, or a slice."
        ) from None


def _pushed_down(table: Table, filters: Mapping[str, Any]) -> KeyFilter | None:
    """A filter on text by which whole files are skipped: that on the vehicle, if there is one."""
    for name in sorted(filters, key=lambda name: name != "vehicle_id"):
        values = _listed(filters[name])
        if table.schema.field(name).type == STRING and all(isinstance(v, str) for v in values):
            return KeyFilter.of(name, values)
    return None


def scan(
    snapshot: Snapshot,
    table: Table,
    columns: Sequence[str],
    filters: Mapping[str, Any],
    version: int | None = None,
) -> Iterator[pa.RecordBatch]:
    """The matching rows, a batch at a time. A column that was added since is null."""
    names = list(dict.fromkeys([*columns, *filters]))
    conditions = [_condition(table.schema.field(name), wanted) for name, wanted in filters.items()]
    for rows in snapshot.scan(table, names, _pushed_down(table, filters), version):
        chosen = rows.filter(reduce(operator.and_, conditions)) if conditions else rows
        yield from chosen.select(columns).to_batches()


def summed(batches: Iterable[pa.RecordBatch], keys: list[str], values: list[str]) -> pd.DataFrame:
    """Sums by key, in memory that follows the keys and not the rows. A null key is left out."""
    sums, parts = [(name, "sum") for name in values], list[pa.Table]()

    def grouped(rows: pa.Table) -> pa.Table:
        found = rows.group_by(keys, use_threads=False).aggregate(sums)
        return found.rename_columns([name.removesuffix("_sum") for name in found.schema.names])

    for batch in batches:
        parts.append(grouped(pa.table(batch)))
        if len(parts) > 16 and sum(map(len, parts)) > 2 * len(parts[0]):
            parts = [grouped(pa.concat_tables(parts))]
    if not parts:
        return pd.DataFrame(columns=[*keys, *values]).set_index(keys)
    rows: pd.DataFrame = pa.concat_tables(parts).to_pandas()
    return rows.groupby(keys).sum()


@dataclass(frozen=True, eq=False)
class LakeTables:
    """What `open_tables` gives. `tables[name]` reads a table, and iterating gives the names."""

    _lake: Lake | Snapshot
    _moment: AsOf | None
    _filters: Mapping[str, Any]

    def __iter__(self) -> Iterator[str]:
        return iter(TABLES)

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.read(name)

    def __repr__(self) -> str:
        return f"Tables of {self._lake}: {', '.join(self)}"

    def arrow(
        self,
        name: str,
        /,
        columns: Sequence[str] | None = None,
        *,
        version: int | None = None,
        **filters: Any,
    ) -> pa.Table:
        """`read`, as an Arrow table for DuckDB or Polars."""
        table = table_named(name)
        names = _listed(columns) if columns else table.schema.names
        check_columns(table, [*names, *filters])
        schema = pa.schema(map(table.schema.field, names))
        lake = self._lake
        snapshot = lake if isinstance(lake, Snapshot) else Snapshot(lake, self._moment)
        shared = {key: v for key, v in self._filters.items() if key in table.schema.names}
        rows = scan(snapshot, table, names, shared | filters, version)
        return pa.Table.from_batches(rows, schema)

    def read(
        self,
        name: str,
        /,
        columns: Sequence[str] | None = None,
        *,
        version: int | None = None,
        **filters: Any,
    ) -> pd.DataFrame:
        """Some columns and rows of a table, in no set order, or those of one Delta version.

        A filter here replaces that of `open_tables` on the same column.
        """
        rows = self.arrow(name, columns, version=version, **filters)
        # As floats, which a null would make of them, nanoseconds would lose digits.
        frame: pd.DataFrame = rows.to_pandas(types_mapper={INT64: pd.Int64Dtype()}.get)
        return frame


def open_tables(lake: AnyLake, *, as_of: AsOf | None = None, **filters: Any) -> LakeTables:
    """The lake's tables, now or `as_of` a time or the end of a run. Each is read when asked for.

    A filter applies to every table with that column. It is a value, a list of values, None for
    null, or `slice(low, high)` for low <= value < high.
    """
    if as_of is not None or not isinstance(lake, Snapshot):
        lake = existing_lake(lake)
        Snapshot(lake, as_of)  # refuses a later format, and a time that is none
    known = dict.fromkeys(name for table in TABLES.values() for name in table.schema.names)
    _check_names(filters, list(known), "A lake has no column")
    return LakeTables(lake, as_of, filters)
