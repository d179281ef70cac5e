"""Finding the recordings under the locations that a user names."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath

from pyarrow.fs import FileType

from fatigue_udfs.errors import ConfigError, SetupError
from fatigue_udfs.ingestion.ledger import FinishedFiles, RecordingVersion, current, whole_seconds
from fatigue_udfs.recordings.archives import split_member
from fatigue_udfs.recordings.formats.detect import is_recording
from fatigue_udfs.recordings.readers import recordings_in
from fatigue_udfs.storage.files import entries, file_info
from fatigue_udfs.storage.locations import is_url

_HIDDEN, _DELTA = "name starts with . or _", "a Delta table, to be named itself"
UNREADABLE = "a folder that cannot be read"
_UNKNOWN = "not a supported format"


@dataclass(frozen=True)
class Listing:
    """The recordings, sorted by path, and the paths passed over, by reason."""

    recordings: list[RecordingVersion]
    skipped: dict[str, list[str]]


def is_delta_table(location: str) -> bool:
    """Whether this is the folder of a Delta table."""
    if not is_url(location):
        return os.path.isdir(f"{location}/_delta_log")  # noqa: PTH112 (False if it is unreadable)
    return bool(file_info(f"{location}/_delta_log").type == FileType.Directory)


def check_exists(location: str) -> None:
    """Refuse a location where there is nothing."""
    try:
        if file_info(location).type == FileType.NotFound:
            raise ConfigError(f"{location} does not exist: give a recording or a folder of them.")
    except OSError as error:
        raise SetupError(f"{location}: {error}. Check the permissions or credentials.") from None


_Found = Iterator[tuple[str, RecordingVersion | str]]
"""Paths, each with its recording or the reason to pass it over."""


def _is_finished(entry: os.DirEntry[str], finished: FinishedFiles) -> bool:
    try:
        status = entry.stat()
    except OSError:
        return False
    return finished.meet(entry.path, status.st_size, status.st_mtime_ns)


def _walk_folder(folder: Path, seen: set[Path], finished: FinishedFiles) -> _Found:
    """Every entry below `folder` that is not a finished file."""
    seen.add(folder.resolve())
    try:
        with os.scandir(folder) as listed:
            found = sorted(Path(each) for each in listed if not _is_finished(each, finished))
    except OSError as error:
        if len(seen) == 1:
            raise SetupError(f"{folder}: {error.strerror}. Make the folder readable.") from None
        yield str(folder), UNREADABLE
        return
    for entry in found:
        name = os.fsencode(entry).decode(errors="replace")
        if name != str(entry):
            yield name, "name is not UTF-8"
        elif entry.name.startswith((".", "_")):
            yield name, _HIDDEN
        elif not entry.is_dir():
            yield name, (current(name) or "a broken link") if is_recording(name) else _UNKNOWN
        elif is_delta_table(name):
            yield name, _DELTA
        elif entry.resolve() in seen:
            yield name, "a link to a folder already listed"
        else:
            yield from _walk_folder(entry, seen, finished)


def _walk_store(root: str, finished: FinishedFiles) -> _Found:
    """Every object below `root` that is not a finished file, from one listing."""
    files = {key: info for key, info in entries(root, recursive=True).items() if info.is_file}
    tables = tuple({key.split("_delta_log/")[0] for key in files if "/_delta_log/" in key})
    for key, info in files.items():
        name, modified_ns = f"{root}/{key}", whole_seconds(info.mtime_ns)
        if finished.meet(name, info.size, modified_ns):
            continue
        if key.startswith(tables):
            yield name, _DELTA
        elif any(part.startswith((".", "_")) for part in key.split("/")):
            yield name, _HIDDEN
        elif is_recording(key):
            yield name, RecordingVersion(name, info.size, modified_ns)
        else:
            yield name, _UNKNOWN


def _unpacked(found: Iterable[tuple[str, RecordingVersion | str]]) -> _Found:
    """The entries, with an archive of several recordings replaced by those."""
    for name, entry in found:
        paths = [name]
        with suppress(OSError):  # reading it will say what is wrong
            paths = paths if isinstance(entry, str) else recordings_in(name)
        for path in paths:
            yield path, entry if path == name else current(path) or "gone from its archive"


def is_excluded(path: str, exclude: Sequence[str]) -> bool:
    """Whether the end of the path, or of its archive's, matches one of the patterns."""
    paths = {PurePath(path), PurePath(split_member(path)[0])}
    return any(each.match(pattern) for pattern in exclude for each in paths)


def list_recordings(
    locations: Iterable[str], exclude: Sequence[str] = (), finished: FinishedFiles | None = None
) -> Listing:
    """Files, and the recordings below folders, less those that match `exclude` or are finished."""
    finished = finished or FinishedFiles()
    found, skipped = {}, defaultdict(list)
    for root in locations:
        check_exists(root)
        if is_delta_table(root):
            raise ConfigError(f"{root} is a Delta table, not a folder of files: use `ingest`.")
        walk = (
            _walk_store(root, finished)
            if is_url(root)
            else _walk_folder(Path(root), set(), finished)
        )
        for name, entry in _unpacked([(root, file)] if (file := current(root)) else walk):
            if is_excluded(name, exclude):
                skipped["matches `exclude`"].append(name)
            elif isinstance(entry, str):
                skipped[entry].append(name)
            elif not finished.meet(name, entry.size_bytes, entry.modified_ns):
                found[name] = entry
    return Listing([found[name] for name in sorted(found)], dict(skipped))
