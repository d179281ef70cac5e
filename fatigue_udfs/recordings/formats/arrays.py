"""A reader for the formats whose libraries give each channel as one array."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.formats.reader import TIME, Header, Reader, batch_rows, time_column
from fatigue_udfs.recordings.formats.time_base import Track, filled_out, merge_tracks
from fatigue_udfs.recordings.names import Column


def extra_module(name: str, extra: str) -> Any:
    """A library that only some formats need."""
    try:
        return import_module(name)
    except ImportError:
        raise DataError(
            f"reading it needs {name}: run `pip install 'fleet-fatigue[{extra}]'` wherever files "
            "are counted, and then `reprocess` if it was quarantined."
        ) from None


class Series(NamedTuple):
    """A channel's values, and their times if it has any."""

    column: Column
    values: NDArray[Any]
    time_ns: IntArray | None


class ArraysReader(Reader):
    """Channels at their own times; or, if none has any, a table of the usual length."""

    def __init__(self, all_series: Sequence[Series], properties: Mapping[str, str]) -> None:
        timed = any(series.time_ns is not None for series in all_series)
        lengths = Counter(len(series.values) for series in all_series)
        usual = max(lengths, key=lambda length: length * lengths[length], default=0)
        self._series = {
            series.column.name: series
            for series in all_series
            if (series.time_ns is not None if timed else len(series.values) == usual)
        }
        columns = [
            column
            if column.name in self._series
            else Column(column.name, "other", also=column.also)
            for column, *_ in all_series
        ]
        self.header, self.notes = Header(columns, dict(properties), timed=timed), []
        self._bases: dict[str, int] = {}
        distinct: list[IntArray | None] = []
        for name, (_, _, time_ns) in self._series.items():
            same = (k for k, other in enumerate(distinct) if np.array_equal(other, time_ns))  # type: ignore[arg-type]
            self._bases[name] = next(same, len(distinct))
            distinct += [time_ns] * (self._bases[name] == len(distinct))

    def time_base(self, column: str) -> int | None:
        """A number for the channel's times."""
        return self._bases.get(column)

    def _track(self, names: Sequence[str]) -> Track:
        _, values, time_ns = self._series[names[0]]
        for start in range(0, len(values), rows := batch_rows(8 * len(names))):
            chunk = slice(start, start + rows)
            times = {} if time_ns is None else {TIME: time_column(time_ns[chunk])}
            yield pa.record_batch(
                times | {n: pa.array(self._series[n].values[chunk]) for n in names}
            )

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named channels."""
        groups = defaultdict(list)
        for name in (*numbers, *others):
            if name not in self._series:
                raise DataError(
                    f'"{name}" has no time of its own length: save one with it, or leave it out.'
                )
            groups[self._bases[name]].append(name)
        tables = merge_tracks([self._track(names) for names in groups.values()])
        return filled_out(tables, numbers, others) if self.header.timed else tables
