"""A long-form table with several columns of values, as one with a single column.

Databases keep a column for each type of value, and phones one for each axis of a sensor.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.columns import samples, texts
from fatigue_udfs.recordings.formats.reader import Reader
from fatigue_udfs.recordings.names import Column, with_unit


class OneValueColumn(Reader):
    """Gives a row for each filled value, in the first of the `values` columns.

    A channel that fills several of them becomes several, such as `Accelerometer/z`.
    """

    def __init__(self, inner: Reader, channel: Column, values: Sequence[Column]) -> None:
        if not inner.header.whole or len({with_unit(column).unit for column in values}) > 1:
            raise DataError(
                "its columns of values differ in unit, or it is no file: name one of them in "
                "`columns.value`."
            )
        self._inner, self._channel, self.notes = inner, channel.name, inner.notes
        self._values = [column.name for column in values]
        columns = [column for column in inner.header.columns if column.name not in self._values[1:]]
        self.header = replace(inner.header, columns=columns)
        self._filled: dict[str, set[int]] = defaultdict(set)
        for table in inner.tables(self._values, [self._channel]):
            names, places = texts(table[self._channel], self._channel)
            rows, sources = np.nonzero(~np.isnan(self._cells(table)))
            for place, source in np.unique(np.c_[places[rows], sources], axis=0).tolist():
                self._filled[names[place]].add(source)

    def _cells(self, table: pa.RecordBatch) -> np.ndarray:
        return np.column_stack([samples(table[name], name) for name in self._values])

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named columns, which must include those of the channel and the value."""
        others = [name for name in others if name not in self._values]
        for table in self._inner.tables(list(dict.fromkeys([*numbers, *self._values])), others):
            names, places = texts(table[self._channel], self._channel)
            filled = [self._filled[name] or {0} for name in names]
            uses = np.array([[k in each for k in range(len(self._values))] for each in filled])
            labels = [
                f"{name}/{column}" if len(each) > 1 else name
                for name, each in zip(names, filled, strict=True)
                for column in self._values
            ]
            rows, sources = np.nonzero(uses.reshape(len(names), len(self._values))[places])
            channels = pa.array(labels, pa.string()).take(
                places[rows] * len(self._values) + sources
            )
            rest = table.drop_columns([self._channel, *self._values]).take(rows)
            values = pa.array(self._cells(table)[rows, sources])
            yield rest.append_column(self._channel, channels).append_column(self._values[0], values)
