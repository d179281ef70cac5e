"""A rig programme as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fatigue_udfs.results import Result, drawn, frame_of, plain, plain_dict
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.evidence import PassEvidence
from fatigue_udfs.validation.rigs.sines import SineBlock, stretches
from fatigue_udfs.validation.targets import (
    Gap,
    aimed_at,
)

if TYPE_CHECKING:
    import pandas as pd

    from fatigue_udfs.report import Chart


@dataclass(frozen=True)
class RigProgramme(Result):
    """Sine blocks for a test rig.

    Attributes
    ----------
    target
        The target's name.
    axes
        What the rig loads.
    channels
        Each drive channel's factor on each of the `axes`.
    blocks
        One pass, with ranges and means in the channels' unit.
    repeats
        How many passes are played.
    frequency_hz
        Of a block that is not slowed.
    points_per_cycle
        In the drive file.
    contexts
        The count of the whole, against the target.
    units
        The channels whose unit the lake or the settings speak of, with None where the lake knows
        none.
    weights
        Each context's, on the channels.
    evidence
        What parts that pass would show.
    warnings
        What the user should know before relying on it.
    model_id
        The fleet's model that the target is from.
    left_out
        The withdrawals and rejected signals that the target goes without.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> from fatigue_udfs import Config
    >>> config = Config(contexts={"b4_X": {"weights": {"x": 1}, "exponent": 4}})
    >>> target = validation.Target({"b4_X": 100.0}, {"b4_X": 4})
    >>> programme = validation.plan_rig(target, validation.RigSettings(cycles=[10_000]), config)
    >>> programme.cycles, round(programme.duration_s)
    (10000, 2000)
    """

    target: str
    axes: tuple[str, ...]
    channels: Mapping[str, tuple[float, ...]]
    blocks: tuple[SineBlock, ...]
    repeats: int
    frequency_hz: float
    points_per_cycle: int
    contexts: tuple[Gap, ...]
    units: Mapping[str, str | None] = field(default_factory=dict)
    weights: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    evidence: PassEvidence | None = None
    warnings: tuple[str, ...] = ()
    model_id: str | None = None
    left_out: tuple[str, ...] = ()

    @property
    def peaks(self) -> dict[str, float]:
        """The largest absolute load of each channel."""
        samples = np.vstack([part for part, _ in stretches(self.blocks, self.points_per_cycle)])
        return {name: float(np.abs(samples @ row).max()) for name, row in self.channels.items()}

    @property
    def cycles(self) -> int:
        """Cycles of the whole test."""
        return self.repeats * sum(block.cycles for block in self.blocks)

    @property
    def step_s(self) -> float:
        """Time between two samples of the drive."""
        return 1 / (self.frequency_hz * self.points_per_cycle)

    @property
    def samples(self) -> int:
        """Samples of one pass."""
        return sum(len(part) * n for part, n in stretches(self.blocks, self.points_per_cycle))

    @property
    def duration_s(self) -> float:
        """Time of the whole test."""
        return self.repeats * self.samples * self.step_s

    def write(self, path: StrPath, unit: str | None = None) -> None:
        """Write one pass of the drive, as .csv, or as .rsp or .drv for RPC III."""
        from fatigue_udfs.validation.rigs.drives import write_drive

        write_drive(self, path, unit)

    def to_frame(self) -> "pd.DataFrame":
        """The blocks of one pass, with the range and the mean on each axis."""
        rows = []
        for number, block in enumerate(self.blocks, 1):
            row: dict[str, float] = {"block": number, "cycles": block.cycles}
            for axis, size, mean in zip(self.axes, block.ranges, block.means, strict=True):
                row |= {f"range of {axis}": size, f"mean of {axis}": mean}
            frequency_hz = self.frequency_hz / block.slowdown
            rows.append(row | {"phase_deg": block.phase_deg, "frequency_hz": frequency_hz})
        return frame_of(rows, "block")

    def to_dict(self) -> dict[str, Any]:
        """What `rig --json` prints."""
        result = plain(self)
        for block in result["blocks"]:
            block["frequency_hz"] = self.frequency_hz / block["slowdown"]
        return {
            **result,
            **plain_dict(cycles=self.cycles, duration_s=self.duration_s, peaks=self.peaks),
            **aimed_at(self.target, self.model_id, self.evidence.basis if self.evidence else None),
            "contexts": {row.pop("context"): row for row in result["contexts"]},
            "evidence": self.evidence and self.evidence.to_dict(),
        }

    def plot(self) -> "Chart":
        """The loads of one pass, block by block."""
        return drawn("answers", "plot_rig", self)

    def _heading(self) -> list[str]:
        size = f"{self.cycles:,} cycles in {self.duration_s / 3600:,.1f} h"
        passes = f", as {self.repeats:,} passes of these blocks" * (self.repeats > 1)
        shows = [self.evidence.summary] if self.evidence else []
        return [f"Sine blocks for {self.target}: {size}{passes}.", *shows]
