"""The statistics that Delta keeps of each file, by which readers skip it.

They cover every column or none: deltalake's Arrow datasets find no rows when they filter on a
column whose bounds are missing beside others'.
"""

import json
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc


def _as_json(bounds: dict[str, Any], margin: timedelta) -> dict[str, Any]:
    """Delta's times are whole milliseconds."""
    return {
        name: (bound + margin).isoformat(timespec="milliseconds")
        if isinstance(bound, datetime)
        else bound
        for name, bound in bounds.items()
    }


@dataclass
class Statistics:
    """Those of the rows added so far."""

    rows: int = 0
    nulls: Counter[str] = field(default_factory=Counter)
    least: dict[str, Any] = field(default_factory=dict)
    greatest: dict[str, Any] = field(default_factory=dict)
    finite: bool = True

    def add(self, rows: pa.Table) -> None:
        """Take in more rows."""
        self.rows += len(rows)
        for name, values in zip(rows.schema.names, rows.columns, strict=True):
            self.nulls[name] += values.null_count
            unordered = pa.types.is_nested(values.type) or pa.types.is_binary(values.type)
            if unordered or values.null_count == len(values):
                continue
            if pa.types.is_floating(values.type):
                self.finite &= pc.all(pc.is_finite(values)).as_py()
            low, high = pc.min_max(values).as_py().values()
            self.least[name] = min(low, self.least.get(name, low))
            self.greatest[name] = max(high, self.greatest.get(name, high))

    def json(self) -> str:
        """As the log holds them. JSON cannot spell infinity, and readers order NaN differently."""
        columns = {
            "minValues": _as_json(self.least, timedelta(0)),
            "maxValues": _as_json(self.greatest, timedelta(microseconds=999)),
            "nullCount": self.nulls,
        }
        return json.dumps({"numRecords": self.rows} | (columns if self.finite else {}))
