"""The driver's side of the second task: share the vehicles out, and stage what the tasks wrote."""

import logging
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.counting.segment_sums import segments_miss_the_whole
from fatigue_udfs.errors import how_many
from fatigue_udfs.ingestion.checkpoints import MergeStarts
from fatigue_udfs.ingestion.counts import Counts
from fatigue_udfs.ingestion.engine import Engine
from fatigue_udfs.ingestion.first_counts import FirstCounts
from fatigue_udfs.ingestion.jobs import Job
from fatigue_udfs.ingestion.merging import MERGED_TABLES, MergeResult
from fatigue_udfs.ingestion.parcels import Parcel, ParcelFile, by_range
from fatigue_udfs.ingestion.settling import DayCount
from fatigue_udfs.ingestion.vehicle_task import Share, VehicleResult, VehicleTask
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.protocol import Replaced
from fatigue_udfs.lake.schemas.breakdown import BREAKDOWN_TABLES, EVENTS, PLACE_DAMAGE, REVERSALS
from fatigue_udfs.lake.schemas.counts import OPEN_COUNTS, PIECES, SEGMENT_DAMAGE, VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS, WITHHELD_PIECES
from fatigue_udfs.lake.schemas.periods import CHECKPOINTS, DAILY_DAMAGE, JOURNEY_DAMAGE
from fatigue_udfs.lake.schemas.readouts import READOUT_DAMAGE, READOUT_TABLES, READOUTS
from fatigue_udfs.lake.stored_files import StoredFile
from fatigue_udfs.lake.transaction import Transaction
from fatigue_udfs.planning.verdicts import GONE, Verdict

log = logging.getLogger(__name__)

TASK_VEHICLES = 250
_TASK_BYTES = 128 << 20
_TASK_WORK = 40_000
_VEHICLE_WORK = 20  # a vehicle's fixed cost, in recordings and spans
_READOUTS_SHARE = 0.1  # of a vehicle's cost, for one that has readouts and no new recording


def _splitters(vehicle_ids: Sequence[str], first: FirstCounts, slots: int) -> list[str]:
    """The first vehicle of each task but the first, so that the tasks have about equal work."""
    light = first.readouts.vehicle_ids - first.work.keys()
    shares = [_READOUTS_SHARE if vehicle_id in light else 1 for vehicle_id in vehicle_ids]
    costs = (first.work[v] + _VEHICLE_WORK * k for v, k in zip(vehicle_ids, shares, strict=True))
    work = list(accumulate(costs))
    size_bytes = sum(file.size_bytes for file in (*first.files, *first.readouts.files))
    tasks = int(
        max(sum(shares) // TASK_VEHICLES, work[-1] // _TASK_WORK, size_bytes // _TASK_BYTES)
    )
    tasks = slots * max(-(-tasks // slots), 1)
    places = {bisect_right(work, work[-1] * k / tasks) for k in range(1, tasks)}
    return [vehicle_ids[place] for place in sorted(places) if 0 < place < len(vehicle_ids)]


def _send(splitters: Sequence[str], files: Sequence[ParcelFile]) -> Iterator[tuple[int, Parcel]]:
    for parcel in (parcel for file in files for parcel in file):
        yield from by_range(parcel, parcel.rows["vehicle_id"], splitters)


def _stored_files(
    transaction: Transaction, vehicle_ids: Sequence[str], history: Mapping[str, int | None] | None,
    *, afresh: bool,
) -> dict[str, list[StoredFile]]:  # fmt: skip
    """By table, the files that tasks may need. Pieces and checkpoints are copied only on demand."""
    lake, scratch = transaction.snapshot.lake, transaction.scratch
    where = KeyFilter.of("vehicle_id", vehicle_ids)
    tables = [VEHICLE_RECORDINGS] if afresh else [VEHICLE_RECORDINGS, OPEN_COUNTS, WITHHELD_PIECES]
    tables += [READOUTS] * (transaction.snapshot.version(READOUTS) is not None)
    files = {table.name: lake.files(table, where, scratch) for table in tables}
    if not afresh:
        keys = () if history is None or history else ("vehicle_id", "checkpoint")
        files[CHECKPOINTS.name] = lake.files(CHECKPOINTS, where, scratch, keys)
        of_pieces = where if history is None else KeyFilter("vehicle_id", history, "start_ns")
        files[PIECES.name] = lake.files(PIECES, of_pieces, scratch)
    return files


def _shares(
    vehicle_ids: Sequence[str], splitters: Sequence[str], files: Mapping[str, Sequence[StoredFile]]
) -> list[Share]:
    """Each range's vehicles, and the files that reach into it."""
    ranges = range(len(splitters) + 1)
    members: list[list[str]] = [[] for _ in ranges]
    for vehicle_id in vehicle_ids:
        members[bisect_right(splitters, vehicle_id)].append(vehicle_id)
    reaching = [{name: list[StoredFile]() for name in files} for _ in ranges]
    for name, file in ((table, file) for table in files for file in files[table]):
        low, high = (file.bounds.get(f"{end}.vehicle_id") for end in ("min", "max"))
        last = len(splitters) if high is None else bisect_right(splitters, high)
        for k in range(bisect_right(splitters, low or ""), last + 1):
            reaching[k][name].append(file)
    return [Share(*pair) for pair in zip(members, reaching, strict=True)]


def _count_days(
    counts: Counts, jobs: Mapping[DayCount, Job]
) -> dict[DayCount, tuple[int, ...] | Verdict]:
    """Count again those of the tables' days that are still as they were."""
    now = counts.current_days(job.recording for job in jobs.values())
    by_path = {day.path: job for day, job in jobs.items() if now.get(day.path) == job.recording}
    numbers, failures = counts.recount(lambda paths: [[by_path[p]] for p in paths], by_path)
    return {day: failures.get(day.path) or numbers.get(day.path) or GONE for day in jobs}


def update_vehicles(
    engine: Engine, transaction: Transaction, task: VehicleTask, counts: Counts,
    first: FirstCounts, replanned: Collection[str],
) -> list[VehicleResult]:  # fmt: skip
    """Run the task on every vehicle that has news or is `replanned`.

    That takes one round, unless a task asks for something that only Spark's SQL can provide.
    """
    lake, night = transaction.snapshot.lake, task.night
    vehicle_ids = sorted({*first.work, *first.readouts.vehicle_ids, *replanned})
    staged = [*first.files, *first.readouts.files]
    is_direct = night.afresh or all(map(lake.has_plain_files, (PIECES, CHECKPOINTS)))
    history: dict[str, int | None] | None = None if is_direct else {}
    day_counts: dict[str, dict[DayCount, tuple[int, ...] | Verdict]] = defaultdict(dict)
    results: list[VehicleResult] = []
    if vehicle_ids:
        log.info("Merging %s", how_many(len(vehicle_ids), "vehicle"))
    while vehicle_ids:
        splitters = _splitters(vehicle_ids, first, engine.slots)
        files = _stored_files(transaction, vehicle_ids, history, afresh=night.afresh)
        shares = [
            replace(
                share,
                replanned={v for v in share.vehicle_ids if v in replanned},
                history=history and {v: history[v] for v in share.vehicle_ids if v in history},
                day_counts={
                    d: n for v in share.vehicle_ids for d, n in day_counts.get(v, {}).items()
                },
            )
            for share in _shares(vehicle_ids, splitters, files)
        ]
        senders = min(len(staged), max(engine.slots, len(shares)))
        inputs = [staged[k::senders] for k in range(senders)]
        done = engine.shuffle(partial(_send, splitters), inputs, task, shares, night.guard)
        results += done
        days = {v: jobs for result in done for v, jobs in result.needed_days.items()}
        needed = {v: since for result in done for v, since in result.needed_history.items()}
        if days:
            already = len(counts.stored)
            outcomes = _count_days(
                counts, {d: j for jobs in days.values() for d, j in jobs.items()}
            )
            staged += counts.stored[already:]
            for vehicle_id, jobs in days.items():
                day_counts[vehicle_id] |= {day: outcomes[day] for day in jobs}
        vehicle_ids = sorted({*days, *needed})
        if history is not None:
            history = {
                v: since for v, since in (history | needed).items() if v in days or v in needed
            }
    return results


def _warn_of_merges(results: Sequence[MergeResult], config: Config) -> None:
    of_segments, whole = (
        sum((result.damage.get(table.name, Counter()) for result in results), Counter[str]())
        for table in (SEGMENT_DAMAGE, VEHICLE_DAMAGE)
    )
    exponents = {name: context.exponent for name, context in resolve_contexts(config).items()}
    if message := segments_miss_the_whole(of_segments, whole, exponents):
        log.warning("%s", message)
    if unknown := sum(result.unknown_days for result in results):
        log.warning(
            "%s vehicle days are null in `daily_damage`, since format 1 counted across their "
            "midnight. `reprocess` fills them in from the raw files.",
            f"{unknown:,}",
        )


def stage_vehicles(
    transaction: Transaction, results: Sequence[VehicleResult], task: VehicleTask
) -> None:
    """Stage every table that the task wrote. A night that counts afresh replaces all their rows."""
    config, afresh = task.night.config, task.night.afresh
    starts = MergeStarts()
    for result in results:
        starts.update(result.starts)
    updated = KeyFilter.of("vehicle_id", (v for result in results for v in result.updated))
    of_days = KeyFilter("vehicle_id", starts.days, "end_ns")
    entries = {v: since for result in results for v, since in result.entries.replaced.items()}
    replaced: dict[str, Replaced] = {
        **dict.fromkeys((table.name for table in MERGED_TABLES), updated),
        **dict.fromkeys((DAILY_DAMAGE.name, EVENTS.name, PLACE_DAMAGE.name), of_days),
        JOURNEY_DAMAGE.name: KeyFilter("vehicle_id", starts.journeys, "end_ns"),
        REVERSALS.name: KeyFilter("vehicle_id", starts.reversals, "settled_ns"),
        READOUT_DAMAGE.name: updated,
        READOUTS.name: KeyFilter.of("path", task.void_readouts),
        CHECKPOINTS.name: KeyFilter.of("checkpoint", starts.dropped_checkpoints),
        VEHICLE_RECORDINGS.name: KeyFilter("vehicle_id", entries, "last_ns"),
    }
    for name in (PIECES.name, WITHHELD_PIECES.name):
        since = {v: time for result in results for v, time in result.replaced[name].items()}
        replaced[name] = KeyFilter("vehicle_id", since, "start_ns")
    written = [
        {**result.merged.files, **result.files, VEHICLE_RECORDINGS.name: result.entries.files}
        for result in results
    ]
    for table in (VEHICLE_RECORDINGS, PIECES, WITHHELD_PIECES, *MERGED_TABLES, *READOUT_TABLES):
        files = [file for by_table in written for file in by_table[table.name]]
        is_optional = table in (*BREAKDOWN_TABLES, WITHHELD_PIECES, *READOUT_TABLES)
        if files or not is_optional or transaction.snapshot.version(table) is not None:
            is_whole = afresh and table is not READOUTS  # those are facts, and no counts
            transaction.stage(table, files, "all" if is_whole else replaced[table.name])
    _warn_of_merges([result.merged for result in results], config)
