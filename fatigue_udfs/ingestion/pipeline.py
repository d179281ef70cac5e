"""One run of the nightly job."""

from collections.abc import Sequence
from dataclasses import replace

from fatigue_udfs.config.root import Config
from fatigue_udfs.ingestion.changes import plan_changes
from fatigue_udfs.ingestion.channel_units import agreed_units, channel_rows, in_units
from fatigue_udfs.ingestion.discovery import (
    RECOUNT,
    check_settings,
    discover,
    recently_modified,
    warn_of_new_breakdowns,
)
from fatigue_udfs.ingestion.engine import Engine
from fatigue_udfs.ingestion.findings import with_findings
from fatigue_udfs.ingestion.result import IngestResult, result_of
from fatigue_udfs.ingestion.staging import stage_changes, staged_counts
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.schemas.counts import CHANNELS, PIECES
from fatigue_udfs.lake.transaction import writing


def ingest(
    engine: Engine, sources: Sequence[str], lake: Lake, config: Config | None = None
) -> IngestResult:
    """Count what is new in the sources, and update those vehicles' tables in one transaction."""
    with writing(lake) as writer:
        snapshot, config = writer.snapshot, config or writer.snapshot.config
        with writer.transaction("ingest", config, engine.run, sources=sources) as transaction:
            check_settings(snapshot, config, RECOUNT)
            warn_of_new_breakdowns(snapshot, config)
            counts = staged_counts(engine, transaction, config)

            # Discover what is new, and count it into staged pieces.
            found = discover(snapshot, counts, sources)
            transaction.end_stage("discover")
            waiting = recently_modified(found.pending, config.settle_s)
            fresh = waiting | counts.count([r for r in found.pending if r.path not in waiting])
            transaction.end_stage("count")

            # Give each channel one unit, and each instant to one recording. Count again what
            # that changes, or what has new neighbours to be cleaned with.
            stored = snapshot.read(CHANNELS).to_pylist()
            units = agreed_units(config, stored, fresh.values())
            changes = plan_changes(snapshot, counts, in_units(fresh, units), found.known)
            changes = with_findings(changes, snapshot, counts.counter.plan, units)
            transaction.end_stage("resolve")

            # Merge the vehicles that changed into staged tables.
            unmigrated = not stored and any(snapshot.scan(PIECES, ["samples"]))
            has_format_1 = unmigrated or any(row["needs_reprocess"] for row in stored)
            channels = channel_rows(config, units, has_format_1=has_format_1)
            stage_changes(transaction, counts, changes, channels)
            transaction.end_stage("merge")

            # Leaving the block commits the run, and publishes it.
            result = result_of(transaction.run["run_id"], changes)
            result = replace(result, unchanged=found.unchanged, skipped=found.skipped)
            transaction.run |= found.run_columns | result.run_columns()
    return result
