"""The driver's side of finding what a run must read. It holds the tasks' lists by name alone."""

import json
import logging
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from os.path import commonprefix

from fatigue_udfs.config.differences import counting_differences
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.engine import IN_PROCESS, Engine
from fatigue_udfs.ingestion.ledger import version_from
from fatigue_udfs.ingestion.moves import find_moves
from fatigue_udfs.ingestion.night import Night
from fatigue_udfs.ingestion.pending import Pending
from fatigue_udfs.ingestion.search import (
    LISTED,
    SAMPLED_ROWS,
    Choice,
    Compared,
    FileSearch,
    Lists,
    listed_rows,
    send_by_path,
)
from fatigue_udfs.lake import delta
from fatigue_udfs.lake.runs import Run, config_of
from fatigue_udfs.lake.schemas.runs import RECORDINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.stored_files import StoredFile, in_shares
from fatigue_udfs.planning.verdicts import FileStatus
from fatigue_udfs.recordings.listing import Place, Skip, check_exists, is_delta_table
from fatigue_udfs.recordings.versions import RecordingVersion
from fatigue_udfs.storage.locations import StrPath, is_url, locate

log = logging.getLogger(__name__)

TABLE, DATAFRAME = "table:", "DataFrame"
"""What the name of a catalog's table of samples starts with, and the name of a caller's frame."""

DRIVER_FILES = 10_000
"""The driver lists and compares so many files in less time than a Spark job takes."""

_TASK_FILES = 40_000
_MOST_PREFIXES = 16


def is_table(name: str) -> bool:
    """Whether a source is a table of samples, which only Spark reads."""
    return name == DATAFRAME or name.startswith(TABLE) or is_delta_table(name)


def source_names(sources: Iterable[StrPath] | StrPath) -> list[str]:
    """Sources as the lake records them. Those that are locations must exist."""
    given = [sources] if isinstance(sources, str | PathLike) else sources
    names = [str(s) if str(s).startswith(TABLE) else locate(s) for s in given]
    for name in (name for name in names if not name.startswith(TABLE)):
        check_exists(name)
    return names


def unfinished_sources(history: Sequence[Run]) -> list[str]:
    """The sources of the ingestions that failed or were killed since the last that ended well."""
    names: list[str] = []
    for run in (run for run in history if run["command"] == "ingest"):
        names = [] if run["status"] == "succeeded" else [*names, *(run["sources"] or ())]
    return list(dict.fromkeys(names))


def version_read(history: Sequence[Run], table_id: str) -> int | None:
    """The version up to which a table of samples is in the lake. Reprocessing may drop days."""
    for run in (run for run in reversed(history) if run["status"] == "succeeded"):
        if run["command"] == "reprocess":
            break
        if table_id in (versions := json.loads(run["source_versions"] or "{}")):
            return int(versions[table_id])
    return None


def _left_undone(history: Sequence[Run], names: Sequence[str]) -> list[str]:
    """The other sources that earlier runs did not get through, if they still exist."""
    left: list[str] = []
    for name in (name for name in unfinished_sources(history) if name not in (*names, DATAFRAME)):
        with suppress(ConfigError):
            left += source_names(name)
    if left:
        log.warning("Also taking up what an unfinished run was given: %s.", first_few(left, 3))
    return left


def outdated_runs(history: Sequence[Run], config: Config) -> set[str]:
    """The runs whose settings may have refused a file that these would take."""
    by_settings = {run["config"]: run for run in history if run["config"]}
    outdated = {
        text
        for text, run in by_settings.items()
        if counting_differences(before := config_of(run), config) or before.stall_s < config.stall_s
    }
    return {run["run_id"] for run in history if run["config"] in outdated}


def engine_for(files: Sequence[StoredFile], engine: Engine) -> Engine:
    """The engine that reads a few columns of these files soonest."""
    is_small = sum(file.size_bytes for file in files) <= 4 * delta.DRIVER_BYTES
    return IN_PROCESS if is_small else engine


def ledger_shares(files: Sequence[StoredFile], engine: Engine) -> list[list[StoredFile]]:
    """A ledger's files in groups, for tasks that read a few of its columns."""
    size_bytes = sum(file.size_bytes for file in files)
    return in_shares(files, min(max(size_bytes // engine.slots, 64 << 20), 1 << 30))


def _list_places(search: FileSearch, locations: Sequence[str], engine: Engine) -> list[Lists]:
    """The driver begins with the folders, and leaves to tasks what turns out to be large.

    A store's listing arrives whole, so that is never the driver's.
    """
    places = [Place(location) for location in locations if not is_url(location)]
    done: list[Lists] = list(search.list_places(DRIVER_FILES, places))
    waiting = [Place(location) for location in locations if is_url(location)] + done[0].put_off
    while waiting:
        size = -(-len(waiting) // (2 * engine.slots))
        shares = [waiting[k : k + size] for k in range(0, len(waiting), size)]
        results = engine.run(partial(search.list_places, 25 * _TASK_FILES), shares)
        waiting = [place for lists in results for place in lists.put_off]
        done += results
    return done


def _compare(search: FileSearch, lists: Sequence[Lists], engine: Engine) -> Compared:
    sampled, step = sorted(p for each in lists for p in each.sampled_paths), _TASK_FILES
    splitters = sorted(set(sampled[step // SAMPLED_ROWS :: step // SAMPLED_ROWS]))
    slots = [-(-engine.slots // (len(splitters) + 1))] * (len(splitters) + 1)
    runner = IN_PROCESS if sum(each.rows for each in lists) <= DRIVER_FILES else engine
    files, whole = [file for each in lists for file in each.files], Compared()
    for each in lists:
        whole.skipped.update(each.skipped)
    for part in runner.shuffle(partial(send_by_path, splitters), files, search.compare, slots):
        whole.batches += part.batches
        whole.for_the_driver += part.for_the_driver
        whole.unchanged += part.unchanged
        whole.skipped.update(part.skipped)
        whole.lost += part.lost
        whole.lost_number += part.lost_number
        whole.copies += part.copies
    return whole


def _with_current_days(search: FileSearch, compared: Compared, counts: Counts) -> list[Pending]:
    """The driver's recordings, with a look at the tables' days that no listing had."""
    sought = [each for each in compared.for_the_driver if each.is_missing]
    now = counts.current_days(each.recording for each in sought)
    pending = [each for each in compared.for_the_driver if not each.is_missing]
    for each in sought:
        assert each.known
        known, day = each.known, now.get(each.path)
        if search.choice is not None:
            pending.append(Pending(day, known) if day else each)
        elif day and (
            day != version_from(known)
            or known["status"] == FileStatus.DEFERRED
            or known["run_id"] in search.outdated_runs
        ):
            pending.append(Pending(day, known))
    return pending


@dataclass(frozen=True)
class Discovery:
    """The recordings to read, and the run's columns that say where it looked."""

    compared: Compared
    run_columns: Run


def discover(
    engine: Engine, snapshot: Snapshot, night: Night, counts: Counts, sources: Sequence[str],
    choice: Choice | None = None,
) -> Discovery:  # fmt: skip
    """List the sources, and look again at what waits in the ledger, wherever it lies.

    With a `choice`, take those recordings of the ledger instead.
    """
    history = snapshot.history
    undone = _left_undone(history, sources) if choice is None else []
    names = list(dict.fromkeys([*sources, *undone]))
    tables = list(filter(is_table, names))
    locations = [name for name in names if name not in tables]
    prefixes = names if len(names) <= _MOST_PREFIXES else [commonprefix(names)]  # noqa: RUF071 (URLs too)
    search = FileSearch(night, prefixes, (), outdated_runs(history, night.config), choice)
    ledger = snapshot.lake.files(RECORDINGS, None, night.scratch, search.ledger_columns)

    def digest_of(file: RecordingVersion) -> str | None:
        as_counted = replace(night, config=snapshot.config).staged_count
        return Counts(engine, as_counted, night.guard).count([file])[file.path].digest

    search = replace(search, moves=find_moves(snapshot, ledger, locations, digest_of))
    for move in search.moves:
        log.info("The recordings below %s are now below %s.", move.old, move.new)
    lists, versions = _list_places(search, locations, engine), dict[str, int]()
    for table in map(counts.table, tables):
        days = table.listed(partial(version_read, history))
        lists[0].write(night.scratch, LISTED, listed_rows(days))
        versions |= table.version
    if choice is None and not (tables or any(each.rows for each in lists)):
        log.warning("Found no recording to count.")
    needed = list(filter(search.may_need, ledger))
    lists += engine_for(needed, engine).run(search.list_ledger, ledger_shares(needed, engine))
    compared = _compare(search, lists, engine)
    compared.for_the_driver = _with_current_days(search, compared, counts)
    for reason, number in compared.skipped.numbers.items():
        level = logging.WARNING if reason is Skip.UNREADABLE else logging.INFO
        examples = compared.skipped.examples[reason]
        more = f" and {number - len(examples):,} more" * (number > len(examples))
        log.log(level, "Skipped %d (%s): %s%s", number, reason, ", ".join(examples), more)
    columns = {
        "sources": [name for name in names if name != DATAFRAME],
        "source_versions": json.dumps(versions),
    }
    return Discovery(compared, columns if choice is None else {})
