"""Telling one version of a recording from the next, without reading it."""

import os
import stat

from fatigue_udfs.quick_classes import quick_dataclass
from fatigue_udfs.recordings.archives import member_sizes, split_member
from fatigue_udfs.storage.files import file_info
from fatigue_udfs.storage.locations import is_url


@quick_dataclass
class RecordingVersion:
    """A file as it was when listed, or a vehicle's day in the table of samples `source`."""

    path: str
    size_bytes: int
    modified_ns: int
    source: str | None = None


def current(path: str) -> RecordingVersion | None:
    """The file as it is now; None if there is none."""
    archive, member = split_member(path)
    if member and (outer := current(archive)):
        size = member_sizes(archive, (outer.size_bytes, outer.modified_ns)).get(member)
        return None if size is None else RecordingVersion(path, size, outer.modified_ns)
    if is_url(path):
        info = file_info(path)
        return (
            RecordingVersion(path, info.size, whole_seconds(info.mtime_ns))
            if info.is_file
            else None
        )
    try:
        status = os.stat(path)  # noqa: PTH116 (a Path takes longer to make than this call)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return (
        RecordingVersion(path, status.st_size, status.st_mtime_ns)
        if stat.S_ISREG(status.st_mode)
        else None
    )


def whole_seconds(time_ns: int) -> int:
    """A store's listing may give milliseconds where a look at one object gives seconds."""
    return time_ns - time_ns % 10**9
