"""A file of readouts as rows of one form: a readout of one channel, with its non-empty classes."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError
from fatigue_udfs.readouts.layout import TEXT_ROLES, ReadoutColumns, layout_of
from fatigue_udfs.recordings import columns
from fatigue_udfs.recordings.channel_units import odometer_km_per_unit
from fatigue_udfs.recordings.formats.detect import open_recording
from fatigue_udfs.recordings.names import with_unit
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.recordings.times import TimeReader

CELL_COLUMNS = ("lower", "upper", "second_lower", "second_upper", "counts")
"""The lists of a readout, with an entry for each class. A histogram has no second axis."""

_HOURS_PER_COUNT = {"seconds": 1 / 3600}


def _turning_points(text: str, row: int) -> list[float] | None:
    with suppress(ValueError):
        points = [float(each) for each in re.split(r"[\s;|,]+", text.strip("[]() ")) if each]
        if np.isfinite(points).all():
            return points or None
    raise DataError(
        f'the residual in data row {row + 1} is "{text[:40]}": give its turning points as '
        "numbers with blanks between them."
    )


class _ReadoutBatch:
    """One batch of a file's rows. `first_row` is its place in the file."""

    def __init__(self, table: pa.RecordBatch, layout: ReadoutColumns, first_row: int) -> None:
        self._table, self._layout, self._first_row = table, layout, first_row
        self.texts = {
            role: columns.texts(self._as_text(role), role)
            for role in TEXT_ROLES
            if role in layout.columns
        }

    def _as_text(self, role: str) -> pa.Array:
        values = self._table[self._layout.columns[role].name]
        if pa.types.is_list(values.type) or pa.types.is_large_list(values.type):
            return pa.array([" ".join(map(repr, each or ())) for each in values.to_pylist()])
        return values

    def require(self, is_sound: np.ndarray, what: str) -> None:
        if not is_sound.all():
            row = self._first_row + int(np.argmin(is_sound.reshape(len(self._table), -1).all(1)))
            raise DataError(f"data row {row + 1} has {what}: correct it, or remove the readout.")

    def numbers(self, role: str) -> FloatArray:
        if not (column := self._layout.columns.get(role)):
            return np.full(len(self._table), np.nan)
        scale = odometer_km_per_unit(column) if role.endswith("_km") else 1.0
        return np.multiply(columns.samples(self._table[column.name], role), scale, dtype=float)

    def text_at(self, role: str, rows: IntArray, default: str | None = None) -> pa.Array:
        if role not in self.texts:
            return pa.repeat(pa.scalar(default, pa.string()), len(rows))
        names, places = self.texts[role]
        return pa.array([name or default for name in names], pa.string()).take(places[rows])

    def _edges(self, axis: str | None) -> tuple[FloatArray, FloatArray]:
        """The classes' edges as columns. An edge that is left empty is open."""
        lower, upper = (self.numbers(f"{axis}_{end}")[:, None] for end in ("lower", "upper"))
        if axis:
            lowest = 0.0 if axis == "range" else -np.inf
            lower = np.where(np.isnan(lower), lowest, lower)
            upper = np.where(np.isnan(upper), np.inf, upper)
        return lower, upper

    def _wide_edges(self) -> tuple[FloatArray, FloatArray]:
        classes, width = self._layout.classes, len(self._layout.class_columns)
        names, places = [""], np.zeros(len(self._table), np.int64)
        if "" not in classes:
            names, places = self.texts["firmware"]
            is_known = np.array([name in classes for name in names])[places]
            self.require(is_known, "a firmware that `readouts.edges` does not name")
        edges = np.full((len(names), width, 2), np.nan)
        for k, name in enumerate(names):
            if name in classes:
                edges[k, : len(classes[name])] = classes[name]
        return edges[places, :, 0], edges[places, :, 1]

    def cells(self) -> dict[str, FloatArray]:
        """The CELL_COLUMNS, each of shape (rows, classes in a row)."""
        layout = self._layout
        if layout.class_columns:
            class_counts = (
                columns.samples(self._table[name], name) for name in layout.class_columns
            )
            counts, (lower, upper) = (
                np.nan_to_num(np.column_stack(list(class_counts))),
                self._wide_edges(),
            )
        else:
            counts, (lower, upper) = self.numbers(layout.counts)[:, None], self._edges(layout.axis)
        second_lower, second_upper = self._edges(layout.second_axis)
        self.require((counts >= 0) & (counts < np.inf), "a count that is empty or below 0")
        is_class = (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))
        is_class &= (lower >= 0) | (layout.axis != "range")
        if layout.second_axis:
            is_class &= (second_lower < second_upper) & np.isfinite(second_upper - second_lower)
            is_class &= np.isfinite(upper - lower) | (layout.axis != "to")
        self.require(is_class | (counts == 0), "a class whose edges are missing or out of order")
        counts = counts.astype(float) * _HOURS_PER_COUNT.get(layout.counts, 1)
        arrays = np.broadcast_arrays(lower, upper, second_lower, second_upper, counts)
        return dict(zip(CELL_COLUMNS, arrays, strict=True))


def _readouts(
    rows: _ReadoutBatch, time_ns: IntArray, layout: ReadoutColumns, channel: str | None
) -> pa.Table:
    """A run of rows with the same keys is one row. Runs of one readout are put together later."""
    cells, odometer_km = rows.cells(), rows.numbers("odometer_km")
    distance_km = rows.numbers("distance_km")
    has_km = (np.fmax(odometer_km, distance_km) >= 0) & ~np.isinf(odometer_km + distance_km)
    rows.require(has_km & ~(odometer_km < 0), "no odometer reading")
    for role in ("vehicle_id", *["channel"] * (not channel)):
        names, places = rows.texts[role]
        rows.require(np.array(list(map(bool, names)))[places], f"no {role}")
    keys = [time_ns, np.nan_to_num(odometer_km)]
    keys += [places for role, (_, places) in rows.texts.items() if role != "residual"]
    starts = np.flatnonzero(np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0)))
    is_used = cells["counts"] > 0
    edges = np.append(0, np.cumsum(is_used.sum(axis=1)))[np.append(starts, len(time_ns))]
    lists = {
        name: pa.ListArray.from_arrays(pa.array(edges, pa.int32()), values[is_used])
        for name, values in cells.items()
        if layout.second_axis or not name.startswith("second")
    }
    residuals: list[list[float] | None] = [None] * len(starts)
    if "residual" in rows.texts:
        texts, places = rows.texts["residual"]
        for row in np.flatnonzero(np.array(list(map(bool, texts)))[places]).tolist():
            if not residuals[run := int(np.searchsorted(starts, row, "right")) - 1]:
                residuals[run] = _turning_points(texts[places[row]], row)
    stated = layout.columns.get(f"{layout.axis}_upper")
    return pa.table(
        {
            "vehicle_id": rows.text_at("vehicle_id", starts),
            "channel": rows.text_at("channel", starts, channel),
            "unit": rows.text_at("unit", starts, with_unit(stated).unit if stated else None),
            "time_ns": time_ns[starts],
            "odometer_km": pa.array(odometer_km[starts], from_pandas=True),
            "distance_km": pa.array(distance_km[starts], from_pandas=True),
            "counted": pa.repeat(
                "hours" if layout.counts == "seconds" else layout.counts, len(starts)
            ),
            "second_axis": pa.repeat(pa.scalar(layout.second_axis, pa.string()), len(starts)),
            "residual": pa.array(residuals, pa.list_(pa.float64())),
            **lists,
        }
    )


def read_readouts(path: str, config: Config) -> Iterator[pa.Table]:
    """The file's readouts, batch by batch. Unusable content raises DataError."""
    assert config.readouts
    with open_recording(FilePart(path), config) as reader:
        layout, first_row = layout_of(reader.header.columns, config.readouts), 0
        clock = TimeReader(time := layout.columns["time"], config)
        for table in filter(len, reader.tables(layout.numbers, layout.others)):
            rows = _ReadoutBatch(table, layout, first_row)
            yield _readouts(rows, clock.read(table[time.name]), layout, config.readouts.channel)
            first_row += len(table)
    if not first_row:
        raise DataError("the file has a header but no readouts: send it again, or remove it.")
