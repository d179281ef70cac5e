"""One run as a whole or not at all, though Delta has no transaction across tables.

A run stages its files where no table refers to them, and lists its changes in a manifest. The
commit that makes its row in `runs` say "committed" decides it. Publishing then makes one commit a
table, and can be repeated: if the run dies, the next writer finishes it from the manifest.
"""

import json
import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar

import pyarrow as pa

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import ConfigError, DataError, SetupError
from fatigue_udfs.lake import migration, runs
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.lock import Check, locked
from fatigue_udfs.lake.parquet import SHARE_IT, DataFile, write_files
from fatigue_udfs.lake.protocol import Change, Lake, Replaced, RunTasks, run_in_process
from fatigue_udfs.lake.runs import Run
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.runs import RUNS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.storage.files import delete_folder, entries, make_folder, open_file, write_bytes

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_concurrently(step: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Take the steps in threads, since a commit mostly waits. All end before one raises."""
    with ThreadPoolExecutor(8) as pool:
        started = [pool.submit(step, item) for item in items]
    return [each.result() for each in started]


@dataclass
class Transaction:
    """What one run changes. Columns that are set on `run`, and `history`, are stored with it.

    With `erases`, publishing also deletes every earlier version of every table.
    """

    snapshot: Snapshot
    run: Run
    history: list[Run]
    staging: str
    changes: dict[str, Change] = field(default_factory=dict)
    erases: bool = False

    def end_stage(self, stage: str) -> None:
        """Record the time since the last stage ended, or since the run began."""
        runs.end_stage(self.run, stage)

    @property
    def scratch(self) -> str:
        """A folder that tasks share, for files that are never published."""
        return make_folder(f"{self.staging}/_scratch")

    def folder(self, table: Table) -> str:
        """Where the table's new files are to be written."""
        return make_folder(f"{self.staging}/{table.name}")

    def stage(
        self, table: Table, rows: pa.Table | list[DataFile], replaced: Replaced = None
    ) -> None:
        """Plan the table's one change: add rows, or files in its folder, in place of others."""
        assert table.name not in self.changes
        if isinstance(rows, pa.Table):
            rows = write_files(self.folder(table), rows.to_batches(10_000), table.schema)
        if isinstance(replaced, KeyFilter) and not replaced.since:
            replaced = None
        if rows or replaced:
            self.changes[table.name] = Change(rows, replaced)


def _change_from(stored: dict[str, Any]) -> Change:
    added, kept = ([DataFile(**file) for file in stored[name]] for name in ("added", "kept"))
    replaced = stored["replaced"]
    replaced = KeyFilter(**replaced) if isinstance(replaced, dict) else replaced
    return Change(added, replaced, stored["removed"], kept)


class Writer:
    """The holder of a lake's lock. In `snapshot`, every run has finished."""

    def __init__(self, lake: Lake, check_lock: Check) -> None:
        self.lake, self._check_lock = lake, check_lock
        self._staging = f"{lake.work_folder}/_staging"
        self.snapshot = Snapshot(lake)
        self._history = list(self.snapshot.history)

    def recover(self) -> None:
        """Finish a dead run that had reached its commit point, and write off one that had not."""
        unfinished = [run for run in self._history if not run["finished_at"]]
        if migrated := migration.is_due(self._history):
            migration.migrate(self.snapshot, make_folder(f"{self._staging}/migration"))
        for run in unfinished:
            if run["status"] == "committed":
                log.warning("Run %s was killed while it published: finishing it.", run["run_id"])
                self._publish(run)
            else:
                log.warning(
                    "Run %s (%s) was killed, and counts for nothing.", run["run_id"], run["command"]
                )
                self._record(runs.finished(run, "interrupted", message="It was killed."))
        if unfinished or migrated:
            self.refresh()

    def refresh(self) -> None:
        """Let `snapshot` show what has been published since it was taken."""
        self.snapshot = Snapshot(self.lake)

    def _record(self, run: Run) -> None:
        """Store a run's row. `runs` is small, and stays quick to read as one file."""
        self._check_lock()
        self._history = list({r["run_id"]: r for r in (*self._history, run)}.values())
        folder = make_folder(f"{self._staging}/{RUNS.name}")
        files = write_files(folder, [RUNS.from_rows(self._history)], RUNS.schema)
        self.lake.publish(RUNS, Change(files, "all"), folder)
        if run.get("finished_at"):
            delete_folder(self._staging)  # the manifest and the staged files hold vehicles' ids

    def _write_manifest(self, transaction: Transaction, run_tasks: RunTasks) -> None:
        def prepared(name: str) -> dict[str, Any]:
            table, folder = TABLES[name], transaction.folder(TABLES[name])
            if self.snapshot.is_behind(table):
                raise DataError(
                    f"{self.lake}: {name} has commits of a run that `runs` lacks. Restore all "
                    "tables from the same backup."
                )
            change = self.lake.prepare(table, transaction.changes[name], folder, run_tasks)
            if (
                unseen := {file.name for file in change.added + change.kept}
                - entries(folder).keys()
            ):
                raise SetupError(
                    f"A task wrote {folder}/{min(unseen)}, but the driver lacks it. {SHARE_IT}"
                )
            return asdict(change)

        names = list(transaction.changes)
        changes = dict(zip(names, run_concurrently(prepared, names), strict=True))
        manifest = json.dumps({"changes": changes, "erases": transaction.erases})
        write_bytes(f"{transaction.staging}/manifest.json", manifest.encode())

    def _publish(self, run: Run) -> None:
        staging = f"{self._staging}/{run['run_id']}"
        try:
            with open_file(f"{staging}/manifest.json") as file:
                manifest = json.loads(file.read())
        except (FileNotFoundError, ValueError):
            raise DataError(
                f"{staging} is gone or damaged, and run {run['run_id']} is half published. Restore "
                "that folder or the lake from a backup, or ingest into a new lake."
            ) from None

        def publish(name: str) -> None:
            self._check_lock()
            change, mark = _change_from(manifest["changes"][name]), (run["run_id"], run["sequence"])
            self.lake.publish(TABLES[name], change, f"{staging}/{name}", mark)

        run_concurrently(publish, manifest["changes"])
        if manifest["erases"]:
            run_concurrently(self.lake.forget, TABLES.values())
        runs.end_stage(run, "publish")
        self._record(runs.finished(run, "succeeded"))

    @contextmanager
    def transaction(
        self, command: str, config: Config, run_tasks: RunTasks = run_in_process, **columns: Any
    ) -> Iterator[Transaction]:
        """Make what the block stages one run. If the block raises, no table but `runs` changes."""
        sequence = 1 + max((run.get("sequence") or 0 for run in self._history), default=0)
        run = runs.started(command, config) | columns
        run |= {"sequence": sequence, "lake": str(self.lake)}
        staging = f"{self._staging}/{run['run_id']}"
        transaction = Transaction(self.snapshot, dict(run), list(self._history), staging)
        self._record(run)
        try:
            yield transaction
            if not transaction.run.get("stage_seconds"):
                transaction.end_stage(command)
            if transaction.changes:
                self._write_manifest(transaction, run_tasks)
                transaction.end_stage("prepare")
        except (Exception, KeyboardInterrupt) as error:
            run["stage_seconds"] = transaction.run.get("stage_seconds")
            if isinstance(error, ConfigError | KeyboardInterrupt):  # not to be taken up again
                run["sources"] = None
            with suppress(Exception):  # the first error is the one to report
                message = str(error)[:2000] or type(error).__name__
                self._record(runs.finished(run, "failed", message=message))
            raise
        self._history = transaction.history
        if transaction.changes:
            self._record(committed := transaction.run | {"status": "committed"})
            self._publish(committed)
        else:
            self._record(runs.finished(transaction.run, "succeeded"))


@contextmanager
def writing(lake: Lake) -> Iterator[Writer]:
    """Lock the lake, and put right what a dead run or an earlier release left."""
    lake.check_writable()
    with locked(lake.location) as check_lock:
        writer = Writer(lake, check_lock)
        writer.recover()
        yield writer
