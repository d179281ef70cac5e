"""A lake's state, for an operator or a monitor."""

from typing import Any

from fatigue_udfs.errors import DataError
from fatigue_udfs.lake import runs
from fatigue_udfs.lake.lock import is_held
from fatigue_udfs.lake.protocol import CATALOG
from fatigue_udfs.lake.query import ROWS, scan, sums
from fatigue_udfs.lake.schemas.counts import CHANNELS, VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.ledger import WITHDRAWALS
from fatigue_udfs.lake.schemas.models import OBJECTIVES
from fatigue_udfs.lake.schemas.runs import FINDINGS, RECORDINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.withdrawals import described

_STATUSES = ("counted", "duplicate", "quarantined", "deferred", "withdrawn", "snippet")
_NOT_COUNTED = ["quarantined", "deferred", "withdrawn", "snippet", "duplicate"]
"""Those that need an operator come first."""


def _state(snapshot: Snapshot) -> str:
    if not all(run["finished_at"] for run in snapshot.history):
        held = None if str(snapshot).startswith(CATALOG) else is_held(snapshot.lake.location)
        return "interrupted" if held is False else "running"
    counts = [run for run in snapshot.history if run["command"] in runs.COUNTING_COMMANDS]
    return "ok" if not counts or counts[-1]["status"] == "succeeded" else str(counts[-1]["status"])


def _contents(snapshot: Snapshot) -> dict[str, Any]:
    files = sums(snapshot, RECORDINGS, ["status"], [ROWS, "repeated_samples"])
    not_counted = scan(snapshot, RECORDINGS, ["path", "status", "reason"], {"status": _NOT_COUNTED})
    findings = sums(snapshot, FINDINGS, ["kind"], [ROWS])[ROWS]
    damage = snapshot.read(VEHICLE_DAMAGE, ["vehicle_id", "distance_km", "samples"]).to_pandas()
    vehicles = damage.groupby("vehicle_id").max()
    model_ids = snapshot.read(OBJECTIVES, ["model_id"])["model_id"].to_pylist()
    changes = [run["command"] for run in runs.changes_after(snapshot.history)]
    channels, notes = snapshot.read(CHANNELS).to_pylist(), []
    if len(vehicles) and not channels:
        notes.append("The lake has no days, journeys or units yet. The next `ingest` adds them.")
    if unknown := ", ".join(row["channel"] for row in channels if row["needs_reprocess"]):
        notes.append(f"Format 1 did not store the unit of {unknown}. `reprocess` fills it in.")
    model = {"model_id": model_ids[0], "up_to_date": changes[-1:] == ["fit"]} if model_ids else None
    return {
        "vehicles": len(vehicles),
        "distance_km": float(vehicles["distance_km"].sum()),
        "samples": int(vehicles["samples"].sum()),
        "repeated_samples": int(files["repeated_samples"].sum()),
        "files": dict.fromkeys(_STATUSES, 0) | files[ROWS].to_dict(),
        "not_counted": sorted(
            (row for rows in not_counted for row in rows.to_pylist()),
            key=lambda row: (_NOT_COUNTED.index(row["status"]), row["path"]),
        ),
        "findings": findings.sort_values(ascending=False, kind="stable").to_dict(),
        "withdrawals": [
            f"{described(row)} ({row['reason']})" for row in snapshot.read(WITHDRAWALS).to_pylist()
        ],
        "model": model,
        "notes": notes,
    }


def lake_status(snapshot: Snapshot, last_runs: int = 10) -> dict[str, Any]:
    """What `status --json` prints. `state` is ok, running, interrupted or failed."""
    state, history = _state(snapshot), snapshot.history
    try:
        contents = _contents(snapshot.as_recorded())
    except DataError as error:  # a monitor must still learn of a killed run
        if state == "ok":
            raise
        contents = dict.fromkeys(
            ("vehicles", "distance_km", "samples", "repeated_samples", "model")
        )
        contents |= {"files": {}, "not_counted": [], "findings": {}, "withdrawals": []}
        contents |= {"notes": [str(error)]}
    return {
        "lake": str(snapshot),
        "state": state,
        "format_version": max((run["format_version"] for run in history), default=None),
        **contents,
        "runs": [
            {name: value for name, value in run.items() if name != "config"}
            | {"stage_seconds": dict(run["stage_seconds"] or ())}
            for run in history[::-1][:last_runs]
        ],
    }
