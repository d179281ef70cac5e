"""Recordings inside zip archives. The one called `b.csv` in `a.zip` has the path `a.zip!/b.csv`."""

import posixpath
import re
import shutil
import zipfile
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import pyarrow as pa

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.formats.bounded import BoundedFile
from fatigue_udfs.storage.files import open_file

_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


def split_member(path: str) -> tuple[str, str | None]:
    """The file that holds a recording, and the recording's name in it if that is an archive."""
    match = re.fullmatch(r"(?is)(.*?\.zip)!/(.+)", path) if "!/" in path else None
    return (match[1], match[2]) if match else (path, None)


def member_path(archive: str, name: str) -> str:
    """The path of a recording in an archive."""
    return f"{archive}!/{name}"


def unpacked_path(path: str) -> str:
    """Where a recording would lie if its archive were unpacked in its own folder.

    >>> unpacked_path("/in/./car7/monday.zip!/9.csv")
    '/in/car7/9.csv'
    """
    archive, name = split_member(path)
    return posixpath.normpath(posixpath.join(posixpath.dirname(archive), name) if name else path)


def _files(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    limits.require_within(len(archive.infolist()), limits.ARCHIVE_FILES, "files")
    files, uses = {}, Counter[str]()
    for each in (each for each in archive.infolist() if not each.is_dir()):
        name = PurePosixPath(each.filename.replace("\\", "/").lstrip("/")).as_posix()
        uses[name] += 1  # a logger that appends may use a name again: log.csv, then log~2.csv
        number = f"~{uses[name]}" * (uses[name] > 1)
        files[re.sub(r"(?=(\.[^./]*)?(\.gz)?$)", number, name, count=1)] = each
    return {n: each for n, each in files.items() if not re.search(r"(^|/)[._]", n)}


@lru_cache(maxsize=8)
def member_sizes(path: str, _version: tuple[int, int]) -> dict[str, int]:
    """The sizes of an archive's files by name, less hidden ones; none if it is damaged."""
    with open_file(path) as file:
        stream = BoundedFile(file)
        try:
            with stream.failures_raised(), zipfile.ZipFile(stream) as archive:
                return {name: each.file_size for name, each in _files(archive).items()}
        except (zipfile.BadZipFile, DataError, ValueError, NotImplementedError):
            return {}


def unpacked(
    file: pa.NativeFile, name: str | None, is_recording: Callable[[str], bool], stack: ExitStack
) -> tuple[str, pa.NativeFile]:
    """A temporary copy of the named recording in an archive, or of its only one; and its name."""
    with zipfile.ZipFile(BoundedFile(file)) as archive:
        files = {
            member_name: each
            for member_name, each in _files(archive).items()
            if is_recording(member_name)
        }
        names = [member_name for member_name in files if name in (None, member_name)]
        if len(names) != 1:
            raise DataError(
                f"the archive holds {len(names)} recordings{' of that name' * bool(name)}: name "
                f"one as in a.zip!/{next(iter(files), 'b.csv')}, or unpack it."
            )
        member = files[names[0]]
        if member.flag_bits & 1:
            raise DataError("the archive has a password: send it without one.")
        if member.compress_type not in _METHODS:
            method = zipfile.compressor_names.get(member.compress_type, "an unknown method")  # type: ignore[attr-defined]
            raise DataError(f"it is packed with {method}, which is not read: unpack it first.")
        limits.require_within(member.file_size, limits.UNPACKED_BYTES, "bytes once unpacked")
        copy = Path(stack.enter_context(TemporaryDirectory()), "recording")
        with archive.open(member) as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
    return names[0], stack.enter_context(pa.OSFile(str(copy)))
