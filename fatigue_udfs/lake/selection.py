"""Choosing a table's rows by their values, in a form that both Arrow and Spark can apply."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, Protocol, runtime_checkable

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.errors import ConfigError
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.schemas.columns import STRING, TIME, Table

RowTask = Callable[[Iterator[pa.RecordBatch]], Iterable[Any]]
"""Makes something small of a share of a table's rows."""


class Between(NamedTuple):
    """Values with low <= value < high. An end that is None is open."""

    low: pa.Scalar | None
    high: pa.Scalar | None


def listed(wanted: Any) -> list[Any]:
    """Several values as a list, and one value as a list of one."""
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


def _condition(field: pa.Field, wanted: Any) -> Between | pa.Array:
    try:
        if not isinstance(wanted, slice):
            return _typed(field, listed(wanted))
        ends = (wanted.start, wanted.stop)
        return Between(*(None if end is None else _typed(field, [end])[0] for end in ends))
    except (pa.ArrowException, TypeError, ValueError):
        raise ConfigError(
            f"{field.name} holds {field.type}, so {wanted!r} cannot filter it: give a value of "
            "that type, a list of them, or a slice."
        ) from None


@dataclass(frozen=True, eq=False)
class Selection:
    """Some columns of the rows whose values are among an array's, or `Between` two."""

    table: Table
    columns: list[str]
    conditions: dict[str, Between | pa.Array]

    @classmethod
    def of(cls, table: Table, columns: Sequence[str], filters: Mapping[str, Any]) -> "Selection":
        """Build a selection from a user's filters: a value, a list, None for null, or a slice."""
        conditions = {name: _condition(table.schema.field(name), f) for name, f in filters.items()}
        return cls(table, list(columns), conditions)

    @property
    def schema(self) -> pa.Schema:
        """The selected columns."""
        return pa.schema(map(self.table.schema.field, self.columns))

    @property
    def keys(self) -> KeyFilter | None:
        """A filter on text by which whole files are skipped: the vehicle's, if there is one."""
        for name in sorted(self.conditions, key=lambda name: name != "vehicle_id"):
            values = self.conditions[name]
            if isinstance(values, pa.StringArray) and not values.null_count:
                return KeyFilter.of(name, values.to_pylist())
        return None

    def apply(self, rows: pa.Table) -> pa.Table:
        """The selection from these rows."""
        tests = []
        for name, wanted in self.conditions.items():
            column = pc.field(name)
            if isinstance(wanted, Between):
                sides = zip((operator.ge, operator.lt), wanted, strict=True)
                tests += [column.is_valid(), *(s(column, at) for s, at in sides if at is not None)]
            else:
                tests.append(column.isin(wanted))
        return (rows.filter(reduce(operator.and_, tests)) if tests else rows).select(self.columns)


@runtime_checkable
class ClusterLake(Protocol):
    """A lake that filters and reduces its rows on a cluster, so that few reach the driver."""

    def select(self, selection: Selection, version: int) -> pa.Table:
        """The selected rows."""

    def reduce(
        self, selection: Selection, version: int, task: RowTask, by: str | None
    ) -> list[Any]:
        """All that the task yields, for each share of the selected rows.

        Rows with the same value in the column `by` are in the same share.
        """
