"""Writing evenly sampled channels for a test rig, as CSV or as RPC III."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.spreadsheets import safe_text
from fatigue_udfs.storage.locations import StrPath

_RPC_SUFFIXES = (".rsp", ".drv", ".rpc", ".tim")
_GROUP, _FULL_SCALE = 2048, 32752
_KEY_BYTES, _VALUE_BYTES, _RECORDS_PER_BLOCK = 32, 96, 4


@dataclass(frozen=True, eq=False)
class DriveSignal:
    """Channels at one rate. `chunks` gives them in order, as arrays of shape (samples, channels).

    `peaks` are the largest absolute values. `operation` and `frame` go into an RPC III header.
    """

    names: Sequence[str]
    units: Sequence[str]
    step_s: float
    samples: int
    peaks: FloatArray
    chunks: Callable[[], Iterator[FloatArray]]
    operation: str
    frame: int = _GROUP


def is_rpc(path: StrPath) -> bool:
    """Whether the name is that of an RPC III file. The only other form is CSV."""
    if (suffix := Path(path).suffix.lower()) not in (".csv", *_RPC_SUFFIXES):
        raise ConfigError(f"{path}: end a drive's name in .csv, or {', '.join(_RPC_SUFFIXES)}.")
    return suffix != ".csv"


def rpc_scales(peaks: FloatArray) -> FloatArray:
    """The load that one step of each channel's 16-bit integers stands for."""
    return np.where(peaks > 0, peaks, 1.0) / _FULL_SCALE


def _write_csv(file: BinaryIO, signal: DriveSignal) -> None:
    header, names = io.StringIO(), ["time", *signal.names]
    csv.writer(header, lineterminator="\n").writerow(map(safe_text, names))
    file.write(header.getvalue().encode())
    options, done = pyarrow.csv.WriteOptions(include_header=False), 0
    for chunk in signal.chunks():
        time_s = (np.arange(done, done + len(chunk)) * signal.step_s).round(9)
        pyarrow.csv.write_csv(pa.table([time_s, *chunk.T], names), file, options)
        done += len(chunk)


def _rpc_header(signal: DriveSignal, scales: FloatArray) -> bytes:
    records: dict[str, object] = {
        "FILE_TYPE": "TIME_HISTORY",
        "TIME_TYPE": "DRIVE",
        "DATA_TYPE": "SHORT_INTEGER",
        "DELTA_T": f"{signal.step_s:.12E}",
        "CHANNELS": len(scales),
        "PTS_PER_FRAME": signal.frame,
        "PTS_PER_GROUP": _GROUP,
        "FRAMES": -(-signal.samples // signal.frame),
        "HALF_FRAMES": 0,
        "REPEATS": 0,
        "BYPASS_FILTER": 0,
        "INT_FULL_SCALE": _FULL_SCALE,
        "OPERATION": signal.operation,
        "PARTITIONS": 1,
        "PART.CHAN_1": 1,
        "PART.NCHAN_1": len(scales),
    }
    for k, (name, unit, scale) in enumerate(
        zip(signal.names, signal.units, scales, strict=True), 1
    ):
        of_channel = {"DESC": name, "UNITS": unit, "SCALE": f"{scale:.12E}", "MAP": k}
        of_channel |= {"UPPER_LIMIT": 1.0, "LOWER_LIMIT": -1.0}
        records |= {f"{key}.CHAN_{k}": value for key, value in of_channel.items()}
    count = len(records) + 3
    blocks = -(-count // _RECORDS_PER_BLOCK)
    first = {"FORMAT": "BINARY_IEEE_LITTLE_END", "NUM_HEADER_BLOCKS": blocks, "NUM_PARAMS": count}
    header = b""
    for key, value in (first | records).items():
        text = str(value).encode("latin-1", "replace")
        if len(text) >= _VALUE_BYTES or text.decode("latin-1") != str(value):
            raise ConfigError(f'RPC III cannot hold "{value}": use up to 95 Latin-1 characters.')
        header += key.encode().ljust(_KEY_BYTES, b"\0") + text.ljust(_VALUE_BYTES, b"\0")
    return header.ljust(blocks * _RECORDS_PER_BLOCK * (_KEY_BYTES + _VALUE_BYTES), b"\0")


def _padded(signal: DriveSignal) -> Iterator[FloatArray]:
    """The chunks, then the last sample held to the end of its group: zeros would be a jump."""
    for chunk in signal.chunks():
        yield chunk
    yield np.tile(chunk[-1], (-signal.samples % _GROUP, 1))


def _write_rpc(file: BinaryIO, signal: DriveSignal) -> None:
    """Groups of samples of each channel in turn."""
    scales = rpc_scales(signal.peaks)
    file.write(_rpc_header(signal, scales))
    waiting = np.empty((0, len(scales)), "<i2")
    for chunk in _padded(signal):
        waiting = np.vstack([waiting, (chunk / scales).round().astype("<i2")])
        whole = len(waiting) // _GROUP * _GROUP
        file.write(waiting[:whole].reshape(-1, _GROUP, len(scales)).transpose(0, 2, 1).tobytes())
        waiting = waiting[whole:]


def write_signal(signal: DriveSignal, path: StrPath) -> None:
    """Write the signal as CSV or as RPC III, by the file's suffix."""
    target, write = Path(path), _write_rpc if is_rpc(path) else _write_csv
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.part")  # a rig must never play half a drive
    try:
        with partial.open("wb") as file:
            write(file, signal)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
