"""What every task of one run knows."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property, partial

from fatigue_udfs.config.root import Config
from fatigue_udfs.ingestion.count_task import CountTask
from fatigue_udfs.ingestion.guard import Guard
from fatigue_udfs.ingestion.merging import MERGED_TABLES
from fatigue_udfs.ingestion.parcels import write_parcels
from fatigue_udfs.lake.erased import erased_hashes
from fatigue_udfs.lake.schemas.counts import PIECES
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS, WITHHELD_PIECES
from fatigue_udfs.lake.schemas.runs import FINDINGS, RECORDINGS
from fatigue_udfs.lake.transaction import Transaction
from fatigue_udfs.lake.withdrawals import stored_withdrawals
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.planning.withdrawals import Withdrawal

PIECES_KIND, ARRIVALS_KIND = "pieces", "arrivals"
"""The parcels that go from the first counts to the vehicles' tasks."""

_WRITTEN_BY_TASKS = (
    RECORDINGS,
    FINDINGS,
    VEHICLE_RECORDINGS,
    PIECES,
    WITHHELD_PIECES,
    *MERGED_TABLES,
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

    @cached_property
    def counter(self) -> PieceCounter:
        """What turns samples into pieces."""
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
