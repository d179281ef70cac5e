"""The tasks that find what a run must read: list the files and the ledger, then compare the two.

Both lists are left in files, and are then shuffled by ranges of paths.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import reduce
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.errors import DataError
from fatigue_udfs.ingestion.counts import is_large
from fatigue_udfs.ingestion.jobs import Job, likely_chains, pack_tasks
from fatigue_udfs.ingestion.ledger import version_from
from fatigue_udfs.ingestion.moves import Move
from fatigue_udfs.ingestion.night import Night
from fatigue_udfs.ingestion.parcels import Parcel, ParcelFile, by_range, write_parcels
from fatigue_udfs.ingestion.pending import KNOWN_COLUMNS, VERSION, Pending, pending_rows
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.schemas.columns import STRING
from fatigue_udfs.lake.schemas.runs import RECORDINGS
from fatigue_udfs.lake.stored_files import StoredFile, read_stored
from fatigue_udfs.planning.verdicts import Cause, FileStatus
from fatigue_udfs.recordings.columns import DAY_NS
from fatigue_udfs.recordings.listing import Place, Skip, members, walk
from fatigue_udfs.recordings.paths import matches_any
from fatigue_udfs.recordings.times import DATED_NS
from fatigue_udfs.recordings.versions import RecordingVersion, current

PARCEL_ROWS = 10_000
SAMPLED_ROWS = 1000
"""One path in so many goes to the driver, which makes the ranges from them."""

LISTED, KNOWN = "listed", "known"
_WAITING = (FileStatus.QUARANTINED, FileStatus.DEFERRED)


class Choice(NamedTuple):
    """The vehicles and the UTC dates, ends included, whose recordings are to be counted again."""

    vehicles: Collection[str] = ()
    since: date | None = None
    until: date | None = None

    def mask(self, rows: pa.Table) -> np.ndarray:
        """Whether each row of `recordings` is chosen."""
        chosen = np.full(len(rows), not any(self))
        if self.since or self.until:
            lists = rows["spans"].combine_chunks()
            spans, epoch = lists.flatten(), date(1970, 1, 1)
            vehicle_ids = spans.field("vehicle_id")
            start_ns, end_ns = (spans.field(name).to_numpy() for name in ("start_ns", "end_ns"))
            fits = (start_ns >= DATED_NS) & ~spans.field("own_clock").to_numpy(False)
            fits &= start_ns // DAY_NS <= ((self.until or date.max) - epoch).days
            fits &= end_ns // DAY_NS >= ((self.since or date.min) - epoch).days
        elif self.vehicles:
            lists = rows["vehicle_ids"].combine_chunks()
            fits = np.ones(len(vehicle_ids := lists.flatten()), bool)
        else:
            return chosen
        if self.vehicles:
            fits &= pc.is_in(vehicle_ids, pa.array(list(self.vehicles), STRING)).to_numpy(False)
        chosen[pc.list_parent_indices(lists).to_numpy()[fits]] = True
        return chosen


@dataclass
class SkippedPaths:
    """How many paths were passed over for each reason, with a few of them."""

    numbers: Counter[Skip] = field(default_factory=Counter)
    examples: dict[Skip, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add(self, reason: Skip, paths: Iterable[str], number: int = 1) -> None:
        """Take in so many more, of which these are examples."""
        self.numbers[reason] += number
        self.examples[reason] = sorted([*self.examples[reason], *paths])[:2]

    def update(self, other: "SkippedPaths") -> None:
        """Take in another task's."""
        for reason, number in other.numbers.items():
            self.add(reason, other.examples[reason], number)


@dataclass
class Lists:
    """The output of a listing task: its files of paths, and the folders still to be listed."""

    files: list[ParcelFile] = field(default_factory=list)
    rows: int = 0
    sampled_paths: list[str] = field(default_factory=list)
    put_off: list[Place] = field(default_factory=list)
    skipped: SkippedPaths = field(default_factory=SkippedPaths)

    def write(self, folder: str, kind: str, parts: Iterable[pa.Table]) -> None:
        """Leave these rows in a file. Their `key` is the path by which they are shuffled."""

        def sampled() -> Iterator[pa.Table]:
            for rows in filter(len, parts):
                rows = rows.sort_by("key")
                self.rows += len(rows)
                places = np.arange(0, len(rows), SAMPLED_ROWS)
                self.sampled_paths += _archives(rows["key"].take(places)).to_pylist()
                yield rows

        self.files += write_parcels(folder, kind, sampled())


class TaskFiles(NamedTuple):
    """The list of recordings that one task counts. `size_bytes` is that of the files to read."""

    file: ParcelFile
    recordings: int
    size_bytes: int


@dataclass
class Compared:
    """The outcome of comparing one range of listed paths with the ledger.

    Attributes
    ----------
    for_the_driver
        Large files and tables' days, whose count takes several tasks.
    lost, copies
        Some counted recordings that are missing, and how many there are; and how many copies of
        recordings are still there.
    """

    batches: list[TaskFiles] = field(default_factory=list)
    for_the_driver: list[Pending] = field(default_factory=list)
    unchanged: int = 0
    skipped: SkippedPaths = field(default_factory=SkippedPaths)
    lost: list[str] = field(default_factory=list)
    lost_number: int = 0
    copies: int = 0


def _archives(paths: pa.ChunkedArray) -> pa.ChunkedArray:
    """For a recording in an archive, the archive's path, so that the two are in one range."""
    if not pc.any(pc.match_substring(paths, "!/")).as_py():
        return paths
    return pc.replace_substring_regex(paths, r"(?is)(\.zip)!/.*", r"\1", max_replacements=1)


def listed_rows(recordings: Iterable[RecordingVersion]) -> Iterator[pa.Table]:
    """Recordings as the parcels of a listing."""
    remaining = iter(recordings)
    while some := list(islice(remaining, PARCEL_ROWS)):
        rows = pa.Table.from_pylist([*map(vars, some)], VERSION)
        yield rows.append_column("key", rows["path"])


def send_by_path(splitters: Sequence[str], file: ParcelFile) -> Iterator[tuple[int, Parcel]]:
    """A listing's rows, each to the task that compares its range."""
    for parcel in file:
        yield from by_range(parcel, _archives(parcel.rows["key"]), splitters)


@dataclass(frozen=True)
class FileSearch:
    """The places and the rules by which a run finds the files to count.

    Attributes
    ----------
    prefixes
        What the paths of the listed recordings start with.
    outdated_runs
        The runs whose settings would read a file differently, so that what they refused is retried.
    choice
        For `reprocess`, the recordings to read whether they have changed or not.
    """

    night: Night
    prefixes: Sequence[str] = ()
    moves: Sequence[Move] = ()
    outdated_runs: Collection[str] = ()
    choice: Choice | None = None

    def list_places(self, most_files: int, places: Sequence[Place]) -> Iterator[Lists]:
        """The task that lists files. After `most_files`, it leaves further folders to others."""
        lists, seen = Lists(), 0

        def puts_off(place: Place) -> bool:
            lists.put_off += [place] * (seen >= most_files)
            return seen >= most_files

        def recordings() -> Iterator[RecordingVersion]:
            nonlocal seen
            for place in (place for place in places if not puts_off(place)):
                for path, entry in walk(place, self.night.config.exclude, puts_off):
                    seen += 1
                    if isinstance(entry, Skip):
                        lists.skipped.add(entry, [path])
                    else:
                        yield entry

        lists.write(self.night.scratch, LISTED, listed_rows(recordings()))
        yield lists

    @property
    def ledger_columns(self) -> list[str]:
        """The columns of `recordings` that the search reads."""
        has_dates = self.choice and (self.choice.since or self.choice.until)
        return [*KNOWN_COLUMNS, *["spans"] * bool(has_dates)]

    def may_need(self, file: StoredFile) -> bool:
        """Whether a file of `recordings` may have rows that matter, going by its statistics."""
        prefixes = [*self.prefixes, *(move.old for move in self.moves)]
        return (
            self.choice is not None
            or any(file.may_hold("status", status, status) for status in _WAITING)
            or any(file.may_hold("path", prefix, f"{prefix}\U0010ffff") for prefix in prefixes)
        )

    def _new_paths(self, rows: pa.Table) -> list[str | None]:
        files = rows.select(VERSION.names).to_pylist()
        targets = (next(filter(None, (m.target(f) for m in self.moves)), None) for f in files)
        return [target.path if target else None for target in targets]

    def _mask(self, rows: pa.Table) -> tuple[np.ndarray, np.ndarray]:
        """Which rows matter, and which of those are looked for whether they are listed or not."""
        if self.choice is not None:
            sought = self.choice.mask(rows)
        else:
            sought = pc.is_in(rows["status"], pa.array(_WAITING, STRING)).to_numpy(False)
        moved = [move.old for move in self.moves if self.choice is None]
        below = (pc.starts_with(rows["path"], p).to_numpy(False) for p in [*self.prefixes, *moved])
        return reduce(np.logical_or, below, sought), sought

    def _known_rows(self, file: StoredFile) -> Iterator[pa.Table]:
        """The few columns that choose are read first, since most files have no row that matters."""
        deciding = ["status", "path"] if self.choice is None else ["vehicle_ids"]
        deciding += self.ledger_columns[len(KNOWN_COLUMNS) :]
        parts = read_stored([file], RECORDINGS, columns=deciding)
        if not any(self._mask(rows)[0].any() for rows in parts):
            return
        for rows in read_stored([file], RECORDINGS, columns=self.ledger_columns):
            matters, sought = self._mask(rows)
            rows = rows.select(KNOWN_COLUMNS).append_column("is_sought", pa.array(sought))
            rows = rows.filter(matters)
            keys = rows["path"]
            if self.moves:
                keys = pc.coalesce(pa.array(self._new_paths(rows), STRING), keys)
            yield rows.append_column("key", keys)

    def list_ledger(self, files: Sequence[StoredFile]) -> Iterator[Lists]:
        """The task that lists the ledger's rows that matter. A moved file has a new `key`."""
        lists = Lists()
        parts = (rows for file in files for rows in self._known_rows(file))
        lists.write(self.night.scratch, KNOWN, parts)
        yield lists

    def _must_read(self, recording: RecordingVersion, known: Row | None) -> bool:
        """Whether it is new or has changed, or was refused for a reason that may have gone."""
        if not known or self.choice is not None or version_from(known) != recording:
            return True
        if known["status"] == FileStatus.QUARANTINED:
            awaits_partner = known["superseded"] and known["cause"] == Cause.INCOMPLETE
            return bool(awaits_partner or known["run_id"] in self.outdated_runs)
        return bool(known["status"] == FileStatus.DEFERRED)

    def _current(self, path: str) -> RecordingVersion | None:
        if matches_any(path, self.night.config.exclude) and (
            self.night.afresh or self.choice is None
        ):
            return None
        try:
            return current(path)
        except OSError as error:
            if self.night.afresh:  # a store that refuses to answer has not lost its files
                raise DataError(
                    f"{path} cannot be reached ({error}), so it may not be gone. The lake is "
                    "unchanged. Restore the access, and run it again."
                ) from None
            return None

    def _sought(self, known: Row) -> Pending | None:
        """A recording of the ledger that no listing has, if the run is to deal with it."""
        if known["source"]:  # only the driver can look for it
            return Pending(version_from(known), known, is_missing=True)
        if recording := self._current(known["key"]):
            return Pending(recording, known) if self._must_read(recording, known) else None
        return Pending(version_from(known), known, True) if self.choice is not None else None

    def _pending(self, parcels: Iterable[Parcel], result: Compared) -> Iterator[Pending]:
        tables: dict[str, list[pa.Table]] = defaultdict(list)
        for kind, rows in parcels:
            tables[kind].append(rows)
        known = _without_finished(tables, result)
        listed = {row["path"]: version_from(row) for t in tables[LISTED] for row in t.to_pylist()}
        unlisted: dict[str, Row] = {}
        for row in sorted(known, key=lambda row: row["key"] != row["path"]):
            if unlisted.setdefault(row["key"], row) is not row and self.choice is not None:
                # it has moved onto a path that the ledger has already
                yield Pending(version_from(row), row, is_missing=True)
        for file in listed.values():
            is_whole = file.source or not self._must_read(file, unlisted.get(file.path))
            exclude = self.night.config.exclude
            for path, entry in [(file.path, file)] if is_whole else members(file, exclude):
                known_row = unlisted.pop(path, None)
                if isinstance(entry, Skip):
                    result.skipped.add(entry, [path])
                elif self._must_read(entry, known_row):
                    yield Pending(entry, known_row)
                else:
                    result.unchanged += 1
        sought = (row for row in unlisted.values() if row["is_sought"] or row["key"] != row["path"])
        yield from filter(None, map(self._sought, sought))

    def compare(self, slots: int, parcels: Iterable[Parcel]) -> Iterator[Compared]:
        """The task that compares a range of paths, and shares what is to be read among `slots`."""
        result, pending = Compared(), {}
        for each in self._pending(parcels, result):
            if each.recording.source or (is_large(each.recording) and not each.is_missing):
                result.for_the_driver.append(each)
            else:
                pending[each.path] = each
            if each.known and not each.recording.source:
                is_lost = each.is_missing and each.known["status"] == FileStatus.COUNTED
                is_lost &= not self.night.holds_readouts(each.path)  # the lake keeps those whole
                result.lost += [each.path] * (is_lost and len(result.lost) < 3)
                result.lost_number += is_lost
                result.copies += (
                    each.known["status"] == FileStatus.DUPLICATE and not each.is_missing
                )
        jobs = [Job.whole(each.recording) for each in pending.values()]
        chains = list(likely_chains(jobs, self.night.config.path_pattern, slots))
        for task in pack_tasks(chains, slots):
            some = [pending[job.recording.path] for chain in task for job in chain]
            (file,) = write_parcels(self.night.scratch, "pending", [pending_rows(some)])
            size_bytes = sum(each.recording.size_bytes for each in some if not each.is_missing)
            result.batches.append(TaskFiles(file, len(some), size_bytes))
        yield result


def _without_finished(tables: dict[str, list[pa.Table]], result: Compared) -> list[Row]:
    """Drop the listed files that are dealt with and unchanged, and return the other known rows.

    A landing zone of years holds millions of them, so this is done by column.
    """
    if not (tables[KNOWN] and tables[LISTED]):
        return [row for rows in tables[KNOWN] for row in rows.to_pylist()]
    known, listed = pa.concat_tables(tables[KNOWN]), pa.concat_tables(tables[LISTED])

    def versions(rows: pa.Table) -> pa.ChunkedArray:
        columns = (rows[name].cast(STRING) for name in ("size_bytes", "modified_ns", "path"))
        return pc.binary_join_element_wise(*columns, " ")

    of_known, of_listed = versions(known), versions(listed)
    is_done = pc.and_(pc.invert(known["is_sought"]), pc.is_in(of_known, of_listed))
    finished = of_known.filter(is_done)
    result.unchanged += len(finished)
    tables[LISTED] = [listed.filter(pc.invert(pc.is_in(of_listed, finished)))]
    return list(known.filter(pc.invert(is_done)).to_pylist())
