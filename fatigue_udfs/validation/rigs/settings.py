"""What a rig programme must respect."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fatigue_udfs.config.section import Positive, Section
from fatigue_udfs.validation.flags import with_flags

MOST_BLOCKS = 12
MOST_CYCLES = 10**12


class RigSettings(Section):
    """What `plan_rig` must keep to. Loads are in the channels' unit.

    Attributes
    ----------
    cycles
        One value is the total, and several are each block's.
    range
        Each block's range, in place of its cycles.
    blocks
        How many blocks to use.
    repeats
        How many passes the cycles are spread over.
    tolerance
        The overshoot in magnitude that is near enough, as a share.
    frequency_hz
        Of the sine.
    points_per_cycle
        In the drive file.
    mean
        One load for all axes, one for each, or "fleet".
    max_peak
        A limit on each channel's absolute load.
    max_frequency_hz
        A limit on the frequency.
    max_load_rate
        A limit on each channel's change per second.

    Examples
    --------
    >>> RigSettings(cycles=[200_000], mean="fleet").frequency_hz
    5.0
    """

    cycles: tuple[Annotated[int, Field(ge=1, le=MOST_CYCLES)], ...] = ()
    range: tuple[Positive, ...] = ()
    blocks: Annotated[int, Field(ge=1, le=MOST_BLOCKS)] | None = None
    repeats: Annotated[int, Field(ge=1)] = 1
    tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.001
    frequency_hz: Annotated[float, Field(ge=0.001, le=10_000)] = 5.0
    points_per_cycle: Annotated[int, Field(ge=4, le=1024, multiple_of=4)] = 32
    mean: tuple[float, ...] | Literal["fleet"] = ()
    max_peak: Positive | None = None
    max_frequency_hz: Annotated[float, Field(ge=0.001, le=10_000)] | None = None
    max_load_rate: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cycles and self.range:
            raise ValueError("Give the cycles or the range, not both: the target sets the other.")
        too_fast = self.frequency_hz > (self.max_frequency_hz or self.frequency_hz)
        if too_fast and "frequency_hz" in self.model_fields_set:
            raise ValueError("The frequency is above its limit: lower it, or leave it out.")
        if self.blocks and (self.range or len(self.cycles) > 1):
            raise ValueError(
                "The ranges or cycles given already set the blocks: leave out `blocks`."
            )
        if any(cycles % self.repeats for cycles in self.cycles):
            raise ValueError(f"The cycles must be a multiple of the {self.repeats} repeats.")
        if self.blocks and self.cycles and self.cycles[0] < self.blocks * self.repeats:
            raise ValueError("Each block needs a cycle in each repeat: give more cycles.")
        return self


def rig_settings(given: Mapping[str, Any]) -> RigSettings:
    """The settings from flags or keywords, where one number may stand for a list of one."""
    lists = {
        key: [given[key]] for key in ("cycles", "range", "mean") if isinstance(given.get(key), Real)
    }
    return with_flags(RigSettings(), **{**given, **lists})
