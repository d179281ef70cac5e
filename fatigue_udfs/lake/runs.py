"""Rows of the `runs` table, which also hold the lake's format version and configuration."""

import uuid
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

from fatigue_udfs import __version__
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import SetupError
from fatigue_udfs.lake.schemas.columns import FORMAT_VERSION

Run = dict[str, Any]

COUNTING_COMMANDS = ("ingest", "reprocess", "withdraw")


def started(command: str, config: Config) -> Run:
    """The row of a run that starts now."""
    now = datetime.now(UTC)
    return {
        "run_id": f"{now:%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:8]}",
        "command": command,
        "status": "running",
        "started_at": now,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "config": config.model_dump_json(),
    }


def end_stage(run: Run, stage: str) -> None:
    """Give this stage the run's time that no earlier stage has."""
    stages = dict(run.get("stage_seconds") or ())
    seconds = (datetime.now(UTC) - run["started_at"]).total_seconds() - sum(stages.values())
    run["stage_seconds"] = [*(stages | {stage: stages.get(stage, 0) + seconds}).items()]


def finished(run: Run, status: str, **columns: Any) -> Run:
    """The run's row as it is written when the run ends."""
    return {**run, "status": status, "finished_at": datetime.now(UTC), **columns}


def checked_history(rows: Iterable[Run], lake: str) -> list[Run]:
    """The runs, the earliest first. A lake that a later release has changed is refused."""
    history = sorted(rows, key=lambda run: (run["sequence"] or 0, run["started_at"]))
    for run in history:
        if run["format_version"] > FORMAT_VERSION:
            raise SetupError(
                f"{lake} has format {run['format_version']}, and this fleet-fatigue knows "
                f"{FORMAT_VERSION}: upgrade to {run['package_version']} or later."
            )
    return history


def changes_after(history: Sequence[Run], run_id: str | None = None) -> list[Run]:
    """The runs, after that one if any is named, that changed a vehicle's data or fitted it."""
    start = next((k + 1 for k, run in enumerate(history) if run["run_id"] == run_id), 0)
    return [run for run in history[start:] if run["status"] == "succeeded" and run["vehicles"]]


def config_of(run: Run) -> Config:
    """The configuration that a run used."""
    config = Config.model_validate_json(run["config"])
    return config if run["format_version"] >= 3 else _with_rpm(config, "deg/s")


def _with_rpm(config: Config, unit: str | None) -> Config:
    return config.model_copy(update={"units": config.units.model_copy(update={"rpm": unit})})


def counting_config(history: Sequence[Run], given: Config | None) -> Config:
    """The settings to count with. Unless they say otherwise, rpm stays in the lake's unit."""
    stored = lake_config(history)
    return _with_rpm(given, given.units.rpm or stored.units.rpm) if given else stored


def lake_config(history: Sequence[Run]) -> Config:
    """The configuration of the latest count, for a command that is given none.

    A lake that holds only a model of magnitudes has that of its latest fit.
    """
    counts = [run for run in history if run["command"] in COUNTING_COMMANDS]
    counts = [run for run in counts if run["status"] == "succeeded"] or counts
    counts = counts or [r for r in history if (r["command"], r["status"]) == ("fit", "succeeded")]
    return config_of(counts[-1]) if counts else Config()
