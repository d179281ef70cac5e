"""Staging the tables that are replaced by path, and saying what the tasks have noticed."""

import logging
from collections.abc import Mapping, Sequence

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import how_many
from fatigue_udfs.ingestion.engine import Engine
from fatigue_udfs.ingestion.first_counts import FirstCounts
from fatigue_udfs.ingestion.night import Night
from fatigue_udfs.ingestion.result import Tally
from fatigue_udfs.ingestion.shared_files import join_shared_files
from fatigue_udfs.ingestion.vehicle_entries import EntryChanges
from fatigue_udfs.ingestion.vehicle_task import VehicleResult
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS, WITHDRAWALS
from fatigue_udfs.lake.schemas.runs import FINDINGS, RECORDINGS
from fatigue_udfs.lake.transaction import Transaction
from fatigue_udfs.recordings.batch import POSITION
from fatigue_udfs.recordings.channel_units import position_column

log = logging.getLogger(__name__)


def _warn_of_lacking(changes: Sequence[EntryChanges], config: Config) -> None:
    for name in sorted({name for each in changes for name in each.lacking}):
        numbers, examples = zip(
            *(e.lacking[name] for e in changes if name in e.lacking), strict=True
        )
        if name in POSITION:
            column, lost = position_column(name, config), "their driving has no place"
            remedy = f"correct `columns.{name.strip('()')}`"
        else:
            column, lost = name, "its histograms and conditions get nothing from them"
            remedy = "give it under `channels`"
        log.warning(
            'There is no usable "%s" in %s, such as %s. The damage is counted, but %s. If '
            "the column has another name, %s, and run `reprocess`.",
            *(column, how_many(sum(numbers), "recording"), min(examples), lost, remedy),
        )


def _stage_moved_withdrawals(transaction: Transaction, moved: Mapping[str, str]) -> None:
    rows = transaction.snapshot.read(WITHDRAWALS).to_pylist() if moved else []
    if any(row["path"] in moved for row in rows):
        renamed = (row | {"path": moved.get(row["path"], row["path"])} for row in rows)
        transaction.stage(WITHDRAWALS, WITHDRAWALS.from_rows(renamed), "all")


def stage_ledger(
    engine: Engine, transaction: Transaction, night: Night, first: FirstCounts,
    results: Sequence[VehicleResult],
) -> Tally:  # fmt: skip
    """Stage `recordings` and `findings`. `first` has the rows that needed no vehicle's task."""
    ledger, changes = first.ledger, [result.entries for result in results]
    for each in changes:
        ledger.update(each.ledger)
    if updates := [file for each in changes for file in each.shared]:
        paths = {path for each in changes for path in each.shared_paths}
        stale = (path for each in changes for path, needs in each.shared_paths.items() if needs)
        where = KeyFilter.of("path", stale)
        stored = transaction.snapshot.lake.files(VEHICLE_RECORDINGS, where, night.scratch)
        for joined in join_shared_files(engine, night, updates, paths, stored, where):
            ledger.update(joined)
    by_path = KeyFilter.of("path", ledger.replaced)
    transaction.stage(RECORDINGS, ledger.recordings, "all" if night.whole_lake else by_path)
    of_counts = KeyFilter.of("stage", ["count"])
    transaction.stage(FINDINGS, ledger.findings, of_counts if night.whole_lake else by_path)
    moved = {old: new for each in changes for old, new in each.moved_withdrawals.items()}
    _stage_moved_withdrawals(transaction, moved | first.readouts.moved)
    _warn_of_lacking(changes, night.config)
    if erased := ledger.tally.numbers["wholly_erased"]:
        log.warning("%d recordings hold only erased vehicles: delete them.", erased)
    if recounted := sum(result.recounted for result in results):
        log.info(
            "Counted %s again, since new files adjoin or overlap them",
            how_many(recounted, "recording"),
        )
    ledger.tally.numbers.update(
        vehicles=sum(result.changed for result in results),
        vehicles_remerged=sum(result.remerged for result in results),
    )
    return ledger.tally
