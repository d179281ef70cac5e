"""Settings for where, when and how the damage is done. Each is off unless it is configured."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, field_validator

from fatigue_udfs.config.contexts import ContextSettings
from fatigue_udfs.config.section import Name, Positive, Section, Slope

ClassWidths = Annotated[dict[Name, Positive], Field(min_length=1, max_length=2)]
"""A histogram: one or two channels, each with the width of its classes."""


class EventSettings(Section):
    """How many of each load case's largest cycles are kept, for each vehicle and day."""

    per_day: Annotated[int, Field(ge=1, le=100)] = 3
    """Largest cycles kept for each vehicle, day and load case."""


class Places(Section):
    """The H3 resolution of cells, and how many vehicles must have driven one for it to be shown."""

    resolution: Annotated[int, Field(ge=3, le=11)] = 9
    """Resolution of the H3 cells. At 9 they are about 350 m across."""
    min_vehicles: Annotated[int, Field(ge=1)] = 5
    """A cell that fewer drove is not shown."""


class ReversalSettings(Section):
    """The channels whose reversals are kept, each with its gate.

    `contexts` are not counted at ingestion: `fit` counts them from the reversals.
    """

    gates: Annotated[dict[Name, Positive], Field(max_length=24)] = Field(default_factory=dict)
    """By channel, the smallest range whose turning points are kept."""
    contexts: dict[Name, ContextSettings] = Field(default_factory=dict)
    """Contexts that `fit` counts from them, each with `weights`, `exponent` and perhaps `gate`
    and `label`."""

    @field_validator("contexts")
    @classmethod
    def _of_cycles(cls, contexts: dict[str, ContextSettings]) -> dict[str, ContextSettings]:
        if any(law for context in contexts.values() for _, law in context.laws()):
            raise ValueError("reversals give plain rainflow cycles, and no turns or temperatures.")
        return contexts


class Rose(Section):
    """Two channels at right angles, counted along every `step_deg` from the first to the second."""

    channels: tuple[Name, Name]
    """Two channels at right angles."""
    exponent: Slope
    """Basquin exponent."""
    step_deg: Annotated[int, Field(ge=2, le=90)] = 15
    """Angle between directions."""
    class_width: Positive | None = None
    """In place of `counting.class_width`."""

    @field_validator("channels")
    @classmethod
    def _two(cls, channels: tuple[str, str]) -> tuple[str, str]:
        if channels[0] == channels[1]:
            raise ValueError("give two different channels.")
        return channels

    def angles(self, name: str) -> dict[str, int]:
        """Its contexts' names, each with its angle. Opposite directions have the same ranges."""
        return {f"b{self.exponent:g}_{name}_{a:03}": a for a in range(0, 180, self.step_deg)}

    def contexts(self, name: str) -> dict[str, dict[str, Any]]:
        """The settings of its contexts."""
        shared = {"exponent": self.exponent, "class_width": self.class_width}

        def weights(angle: float) -> dict[str, float]:
            along = (round(f(math.radians(angle)), 15) for f in (math.cos, math.sin))
            return {channel: w for channel, w in zip(self.channels, along, strict=True) if w}

        return {c: {"weights": weights(angle), **shared} for c, angle in self.angles(name).items()}


def worst_directions(
    roses: Mapping[str, Rose], magnitudes: Mapping[str, float | None]
) -> list[tuple[str, int, str, float]]:
    """Each rose's name, and the angle, context and magnitude of its worst direction."""
    directions = []
    for name, rose in roses.items():
        by_angle = [(magnitudes.get(c) or 0, angle, c) for c, angle in rose.angles(name).items()]
        if (worst := max(by_angle))[0] > 0:
            directions.append((name, worst[1], worst[2], worst[0]))
    return directions
