"""Each context's own constant-amplitude load, as a result."""

import logging
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fatigue_udfs.results import Result, frame_of, plain_dict
from fatigue_udfs.validation.evidence import PassEvidence, evidence_of
from fatigue_udfs.validation.fleet_loads import beyond_the_fleet
from fatigue_udfs.validation.rigs.benches import require_sine_loads
from fatigue_udfs.validation.rigs.programmes import Equivalent, equivalent_loads
from fatigue_udfs.validation.targets import Target, aimed_at, units_by_context

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Equivalents(Result):
    """The cycles and range that do a target's damage, for each context alone."""

    target: Target
    loads: list[Equivalent]
    evidence: PassEvidence
    warnings: tuple[str, ...]
    left_out: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Cycles and range by context, with the amplitude and the unit."""
        rows, units = frame_of(self.loads, "context"), units_by_context(self.target)
        return rows.assign(amplitude=rows["range"] / 2, unit=pd.Series(units, dtype=object))

    def to_dict(self) -> dict[str, Any]:
        """What `rig --each --json` prints."""
        return aimed_at(self.target.name, self.target.model_id, self.evidence.basis) | plain_dict(
            evidence=self.evidence.to_dict(),
            equivalents=self.to_frame().to_dict("index"),
            left_out=self.left_out,
        )

    def _heading(self) -> list[str]:
        return [f"Constant-amplitude loads for {self.target.name}.", self.evidence.summary]


def equivalents_of(target: Target, cycles: float | None, load_range: float | None) -> Equivalents:
    """The loads, with what a pass would show and a warning of ranges beyond the fleet's."""
    require_sine_loads(target)
    loads = equivalent_loads(target, cycles=cycles, load_range=load_range)
    ranges = {load.context: load.range for load in loads}
    warnings = tuple(beyond_the_fleet(ranges, target.fleet, "Give more cycles, or a lower range."))
    for warning in warnings:
        log.warning("%s", warning)
    evidence = evidence_of(target.claim, target.magnitudes)
    return Equivalents(target, loads, evidence, warnings, target.left_out)
