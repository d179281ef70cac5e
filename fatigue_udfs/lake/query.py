"""A lake's tables as pandas frames, filtered as they are read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from fatigue_udfs.errors import ConfigError, suggestion
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.schemas.columns import INT64, Table
from fatigue_udfs.lake.screen import Screen
from fatigue_udfs.lake.selection import ClusterLake, RowTask, Selection, listed
from fatigue_udfs.lake.snapshot import AnyLake, AsOf, LakeView, Snapshot, existing_lake

ROWS = "rows"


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


def _with_screened(snapshot: Snapshot, table: Table, columns: Sequence[str]) -> list[str]:
    """These columns, and those that the snapshot's screen goes by."""
    to_screen = snapshot.screen.needs(table, columns) if snapshot.screen else []
    return list(dict.fromkeys([*columns, *to_screen]))


def _screened(
    screen: Screen | None, table: Table, columns: Sequence[str], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Rows that a cluster has selected, without the rejected signals."""
    if not (screen and screen.needs(table, columns)):
        return batches
    tables = (screen.apply(table, pa.table(batch)).select(list(columns)) for batch in batches)
    return (batch for rows in tables for batch in rows.to_batches())


def scan(
    snapshot: Snapshot,
    table: Table,
    columns: Sequence[str],
    filters: Mapping[str, Any],
    version: int | None = None,
    *,
    coded: bool = False,
) -> Iterator[pa.RecordBatch]:
    """The matching rows, a batch at a time. A column that was added since is null.

    If `coded`, text may come as dictionaries.
    """
    selection = Selection.of(table, columns, filters)
    if (version := snapshot.version(table) if version is None else version) is None:
        return
    if isinstance(snapshot.lake, ClusterLake):
        wider = Selection.of(table, _with_screened(snapshot, table, columns), filters)
        rows = snapshot.lake.select(wider, version).to_batches()
        yield from _screened(snapshot.screen, table, columns, iter(rows))
        return
    names = list(dict.fromkeys([*columns, *filters]))
    for rows in snapshot.scan(table, names, selection.keys, version, coded=coded):
        yield from selection.apply(rows).to_batches()


def reduced(
    snapshot: Snapshot, table: Table, columns: Sequence[str], filters: Mapping[str, Any],
    task: RowTask, *, by: str | None = None, coded: bool = False,
) -> Iterable[Any]:  # fmt: skip
    """All that a task yields from the matching rows. For a lake in a catalog, it runs in Spark.

    There each task gets a share of the rows, and all of those that have one value of `by`.
    """
    if isinstance(snapshot.lake, ClusterLake) and (version := snapshot.version(table)) is not None:
        wider = Selection.of(table, _with_screened(snapshot, table, columns), filters)
        screened = partial(_screened, snapshot.screen, table, columns)
        return snapshot.lake.reduce(wider, version, lambda rows: task(screened(rows)), by)
    return task(scan(snapshot, table, columns, filters, coded=coded))


def _grouped(
    keys: list[str], values: list[str], parts: Iterable[pa.RecordBatch | pa.Table]
) -> list[pa.Table]:
    """Sums by key, in memory that follows the keys and not the rows; no table if there are none."""
    totals, waiting = [(name, "sum") for name in values], list[pa.Table]()

    def summed(rows: pa.Table) -> pa.Table:
        if ROWS in values and ROWS not in rows.schema.names:
            rows = rows.append_column(ROWS, pa.repeat(1, len(rows)))
        grouped = rows.group_by(keys, use_threads=False).aggregate(totals)
        return grouped.rename_columns([name.removesuffix("_sum") for name in grouped.schema.names])

    for part in parts:
        waiting.append(summed(pa.table(part)))
        if len(waiting) > 16 and sum(map(len, waiting)) > 2 * len(waiting[0]):
            waiting = [summed(pa.concat_tables(waiting))]
    return [summed(pa.concat_tables(waiting))] if waiting else []


def sums(
    snapshot: Snapshot, table: Table, keys: list[str], values: list[str],
    filters: Mapping[str, Any] | None = None, *, columns: Sequence[str] | None = None,
    derive: RowTask = iter, null_keys: bool = False,
) -> pd.DataFrame:  # fmt: skip
    """Sums of the matching rows by key, taken where the rows lie. The value `ROWS` counts them.

    `derive` makes batches with the keys and values out of batches with `columns`. A null key is
    left out, unless `null_keys` is set.
    """
    names = columns or [name for name in (*keys, *values) if name != ROWS]
    shares = reduced(
        snapshot, table, names, filters or {}, lambda rows: _grouped(keys, values, derive(rows))
    )
    for whole in _grouped(keys, values, shares):
        rows: pd.DataFrame = whole.to_pandas()
        return rows.groupby(keys, dropna=not null_keys)[values].sum()
    return pd.DataFrame(columns=[*keys, *values]).set_index(keys)


@dataclass(frozen=True, eq=False)
class LakeTables:
    """What `open_tables` gives. `tables[name]` reads a table, and iterating gives the names.

    Examples
    --------
    >>> tables = open_tables("demo/lake")
    >>> len(tables["objectives"]), tables.read("objectives", ["context"], exponent=8).shape
    (26, (8, 1))
    """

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
        names = listed(columns) if columns else table.schema.names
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
    """Open a lake's tables, with no JVM.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    as_of
        A time, or a run's id for the end of that run. The default is now.
    **filters
        Each applies to every table with that column. It is a value, a list of values, None for
        null, or `slice(low, high)` for low <= value < high.

    Returns
    -------
    LakeTables
        Each table is read, as a pandas DataFrame, when it is asked for.

    Examples
    --------
    >>> tables = open_tables("demo/lake", context="b4_FZ_f45")
    >>> len(tables["vehicle_damage"])
    324
    """
    if isinstance(lake, LakeView):
        lake = lake.snapshot.as_recorded()
    if as_of is not None or not isinstance(lake, Snapshot):
        lake = existing_lake(lake)
        Snapshot(lake, as_of)  # refuses a later format, and a time that is none
    known = dict.fromkeys(name for table in TABLES.values() for name in table.schema.names)
    _check_names(filters, list(known), "A lake has no column")
    return LakeTables(lake, as_of, filters)
