"""Choosing a file's reader, and telling bad content from a failing disk."""

import re
import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache

import pyarrow as pa

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError, FleetFatigueError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.archives import split_member, unpacked
from fatigue_udfs.recordings.formats.can_lines import frame_columns
from fatigue_udfs.recordings.formats.can_logs import (
    asc_reader,
    blf_reader,
    candump_reader,
    frame_table_reader,
)
from fatigue_udfs.recordings.formats.delimited import DelimitedReader
from fatigue_udfs.recordings.formats.foreign import foreign_format
from fatigue_udfs.recordings.formats.json_lines import JsonLinesReader
from fatigue_udfs.recordings.formats.matlab import matlab_reader
from fatigue_udfs.recordings.formats.mdf import MdfReader
from fatigue_udfs.recordings.formats.parquet import ParquetReader
from fatigue_udfs.recordings.formats.reader import Reader
from fatigue_udfs.recordings.formats.rpc3 import Rpc3Reader
from fatigue_udfs.recordings.formats.sheets import sheet_reader
from fatigue_udfs.recordings.formats.tdms import TdmsReader
from fatigue_udfs.recordings.formats.uff import uff_reader
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.recordings.watch import note_progress, watched
from fatigue_udfs.storage.files import is_storage_error, open_file

_TEXT, _ASC, _ZIP = "delimited text", "Vector ASC", "zip"
_CANDUMP, _FRAMES = "candump", "a table of CAN frames"
_SUFFIXES = {
    _TEXT: r"(csv|tsv|tab|txt|asc|dat|vbo|lvm)(\.gz)?",
    "JSON Lines": r"(jsonl|ndjson)(\.gz)?",
    "Parquet": "parquet|pq",
    "MDF": "mdf|mf3|mf4",
    "RPC III": "rsp|drv|rpc|rpc3|tim",
    "TDMS": "tdms",
    "BLF": "blf",
    _CANDUMP: r"candump(\.gz)?",
    "MATLAB": "mat",
    "UFF": "uff|unv|uff58",
    "xlsx": "xlsx|xlsm",
    _ZIP: "zip",
}
_NOTICE = re.compile(r"(?i)(readme|licen[cs]e|notice|copying)\b.*\.txt$")
_SIGNATURES = {
    "Parquet": rb"PAR1[\x00-\x1f]",
    "MDF": rb"(MDF     |UnFinMF )\d",
    "RPC III": rb"FORMAT[\0 ]{26}",
    "TDMS": rb"TDSm.\0\0\0",
    "BLF": rb"LOGG.\0\0\0",
    "MATLAB": rb"MATLAB [57]\.\d MAT-file",
    "JSON Lines": rb'(\xef\xbb\xbf)?\s*\{\s*"',
    _ASC: rb"(?is:(.{0,300}\n)?\s*base +(hex|dec)\s+(timestamps|internal|no ))",
    _CANDUMP: rb"\s*\(\d+\.\d+\)\s+\S+\s+[0-9A-Fa-f]{3,8}(#|\s+\[)",
}
_ANY_SIGNATURE = re.compile(b"|".join(_SIGNATURES.values()))
_READERS: dict[str, Callable[[pa.NativeFile, Config, ExitStack], Reader]] = {
    _TEXT: lambda file, config, _: DelimitedReader(file, config),
    "JSON Lines": lambda file, *_: JsonLinesReader(file),
    "MDF": MdfReader,
    "RPC III": lambda file, *_: Rpc3Reader(file),
    "TDMS": lambda file, config, _: TdmsReader(file, config),
    _ASC: asc_reader,
    "BLF": blf_reader,
    _CANDUMP: candump_reader,
    _FRAMES: frame_table_reader,
    "MATLAB": matlab_reader,
    "UFF": uff_reader,
    "xlsx": sheet_reader,
}


def format_by_name(path: str) -> str | None:
    """The format that a file's name stands for."""
    name = path.lower().rpartition("/")[2]
    if name.startswith("candump") and name.endswith((".log", ".log.gz")):  # as it names its logs
        return _CANDUMP
    return _format_by_suffixes(".".join(name.split(".")[1:][-2:]))


@lru_cache(maxsize=1024)
def _format_by_suffixes(suffixes: str) -> str | None:
    kinds = (kind for kind, ends in _SUFFIXES.items() if re.search(rf"(^|\.)({ends})$", suffixes))
    return next(kinds, None)


def is_recording(path: str) -> bool:
    """Whether a file's name is that of a supported format, and not of a read-me or licence."""
    return format_by_name(path) is not None and not _NOTICE.match(path.rpartition("/")[2])


def _format_by_start(start: bytes) -> str | None:
    if _ANY_SIGNATURE.match(start):
        return next(kind for kind, signature in _SIGNATURES.items() if re.match(signature, start))
    lines = start.decode("utf-8-sig", "replace").splitlines() if b"id" in start.lower() else []
    return _FRAMES if any(frame_columns(line) for line in lines if "id" in line.lower()) else None


def _format(path: str, file: pa.NativeFile) -> str:
    if not file.size():
        raise DataError("the file is empty: send it again, or remove it.")
    named = format_by_name(path)
    if named in (None, _TEXT):  # `.dat` is also the usual name of MDF 3
        start = file.read_at(min(512, file.size()), 0)
        if start.startswith(b"\x1f\x8b"):
            with suppress(zlib.error):
                start = zlib.decompressobj(31).decompress(start, 512)
        if not (signed := _format_by_start(start)) and (reason := foreign_format(start)):
            raise DataError(reason)
        named = signed or named
    if not named:
        raise DataError(
            f"the format is not supported: convert it to {', '.join(_SUFFIXES)}; "
            "if it is text, name it .csv."
        )
    return named


@contextmanager
def _as_content_errors(kind: str) -> Iterator[None]:
    """The libraries raise whatever a damaged file happens to lead them into."""
    try:
        yield
    except (FleetFatigueError, MemoryError):
        raise
    except Exception as error:
        if is_storage_error(error):
            raise
        cause = "".join(c if c.isprintable() else "?" for c in str(error).strip()[:300])
        raise DataError(
            f"cannot be read ({cause or type(error).__name__}). Check that it is complete, and "
            f"that it is {kind}."
        ) from None


class OpenRecording(Reader):
    """A reader whose failures are a DataError for bad content, and an OSError for storage."""

    def __init__(self, source: FilePart, config: Config, stack: ExitStack) -> None:
        path, member = split_member(source.path)
        file = stack.enter_context(open_file(path))
        file_format = _format(path, file)
        if file_format == _ZIP:
            with _as_content_errors(_ZIP):
                path, file = unpacked(file, member, is_recording, stack)
            if (file_format := _format(path, file)) == _ZIP:
                raise DataError("it is an archive inside an archive: unpack the outer one.")
        self._format, self._path = file_format, source.path
        with _as_content_errors(file_format):
            self.inner = (
                ParquetReader(file, source)
                if file_format == "Parquet"
                else _READERS[file_format](file, config, stack)
            )
            limits.require_within(len(self.inner.header.columns), limits.CHANNELS, "channels")
        self.header, self.notes = self.inner.header, self.inner.notes

    def tables(self, numbers: Sequence[str], others: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named columns."""
        with _as_content_errors(self._format):
            for table in self.inner.tables(numbers, others):
                yield table
                note_progress(self._path)

    def time_base(self, column: str) -> Hashable:
        """A key that is equal for columns which share their times."""
        return self.inner.time_base(column)


@contextmanager
def open_recording(source: FilePart, config: Config) -> Iterator[OpenRecording]:
    """The file, open until the block ends."""
    with watched(source.path), ExitStack() as stack:
        yield OpenRecording(source, config, stack)
