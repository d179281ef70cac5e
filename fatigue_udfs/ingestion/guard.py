"""Finding the file that kills or stalls a task, so that the task can be done without it.

A task is first run as it is. If that ends its process, it is run *carefully*: in a worker process,
which names each file in a shared folder before it reads it. The file named last before a death is
refused from then on. The folder outlives even an executor that is killed whole.
"""

import gc
import json
import signal
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from uuid import uuid4

from fatigue_udfs.errors import SetupError
from fatigue_udfs.ingestion.worker import WorkerLostError, call_in_worker
from fatigue_udfs.lake.parquet import SHARE_IT
from fatigue_udfs.recordings.watch import Watch, watching
from fatigue_udfs.storage.files import open_file, write_bytes

Work = Callable[[], Iterable[Any]]

_OUT_OF_MEMORY = (
    "reading it needs more memory than a worker has. Split the file or export fewer channels; or "
    "give the workers more memory, and run `reprocess`."
)
_EXECUTOR_LOST = (
    "the executor that read it was killed, most likely for lack of memory. Split the file; or "
    "raise `spark.executor.memoryOverhead`, and run `reprocess`."
)


def _reason(loss: WorkerLostError, stall_s: float) -> str:
    """What to tell the user about the file that was being read."""
    name = {-number: number.name for number in signal.Signals}.get(loss.exit_code or 0)
    if name == "SIGALRM":
        return (
            f"reading it made no progress for {stall_s:g} s. Check that it is intact. If it is "
            "only slow to read, raise `stall_s`."
        )
    if name == "SIGKILL" or loss.is_out_of_memory:
        return _OUT_OF_MEMORY
    cause = loss.error or name or f"exit status {loss.exit_code}"
    return f"reading it crashed the worker ({cause}). It is most likely damaged: send it again."


def _announce(location: str, deadly: dict[str, str], path: str) -> None:
    try:
        write_bytes(location, json.dumps({"deadly": deadly, "reading": path}).encode())
    except OSError as error:
        raise SetupError(f"Cannot write {location}: {error}. {SHARE_IT}") from None


def _under_watch(work: Work, watch: Watch) -> list[Any]:
    """A task makes many small objects and few cycles, so garbage is collected less often."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        with watching(watch):
            return list(work())
    finally:
        gc.set_threshold(*thresholds)


@dataclass(frozen=True)
class Guard:
    """How tasks that read raw files are protected. `trail` is where their notes' names start."""

    trail: str
    stall_s: float

    def for_job(self) -> "Guard":
        """The guard for one set of tasks, whose notes are apart from those of any other."""
        return replace(self, trail=f"{self.trail}-{uuid4().hex}")

    def run_here(self, work: Work) -> list[Any]:
        """The first try, in a process that something else replaces if it dies."""
        return _under_watch(work, Watch(self.stall_s))

    def run_in_worker(self, work: Work, number: int) -> list[Any]:
        """The first try and any careful ones, for a caller whose own process must live."""
        try:
            return list(call_in_worker(partial(self.run_here, work)))
        except WorkerLostError:
            return self.run_carefully(work, number)

    def run_carefully(self, work: Work, number: int) -> list[Any]:
        """Run the task of this number, which has died before, until it gets through."""
        location, deadly = f"{self.trail}-{number}.json", dict[str, str]()
        loss: WorkerLostError | None = None
        while True:
            note: dict[str, Any] = {}
            with suppress(FileNotFoundError, ValueError), open_file(location) as file:
                note = json.loads(file.read())
            deadly |= note.get("deadly", {})
            if note and note["reading"] not in deadly:
                deadly[note["reading"]] = _reason(loss, self.stall_s) if loss else _EXECUTOR_LOST
            elif loss:
                raise SetupError(
                    f"A task failed, and not because of any one recording: "
                    f"{loss.trace or f'its process ended with status {loss.exit_code}.'} Check the "
                    "workers' memory, and run the command again."
                )
            watch = Watch(self.stall_s, deadly, partial(_announce, location, deadly))
            try:
                return list(call_in_worker(partial(_under_watch, work, watch)))
            except WorkerLostError as error:
                loss = error
