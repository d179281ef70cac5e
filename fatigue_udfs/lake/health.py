"""The conditions on which a monitor should wake someone, and the same as Prometheus metrics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.lake.query import ROWS, scan, sums
from fatigue_udfs.lake.runs import COUNTING_COMMANDS, Run
from fatigue_udfs.lake.schemas.counts import OPEN_COUNTS
from fatigue_udfs.lake.schemas.runs import FINDINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.recordings.columns import DAY_NS

_EARLIER_RUNS = 14
_FEWEST_IN_A_JUMP = 5
_RETIRED_AFTER = 4
"""A vehicle that has been silent for so many times `silent_days` no longer counts."""


@dataclass(frozen=True)
class Limits:
    """When a check fails. `status` has a flag for each."""

    max_age_hours: float
    silent_days: float
    max_silent_share: float
    max_jump: float
    max_model_age_days: float


@dataclass(frozen=True)
class Check:
    """One condition: whether it holds, the figure that decides, and what was found."""

    passed: bool
    value: float | None
    message: str
    vehicle_ids: list[str] = field(default_factory=list)


def _last_run(state: str) -> Check:
    passed = state in ("ok", "running")
    remedy = "" if passed else " See its message in `runs`, and run `ingest` again."
    return Check(passed, None, f"The lake's state is {state}.{remedy}")


def _age(nights: Sequence[Run], now: datetime, limits: Limits) -> Check:
    if not nights:
        return Check(False, None, "No `ingest` has succeeded yet.")
    hours = (now - nights[-1]["finished_at"]).total_seconds() / 3600
    message = f"The last `ingest` succeeded {hours:,.1f} h ago (limit {limits.max_age_hours:g})."
    return Check(hours <= limits.max_age_hours, hours, message)


def _silence(snapshot: Snapshot, nights: Sequence[Run], now: datetime, limits: Limits) -> Check:
    """A vehicle is heard when its last sample was taken.

    A fleet may upload weeks late, so the present is the latest such time that is not in the
    future, moved on by the time since anything was last counted.
    """
    rows = scan(
        snapshot, OPEN_COUNTS, ["vehicle_id", "end_ns"], {"segment": None, "own_clock": False}
    )
    heard = {row["vehicle_id"]: row["end_ns"] for part in rows for row in part.to_pylist()}
    now_ns = int(now.timestamp() * 1e9)
    latest_ns = max((time for time in heard.values() if time <= now_ns), default=now_ns)
    counted = max((run["finished_at"] for run in nights if run["files_counted"]), default=now)
    idle_days = (now - counted).total_seconds() / 86_400
    behind = {vehicle: (latest_ns - time) / DAY_NS for vehicle, time in heard.items()}
    active = [v for v, days in behind.items() if days <= _RETIRED_AFTER * limits.silent_days]
    silent = sorted(v for v in active if behind[v] + idle_days > limits.silent_days)
    share = len(silent) / max(len(active), 1)
    message = (
        f"{len(silent):,} of {len(active):,} vehicles have been silent for over "
        f"{limits.silent_days:g} days (limit {100 * limits.max_silent_share:g}%)"
        f"{': ' + first_few(silent, 3) if silent else ''}."
    )
    return Check(share <= limits.max_silent_share, share, message, silent)


def _jump(what: str, nights: Sequence[Run], numbers: Mapping[str, int], limits: Limits) -> Check:
    """The last night that read anything, against the rate per file of the nights before it."""

    def files(run: Run) -> int:
        return sum(run[f"files_{kind}"] or 0 for kind in ("counted", "duplicate", "quarantined"))

    read = [run for run in nights if files(run)][-1 - _EARLIER_RUNS :]
    if len(read) < 2:
        return Check(True, None, f"There is no earlier night to compare {what} with.")
    *earlier, last = read
    rate = sum(numbers.get(run["run_id"], 0) for run in earlier) / sum(map(files, earlier))
    latest, usual = numbers.get(last["run_id"], 0), rate * files(last)
    message = (
        f"The last night had {latest:,} {what}, where {usual:,.1f} are usual "
        f"(limit {limits.max_jump:g} times that)."
    )
    return Check(latest < _FEWEST_IN_A_JUMP or latest <= limits.max_jump * usual, latest, message)


def _reading(nights: Sequence[Run]) -> Check:
    """The last night that had anything to read must have read some of it."""

    def lost(run: Run) -> int:
        return int((run["files_unreadable"] or 0) + (run["files_quarantined"] or 0))

    def read(run: Run) -> int:
        return int((run["files_counted"] or 0) + (run["files_duplicate"] or 0))

    last = next((run for run in reversed(nights) if lost(run) or read(run)), None)
    if not last:
        return Check(True, None, "No night has had a file to read.")
    unreadable = last["files_unreadable"] or 0
    message = (
        f"The last night that had new files read {read(last):,}, quarantined "
        f"{last['files_quarantined'] or 0:,}, and could not get {unreadable:,} from storage."
    )
    has_read_nothing = not read(last) and (unreadable or not any(map(read, nights)))
    is_blind = has_read_nothing or (lost(last) >= _FEWEST_IN_A_JUMP and lost(last) > read(last))
    return Check(not is_blind, unreadable, message)


def _model(done: Sequence[Run], now: datetime, limits: Limits) -> Check:
    fits = [k for k, run in enumerate(done) if run["command"] == "fit"]
    if not fits:
        return Check(True, None, "No model has been fitted.")
    newer = [r for r in done[fits[-1] :] if r["command"] in COUNTING_COMMANDS and r["vehicles"]]
    days = (now - newer[0]["finished_at"]).total_seconds() / 86_400 if newer else 0.0
    message = (
        f"The model lacks driving that was counted {days:,.1f} days ago "
        f"(limit {limits.max_model_age_days:g}). `fit` renews it."
        if newer
        else "The model has all that is counted."
    )
    return Check(days <= limits.max_model_age_days, days, message)


def health_checks(
    snapshot: Snapshot, state: str, limits: Limits, now: datetime | None = None
) -> dict[str, Check]:
    """Every check, by name. `state` is that of `lake_status`."""
    now = now or datetime.now(UTC)
    done = [run for run in snapshot.history if run["status"] == "succeeded"]
    nights = [run for run in done if run["command"] == "ingest"]
    quarantined = {run["run_id"]: run["files_quarantined"] or 0 for run in nights}
    checks = {
        "last_run": _last_run(state),
        "age": _age(nights, now, limits),
        "quarantined": _jump("quarantined files", nights, quarantined, limits),
        "reading": _reading(nights),
        "model": _model(done, now, limits),
    }
    try:
        findings = sums(snapshot, FINDINGS, ["run_id"], [ROWS], {"stage": "count"})[ROWS]
        checks["findings"] = _jump("findings", nights, findings.to_dict(), limits)  # type: ignore[arg-type]
        checks["silent_vehicles"] = _silence(snapshot, nights, now, limits)
    except DataError as error:
        checks["tables"] = Check(False, None, str(error))
    return checks


def write_metrics(
    path: Path, snapshot: Snapshot, status: Mapping[str, Any], checks: Mapping[str, Check]
) -> None:
    """Replace a file of Prometheus text in one step, as the node exporter's collector needs."""
    from prometheus_client import CollectorRegistry, Gauge, write_to_textfile

    registry = CollectorRegistry()

    def gauge(name: str, meaning: str, values: Any, label: str | None = None) -> None:
        labels = ["lake", *filter(None, [label])]
        metric = Gauge(f"fleet_fatigue_{name}", meaning, labels, registry=registry)
        for key, value in values.items() if label else [(None, values)]:
            if value is not None:
                metric.labels(*[status["lake"], key][: len(labels)]).set(value)

    last = {run["command"]: run for run in snapshot.history if run["status"] == "succeeded"}
    ends = {command: run["finished_at"].timestamp() for command, run in last.items()}
    stages = dict(last.get("ingest", {}).get("stage_seconds") or ())
    gauge(
        "check_passed", "1 if the check passes", {n: c.passed for n, c in checks.items()}, "check"
    )
    gauge(
        "check_value", "The figure that decides", {n: c.value for n, c in checks.items()}, "check"
    )
    gauge("last_success_timestamp_seconds", "When a command last succeeded", ends, "command")
    gauge("stage_seconds", "The last ingestion's time by stage", stages, "stage")
    gauge("recordings", "Recordings by status", status["files"], "status")
    gauge("findings", "Findings by kind", status["findings"], "kind")
    gauge("vehicles", "Vehicles counted", status["vehicles"])
    gauge("distance_km", "Distance counted", status["distance_km"])
    gauge("samples", "Samples counted", status["samples"])
    write_to_textfile(str(path), registry)
