"""What every task of one run knows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from fatigue_udfs.config.root import Config
from fatigue_udfs.ingestion.count_task import CountTask
from fatigue_udfs.ingestion.guard import Guard
from fatigue_udfs.ingestion.merging import MERGED_TABLES
from fatigue_udfs.ingestion.parcels import write_parcels
from fatigue_udfs.lake.erased import erased_hashes
from fatigue_udfs.lake.schemas.counts import PIECES
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS, WITHHELD_PIECES
from fatigue_udfs.lake.schemas.readouts import READOUT_TABLES
from fatigue_udfs.lake.schemas.runs import FINDINGS, RECORDINGS
from fatigue_udfs.lake.transaction import Transaction
from fatigue_udfs.lake.withdrawals import stored_withdrawals
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.planning.withdrawals import Withdrawal
from fatigue_udfs.recordings.paths import matches_any

PIECES_KIND, ARRIVALS_KIND, READOUTS_KIND = "pieces", "arrivals", "readouts"
"""The parcels that go from the first counts to the vehicles' tasks."""

_WRITTEN_BY_TASKS = (
    RECORDINGS,
    FINDINGS,
    VEHICLE_RECORDINGS,
    PIECES,
    WITHHELD_PIECES,
    *MERGED_TABLES,
    *READOUT_TABLES,
)


@dataclass(frozen=True)
class Night:
    """One run of `ingest`, `reprocess` or `withdraw`.

    Attributes
    ----------
    folders
        By table, the folder for its new files.
    scratch
        A folder for the files that tasks pass to each other.
    erased
        The hashes of the vehicles that must not come back.
    rereads
        Whether recordings are read though they have not changed.
    whole_lake
        Whether that is so for every recording, so that all of `recordings` is written again.
    afresh
        Whether all stored counts are replaced, as they are when the settings change.
    most_listed
        How many paths of each kind the result names. None is all of them.
    has_format_1
        Whether the lake may hold counts of that format.
    """

    config: Config
    run_id: str
    folders: dict[str, str]
    scratch: str
    erased: Collection[str] = ()
    withdrawals: list[Withdrawal] = field(default_factory=list)
    rereads: bool = False
    whole_lake: bool = False
    afresh: bool = False
    most_listed: int | None = None
    has_format_1: bool = False

    @classmethod
    def of(
        cls, transaction: Transaction, config: Config, most_listed: int | None = None
    ) -> "Night":
        """The run that this transaction is, on the lake as it stands."""
        snapshot = transaction.snapshot
        return cls(
            config,
            transaction.run["run_id"],
            {table.name: transaction.folder(table) for table in _WRITTEN_BY_TASKS},
            transaction.scratch,
            erased_hashes(snapshot),
            stored_withdrawals(snapshot),
            most_listed=most_listed,
            has_format_1=any(run["format_version"] == 1 for run in snapshot.history),
        )

    def with_moved_withdrawals(self, moved: Mapping[str, str]) -> "Night":
        """The run, with the withdrawals of these old paths under the new ones."""
        renamed = (replace(w, path=moved.get(w.path or "", w.path)) for w in self.withdrawals)
        return replace(self, withdrawals=list(renamed)) if moved else self

    def holds_readouts(self, path: str) -> bool:
        """Whether the settings name this file as one of readouts."""
        return bool(self.config.readouts and matches_any(path, self.config.readouts.files))

    @cached_property
    def counter(self) -> PieceCounter:
        """The counter that turns samples into pieces, with this run's settings."""
        return PieceCounter(self.config)

    @property
    def guard(self) -> Guard:
        """The protection of the tasks that read raw files."""
        return Guard(f"{self.scratch}/reading", self.config.stall_s)

    @property
    def staged_count(self) -> CountTask:
        """The count that leaves its pieces in `scratch`."""
        store = partial(write_parcels, self.scratch, PIECES_KIND)
        return CountTask(self.counter, store, self.erased, self.run_id, False, self.has_format_1)
