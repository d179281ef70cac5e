"""The recordings that a run must read, each with what `recordings` already says of it."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

from fatigue_udfs.ingestion.ledger import version_from
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.schemas.columns import BOOL, INT64, STRING
from fatigue_udfs.lake.schemas.runs import RECORDINGS
from fatigue_udfs.quick_classes import quick_dataclass
from fatigue_udfs.recordings.versions import RecordingVersion

KNOWN_COLUMNS = (
    "path", "size_bytes", "modified_ns", "source", "status", "cause", "reason", "superseded",
    "vehicle_ids", "samples", "digest", "run_id",
)  # fmt: skip
"""The columns of `recordings` that finding and reading recordings needs."""

VERSION = pa.schema(
    [("path", STRING), ("size_bytes", INT64), ("modified_ns", INT64), ("source", STRING)]
)
_KNOWN = pa.struct([(name, RECORDINGS.schema.field(name).type) for name in KNOWN_COLUMNS])
_PENDING = pa.schema([*VERSION, ("known", _KNOWN), ("is_missing", BOOL)])


@quick_dataclass
class Pending:
    """A recording as it is now, or as it last was if it `is_missing`.

    `known` is its row of `recordings`, if it has one. For a file that has moved, that row has the
    old path.
    """

    recording: RecordingVersion
    known: Row | None = None
    is_missing: bool = False

    @property
    def moved_from(self) -> str | None:
        """The file's earlier path, if it had another."""
        return self.known["path"] if self.known and self.known["path"] != self.path else None

    @property
    def path(self) -> str:
        """Where the recording is now."""
        return self.recording.path


def pending_rows(pending: Iterable[Pending]) -> pa.Table:
    """The list of one task, as it is kept until the task runs."""
    rows = [vars(p.recording) | {"known": p.known, "is_missing": p.is_missing} for p in pending]
    return pa.Table.from_pylist(rows, _PENDING)


def pending_from(rows: pa.Table) -> Iterator[Pending]:
    """The list that `pending_rows` was given."""
    return (Pending(version_from(row), row["known"], row["is_missing"]) for row in rows.to_pylist())
