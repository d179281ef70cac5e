"""The DBC files that decode raw CAN frames. A configuration holds them by content."""

import base64
import logging
import os
import zlib
from functools import lru_cache
from typing import Annotated, Any

from pydantic import Field, model_validator

from fatigue_udfs.config.dbc import parsed_dbc
from fatigue_udfs.config.section import Name, Section, from_file_folder
from fatigue_udfs.config.short_forms import TEXT, OneOrMany, or_else
from fatigue_udfs.errors import first_few

log = logging.getLogger(__name__)

DBC_BYTES = 64 << 20


def _unpacked(content: str) -> str:
    return zlib.decompressobj().decompress(base64.b64decode(content), 3 * DBC_BYTES).decode()


@lru_cache(maxsize=32)
def _parsed(content: str) -> tuple[Any, list[str]]:
    return parsed_dbc(_unpacked(content))


def _packed_file(file: str) -> str:
    path = from_file_folder(file)
    try:
        with path.open("rb") as opened:
            data = opened.read(DBC_BYTES + 1)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}. Check the path.") from None
    if len(data) > DBC_BYTES:
        raise ValueError(f"{path} has more than {DBC_BYTES:,} bytes, the limit: check the path.")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:  # Vector's tools write Windows-1252
        text = data.decode("cp1252", "replace")
    content = base64.b64encode(zlib.compress(text.replace("\r\n", "\n").encode())).decode()
    try:
        database, flawed = _parsed(content)
    except Exception as error:  # cantools raises whatever a wrong file leads it into
        raise ValueError(f"{path} is no valid DBC file ({str(error)[:300]}): correct it.") from None
    if flawed:
        log.warning(
            "%s: not decoded, as they are written wrongly: %s. Correct any that you need.",
            *(path, first_few(flawed, 3)),
        )
    if not database.messages:
        raise ValueError(f"{path} defines no message: check that it is the right DBC file.")
    return content


class Database(Section):
    """A DBC file, for one `bus` or for all. `j1939` overrules what the file says of itself.

    `content` is the file's text, packed. It is read with the configuration, so that executors and
    later runs need no file.
    """

    file: Name
    """Path of the DBC file."""
    bus: Annotated[int, Field(ge=0, le=255)] | None = None
    """The one bus that it is for, from 1."""
    j1939: bool | None = None
    """Whether its messages match by parameter group; by default, as the file says."""
    content: Annotated[str | None, Field(repr=False)] = None
    """The file's text, packed. It is filled in when the configuration is read."""

    @model_validator(mode="before")
    @classmethod
    def _with_content(cls, given: Any) -> Any:
        given = {"file": os.fspath(given)} if isinstance(given, str | os.PathLike) else given
        if isinstance(given, dict) and given.get("file") and not given.get("content"):
            return given | {"file": str(given["file"]), "content": _packed_file(str(given["file"]))}
        return given

    def parsed(self) -> Any:
        """The database as cantools gives it. A process parses it once."""
        return _parsed(self.content)[0]

    def decodes_like(self, other: "Database") -> bool:
        """Whether the two have the same text and use, whatever their names."""
        texts = {_unpacked(content or "") for content in {self.content, other.content}}
        return (self.bus, self.j1939) == (other.bus, other.j1939) and len(texts) == 1


class Can(Section):
    """How raw CAN frames become channels."""

    databases: Annotated[tuple[Annotated[Database, or_else(TEXT)], ...], OneOrMany] = ()
    """DBC files that decode raw CAN frames: paths from this file's folder, or mappings."""

    def differences(self, old: "Can") -> list[str]:
        """The databases that were added, changed or removed, as phrases for a message."""
        changed = (
            database.file
            for these, others in ((self, old), (old, self))
            for database in these.databases
            if not any(map(database.decodes_like, others.databases))
        )
        return [f"can.databases: {file} differs" for file in dict.fromkeys(changed)]
