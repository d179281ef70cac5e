"""How far long work has come, and how long the rest will take."""

import logging
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

log = logging.getLogger(__name__)

Item = TypeVar("Item")

QUIET_S = 5.0
_LONGEST_SILENCE_S = 60.0


class _ToStandardError(logging.Handler):
    def __init__(self, reword: Callable[[str], str]) -> None:
        super().__init__()
        self._reword = reword

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            message = f"Warning: {self._reword(message)}"
        print(message, file=sys.stderr, flush=True)


@contextmanager
def messages_shown(*, always: bool = False, reword: Callable[[str], str] = str) -> Iterator[None]:
    """Print progress and warnings to standard error, which a notebook shows under the cell.

    A program that has set up logging, or a level for ours, keeps its own way, unless `always`.
    `reword` is applied to each warning.
    """
    ours = logging.getLogger("fatigue_udfs")
    if not always and (ours.hasHandlers() or ours.level):
        yield
        return
    handler, level = _ToStandardError(reword), ours.level
    ours.addHandler(handler)
    ours.setLevel(logging.INFO)
    try:
        yield
    finally:
        ours.removeHandler(handler)
        ours.setLevel(level)


def duration(seconds: float) -> str:
    """A time to wait, no more exactly than it is known.

    >>> [duration(s) for s in (0.2, 42, 200, 9000)]
    ['1 s', '42 s', '3 min', '2.5 h']
    """
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Progress:
    """Logs a line for each tenth of `total` steps, or each minute. Quick work logs nothing."""

    def __init__(self, total: int, steps: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._total, self._steps, self._clock = total, steps, clock
        self._started = self._shown_at = clock()
        self._shown = 0

    def reach(self, done: int) -> None:
        """Note that so many steps are done."""
        now, total = self._clock(), self._total
        if not self._shown < done < total:
            return
        is_new_tenth = 10 * done // total > 10 * self._shown // total
        if now - self._shown_at >= (QUIET_S if is_new_tenth else _LONGEST_SILENCE_S):
            self._shown, self._shown_at = done, now
            left = duration((now - self._started) * (total - done) / done)
            counts = f"{done:,} of {total:,} {self._steps}"
            log.info("  %d%% (%s), about %s left", 100 * done // total, counts, left)


def with_progress(items: Iterable[Item], total: int, steps: str) -> Iterator[Item]:
    """The items, each of which is a finished step when it arrives."""
    progress = Progress(total, steps)
    for done, item in enumerate(items, 1):
        progress.reach(done)
        yield item


def with_progress_ahead(items: Collection[Item], steps: str) -> Iterator[Item]:
    """The items, each of which is a step that is finished when the next is asked for."""
    progress = Progress(len(items), steps)
    for done, item in enumerate(items):
        progress.reach(done)
        yield item
