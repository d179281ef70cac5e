"""Settings for a fleet in which a few cars have transducers, and the others cheap signals."""

from typing import Annotated

from pydantic import Field

from fatigue_udfs.config.recording import Names
from fatigue_udfs.config.section import Section


class Tiers(Section):
    """`instrumented` are the channels, or patterns, that only some cars have.

    `fit` predicts their contexts for the other cars. It refuses a context whose predictions
    correlate with the measured magnitudes, on held-out cars, by less than `min_correlation`.
    Without `calibrate`, it fits only the cars that have every context.
    """

    instrumented: Names = ()
    """Channels, or patterns, that only some cars have."""
    min_correlation: Annotated[float, Field(ge=0.5, lt=1)] = 0.8
    """Refuse a context whose calibration is worse on held-out cars."""
    calibrate: bool = True
    """If false, `fit` takes only the cars that have every context."""
