"""Keeping schedules in the lake, and reading them back. No JVM."""

from collections.abc import Mapping
from dataclasses import fields
from datetime import UTC, datetime
from typing import Any

from pydantic import TypeAdapter

from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.schedules import SCHEDULE_CONTEXTS, SCHEDULE_TRACKS, SCHEDULES
from fatigue_udfs.lake.snapshot import AnyLake, Snapshot, existing_lake, snapshot_of
from fatigue_udfs.lake.transaction import writing
from fatigue_udfs.lake.units import channel_units, context_units
from fatigue_udfs.validation.evidence import PassEvidence
from fatigue_udfs.validation.lake_model import require_lake_units
from fatigue_udfs.validation.schedules.result import ContextGap, Schedule, TrackLaps

_TOTALS = ("laps", "duration_s", "distance_km", "acceleration_factor")
_EVIDENCE = TypeAdapter(PassEvidence)

LATEST = "latest"


def store_schedule(lake: AnyLake, schedule: Schedule) -> str:
    """Add a schedule to the lake's, for the report, `place` and a sign-off.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    schedule
        What `plan_schedule` returned.

    Returns
    -------
    str
        The id of the run that holds it.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> target = validation.lake_target("demo/lake", bound=True).only(["b4_FZ_f45"])
    >>> tracks = validation.count_tracks("demo/tracks/potholes.parquet", target)
    >>> schedule = validation.plan_schedule(tracks, target)
    >>> run_id = store_schedule("demo/lake", schedule)
    >>> validation.stored_schedule("demo/lake", run_id).laps == schedule.laps
    True
    """
    with writing(existing_lake(lake)) as writer:
        config = writer.snapshot.config
        units = context_units(config, channel_units(writer.snapshot))
        with writer.transaction("schedule", config) as transaction:
            keys = {"run_id": transaction.run["run_id"], "vehicle_id": schedule.vehicle_id}
            for table, parts in (
                (SCHEDULE_TRACKS, [vars(track) for track in schedule.tracks]),
                (
                    SCHEDULE_CONTEXTS,
                    [vars(c) | {"unit": units.get(c.context)} for c in schedule.contexts],
                ),
            ):
                rows = ({**keys, "position": k, **part} for k, part in enumerate(parts, 1))
                transaction.stage(table, table.from_rows(rows))
            totals = {name: getattr(schedule, name) for name in _TOTALS}
            row = {**vars(schedule), **keys, **totals, "created_at": datetime.now(UTC)}
            if evidence := schedule.evidence:
                row |= {"plan_id": evidence.plan_id, "shows": evidence.summary}
                row["evidence"] = _EVIDENCE.dump_json(evidence).decode()
            transaction.stage(SCHEDULES, SCHEDULES.from_rows([row]))
    return str(keys["run_id"])


def _values(kind: Any, row: dict[str, Any]) -> dict[str, Any]:
    return {field.name: row[field.name] for field in fields(kind) if field.name in row}


def _parts(lake: Snapshot, table: Table, kind: Any, run_id: str) -> tuple[Any, ...]:
    rows = lake.read(table).sort_by("position").to_pylist()
    return tuple(kind(**_values(kind, row)) for row in rows if row["run_id"] == run_id)


def stored_schedule(lake: AnyLake, run_id: str | None = None) -> Schedule | None:
    """Read a schedule back from the lake.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    run_id
        The run that stored it. The default is the latest.

    Returns
    -------
    Schedule or None
        None if the lake has none.

    Examples
    --------
    >>> stored_schedule("demo/lake").meets_target
    True
    """
    opened = snapshot_of(lake)
    rows = {row["run_id"]: row for row in opened.read(SCHEDULES).sort_by("created_at").to_pylist()}
    if run_id is not None and run_id not in rows:
        raise ConfigError(f"{opened} has no schedule {run_id}. It has {first_few(rows) or 'none'}.")
    if not rows:
        return None
    run_id = run_id or list(rows)[-1]
    parts = {
        "tracks": _parts(opened, SCHEDULE_TRACKS, TrackLaps, run_id),
        "contexts": _parts(opened, SCHEDULE_CONTEXTS, ContextGap, run_id),
        "warnings": tuple(rows[run_id]["warnings"]),
        "evidence": (stored := rows[run_id]["evidence"]) and _EVIDENCE.validate_json(stored),
    }
    return Schedule(**_values(Schedule, rows[run_id] | parts))


def schedule_run_id(lake: Snapshot, name: str) -> str:
    """The run of the schedule that a user names, by that id or as `latest`."""
    run_ids = lake.read(SCHEDULES, ["run_id", "created_at"]).sort_by("created_at")[0].to_pylist()
    if not run_ids:
        raise ConfigError(f"{lake} has no schedule yet: run `fleet-fatigue schedule`.")
    if name not in (LATEST, *run_ids):
        raise ConfigError(f"{lake} has no schedule {name}. It has {first_few(run_ids)}.")
    return str(run_ids[-1]) if name == LATEST else name


def schedule_magnitudes(
    lake: Snapshot, run_id: str, exponents: Mapping[str, float | None]
) -> dict[str, float]:
    """What a stored schedule achieves in those contexts that it counted with these exponents."""
    rows = lake.read(SCHEDULE_CONTEXTS, ["run_id", "context", "unit"]).to_pylist()
    units = {row["context"]: row["unit"] for row in rows if row["run_id"] == run_id}
    require_lake_units(lake, units, f"schedule {run_id}", "schedule")
    gaps = _parts(lake, SCHEDULE_CONTEXTS, ContextGap, run_id)
    return {g.context: g.achieved_magnitude for g in gaps if exponents.get(g.context) == g.exponent}
