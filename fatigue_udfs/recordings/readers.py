"""The reader of a recording in any format, with a column per channel."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.archives import member_path, member_sizes, split_member
from fatigue_udfs.recordings.formats.detect import is_recording, open_recording
from fatigue_udfs.recordings.formats.long_form import pivoted
from fatigue_udfs.recordings.formats.own_times import with_own_times
from fatigue_udfs.recordings.formats.reader import Reader
from fatigue_udfs.recordings.formats.unit_columns import apply_unit_columns
from fatigue_udfs.recordings.paths import natural_key
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.storage.files import file_info


def recordings_in(path: str) -> list[str]:
    """The paths of an archive's recordings if it has several, and else the file's own."""
    if not path.lower().endswith(".zip") or split_member(path)[1]:
        return [path]
    info = file_info(path)
    sizes = member_sizes(path, (info.size, info.mtime_ns)) if info.is_file else {}
    names = sorted(filter(is_recording, sizes), key=natural_key)
    return [member_path(path, name) for name in names] if names[1:] else [path]


@contextmanager
def by_channel(reader: Reader, config: Config) -> Iterator[Reader]:
    """The reader with a column per channel, whatever the form of its table."""
    try:
        with pivoted(reader, config) as wide:
            apply_unit_columns(wide)
            yield with_own_times(wide, config)
    except MemoryError:
        raise
    except (pa.ArrowException, UnicodeError) as error:
        raise DataError(
            f"a column cannot be read ({str(error)[:200]!r}): check its type."
        ) from None


def _require_no_readouts(reader: Reader) -> None:
    names = {column.name.strip().lower() for column in reader.header.columns}
    if any({f"{axis}_lower", f"{axis}_upper"} <= names for axis in ("range", "to", "level")):
        raise DataError(
            "it holds a counter's classes, and no signal against time: name it under "
            "`readouts.files`, and give it to `ingest`."
        )


@contextmanager
def reader_of(source: FilePart, config: Config) -> Iterator[Reader]:
    """The file's reader. Damaged content is a DataError, and a failing disk an OSError."""
    with open_recording(source, config) as opened:
        _require_no_readouts(opened)
        with by_channel(opened, config) as reader:
            yield reader
