"""A lake at a path in which only some tables need Spark's Delta."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from fatigue_udfs.lake.delta import FolderLake
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.protocol import Change, Commit, Lake, RunTasks
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.stored_files import StoredFile


@dataclass(frozen=True)
class MixedLake:
    """A `Lake` that does what it can in `folder`, and calls `spark` for the rest.

    Unless `has_session`, that call starts a JVM, so it is put off for as long as possible.
    """

    folder: FolderLake
    spark: Callable[[], Lake]
    has_session: bool = True

    def __str__(self) -> str:
        return self.location

    @property
    def location(self) -> str:
        return self.folder.location

    @property
    def work_folder(self) -> str:
        return self.folder.work_folder

    def _of(self, table: Table) -> Lake:
        """The one that writes the table."""
        return (
            self.folder if self.folder.can_commit and self.folder.is_plain(table) else self.spark()
        )

    def _reader(self, table: Table) -> Lake:
        suffices = self.folder.is_plain if self.has_session else self.folder.can_read
        return self.folder if suffices(table) else self.spark()

    def check_writable(self) -> None:
        if not self.folder.can_commit:
            self.spark().check_writable()

    def commits(self, table: Table) -> Iterator[Commit]:
        return self.folder.commits(table)

    def scan(
        self, table: Table, schema: pa.Schema, version: int, where: KeyFilter | None
    ) -> Iterator[pa.Table]:
        return self._reader(table).scan(table, schema, version, where)

    def has_plain_files(self, table: Table) -> bool:
        return self.folder.is_plain(table)

    def files(
        self, table: Table, where: KeyFilter | None, scratch: str, columns: Sequence[str] = ()
    ) -> list[StoredFile]:
        lake = self.folder if self.folder.is_plain(table) else self.spark()
        return lake.files(table, where, scratch, columns)

    def prepare(self, table: Table, change: Change, folder: str, run_tasks: RunTasks) -> Change:
        return self._of(table).prepare(table, change, folder, run_tasks)

    def publish(
        self, table: Table, change: Change, folder: str, run: tuple[str, int] | None = None
    ) -> None:
        self._of(table).publish(table, change, folder, run)

    def upgrade(self, table: Table) -> None:
        self._of(table).upgrade(table)

    def restore(self, table: Table, version: int) -> None:
        self._of(table).restore(table, version)

    def compact(self, table: Table, run_tasks: RunTasks) -> None:
        self._of(table).compact(table, run_tasks)

    def vacuum(self, table: Table, retain_hours: float) -> None:
        self._of(table).vacuum(table, retain_hours)

    def forget(self, table: Table) -> None:
        self._of(table).forget(table)
