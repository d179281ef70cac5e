"""A text file as blocks of whole lines in UTF-8, whatever its encoding and compression."""

import codecs
import gzip
from collections.abc import Iterator
from itertools import chain

import pyarrow as pa

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings import limits
from fatigue_udfs.recordings.formats.bounded import BoundedFile

_BLOCK_BYTES, _SMALL_BYTES = 1 << 22, 1 << 18
_GZIP = b"\x1f\x8b"
_CELL_LINES = 100
_NOT_UTF8 = (
    "it is not UTF-8, and is read as Windows-1252. If names or labels come out wrong, set "
    "`text.encoding`."
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _encoding(start: bytes, configured: str | None) -> str | None:
    """What the file marks, else the setting. In UTF-16, every other byte of digits is 0."""
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if not configured and abs(even - odd) > len(start[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return configured


def _decoded(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        yield from (text.encode() for text in codecs.iterdecode(chunks, encoding))
    except UnicodeError as error:
        raise DataError(
            f"it is not all {encoding} ({str(error)[:120]}): save it again, or correct "
            "`text.encoding`."
        ) from None


def _as_utf8(line: bytes) -> bytes:
    try:
        return line.decode().encode()
    except UnicodeError:
        return line.decode("cp1252", "replace").encode()


def _cut(data: bytes) -> int:
    """Where the last whole line ends. A line break between quotes ends none."""
    last = data.rfind(b"\n") + 1 or data.rfind(b"\r") + 1
    if b'"' not in data:
        return last
    end, quotes = last, data.count(b'"', 0, last)
    for _ in range(_CELL_LINES):
        if quotes % 2 == 0:
            return end
        start = data.rfind(b"\n", 0, end - 1) + 1
        end, quotes = start, quotes - data.count(b'"', start, end)
    return last


def _whole_lines(chunks: Iterator[bytes], ended: bool) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        data = rest + chunk
        first = min((at for at in map(data.find, (b"\n", b"\r")) if at >= 0), default=len(data))
        limits.require_within(first, limits.LINE_BYTES, "bytes in one line")
        end = _cut(data)
        rest = data[end:]
        limits.require_within(len(rest), limits.LINE_BYTES, "bytes in one line")
        yield data[:end]
    if rest := rest.rstrip(b"\0\x1a"):  # what DOS and some loggers end a file with
        yield rest + b"\n" * ended


def _chunks(file: pa.NativeFile) -> Iterator[bytes]:
    """The file's bytes, unpacked if it is gzipped."""
    if (
        0 < (size := file.size()) <= min(_SMALL_BYTES, _BLOCK_BYTES)
        and (whole := file.read_at(size, 0))[:2] != _GZIP
    ):
        return iter([whole])
    plain = BoundedFile(file)
    stream = gzip.GzipFile(fileobj=plain) if plain.peek(2)[:2] == _GZIP else plain
    return iter(lambda: stream.read(_BLOCK_BYTES), b"")


def text_blocks(
    file: pa.NativeFile, configured: str | None, notes: list[str], *, ended: bool = True
) -> Iterator[bytes]:
    """Blocks of lines that each end in a line feed.

    A last line that has none in the file is a block by itself, and gets one only if `ended`.
    """
    chunks = _chunks(file)
    chunks = chain([start := next(chunks, b"")], chunks)
    if encoding := _encoding(start, configured):
        chunks = _decoded(chunks, encoding)
    for block in filter(None, _whole_lines(chunks, ended)):
        try:
            if not block.isascii():
                block.decode()
        except UnicodeError:
            block = b"".join(map(_as_utf8, block.splitlines(keepends=True)))
            notes += [] if _NOT_UTF8 in notes else [_NOT_UTF8]
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
