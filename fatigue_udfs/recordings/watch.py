"""Watching the files that a worker reads, so that one which kills or stalls it can be named.

A library can crash on a damaged byte, where Python has no say. So the watch only prepares for the
process's death: it has the system end a process that stalls, and leaves word of the current file.
"""

import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from fatigue_udfs.errors import DataError


@dataclass
class Watch:
    """The guard on the files that a worker reads. It may end the process, so only workers use it.

    Attributes
    ----------
    stall_s
        The process is ended if an open file gives nothing for so long.
    deadly
        By path, what reading a file has done to an earlier process. Such a file is refused.
    announce
        Called with each file before it is read.
    """

    stall_s: float
    deadly: Mapping[str, str] = field(default_factory=dict)
    announce: Callable[[str], None] | None = None
    open_files: int = 0
    current: str | None = None
    timer_set_s: float | None = None


_watches: list[Watch] = []
_GRACE = 0.01
"""The timer runs longer by this share, so that it need not be set again for every small file."""


def _end_process_in(seconds: float) -> None:
    """The default action of this timer's signal needs no help from Python. 0 stops the timer."""
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_REAL, seconds)


@contextmanager
def watching(watch: Watch) -> Iterator[None]:
    """Put every file that this process opens within the block under the watch."""
    _watches.append(watch)
    try:
        yield
    finally:
        _watches.pop()
        _end_process_in(0)


def note_progress(path: str | None = None) -> None:
    """Say that reading goes on, and if it is known, in which of the open files."""
    for watch in _watches:
        if watch.announce and path and path != watch.current:
            watch.announce(path)
            watch.current = path
        now_s = time.monotonic()
        if not watch.open_files:
            _end_process_in(0)
            watch.timer_set_s = None
        elif watch.timer_set_s is None or now_s - watch.timer_set_s > _GRACE * watch.stall_s:
            _end_process_in((1 + _GRACE) * watch.stall_s)
            watch.timer_set_s = now_s


@contextmanager
def watched(path: str) -> Iterator[None]:
    """The time for which a file is open."""
    watches = list(_watches)
    for watch in watches:
        if path in watch.deadly:
            raise DataError(watch.deadly[path])
        watch.open_files += 1
    try:
        note_progress(path)
        yield
    finally:
        for watch in watches:
            watch.open_files -= 1
        note_progress()


def is_naming_files() -> bool:
    """Whether a death would be blamed on the file named last, so that one is read at a time."""
    return any(watch.announce for watch in _watches)
