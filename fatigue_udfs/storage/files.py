"""Reading, writing and listing files, wherever they are."""

import os
import re
import sys
from collections import deque
from contextlib import suppress
from io import FileIO
from pathlib import Path
from threading import Thread

import pyarrow as pa
from pyarrow import fs

from fatigue_udfs.storage import s3
from fatigue_udfs.storage.locations import is_url, locate
from fatigue_udfs.storage.stores import connect

_DISK = fs.LocalFileSystem()
_READ_AHEAD_BYTES = range(1 << 19, 16 << 20)
_found_in_cache = deque[str](maxlen=256)


def filesystem(location: str) -> tuple[fs.FileSystem, str]:
    """The location's file system, and its path there."""
    if not is_url(location):
        return _DISK, location
    scheme, _, bucket, *key = locate(location).split("/", 3)
    store, base = connect(f"{scheme}//{bucket}")
    return store, "/".join([base, *key])


def is_storage_error(error: BaseException) -> bool:
    """Whether the disk or network failed. Arrow raises OSError for damaged content too."""
    remote = re.search(r"AWS Error|google::cloud|Azure Error|HDFS|Path does not exist", str(error))
    return isinstance(error, OSError) and bool(error.errno or remote)


def open_file(location: str) -> pa.NativeFile:
    """A seekable binary file."""
    if s3.has_empty_part(location):
        return s3.open_file(location)
    store, path = filesystem(location)
    return store.open_input_file(path)


def write_bytes(location: str, content: bytes) -> None:
    """Write a whole file."""
    store, path = filesystem(location)
    with store.open_output_stream(path, compression=None) as file:
        file.write(content)


def make_folder(location: str) -> str:
    """The location, once files can be written in it. An object store needs no folders."""
    if not is_url(location) or location.startswith("hdfs:"):
        store, path = filesystem(location)
        store.create_dir(path)
    return location


def delete_folder(location: str) -> None:
    """Delete a folder with all that it holds, if it is there."""
    store, path = filesystem(location)
    with suppress(FileNotFoundError):
        store.delete_dir(path)


def copy_file(source: str, target: str) -> None:
    """Give a file a second name: a hard link on a disk, and a copy within an object store."""
    make_folder(target.rpartition("/")[0])
    if not is_url(source):
        with suppress(OSError):  # a file system with no links, or a target that is there already
            if not (Path(target).exists() and Path(target).samefile(source)):
                os.link(source, target)
            return
    store, path = filesystem(source)
    store.copy_file(path, filesystem(target)[1])


def _is_in_cache(location: str, size_bytes: int) -> bool:
    """Whether the file's last byte can be read with no wait for the disk."""
    with suppress(OSError), FileIO(location) as file:
        return bool(os.preadv(file.fileno(), [bytearray(1)], size_bytes - 1, os.RWF_NOWAIT))
    return False


def _into_cache(location: str, size_bytes: int) -> None:
    """Sending a file to nowhere makes the system read it, and copies nothing."""
    with suppress(OSError), FileIO(location) as file, FileIO(os.devnull, "w") as nowhere:
        os.sendfile(nowhere.fileno(), file.fileno(), 0, size_bytes)


def read_ahead(location: str, size_bytes: int) -> None:
    """Have the disk fetch a small file while the caller is still at work on earlier ones."""
    is_on_disk = sys.platform == "linux" and not is_url(location)
    if size_bytes not in _READ_AHEAD_BYTES or not is_on_disk:
        return
    if _is_in_cache(location, size_bytes):
        _found_in_cache.append(location)
    else:
        Thread(target=_into_cache, args=(location, size_bytes), daemon=True).start()


def drop_from_cache(location: str, span: range) -> None:
    """Tell the system that these bytes will not be read again.

    The next file can then reuse their pages, which costs less than finding fresh ones. A file that
    `read_ahead` found in the cache took no pages for this process's sake, and stays.
    """
    if location in _found_in_cache:
        return
    if span and hasattr(os, "posix_fadvise") and not is_url(location):
        with suppress(OSError, OverflowError), FileIO(location) as file:
            os.posix_fadvise(file.fileno(), span.start, len(span), os.POSIX_FADV_DONTNEED)


def file_info(location: str) -> fs.FileInfo:
    """The kind, size and modification time of what is there."""
    if s3.has_empty_part(location):
        return s3.file_info(location)
    store, path = filesystem(location)
    return store.get_file_info(path)


def entries(location: str, *, recursive: bool = False) -> dict[str, fs.FileInfo]:
    """What a folder holds, by path relative to it; nothing if there is no such folder."""
    store, path = filesystem(location)
    selector = fs.FileSelector(path, allow_not_found=True, recursive=recursive)
    try:
        infos = store.get_file_info(selector)
    except pa.ArrowInvalid:
        if not (recursive and location.startswith("s3://")):
            raise
        infos = s3.objects_below(location)  # some key has a // in it
    return {info.path[len(path) :].removeprefix("/"): info for info in infos}
