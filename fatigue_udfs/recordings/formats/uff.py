"""Reading the time histories of a universal file (UFF 58 and 58b) through pyuff."""

import re
import shutil
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa

from fatigue_udfs.config.root import Config
from fatigue_udfs.config.units import factor
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.formats.arrays import ArraysReader, Series, extra_module
from fatigue_udfs.recordings.formats.bounded import BoundedFile
from fatigue_udfs.recordings.formats.reader import grouped_names
from fatigue_udfs.recordings.names import Column, stated_unit
from fatigue_udfs.recordings.times import LATEST_NS

_FUNCTION, _UNITS, _TIME_RESPONSE, _TIME = 58, 164, 1, 17
_IEEE = 2
_DIRECTIONS = ["", "X", "Y", "Z", "RX", "RY", "RZ"]


def _is_time_history(data_set: dict[str, Any]) -> bool:
    against_time = data_set["abscissa_spec_data_type"] == _TIME and not data_set["func_type"]
    return (data_set["func_type"] == _TIME_RESPONSE or against_time) and np.isrealobj(
        data_set["data"]
    )


def _as_written(text: str, path: Path) -> str:
    """pyuff reads text as UTF-8, and loses the ² or µ of a file in Windows-1252."""
    if "\ufffd" not in text:
        return text
    pattern = b"[\x80-\xff]".join(re.escape(part.encode()) for part in text.split("\ufffd"))
    match = re.search(rb"(?<= )" + pattern + rb"(?=\s)", path.read_bytes())
    return match[0].decode("cp1252", "replace") if match else text


def _series(data_set: dict[str, Any], name: str, also: str) -> Series:
    if data_set["binary"] and data_set["fp_format"] != _IEEE:
        raise DataError(f'"{name}" is in the floats of IBM or DEC: export it as text, or as IEEE.')
    if 0 < len(padding := data_set["data"][data_set["num_pts"] :]) < 6 and not padding.any():
        data_set["data"], data_set["x"] = (
            data_set[key][: data_set["num_pts"]] for key in ("data", "x")
        )
    if len(data_set["data"]) != data_set["num_pts"]:
        raise DataError(
            f'"{name}" has {len(data_set["data"]):,} of its {data_set["num_pts"]:,} values: it was '
            "cut short or damaged, so send it again."
        )
    seconds = factor(stated_unit(data_set["abscissa_axis_units_lab"]) or "s", "s") or 1
    time_ns = np.rint(np.asarray(data_set["x"], float) * seconds * 1e9)
    if not (np.abs(time_ns) < LATEST_NS).all():
        raise DataError(f'the times of "{name}" are not finite: send the file again.')
    column = Column(name, "number", stated_unit(data_set["ordinate_axis_units_lab"]), also)
    return Series(column, np.asarray(data_set["data"], float), time_ns.astype(np.int64))


def uff_reader(file: pa.NativeFile, _config: Config, _stack: ExitStack) -> ArraysReader:
    """A channel is named by its first line of text, or else by its node and direction."""
    limits.require_within(file.size(), limits.BLOCK_BYTES, "bytes")
    if not re.search(rb"-1\s*$", file.read_at(min(file.size(), 200), max(file.size() - 200, 0))):
        raise DataError("its last data set has no end: it was cut short, so send it again.")
    with TemporaryDirectory() as folder:
        with (path := Path(folder, "recording.uff")).open("wb") as copy:
            shutil.copyfileobj(BoundedFile(file), copy)
        opened = extra_module("pyuff", "uff").UFF(str(path))
        kinds = opened.get_set_types()
        sets = [opened.read_sets(k) for k, kind in enumerate(kinds) if kind in (_FUNCTION, _UNITS)]
        for each in (each for each in sets if each["type"] == _FUNCTION):
            each["ordinate_axis_units_lab"] = _as_written(each["ordinate_axis_units_lab"], path)
    histories = [each for each in sets if each["type"] == _FUNCTION and _is_time_history(each)]
    if not histories:
        raise DataError("it holds no time history (data set 58): export the signals against time.")
    names = []
    for k, each in enumerate(histories, 1):
        place = f"{each['rsp_node']}{'-+'[each['rsp_dir'] >= 0]}{_DIRECTIONS[abs(each['rsp_dir'])]}"
        name = each["id1"].strip() if stated_unit(each["id1"]) else place
        names.append((place if each["rsp_node"] else str(k), name))
    named = grouped_names(names)
    if len({name for name, _ in named}) < len(named):
        named = grouped_names((str(k), name) for k, (_, name) in enumerate(names, 1))
    series = [_series(each, *name) for each, name in zip(histories, named, strict=True)]
    reader = ArraysReader(series, {})
    scaled = any(s["type"] == _UNITS and (s["length"], s["force"]) != (1, 1) for s in sets)
    if scaled and not all(each.column.unit for each in series):
        message = (
            "its system of units is not SI, and some channels state no unit: say what they are in "
            "`channels.NAME.unit`."
        )
        reader.notes.append(Finding("unit", message))
    return reader
