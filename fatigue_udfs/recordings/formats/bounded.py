"""A file for libraries that trust the lengths they read."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pyarrow as pa

from fatigue_udfs.recordings.watch import note_progress

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_BUFFER_BYTES = 1 << 16


class _Raw(io.RawIOBase):
    def __init__(self, file: pa.NativeFile) -> None:
        self._file, self.size, self._at = file, file.size(), 0
        self.failure: OSError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        at = offset + (0, self._at, self.size)[whence]
        if at < 0:
            raise ValueError("it points to before its own start")
        self._at = at
        return at

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer).cast("B")
        wanted = min(len(view), self.size - self._at)
        try:
            data = self._file.read_at(wanted, self._at) if wanted > 0 else b""
        except OSError as error:
            self.failure = error
            raise
        view[: len(data)] = data
        self._at += len(data)
        note_progress()
        return len(data)


class BoundedFile(io.BufferedReader):
    """Never sets aside more memory for a read than the file has left."""

    def __init__(self, file: pa.NativeFile) -> None:
        self._raw = _Raw(file)
        super().__init__(self._raw, _BUFFER_BYTES)
        self.size: int = file.size()

    @contextmanager
    def failures_raised(self) -> Iterator[None]:
        """Raises any failure of the storage in this block, whatever a library made of it."""
        try:
            yield
        finally:
            if self._raw.failure:
                raise self._raw.failure

    def read(self, size: int | None = -1, /) -> bytes:
        """Up to that many bytes."""
        if size is not None and size > _BUFFER_BYTES:
            size = max(min(size, self.size - self.tell()), 0)
        return super().read(size)

    def read_at(self, size: int, at: int) -> bytes:
        """Up to that many bytes from that place."""
        self.seek(at)
        return self.read(size)
