"""What the nightly job asks of a cluster, and the engine that does it all on this machine."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

from fatigue_udfs.errors import SetupError
from fatigue_udfs.ingestion.count_task import CountTask
from fatigue_udfs.ingestion.guard import Guard
from fatigue_udfs.ingestion.jobs import Job
from fatigue_udfs.ingestion.parcels import Parcel, ParcelFile, ParcelWriter, packed
from fatigue_udfs.lake.protocol import run_in_process
from fatigue_udfs.recordings.versions import RecordingVersion

Task = Callable[[Any], Iterable[Any]]
Send = Callable[[Any], Iterable[tuple[int, Parcel]]]
"""Makes parcels of an input, each with the number of its receiver."""
Receive = Callable[[Any, Iterable[Parcel]], Iterable[Any]]
"""The task of a receiver, given all the parcels for it, in no set order."""

FEW_RECEIVERS = 4
"""So many receivers each go through all the parcels in less time than it takes to sort them."""

_OPEN_FILES = 128


class SampleTable(Protocol):
    """A table with a row per sample, in which each vehicle's UTC day is one recording."""

    def listed(self, versions_read: Callable[[str], int | None]) -> list[RecordingVersion]:
        """The days, or those that changed since the version that was read of a table's id."""

    @property
    def version(self) -> dict[str, int]:
        """The version that is being read, by the table's id; nothing if it has no versions."""

    def current(self, paths: Collection[str]) -> list[RecordingVersion]:
        """Look these days of a table of samples up again, and drop any that has no rows left."""

    def count(self, jobs: Sequence[Job], task: CountTask) -> list[Any]:
        """Run the task on the jobs' rows, and return all that it yields."""


class Engine(Protocol):
    """Runs tasks. Only what one finished attempt at a task yields is ever used.

    Tasks that read raw files come with a `guard`, so that no file can stop them.
    """

    @property
    def slots(self) -> int:
        """How many tasks can run at once."""

    def run(self, task: Task, inputs: Sequence[Any], guard: Guard | None = None) -> list[Any]:
        """Call the task on each input, and return all that the calls yield."""

    def shuffle(
        self, send: Send, inputs: Sequence[Any], receive: Receive, receivers: Sequence[Any],
        guard: Guard | None = None,
    ) -> list[Any]:  # fmt: skip
        """Send each input's parcels to their receivers, and return all that those yield."""

    def sample_table(self, name: str, task: CountTask) -> SampleTable:
        """The table of that name. If there is none, raise a ConfigError."""


def receive_unsorted(
    send: Send, inputs: Sequence[Any], receive: Receive, numbered: tuple[int, Any]
) -> Iterable[Any]:
    """The task of a receiver that picks its parcels out of all that are sent."""
    number, receiver = numbered
    sent = (pair for each in inputs for pair in send(each))
    return receive(receiver, (parcel for addressee, parcel in sent if addressee == number))


def _receive_files(receive: Receive, delivery: tuple[Any, list[ParcelFile]]) -> Iterable[Any]:
    receiver, files = delivery
    results = list(receive(receiver, (parcel for file in files for parcel in file)))
    for file in files:
        Path(file.location).unlink()
    return results


@dataclass(frozen=True)
class LocalEngine:
    """A loop and a sort, for a machine with no Java.

    Raw files are read in a second process, unless `isolates` is off.
    """

    isolates: bool = True
    slots = 1

    def run(self, task: Task, inputs: Sequence[Any], guard: Guard | None = None) -> list[Any]:
        """Call the task on each input in turn."""
        if not (guard and self.isolates):
            return run_in_process(task, inputs)
        guarded = guard.for_job().run_in_worker
        return run_in_process(lambda k: guarded(partial(task, inputs[k]), k), range(len(inputs)))

    def shuffle(
        self, send: Send, inputs: Sequence[Any], receive: Receive, receivers: Sequence[Any],
        guard: Guard | None = None,
    ) -> list[Any]:  # fmt: skip
        """Sort the parcels into temporary files, and then call each receiver in turn."""
        if len(receivers) <= FEW_RECEIVERS:
            task = partial(receive_unsorted, send, inputs, receive)
            return self.run(task, list(enumerate(receivers)), guard)
        with TemporaryDirectory() as folder:
            files: list[list[ParcelFile]] = [[] for _ in receivers]
            writers: dict[int, ParcelWriter] = {}

            def close_files() -> None:
                while writers:
                    receiver, writer = writers.popitem()
                    files[receiver].append(writer.close())

            for receiver, parcel in (pair for each in inputs for pair in send(each)):
                if receiver not in writers:
                    if len(writers) == _OPEN_FILES:
                        close_files()
                    writers[receiver] = ParcelWriter(folder)
                writers[receiver].add(parcel.kind, packed(parcel.rows))
            close_files()
            deliveries = list(zip(receivers, files, strict=True))
            return self.run(partial(_receive_files, receive), deliveries, guard)

    def sample_table(self, name: str, task: CountTask) -> SampleTable:
        """Refuse: sample rows must be shuffled."""
        raise SetupError(
            f"{name} is a table of samples, which only Spark reads: use --engine spark."
        )


IN_PROCESS = LocalEngine(isolates=False)
"""The engine within a task, and for work that is too small to be worth a cluster's start."""
