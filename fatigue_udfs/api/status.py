"""A lake's state and health, as a result."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fatigue_udfs.errors import how_many
from fatigue_udfs.lake.health import Check, Limits, health_checks, write_metrics
from fatigue_udfs.lake.left_out import left_out
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.status import lake_status
from fatigue_udfs.results import Result, frame_of, plain_dict
from fatigue_udfs.storage.locations import StrPath

_RUN_COLUMNS = ["command", "status", "finished_at", "files_counted", "files_quarantined"]


class Status(Result):
    """What a lake holds. `status["vehicles"]` gives one of the keys of `to_dict`."""

    def __init__(self, snapshot: Snapshot, runs: int) -> None:
        self._snapshot, self._facts = snapshot, lake_status(snapshot, runs)
        self.left_out = left_out(snapshot)

    def __getitem__(self, key: str) -> Any:
        return self._facts[key]

    def __repr__(self) -> str:
        return self._heading()[0]

    def to_frame(self) -> pd.DataFrame:
        """The latest runs."""
        return frame_of(self["runs"], "run_id")

    def to_dict(self) -> dict[str, Any]:
        """What `status --json` prints."""
        return plain_dict(**self._facts)

    def _heading(self) -> list[str]:
        size = f"{how_many(self['vehicles'], 'vehicle')}, {self['distance_km'] or 0:,.0f} km"
        return [f"{self['lake']}: {self['state']}; {size}.", *self["notes"]]

    def _shown(self) -> pd.DataFrame:
        return self.to_frame().filter(_RUN_COLUMNS)

    def check(
        self, *, max_age_hours: float = 36.0, silent_days: float = 7.0,
        max_silent_share: float = 0.05, max_jump: float = 3.0, max_model_age_days: float = 7.0,
    ) -> "Health":  # fmt: skip
        """Check the lake's health, with the limits of `status --check`."""
        limits = Limits(max_age_hours, silent_days, max_silent_share, max_jump, max_model_age_days)
        return Health(self, health_checks(self._snapshot, self["state"], limits))


@dataclass(frozen=True, eq=False)
class Health(Result):
    """A lake's checks, by name."""

    status: Status
    checks: dict[str, Check]

    @property
    def failed(self) -> list[str]:
        """The names of the checks that failed."""
        return [name for name, check in self.checks.items() if not check.passed]

    def to_frame(self) -> pd.DataFrame:
        """A row for each check."""
        return frame_of([{"check": n, **vars(check)} for n, check in self.checks.items()], "check")

    def to_dict(self) -> dict[str, Any]:
        """What `status --check --json` prints."""
        return self.status.to_dict() | plain_dict(checks=self.checks)

    def _heading(self) -> list[str]:
        return [f"{self.status['lake']}: {len(self.failed)} of {len(self.checks)} checks failed"]

    def write_metrics(self, path: StrPath) -> None:
        """Write the status and the checks as Prometheus text."""
        write_metrics(Path(path), self.status._snapshot, self.status._facts, self.checks)
