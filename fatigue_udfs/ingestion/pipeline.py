"""One run of the nightly job. `reprocess` and `withdraw` take the same steps."""

import logging
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import how_many
from fatigue_udfs.ingestion.channel_units import (
    CENSUS_COLUMNS,
    Census,
    agreed_units,
    channel_rows,
    take_census,
    units_stand,
)
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.discovery import discover, engine_for, ledger_shares
from fatigue_udfs.ingestion.engine import Engine
from fatigue_udfs.ingestion.first_counts import FirstCounts, count_batch, first_counts
from fatigue_udfs.ingestion.ledger_stage import stage_ledger
from fatigue_udfs.ingestion.migration import split_ledger_by_vehicle
from fatigue_udfs.ingestion.night import Night
from fatigue_udfs.ingestion.result import IngestResult
from fatigue_udfs.ingestion.search import Compared
from fatigue_udfs.ingestion.settings import RECOUNT, check_settings, warn_of_new_breakdowns
from fatigue_udfs.ingestion.vehicle_stage import stage_vehicles, update_vehicles
from fatigue_udfs.ingestion.vehicle_task import VehicleResult, VehicleTask
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.readouts import readout_vehicles
from fatigue_udfs.lake.runs import counting_config
from fatigue_udfs.lake.schemas.counts import CHANNELS
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS
from fatigue_udfs.lake.transaction import Transaction, Writer, writing
from fatigue_udfs.lake.units import Units
from fatigue_udfs.pieces.class_widths import warn_of_unsuitable_widths
from fatigue_udfs.recordings.listing import Skip

log = logging.getLogger(__name__)


def ingest(
    engine: Engine, sources: Sequence[str], lake: Lake, config: Config | None = None,
    *, most_listed: int | None = None,
) -> IngestResult:  # fmt: skip
    """Count what is new in the sources, and update those vehicles' tables in one transaction."""
    with writing_counts(engine, lake) as writer:
        snapshot, config = writer.snapshot, counting_config(writer.snapshot.history, config)
        with writer.transaction("ingest", config, engine.run, sources=sources) as transaction:
            check_settings(snapshot, config, RECOUNT)
            warn_of_new_breakdowns(snapshot, config)
            night = Night.of(transaction, config, most_listed)
            counts = Counts(engine, night.staged_count, night.guard)
            discovery = discover(engine, snapshot, night, counts, sources)
            transaction.run |= discovery.run_columns
            result, _ = count_and_merge(engine, transaction, night, counts, discovery.compared)
    return result  # leaving the block has committed the run, and published it


@contextmanager
def writing_counts(engine: Engine, lake: Lake) -> Iterator[Writer]:
    """Lock the lake, and bring its ledger to this release's format."""
    with writing(lake) as writer:
        split_ledger_by_vehicle(engine, writer)
        yield writer


def count_and_merge(
    engine: Engine, transaction: Transaction, night: Night, counts: Counts, due: Compared,
    replanned: Collection[str] = (),
) -> tuple[IngestResult, list[VehicleResult]]:  # fmt: skip
    """Stage all that follows from reading what is `due`, and from planning some vehicles again."""
    transaction.end_stage("discover")

    # Read and count each file, in tasks that know nothing of the lake.
    first = _count(engine, night, counts, due)
    transaction.end_stage("count")

    # Give each channel one unit. If that changes, it does so for every vehicle.
    stored_channels = transaction.snapshot.read(CHANNELS).to_pylist()
    units, channels, everyone = _units(engine, transaction, night, first, bool(replanned))
    merges_all = channels != stored_channels and not night.afresh
    transaction.end_stage("resolve")

    # Plan, count again and merge, in the task that has each vehicle.
    stored_units = {row["channel"]: row["unit"] for row in channels}
    night = night.with_moved_withdrawals(first.readouts.moved)
    task = VehicleTask(night, units, stored_units, merges_all, first.readouts.void)
    if night.config.readouts:
        of_void = (
            None if night.whole_lake or merges_all else KeyFilter.of("path", task.void_readouts)
        )
        first.readouts.vehicle_ids |= readout_vehicles(transaction.snapshot, of_void)
    replanned = {*replanned, *everyone}
    results = update_vehicles(engine, transaction, task, counts, first, replanned)
    if results or night.afresh:
        stage_vehicles(transaction, results, task)
        if channels != stored_channels:
            transaction.stage(CHANNELS, CHANNELS.from_rows(channels), "all")
    tally = stage_ledger(engine, transaction, night, first, results)
    transaction.end_stage("merge")

    tally.numbers.update(
        unchanged=due.unchanged,
        skipped=due.skipped.numbers.total(),
        unreadable_folders=due.skipped.numbers[Skip.UNREADABLE],
    )
    result = tally.result(night.run_id)
    transaction.run |= result.run_columns()
    return result, results


def _count(engine: Engine, night: Night, counts: Counts, due: Compared) -> FirstCounts:
    recordings = sum(batch.recordings for batch in due.batches) + len(due.for_the_driver)
    large = (each.recording for each in due.for_the_driver if not each.recording.source)
    megabytes = (sum(b.size_bytes for b in due.batches) + sum(r.size_bytes for r in large)) / 1e6
    if recordings:
        size = f" ({megabytes:,.0f} MB)" if megabytes >= 1 else ""
        log.info("Counting %s%s", how_many(recordings, "recording"), size)
    first = FirstCounts()
    first.ledger.tally.most_listed = night.most_listed
    for part in engine.run(partial(count_batch, night), due.batches, night.guard):
        first.update(part)
    if due.for_the_driver:
        first.update(first_counts(night, counts, due.for_the_driver))
    if not isinstance(first.largest_ranges, float):
        warn_of_unsuitable_widths(night.counter.cases, first.largest_ranges)
    return first


def _units(
    engine: Engine, transaction: Transaction, night: Night, first: FirstCounts, withdraws: bool
) -> tuple[Units, list[Row], Collection[str]]:
    """The fleet's units, the rows of `channels`, and the vehicles that a change concerns."""
    snapshot, config, census = transaction.snapshot, night.config, Census()
    stored = snapshot.read(CHANNELS).to_pylist()
    votes_lost = withdraws or night.whole_lake or bool(first.outvoted)
    if not night.afresh:
        if units_stand(config, stored, first.votes, votes_lost):
            return {row["channel"]: row["unit"] for row in stored}, stored, ()
        files = snapshot.lake.files(VEHICLE_RECORDINGS, None, night.scratch, CENSUS_COLUMNS)
        task = partial(take_census, first.outvoted, night.whole_lake, night.withdrawals)
        for part in engine_for(files, engine).run(task, ledger_shares(files, engine)):
            census.update(part)
    units = agreed_units(config, census.votes + first.votes)
    for row in (row for row in stored if row["unit"] and not night.afresh):
        if units.get(name := row["channel"]) not in (None, row["unit"]):
            log.warning(
                'The fleet\'s unit of "%s" changes from %s to %s, which most samples now state. '
                "The other recordings are quarantined, and their counts are kept. If that is "
                "wrong, `withdraw` the new files.",
                *(name, row["unit"], units[name]),
            )
    channels = channel_rows(config, units, has_format_1=census.has_format_1)
    return units, channels, census.vehicle_ids if channels != stored else ()
