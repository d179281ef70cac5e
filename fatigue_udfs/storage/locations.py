"""The one spelling of a location. A scheme is understood or refused, never taken for a folder."""

import os
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from fatigue_udfs.errors import ConfigError

StrPath = str | os.PathLike[str]

_STORES = ("s3", "gs", "abfs", "abfss", "hdfs")
_ALIASES = {"s3a": "s3", "s3n": "s3", "gcs": "gs"}
_NAMES = "|".join((*_STORES, *_ALIASES, "dbfs", "file"))
_SCHEME = re.compile(rf"({_NAMES}|[a-z][a-z0-9+.-]+(?=:/)):(.*)", re.IGNORECASE | re.DOTALL)


def is_url(location: str) -> bool:
    """Whether a location, as `locate` spells it, is in a store and not on this machine."""
    return "://" in location and re.match(r"[A-Za-z][\w+.-]+://", location) is not None


def _mounted_dbfs(text: str, rest: str) -> str:
    path = "/" + rest.lstrip("/")
    path = path if path.startswith("/Volumes/") else f"/dbfs{path}"
    if not Path(*Path(path).parts[: 2 + path.startswith("/Volumes/")]).is_dir():
        raise ConfigError(
            f"{text} is in Databricks' file system, which is not mounted here as {path}. Give "
            "the URL of its store, a Volume, or for a lake catalog:SCHEMA."
        )
    return path


def _file_url(text: str) -> str:
    parts = urlsplit(text, allow_fragments=False)
    if parts.netloc not in ("", "localhost"):
        raise ConfigError(f"{text} names the host {parts.netloc}: write file:///, or a plain path.")
    return unquote(parts.path + f"?{parts.query}" * bool(parts.query))


def _store_url(text: str, scheme: str, rest: str) -> str:
    if re.match(r"//[^/]*:[^/]*@", rest):
        raise ConfigError("A URL has a login in it, which would be stored: use the environment.")
    if (scheme := _ALIASES.get(scheme, scheme)) not in _STORES:
        raise ConfigError(
            f"{text}: give a path, or an s3, gs, abfss or hdfs URL. If a folder has that name, "
            "start it with ./"
        )
    if not re.match("//[^/]", rest) and not (scheme == "hdfs" and rest.startswith("///")):
        raise ConfigError(
            f"{text} is no whole URL: write {scheme}://BUCKET/KEY, and in Python pass it as text, "
            "since a Path drops one of the slashes."
        )
    return f"{scheme}:{rest.rstrip('/')}"


def locate(path: StrPath) -> str:
    """An absolute path or a store's URL. What follows a URL's bucket is taken literally.

    >>> locate("s3a://fleet/landing/")
    's3://fleet/landing'
    """
    text = os.fspath(path)
    if match := _SCHEME.fullmatch(text):
        scheme, rest = match[1].lower(), match[2]
        if scheme not in ("file", "dbfs"):
            return _store_url(text, scheme, rest)
        text = _file_url(text) if scheme == "file" else _mounted_dbfs(text, rest)
    return os.path.normpath(Path(text).expanduser().absolute())


def local_path(path: StrPath) -> Path:
    """A file or folder that only this machine can hold, such as a report or a configuration."""
    if not (match := _SCHEME.fullmatch(os.fspath(path))):
        return Path(path)
    # As a Path, file://host/a has become file:/host/a.
    if match[1].lower() == "file" and isinstance(path, Path):
        raise ConfigError(f"{path}: give a plain path, without file:.")
    if match[1].lower() not in ("file", "dbfs"):
        raise ConfigError(
            f"{match[1]}://{match[2].lstrip('/')}: only recordings and lakes can be at a URL. "
            "Give a path on this machine, and copy the file yourself."
        )
    return Path(locate(path))
