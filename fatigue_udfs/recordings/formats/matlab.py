"""Reading MATLAB files: up to version 7 through SciPy, and 7.3 through h5py.

Each numeric vector is a channel, and so is each column of a matrix. Its time is the time vector of
its own length in its struct or in one around that, or else follows from a scalar such as `fs`.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import IntArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.formats.arrays import ArraysReader, Series, extra_module
from fatigue_udfs.recordings.formats.bounded import BoundedFile
from fatigue_udfs.recordings.formats.reader import grouped_names
from fatigue_udfs.recordings.names import Catalogue, Column, name_key, stated_unit
from fatigue_udfs.recordings.stated_units import UNIT_WORDS
from fatigue_udfs.recordings.times import TimeReader, regular_ns

Struct = Mapping[str, Any]

_VALUES = r"data|values?|y|signal|samples"
_NAMES = r"(channel|column|signal|var(iable)?)?(name|label)s?|channels|columns"
_RATE, _STEP = r"fs|sampl(e|ing)(rate|freq(uency)?)(hz)?", r"dt|deltat|increment"
_DEEPEST = 8


def _from_hdf5(file: Any, node: Any, room: list[int], depth: int = 0) -> Any:
    """Read an HDF5 variable into the nesting that SciPy gives for older MAT files."""
    limits.require_within(depth, _DEEPEST, "levels of structs")
    if hasattr(node, "keys"):
        fields = {k: _from_hdf5(file, node[k], room, depth + 1) for k in node if k[0] != "#"}
        # In an array of structs, each field is a list of references that has no class.
        is_array = all(isinstance(v, list) and not node[k].attrs for k, v in fields.items())
        if depth and fields and is_array:
            return [
                dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)
            ]
        return fields
    kind = node.attrs.get("MATLAB_class", b"")
    room[0] += node.size * node.dtype.itemsize
    limits.require_within(room[0], limits.BLOCK_BYTES, "bytes of arrays")
    if "MATLAB_object_decode" in node.attrs or "MATLAB_empty" in node.attrs:
        return None
    values = np.asarray(node).T.squeeze()
    if values.dtype.kind == "O":
        return [_from_hdf5(file, file[each], room, depth + 1) for each in values.ravel()]
    if kind != b"char":
        return values
    lines = ["".join(map(chr, line)) for line in np.asarray(node).T.reshape(node.shape[-1], -1)]
    return lines if lines[1:] else lines[0]


def _variables(file: pa.NativeFile) -> Struct:
    from scipy.io import loadmat, whosmat

    if file.read_at(min(file.size(), 10), 0) == b"MATLAB 7.3":
        with extra_module("h5py", "matlab").File(BoundedFile(file)) as opened:
            return dict(_from_hdf5(opened, opened, [0]))
    values = sum(int(np.prod(shape)) for _, shape, _ in whosmat(BoundedFile(file)))
    limits.require_within(max(8 * values, file.size()), limits.BLOCK_BYTES, "bytes of arrays")
    variables = loadmat(BoundedFile(file), simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _field(struct: Struct, pattern: str) -> Any:
    return next((v for k, v in struct.items() if re.fullmatch(pattern, name_key(k))), None)


def _texts(value: Any, count: int) -> list[str] | None:
    items = list(np.ravel(value)) if isinstance(value, str | list | np.ndarray) else []
    fits = len(items) == count and all(isinstance(v, str) or not np.size(v) for v in items)
    return [v.strip() if isinstance(v, str) else "" for v in items] if fits else None


def _vectors(struct: Struct, path: Sequence[str]) -> Iterator[tuple[str, str | None, Any]]:
    """The struct's own vectors, each with its name and unit."""
    stated = _field(struct, UNIT_WORDS)
    for key, value in struct.items():
        numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
        if not (numeric and value.size > 1 and value.ndim <= 2):
            continue
        vectors = np.atleast_2d(value if value.shape[0] < value.shape[-1] else value.T)
        limits.require_within(count := len(vectors), limits.CHANNELS, "channels")
        is_values = bool(re.fullmatch(_VALUES, name_key(key))) or count > 1
        stem = path[-1] if path and is_values and count == 1 else key
        names = [stem] if count == 1 else [f"{stem}_{k + 1}" for k in range(count)]
        given = is_values and (path or count > 1) and _texts(_field(struct, _NAMES), count)
        for_all = [stated] * count if isinstance(stated, str) else None
        units = (is_values and (_texts(stated, count) or for_all)) or [""] * count
        unit_text = stated.get(key) if isinstance(stated, Mapping) else None
        unit_text = unit_text or _field(struct, f"{re.escape(name_key(key))}(?:{UNIT_WORDS})")
        units = (_texts(unit_text, count) if isinstance(unit_text, str) else None) or units
        for k, vector in enumerate(vectors):
            yield (given and given[k]) or names[k], stated_unit(units[k]), vector


def _testlab_series(struct: Struct) -> Iterator[Series]:
    """A block of Simcenter Testlab. Its values are in SI, whatever unit their label shows."""
    times, values = struct["x_values"], np.asarray(struct["y_values"]["values"])
    if times.get("quantity", {}).get("label", "s") != "s" or np.iscomplexobj(values):
        return
    vectors = values.reshape(int(times["number_of_values"]), -1).T
    time_ns = regular_ns(
        0, vectors.shape[1], float(times["increment"]), float(times["start_value"])
    )
    names = _texts(struct["function_record"]["name"], len(vectors))
    quantity = struct["y_values"]["quantity"]
    change, unit = quantity["unit_transformation"], stated_unit(quantity["label"])
    if float(change.get("log_reference") or 0):
        raise DataError(f'its values are shown in "{unit}", on a log scale: export them linear.')
    for k, vector in enumerate(vectors):
        column = Column(names[k] if names else f"values_{k + 1}", "number", unit)
        yield Series(column, vector * float(change["factor"]) + float(change["offset"]), time_ns)


def _walk(
    struct: Struct, path: tuple[str, ...], clocks: Mapping[int, IntArray], step_s: float | None,
    config: Config, notes: list[str],
) -> Iterator[tuple[tuple[str, ...], Series]]:  # fmt: skip
    limits.require_within(len(path), _DEEPEST, "levels of structs")
    if {"x_values", "y_values", "function_record"} <= struct.keys():
        yield from ((path, series) for series in _testlab_series(struct))
        return
    rate, step = (_field(struct, pattern) for pattern in (_RATE, _STEP))
    for value, power in ((rate, -1), (step, 1)):
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "fiu" and value > 0:
            step_s = float(value) ** power
    vectors = [Series(Column(n, "number", unit), v, None) for n, unit, v in _vectors(struct, path)]
    clocks, times = dict(clocks), set()
    for length in {len(series.values) for series in vectors}:
        alike = {s.column.name: s for s in vectors if len(s.values) == length}
        columns = sorted((s.column for s in alike.values()), key=lambda column: column.name != "t")
        if time := Catalogue(columns).find_time(config.columns.time):
            values = alike[time.name].values
            native = pa.array(values.astype(values.dtype.newbyteorder("=")))
            clocks[length] = (reader := TimeReader(time, config)).read(native)
            notes += reader.findings
            times.add(time.name)
    for column, values, _ in (series for series in vectors if series.column.name not in times):
        time_ns = clocks.get(len(values))
        if time_ns is None and step_s:
            time_ns = regular_ns(0, len(values), step_s)
        yield path, Series(column, values.astype(float), time_ns)
    for key, value in struct.items():
        inner = list(value) if isinstance(value, list) else [value]
        for k, each in enumerate(inner, 1):
            if isinstance(each, Mapping):
                name = f"{key}_{k}" if len(inner) > 1 else key
                yield from _walk(each, (*path, name), clocks, step_s, config, notes)


def matlab_reader(file: pa.NativeFile, config: Config, _stack: ExitStack) -> ArraysReader:
    """The file's channels. Its texts and scalars are its properties."""
    variables, notes = _variables(file), list[str]()
    all_series = list(_walk(variables, (), {}, None, config, notes))
    if not all_series:
        raise DataError(
            "it holds no numeric vectors. Tables and timetables cannot be read: save them with "
            '`table2struct(t, "ToScalar", true)`, or write Parquet.'
        )
    names = grouped_names(("/".join(path), series.column.name) for path, series in all_series)
    renamed = [
        series._replace(column=Column(name, "number", series.column.unit, also))
        for (_, series), (name, also) in zip(all_series, names, strict=True)
    ]
    properties = {
        key: value if isinstance(value, str) else f"{float(value):.15g}"
        for key, value in variables.items()
        if isinstance(value, str) or (np.size(value) == 1 and np.asarray(value).dtype.kind in "fiu")
    }
    reader = ArraysReader(renamed, properties)
    reader.notes += notes
    return reader
