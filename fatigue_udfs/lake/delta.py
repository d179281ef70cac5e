"""A lake in a folder or at a URL: pyarrow reads and writes its files, and delta-rs commits them."""

import json
import math
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import pyarrow as pa
from deltalake import CommitProperties, DeltaTable, Schema, Transaction, write_deltalake
from deltalake.exceptions import DeltaError
from deltalake.transaction import AddAction, RemoveAction, create_table_with_add_actions

from fatigue_udfs.errors import ConfigError, DataError, SetupError
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.log_erasure import delete_log_before_checkpoint
from fatigue_udfs.lake.parquet import FILE_BYTES, DataFile, read_file, rewrite_without, write_files
from fatigue_udfs.lake.protocol import APPLICATION, Change, Commit, RunTasks, run_in_process
from fatigue_udfs.lake.retention import DEFAULT_HOURS, longer_retention
from fatigue_udfs.lake.schemas.columns import (
    LOG_PROPERTIES,
    PROPERTIES,
    STRING,
    Table,
    with_columns,
    with_text,
)
from fatigue_udfs.lake.stored_files import KEY_COLUMNS, StoredFile
from fatigue_udfs.progress import with_progress_ahead
from fatigue_udfs.storage.files import copy_file, entries, file_info, open_file
from fatigue_udfs.storage.locations import StrPath, is_url, locate
from fatigue_udfs.storage.mounts import has_hard_links
from fatigue_udfs.storage.stores import delta_options

DRIVER_BYTES = 32 << 20
"""The driver rewrites so much in less time than a Spark job takes."""

_READABLE = {"deletionVectors", "columnMapping", "timestampNtz", "vacuumProtocolCheck"}
"""The features with which delta-rs is known to read a table rightly."""

_Files = dict[str, dict[str, Any]]
"""By name, each file's `size_bytes`, `modification_time` and statistics."""


def lake_location(path: StrPath) -> str:
    """The lake's absolute path or URL, if every Delta reader can open tables there."""
    location = locate(path)
    if odd := re.search(r"[][\\|^*?{}`\x00-\x1f]|%[0-9A-Fa-f]{2}|(?<![:/])//", location):
        raise ConfigError(
            f"{location}: Delta readers fail on {odd[0]!r} in a lake's path. Choose another folder."
        )
    return location


def _plain_files(stored: DeltaTable, table: Table) -> _Files | None:
    """The table's files, or None unless they are all there is to it.

    They are not if someone has given it other columns, partitions, constraints, deletion vectors
    or any other Delta feature, or files that lie elsewhere.
    """
    protocol, expected = stored.protocol(), Schema.from_arrow(table.schema).fields
    columns = {(f.name, str(f.type), f.nullable) for f in stored.schema().fields}
    if (
        protocol.min_reader_version > 1
        or protocol.min_writer_version > 2
        or stored.metadata().partition_columns
        or not columns <= {(f.name, str(f.type), f.nullable) for f in expected}
    ):
        return None
    actions = pa.table(stored.get_add_actions(flatten=True))
    used = [f.name for f in actions.schema if re.fullmatch("int64|.*string.*", str(f.type))]
    files = {row["path"]: row for row in actions.select(used).to_pylist()}
    return files if all(re.fullmatch(r"[\w.-]+", name, re.ASCII) for name in files) else None


def _unreadable_features(stored: DeltaTable) -> set[str]:
    return set(stored.protocol().reader_features or ()) - _READABLE


def _bins(files: _Files, size_bytes: int) -> list[list[str]]:
    """The files from the oldest on, in groups that fill at most that size, or else alone."""
    bins: list[list[str]] = []
    room = 0
    for name in sorted(files, key=lambda name: files[name]["modification_time"]):
        if (room := room - files[name]["size_bytes"]) < 0:
            bins.append([])
            room = size_bytes - files[name]["size_bytes"]
        bins[-1].append(name)
    return bins


@dataclass(frozen=True)
class FolderLake:
    """A `Lake` at a path or URL, with no JVM."""

    location: str
    _known: dict[str, tuple[int, int, _Files | None]] = field(
        default_factory=dict, compare=False, repr=False
    )

    def __str__(self) -> str:
        return self.location

    def _folder(self, table: Table) -> str:
        return f"{self.location}/{table.name}"

    def _open(self, table: Table, version: int | None = None) -> DeltaTable | None:
        if version is None and not self._log(table):
            return None
        try:
            return DeltaTable(self._folder(table), version, delta_options(self.location))
        except (DeltaError, FileNotFoundError) as error:
            remedy = "" if version is None else f" Version {version} may be gone: try a later one."
            raise DataError(f"{self}: {table.name} cannot be read ({error}).{remedy}") from None

    def _log(self, table: Table) -> list[str]:
        names = entries(f"{self._folder(table)}/_delta_log")
        return sorted((name for name in names if re.fullmatch(r"\d+\.json", name)), reverse=True)

    def _files_at(self, table: Table, version: int | None = None) -> _Files | None:
        """The files of a version, or of the latest; None unless the table is plain.

        Opening a table in a store takes a request for each commit, so the last answer is kept.
        """
        if version is None:
            if not (log := self._log(table)):
                return {}
            version = int(log[0][:-5])
        commit = file_info(f"{self._folder(table)}/_delta_log/{version:020}.json")
        known = self._known.get(table.name)
        if not (known and commit.is_file and known[:2] == (version, commit.mtime_ns)):
            stored = self._open(table, version)
            assert stored
            known = self._known[table.name] = version, commit.mtime_ns, _plain_files(stored, table)
        return known[2]

    def _files(self, table: Table) -> _Files:
        if (files := self._files_at(table)) is None:
            raise SetupError(
                f"{self}: {table.name} has columns or Delta features that only Spark can write. "
                "Use --engine spark, or in Python `fleet.spark_lake`."
            )
        return files

    def is_plain(self, table: Table) -> bool:
        """Whether this class can make every kind of change to the table."""
        return self._files_at(table) is not None

    def can_read(self, table: Table) -> bool:
        """Whether this class can read the table. It reads more features than it writes."""
        stored = None if self.is_plain(table) else self._open(table)
        return not (stored and _unreadable_features(stored))

    @cached_property
    def can_commit(self) -> bool:
        """Whether delta-rs can commit here at all. In a folder it needs hard links."""
        return is_url(self.location) or has_hard_links(self.location)

    def check_writable(self) -> None:
        if not self.can_commit:
            raise SetupError(
                f"{self} is on a mount with no hard links, where only Spark can commit. Use "
                "--engine spark, or in Python `fleet.spark_lake`; or put the lake on a disk or at "
                "a URL."
            )

    @property
    def work_folder(self) -> str:
        return self.location

    def commits(self, table: Table) -> Iterator[Commit]:
        # The log is read here because delta-rs finds no history, and no error, in a path with a #.
        for name in self._log(table):
            with open_file(location := f"{self._folder(table)}/_delta_log/{name}") as file:
                lines = [line for line in file.read().splitlines() if b'"commitInfo"' in line]
            try:
                info: dict[str, Any] = json.loads(lines[0]).get("commitInfo", {}) if lines else {}
            except ValueError:
                raise DataError(f"{location} is damaged. Restore it from a backup.") from None
            yield Commit(int(name[:-5]), info.get("timestamp", 0) / 1000, info.get("userMetadata"))

    def scan(
        self, table: Table, schema: pa.Schema, version: int, where: KeyFilter | None
    ) -> Iterator[pa.Table]:
        if (files := self._files_at(table, version)) is not None:
            names = [name for name in files if not where or where.may_match(files[name])]
            for name in with_progress_ahead(names, f"files of {table.name}"):
                yield from read_file(f"{self._folder(table)}/{name}", schema, where)
            return
        stored = self._open(table, version)
        assert stored
        if unread := _unreadable_features(stored):
            raise SetupError(
                f"{self}: only Spark reads {table.name}, which has {', '.join(sorted(unread))}. "
                "Pass `fleet.spark_lake(spark, lake)` in place of the path."
            )
        present = [column.name for column in stored.schema().fields]
        try:
            batches = stored.scan([name for name in schema.names if name in present] or present[:1])
            for batch in pa.RecordBatchReader.from_stream(batches):
                rows = with_columns(pa.table(batch), with_text(schema, STRING)).cast(schema)
                yield rows.filter(where.mask(rows)) if where else rows
        except (DeltaError, pa.ArrowException, OSError) as error:
            raise DataError(f"{self}: {table.name} cannot be read ({error}).") from None

    def has_plain_files(self, table: Table) -> bool:
        return True  # or `files` says that the table needs Spark

    def files(
        self, table: Table, where: KeyFilter | None, scratch: str, columns: Sequence[str] = ()
    ) -> list[StoredFile]:
        keys = [f"{end}.{name}" for name in KEY_COLUMNS for end in ("min", "max")]
        return [
            StoredFile(
                f"{self._folder(table)}/{name}",
                file["size_bytes"],
                {key: file[key] for key in keys if key in file},
            )
            for name, file in self._files(table).items()
            if not where or where.may_match(file)
        ]

    def prepare(self, table: Table, change: Change, folder: str, run_tasks: RunTasks) -> Change:
        if not isinstance(unwanted := change.replaced, KeyFilter):
            return change
        files = {name: f for name, f in self._files(table).items() if unwanted.may_match(f)}
        small = sum(file["size_bytes"] for file in files.values()) <= DRIVER_BYTES
        source, schema = self._folder(table), table.schema

        def rewrite(names: list[str]) -> Iterator[tuple[list[str], list[DataFile]]]:
            yield rewrite_without((f"{source}/{name}" for name in names), unwanted, schema, folder)

        done = (run_in_process if small else run_tasks)(rewrite, _bins(files, 2 * DRIVER_BYTES))
        removed = [location.rpartition("/")[2] for touched, _ in done for location in touched]
        return replace(change, removed=removed, kept=[file for _, kept in done for file in kept])

    def publish(
        self, table: Table, change: Change, folder: str, run: tuple[str, int] | None = None
    ) -> None:
        stored, mark = self._open(table), None
        if run:
            if stored and (stored.transaction_version(APPLICATION) or 0) >= run[1]:
                return
            mark = CommitProperties(
                {"userMetadata": run[0]}, None, [Transaction(APPLICATION, run[1])]
            )
        if stored:
            self._add_columns(stored, table)
        files = _plain_files(stored, table) if stored else {}
        if isinstance(change.replaced, KeyFilter):
            if change.removed is None or files is None or not files.keys() >= set(change.removed):
                change = self.prepare(table, change, folder, run_in_process)  # as after an OPTIMIZE
        elif stored and files is None:
            self._write_rows(stored, table, change, folder, mark)
            return
        files = files or {}
        for file in (added := change.added + change.kept):
            copy_file(f"{folder}/{file.name}", f"{self._folder(table)}/{file.name}")
        removed = files if change.replaced == "all" else change.removed or []
        self._commit(stored, table, added, {name: files[name] for name in removed}, mark)

    def _write_rows(
        self, stored: DeltaTable, table: Table, change: Change, folder: str, mark: Any
    ) -> None:
        """Let delta-rs write the rows itself, so that it honours the table's features."""
        schema = pa.schema(stored.schema().to_arrow())
        parts = (read_file(f"{folder}/{file.name}", schema) for file in change.added)
        rows = pa.concat_tables([schema.empty_table(), *chain.from_iterable(parts)])
        if change.replaced:
            write_deltalake(stored, rows, mode="overwrite", commit_properties=mark)
        else:
            write_deltalake(stored, rows, mode="append", commit_properties=mark)

    def _commit(
        self, stored: DeltaTable | None, table: Table, added: Iterable[DataFile], removed: _Files,
        mark: CommitProperties | None, *, changes_data: bool = True,
    ) -> None:  # fmt: skip
        now = time.time_ns() // 10**6
        adds = [AddAction(f.name, f.size_bytes, {}, now, changes_data, f.statistics) for f in added]
        gone = [RemoveAction(n, changes_data, now, f["size_bytes"], {}) for n, f in removed.items()]
        try:
            if stored:
                stored.create_write_transaction(
                    [*adds, *gone], "append", stored.schema(), commit_properties=mark
                )
            else:
                create_table_with_add_actions(
                    self._folder(table),
                    Schema.from_arrow(table.schema),
                    adds,
                    configuration=PROPERTIES | LOG_PROPERTIES,
                    storage_options=delta_options(self.location),
                    commit_properties=mark,
                )
        except (DeltaError, OSError) as error:
            # If the store's reply is lost, delta-rs tries again and meets its own commit.
            files = self._files(table).keys()
            if not (self._log(table) and {a.path for a in adds} <= files and not files & removed):
                raise SetupError(
                    f"{self}: cannot commit to {table.name} ({error}). Nothing is lost: run the "
                    "command again."
                ) from None

    def _add_columns(self, stored: DeltaTable, table: Table) -> None:
        present = {column.name for column in stored.schema().fields}
        if lacking := [f for f in Schema.from_arrow(table.schema).fields if f.name not in present]:
            stored.alter.add_columns(lacking)

    def upgrade(self, table: Table) -> None:
        if stored := self._open(table):
            self._add_columns(stored, table)
            stored.alter.set_table_properties(LOG_PROPERTIES)

    def restore(self, table: Table, version: int) -> None:
        try:
            DeltaTable(self._folder(table), None, delta_options(self.location)).restore(version)
        except (DeltaError, FileNotFoundError) as error:
            raise DataError(f"{self}: {table.name} has lost version {version} ({error}).") from None

    def compact(self, table: Table, run_tasks: RunTasks) -> None:
        files, folder, schema = self._files(table), self._folder(table), table.schema
        bins = [names for names in _bins(files, FILE_BYTES) if len(names) > 1]
        removed = {name: files[name] for names in bins for name in names}
        small = sum(file["size_bytes"] for file in removed.values()) <= DRIVER_BYTES

        def join(names: list[str]) -> list[DataFile]:
            parts = (read_file(f"{folder}/{name}", schema) for name in names)
            return write_files(folder, chain.from_iterable(parts), schema)

        if bins:
            added = (run_in_process if small else run_tasks)(join, bins)
            self._commit(self._open(table), table, added, removed, None, changes_data=False)

    def vacuum(self, table: Table, retain_hours: float) -> None:
        if stored := self._open(table):
            # The lake's lock keeps out the writers that the check of retention is for.
            hours = math.ceil(retain_hours)
            properties = stored.metadata().configuration
            recent = self._recent_versions(table, hours) if hours > DEFAULT_HOURS else None
            stored.vacuum(
                hours, dry_run=False, enforce_retention_duration=False, full=True,
                keep_versions=recent,
            )  # fmt: skip
            if longer := longer_retention(properties, hours):
                stored.alter.set_table_properties(longer)

    def _recent_versions(self, table: Table, hours: int) -> list[int]:
        """The versions that were the latest at some time in the last hours, and can be opened."""
        since_s, versions = time.time() - 3600 * hours, []
        for commit in self.commits(table):
            versions.append(commit.version)
            if commit.time_s <= since_s:
                break
        return versions

    def forget(self, table: Table) -> None:
        self.vacuum(table, 0)
        if stored := self._open(table):
            stored.alter.set_table_properties(LOG_PROPERTIES)  # a last commit that names no row
            stored.create_checkpoint()
            delete_log_before_checkpoint(self._folder(table))
