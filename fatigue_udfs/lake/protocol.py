"""What the transaction and the readers need of a lake, wherever its tables are."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

import pyarrow as pa

from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.parquet import DataFile
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.stored_files import StoredFile
from fatigue_udfs.progress import with_progress

CATALOG = "catalog:"
"""What a lake's name starts with if it is a schema in Spark's catalog."""

APPLICATION = "fleet-fatigue"
"""The id of the Delta application transaction, whose version is a run's sequence number."""

Replaced = KeyFilter | Literal["all"] | None
"""The rows that new ones take the place of."""

RunTasks = Callable[[Callable[[Any], Iterable[Any]], Sequence[Any]], list[Any]]
"""Calls a task on each input, wherever it can, and returns all that the calls yield."""


def run_in_process(task: Callable[[Any], Iterable[Any]], inputs: Sequence[Any]) -> list[Any]:
    """The `RunTasks` that needs no cluster."""
    done = with_progress((list(task(each)) for each in inputs), len(inputs), "tasks")
    return [result for results in done for result in results]


class Commit(NamedTuple):
    """A version of a table, with its time in seconds since 1970 and its `userMetadata`."""

    version: int
    time_s: float
    mark: str | None

    @property
    def run_id(self) -> str | None:
        """The run that made the commit; None if it was upkeep, or someone else's."""
        return self.mark if re.fullmatch(r"\d{8}T\d{6}-[0-9a-f]{8}", self.mark or "") else None


@dataclass(frozen=True)
class Change:
    """What one run does to one table. Its files lie in a folder that no table refers to.

    Where the work has been done ahead, `removed` names the table's files that hold replaced rows,
    and `kept` has their other rows.
    """

    added: list[DataFile]
    replaced: Replaced = None
    removed: list[str] | None = None
    kept: list[DataFile] = field(default_factory=list)


@runtime_checkable
class Lake(Protocol):
    """A lake's Delta tables, one by one. As text, it is the lake's name."""

    @property
    def location(self) -> str:
        """The path or URL that its lock goes by."""

    @property
    def work_folder(self) -> str:
        """A folder or URL for staged files, which the driver and every executor can write to."""

    def check_writable(self) -> None:
        """Refuse, before any work, a lake to which no commit could be made."""

    def commits(self, table: Table) -> Iterator[Commit]:
        """The table's commits, the newest first; none if it has not been written."""

    def scan(
        self, table: Table, schema: pa.Schema, version: int, where: KeyFilter | None
    ) -> Iterator[pa.Table]:
        """Rows of one version, in these columns. A column that was added since is null."""

    def has_plain_files(self, table: Table) -> bool:
        """Whether tasks can read the table's own files. If not, `files` has to copy its rows."""

    def files(
        self, table: Table, where: KeyFilter | None, scratch: str, columns: Sequence[str] = ()
    ) -> list[StoredFile]:
        """Files that hold at least the chosen rows and columns. Copies are made in `scratch`."""

    def prepare(self, table: Table, change: Change, folder: str, run_tasks: RunTasks) -> Change:
        """Do ahead whatever would make publishing the change slow."""

    def publish(
        self, table: Table, change: Change, folder: str, run: tuple[str, int] | None = None
    ) -> None:
        """Make the change in one commit. With a run's id and sequence number, only once."""

    def upgrade(self, table: Table) -> None:
        """Give an existing table the columns and properties of this release."""

    def restore(self, table: Table, version: int) -> None:
        """Make an earlier version the latest. If its files are gone, raise a DataError."""

    def compact(self, table: Table, run_tasks: RunTasks) -> None:
        """Join the table's small files."""

    def vacuum(self, table: Table, retain_hours: float) -> None:
        """Delete the files that no version of the last hours needs."""

    def forget(self, table: Table) -> None:
        """Delete every earlier version, with its files and its log."""
