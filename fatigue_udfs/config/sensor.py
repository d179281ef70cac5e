"""A trained virtual sensor. It is plain numbers, and a configuration holds it by content."""

import json
import logging
import os
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fatigue_udfs.config.section import Name, Positive, Section, from_file_folder
from fatigue_udfs.config.short_forms import TEXT, ShortForms
from fatigue_udfs.errors import first_few

log = logging.getLogger(__name__)

Unit = Name | None

_MOST_ERROR = 0.1  # of a magnitude


class VirtualSensor(Section):
    """Output channels as linear functions of lagged features of the inputs, and of speed.

    Each pair of neighbours in `lags` bounds the samples of one feature. `weights` has a row
    per output, which ends in its intercept. `ranges` has the extremes in training of each input
    and of speed, and `quietest` each input's lowest standard deviation while driving. A file from
    release 0.1 has neither. `held_out_errors` are the mean errors in magnitude by context. Only a
    sensor that `replaces_measured` channels predicts those that a file has, as a check of it does.
    """

    version: Literal[1] = 1
    rate_hz: Positive
    inputs: Annotated[dict[Name, Unit], Field(min_length=1)]
    outputs: Annotated[dict[Name, Unit], Field(min_length=1)]
    uses_speed: bool
    lags: Annotated[tuple[Annotated[int, Field(ge=-(10**6), le=10**6)], ...], Field(min_length=2)]
    weights: Annotated[tuple[tuple[float, ...], ...], Field(repr=False)]
    ranges: dict[Name, tuple[float, float]] = Field(default_factory=dict)
    quietest: dict[Name, float] = Field(default_factory=dict)
    held_out_errors: dict[Name, float] = Field(default_factory=dict)
    replaces_measured: bool = False

    @property
    def unsupported(self) -> list[str]:
        """The contexts that it got wrong on held-out runs, the worst first."""
        errors = self.held_out_errors
        wrong = (name for name in errors if abs(errors[name]) > _MOST_ERROR)
        return sorted(wrong, key=lambda name: -abs(errors[name]))

    @property
    def refusal(self) -> str:
        """What a user is told of those contexts."""
        listed = first_few(f"{c} ({self.held_out_errors[c]:+.0%})" for c in self.unsupported)
        return (
            f"The virtual sensor cannot support {listed}: on held-out runs, its magnitudes were "
            "wrong by so much. Design nothing on them."
        )

    @model_validator(mode="after")
    def _whole(self) -> Self:
        width = len(self.inputs) * len(self.lags) + 2 * self.uses_speed + 1
        if [len(row) for row in self.weights] != [width] * len(self.outputs) or any(
            first >= second for first, second in pairwise(self.lags)
        ):
            raise ValueError("its weights do not fit its channels and lags: train it again.")
        return self


def _content(given: Any) -> Any:
    if not isinstance(given, str | os.PathLike):
        return given
    path = from_file_folder(given)
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}. Write it with `train-sensor`.") from None
    except (ValueError, RecursionError):
        raise ValueError(f"{path} is not JSON: write it with `train-sensor`.") from None
    if isinstance(content, dict) and "weights" in content and not content.get("ranges"):
        log.warning(
            "%s does not hold the range that it was trained on, so driving outside that range is "
            "not reported. `train-sensor` now stores it.",
            path,
        )
    return content


SensorOrPath = Annotated[VirtualSensor, ShortForms(_content, lambda _: [TEXT])]
