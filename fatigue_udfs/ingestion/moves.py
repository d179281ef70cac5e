"""Noticing that a landing zone has moved, so that its files do not all become new."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from fatigue_udfs.ingestion.pending import KNOWN_COLUMNS
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.schemas.runs import RECORDINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.stored_files import StoredFile, read_stored
from fatigue_udfs.recordings.versions import RecordingVersion, current

_SAMPLES, _DEEPEST, _MOST_SOURCES = 3, 8, 4


class Move(NamedTuple):
    """The files below the folder `old` may now lie at the same places below `new`.

    If the lake has moved too, they may be copies, with the old files still in their place.
    """

    old: str
    new: str
    with_the_lake: bool

    def target(self, row: Row) -> RecordingVersion | None:
        """The file that a row of `recordings` seems to have become, going by its name and size."""
        if row["source"] or not row["path"].startswith(f"{self.old}/"):
            return None
        with suppress(OSError):
            file = current(self.new + row["path"].removeprefix(self.old))
            if file and file.size_bytes == row["size_bytes"]:
                return file if self.with_the_lake or not current(row["path"]) else None
        return None


def _recent_rows(ledger: Sequence[StoredFile]) -> Iterator[Row]:
    """A few counted files of the latest runs, which are the likeliest to be there still."""
    for file in sorted(ledger, key=lambda file: file.bounds.get("max.run_id") or "")[::-1]:
        for part in islice(read_stored([file], RECORDINGS, columns=KNOWN_COLUMNS), 1):
            rows = [row for row in part.slice(0, 100).to_pylist() if row["samples"]]
            sound = [row for row in rows if not (row["source"] or row["superseded"])]
            yield from sound[:1] + sound[1:][-1:]


def _candidates(path: str, folders: Sequence[str], *, with_the_lake: bool) -> Iterator[Move]:
    """The moves that would put the file below one of the folders, the widest first."""
    names = path.split("/")
    for depth in range(min(len(names) - 1, _DEEPEST), 0, -1):
        old = "/".join(names[:-depth])
        yield from (Move(old, new, with_the_lake) for new in folders if new != old)


def find_moves(
    snapshot: Snapshot, ledger: Sequence[StoredFile], locations: Sequence[str],
    digest_of: Callable[[RecordingVersion], str | None],
) -> list[Move]:  # fmt: skip
    """Look for a few of the lake's files in sources that are new, and beside a lake that has moved.

    Names and sizes can agree by chance, so a file that is found is read, and must have the samples
    that were counted.
    """
    counts = [run for run in snapshot.history if run["status"] == "succeeded" and run["sources"]]
    with_the_lake = bool(counts) and counts[-1]["lake"] not in (None, str(snapshot))
    earlier = {source for run in counts for source in run["sources"]}
    new_sources = [location for location in locations if location not in earlier][:_MOST_SOURCES]
    folders = [*new_sources, *(source.rpartition("/")[0] for source in new_sources)]
    folders += [snapshot.lake.location.rpartition("/")[0]] * with_the_lake
    # A bucket has no folder above it.
    folders = [folder for folder in dict.fromkeys(folders) if folder and not folder.endswith(":/")]
    moves: list[Move] = []
    for row in islice(_recent_rows(ledger) if folders else (), _SAMPLES):
        with suppress(OSError):
            if any(move.target(row) for move in moves) or (
                not with_the_lake and current(row["path"])
            ):
                continue
            for move in _candidates(row["path"], folders, with_the_lake=with_the_lake):
                if (file := move.target(row)) and digest_of(file) == row["digest"]:
                    moves.append(move)
                    break
    return moves
