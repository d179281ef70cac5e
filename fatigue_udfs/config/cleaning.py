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
    """Channels that the step applies to, as names or patterns."""


class Flag(Step):
    """A column that says which samples are valid: where it is true, or one of `valid`."""

    column: Name
    """Column that marks samples as valid or not."""
    valid: Names = ()
    """The flag's values that mean valid; by default, any that is true."""


class _Bounded(Step):
    below: float | None = None
    """The step acts on any value below this."""
    above: float | None = None
    """The step acts on any value above this."""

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
    """These values, as the file holds them."""


class OnChange(Step):
    """Channels that are sent only when they change. A value holds for up to `hold_s`."""

    hold_s: Seconds = 600.0
    """Longest that a value holds."""


class Stuck(Step):
    """A value that stays exactly the same for this long."""

    duration_s: Seconds
    """Shortest run of equal values that is removed."""


class Spikes(Step):
    """Up to `samples` samples in a row, further than `height` from the median around them."""

    height: Positive
    """Distance from the median around them."""
    samples: Annotated[int, Field(ge=1, le=50)] = 1
    """Longest spike."""


class Drift(Step):
    """The moving mean over `window_s` is replaced by `level`."""

    window_s: Seconds
    """Window of the moving mean."""
    level: float = 0.0
    """Level that replaces the moving mean."""


class LowPass(Step):
    """A Butterworth filter, run forwards and backwards."""

    cutoff_hz: Annotated[float, Field(ge=0.01)]
    """Cutoff frequency of the filter."""
    order: Annotated[int, Field(ge=1, le=8)] = 4
    """Order of the filter."""


class Incidents(_Bounded):
    """Loads beyond the service threshold, cut out of every channel with a margin either side."""

    margin_s: Annotated[float, Field(ge=0, le=3600)] = 1.0
    """Time cut on either side."""


class Cleaning(Section):
    """The steps, in the order in which they run. Each takes one mapping or a list of them."""

    time_faults: Literal["error", "drop"] = "error"
    """`drop` leaves out rows whose time does not advance."""
    missing: Literal["skip", "error"] = "skip"
    """`error` refuses a file with missing samples."""
    bridge_s: Annotated[float, Field(ge=0, le=60)] = 0.1
    """Longest hole whose distance still counts."""
    flags: Annotated[tuple[Flag, ...], OneOrMany] = ()
    """Remove samples that a column marks as invalid."""
    sentinels: Annotated[tuple[Sentinels, ...], OneOrMany] = ()
    """Remove values that mean "no measurement"."""
    on_change: Annotated[tuple[OnChange, ...], OneOrMany] = ()
    """Hold channels that are sent only when they change."""
    stuck: Annotated[tuple[Stuck, ...], OneOrMany] = ()
    """Remove runs of equal values."""
    spikes: Annotated[tuple[Spikes, ...], OneOrMany] = ()
    """Remove spikes."""
    drift: Annotated[tuple[Drift, ...], OneOrMany] = ()
    """Take out the moving mean."""
    low_pass: Annotated[tuple[LowPass, ...], OneOrMany] = ()
    """Butterworth filter, forwards and backwards."""
    incidents: Annotated[tuple[Incidents, ...], OneOrMany] = ()
    """Cut loads beyond service out of every channel."""

    @property
    def on_signals(self) -> tuple[Stuck | Spikes | Drift | LowPass, ...]:
        """The steps that look at a sample's neighbours in its own channel."""
        return (*self.stuck, *self.spikes, *self.drift, *self.low_pass)
