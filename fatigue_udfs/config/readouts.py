"""Settings for the readouts of counters that run on board."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fatigue_udfs.config.recording import Names
from fatigue_udfs.config.section import Name, Section

Role = Literal[
    "vehicle_id", "time", "odometer_km", "distance_km", "channel", "unit", "firmware", "residual",
    "range_lower", "range_upper", "mean_lower", "mean_upper", "from_lower", "from_upper",
    "to_lower", "to_upper", "level_lower", "level_upper", "cycles", "seconds", "hours",
    "revolutions",
]  # fmt: skip


def _rising(edges: tuple[float, ...]) -> tuple[float, ...]:
    if len(edges) < 2 or not all(low < high for low, high in pairwise(edges)):
        raise ValueError("give two or more edges, each above the one before.")
    return edges


Edges = Annotated[tuple[float, ...], AfterValidator(_rising)]


class Readouts(Section):
    """Which files hold readouts, and how to read them.

    Attributes
    ----------
    files
        Patterns of their paths.
    cumulative
        Whether a readout holds all that was counted so far, or only its own period.
    columns
        The files' own names for the columns.
    channel
        The channel, where the files have no column for it.
    edges
        For a wide table whose class columns are numbered: the classes' edges, or those of each
        firmware. With one edge too few, the top class is open.
    counts
        What a wide table's class columns hold.
    saturates_at
        The count at which a class stops. The usual ones of 8 to 32 bits are known.
    """

    files: Annotated[Names, Field(min_length=1)]
    """Patterns of their files."""
    cumulative: bool = True
    """A readout holds all that was counted so far, and not only its period."""
    columns: dict[Role, Name] = Field(default_factory=dict)
    """The files' own names, as in `{cycles: n}`."""
    channel: Name | None = None
    """The channel, where no column names it."""
    edges: Edges | dict[Name, Edges] | None = None
    """Class edges of a wide table's numbered columns, or such a list by firmware."""
    counts: Literal["cycles", "seconds", "hours", "revolutions"] = "cycles"
    """What a wide table holds: `cycles`, `seconds`, `hours` or `revolutions`."""
    saturates_at: Annotated[float, Field(gt=0)] | None = None
    """The count at which a class stops, if not that of 8 to 32 bits."""
