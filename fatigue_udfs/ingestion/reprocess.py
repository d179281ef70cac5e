"""Counting again from the raw recordings."""

import logging
from collections.abc import Iterable
from dataclasses import replace

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.discovery import discover
from fatigue_udfs.ingestion.engine import Engine
from fatigue_udfs.ingestion.first_counts import MISSING
from fatigue_udfs.ingestion.night import Night
from fatigue_udfs.ingestion.pending import Pending
from fatigue_udfs.ingestion.pipeline import count_and_merge, writing_counts
from fatigue_udfs.ingestion.result import IngestResult
from fatigue_udfs.ingestion.search import Choice
from fatigue_udfs.ingestion.settings import changed_settings, check_settings
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.readouts import readout_vehicles
from fatigue_udfs.lake.runs import counting_config
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS
from fatigue_udfs.lake.snapshot import Snapshot, existing_lake

__all__ = ["Choice", "reprocess"]

log = logging.getLogger(__name__)


def require_vehicles(snapshot: Snapshot, vehicle_ids: Iterable[str]) -> None:
    """Refuse an id that no recording of the lake has."""
    where = KeyFilter.of("vehicle_id", vehicle_ids)
    parts = snapshot.scan(VEHICLE_RECORDINGS, ["vehicle_id"], where)
    recorded = {v for rows in parts for v in rows[0].unique().to_pylist()}
    if unknown := where.since.keys() - recorded - readout_vehicles(snapshot, where):
        raise ConfigError(f"The lake has no vehicle {first_few(sorted(unknown))}: check the id.")


def _unless_shrunken(pending: Pending) -> Pending:
    """A table's day that has lost rows since it was counted, as to a clean-up, is as if missing."""
    known, day = pending.known, pending.recording
    if known and day.source and (known["superseded"] or day.size_bytes < known["size_bytes"]):
        return replace(pending, is_missing=True)
    return pending


def _check_losses(number: int, some: Iterable[tuple[str, str]], *, allow_loss: bool) -> None:
    """Refuse to drop counted samples that no readable copy holds."""
    listed = ", ".join([f"{path} ({reason})" for path, reason in sorted(some)][:3])
    if number and not allow_loss:
        raise DataError(
            f"{number:,} counted recordings cannot be counted with the new settings, such as "
            f"{listed}. The lake is unchanged. Put them back, take them out with `withdraw`, or "
            "drop all their counts with --allow-loss."
        )
    if number:
        log.warning("Dropping the counts of %d recordings, such as %s.", number, listed)


def reprocess(
    engine: Engine, lake: Lake, config: Config | None = None, choice: Choice | None = None,
    *, allow_loss: bool = False, most_listed: int | None = None,
) -> IngestResult:  # fmt: skip
    """Recount the lake's recordings, or the chosen ones. New settings recount the lake afresh."""
    choice = choice or Choice()
    with writing_counts(engine, existing_lake(lake)) as writer:
        snapshot, config = writer.snapshot, counting_config(writer.snapshot.history, config)
        afresh = allow_loss or bool(changed_settings(snapshot.history, config))
        if any(choice):
            check_settings(snapshot, config, "reprocess the whole lake: name no vehicle or date")
            require_vehicles(snapshot, choice.vehicles)
            afresh = False
            if allow_loss:
                log.warning("--allow-loss drops nothing when a vehicle or a date is named.")
        with writer.transaction("reprocess", config, engine.run) as transaction:
            night = Night.of(transaction, config, most_listed)
            night = replace(night, rereads=True, whole_lake=not any(choice), afresh=afresh)
            counts = Counts(engine, night.staged_count, night.guard)
            due = discover(engine, snapshot, night, counts, [], choice).compared
            if any(choice) and not (due.batches or due.for_the_driver):
                raise ConfigError(
                    "No recording has samples in those UTC dates: check --since and --until."
                )
            if afresh and not allow_loss:
                due.for_the_driver = [*map(_unless_shrunken, due.for_the_driver)]
                if not due.copies:  # then the refusal need not wait for hours of counting
                    missing = ((path, MISSING) for path in due.lost)
                    _check_losses(due.lost_number, missing, allow_loss=False)
            result, results = count_and_merge(engine, transaction, night, counts, due)
            lost = {path: why for each in results for path, why in each.entries.lost.items()}
            number = sum(each.entries.lost_number for each in results)
            _check_losses(number, lost.items(), allow_loss=allow_loss)
    return result
