"""Finding the recordings under the locations that a user names."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from pyarrow.fs import FileType

from fatigue_udfs.errors import ConfigError, SetupError
from fatigue_udfs.recordings.formats.detect import is_recording
from fatigue_udfs.recordings.paths import matches_any
from fatigue_udfs.recordings.readers import recordings_in
from fatigue_udfs.recordings.versions import RecordingVersion, current, whole_seconds
from fatigue_udfs.storage.files import entries, file_info
from fatigue_udfs.storage.locations import is_url


class Skip(StrEnum):
    """Why a file or a folder is passed over."""

    HIDDEN = "name starts with . or _"
    NOT_UTF_8 = "name is not UTF-8"
    UNKNOWN = "not a supported format"
    EXCLUDED = "matches `exclude`"
    DELTA = "a Delta table, to be named itself"
    UNREADABLE = "a folder that cannot be read"
    BROKEN_LINK = "a broken link"
    LOOP = "a link to a folder already listed"
    LEFT_ARCHIVE = "gone from its archive"


@dataclass(frozen=True)
class Listing:
    """The recordings, sorted by path, and the paths passed over, by reason."""

    recordings: list[RecordingVersion]
    skipped: dict[Skip, list[str]]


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


Entries = Iterator[tuple[str, RecordingVersion | Skip]]
"""Paths, each with its recording or the reason to pass it over."""


@dataclass(frozen=True)
class Place:
    """A file or a folder to list. `within` are the real paths of the trees that it was found in."""

    location: str
    within: tuple[str, ...] = ()


def _file(entry: os.DirEntry[str]) -> RecordingVersion | Skip:
    if not is_recording(entry.name):
        return Skip.UNKNOWN
    with suppress(FileNotFoundError):
        if entry.is_file():
            status = entry.stat()
            return RecordingVersion(entry.path, status.st_size, status.st_mtime_ns)
    return Skip.BROKEN_LINK


def _folder_entries(place: Place, subfolders: list[Place]) -> Entries:
    trees = place.within or (os.path.realpath(place.location),)
    with os.scandir(place.location) as listed:
        for entry in listed:
            name = os.fsencode(entry.path).decode(errors="replace")
            if name != entry.path:
                yield name, Skip.NOT_UTF_8
            elif entry.name.startswith((".", "_")):
                yield name, Skip.HIDDEN
            elif not os.path.isdir(entry) if entry.is_symlink() else not entry.is_dir():  # noqa: PTH112 (False for a loop)
                yield name, _file(entry)
            elif is_delta_table(name):
                yield name, Skip.DELTA
            elif not entry.is_symlink():
                subfolders.append(Place(name, trees))
            elif any(map((target := Path(name).resolve()).is_relative_to, trees)):
                yield name, Skip.LOOP
            else:
                subfolders.append(Place(name, (*trees, str(target))))


def _walk_folder(place: Place, puts_off: Callable[[Place], bool]) -> Entries:
    subfolders: list[Place] = []
    try:
        yield from _folder_entries(place, subfolders)
    except OSError as error:
        if not place.within:
            raise SetupError(
                f"{place.location}: {error.strerror}. Make the folder readable."
            ) from None
        yield place.location, Skip.UNREADABLE
    for subfolder in sorted(subfolders, key=lambda subfolder: subfolder.location):
        if not puts_off(subfolder):
            yield from _walk_folder(subfolder, puts_off)


def _walk_store(root: str) -> Entries:
    """Every object below `root`, from one listing."""
    files = {key: info for key, info in entries(root, recursive=True).items() if info.is_file}
    tables = tuple({key.split("_delta_log/")[0] for key in files if "/_delta_log/" in key})
    for key, info in files.items():
        name = f"{root}/{key}"
        if key.startswith(tables):
            yield name, Skip.DELTA
        elif any(part.startswith((".", "_")) for part in key.split("/")):
            yield name, Skip.HIDDEN
        elif is_recording(key):
            yield name, RecordingVersion(name, info.size, whole_seconds(info.mtime_ns))
        else:
            yield name, Skip.UNKNOWN


def walk(
    place: Place, exclude: Sequence[str], puts_off: Callable[[Place], bool] = lambda _: False
) -> Entries:
    """The files at or below a place, in no set order. Archives are not opened.

    A subfolder is left out if `puts_off` says so, which may then keep it to be listed later.
    """
    location = place.location
    if not place.within:
        check_exists(location)
        if is_delta_table(location):
            raise ConfigError(f"{location} is a Delta table, not a folder of files: use `ingest`.")
    if not place.within and (file := current(location)):
        listed: Entries = iter([(location, file)])
    else:
        listed = _walk_store(location) if is_url(location) else _walk_folder(place, puts_off)
    for path, entry in listed:
        yield path, Skip.EXCLUDED if matches_any(path, exclude) else entry


def members(file: RecordingVersion, exclude: Sequence[str]) -> Entries:
    """The recordings in an archive of several, and else the file itself."""
    paths = [file.path]
    with suppress(OSError):  # reading it will say what is wrong
        paths = recordings_in(file.path)
    for path in paths:
        if path == file.path:
            yield path, file
        elif matches_any(path, exclude):
            yield path, Skip.EXCLUDED
        else:
            yield path, current(path) or Skip.LEFT_ARCHIVE


def list_recordings(locations: Iterable[str], exclude: Sequence[str] = ()) -> Listing:
    """Files, and the recordings below folders, less those that match `exclude`."""
    recordings, skipped = {}, defaultdict(list)
    for name, file in (pair for location in locations for pair in walk(Place(location), exclude)):
        for path, entry in [(name, file)] if isinstance(file, Skip) else members(file, exclude):
            if isinstance(entry, Skip):
                skipped[entry].append(path)
            else:
                recordings[path] = entry
    return Listing([recordings[path] for path in sorted(recordings)], dict(skipped))
