"""Settings for cleaning signals (thesis C.1). No step runs unless it is configured."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fatigue_udfs.config.recording import Names
from fatigue_udfs.config.section import Name, Positive, Section
from fatigue_udfs.config.short_forms import OneOrMany

Seconds = Annotated[float, Field(gt=0, le=3600)]


class Step(Section):
    """A step applies to the channels that match one of these names or patterns."""

    channels: Annotated[Names, Field(min_length=1)] = ("*",)


class Flag(Step):
    """A column that says which samples are valid: where it is true, or one of `valid`."""

    column: Name
    valid: Names = ()


class _Bounded(Step):
    below: float | None = None
    above: float | None = None

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.below is not None and self.above is not None and self.below >= self.above:
            raise ValueError("`below` must be less than `above`, or nothing is left.")
        if self.below is None and self.above is None and not getattr(self, "values", ()):
            raise ValueError("give a value to look for, such as `above` or `below`.")
        return self


class Sentinels(_Bounded):
    """Values that mean "no measurement", as the file holds them."""

    values: Annotated[tuple[float, ...], OneOrMany] = ()


class OnChange(Step):
    """Channels that are sent only when they change. A value holds for up to `hold_s`."""

    hold_s: Seconds = 600.0


class Stuck(Step):
    """A value that stays exactly the same for this long."""

    duration_s: Seconds


class Spikes(Step):
    """Up to `samples` samples in a row, further than `height` from the median around them."""

    height: Positive
    samples: Annotated[int, Field(ge=1, le=50)] = 1


class Drift(Step):
    """The moving mean over `window_s` is replaced by `level`."""

    window_s: Seconds
    level: float = 0.0


class LowPass(Step):
    """A Butterworth filter, run forwards and backwards."""

    cutoff_hz: Annotated[float, Field(ge=0.01)]
    order: Annotated[int, Field(ge=1, le=8)] = 4


class Incidents(_Bounded):
    """Loads beyond the service threshold, cut out of every channel with a margin either side."""

    margin_s: Annotated[float, Field(ge=0, le=3600)] = 1.0


class Cleaning(Section):
    """The steps, in the order in which they run. Each takes one mapping or a list of them."""

    time_faults: Literal["error", "drop"] = "error"
    missing: Literal["skip", "error"] = "skip"
    bridge_s: Annotated[float, Field(ge=0, le=60)] = 0.1
    flags: Annotated[tuple[Flag, ...], OneOrMany] = ()
    sentinels: Annotated[tuple[Sentinels, ...], OneOrMany] = ()
    on_change: Annotated[tuple[OnChange, ...], OneOrMany] = ()
    stuck: Annotated[tuple[Stuck, ...], OneOrMany] = ()
    spikes: Annotated[tuple[Spikes, ...], OneOrMany] = ()
    drift: Annotated[tuple[Drift, ...], OneOrMany] = ()
    low_pass: Annotated[tuple[LowPass, ...], OneOrMany] = ()
    incidents: Annotated[tuple[Incidents, ...], OneOrMany] = ()

    @property
    def on_signals(self) -> tuple[Stuck | Spikes | Drift | LowPass, ...]:
        """The steps that look at a sample's neighbours in its own channel."""
        return (*self.stuck, *self.spikes, *self.drift, *self.low_pass)
