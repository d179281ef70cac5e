"""What cleaning did to a count, and what each load case could not be counted over."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.recordings.batch import EVERY_CHANNEL

REMOVALS = {
    "time_faults": "whose time repeats or runs backwards",
    "missing": "missing",
    "flags": "flagged as invalid",
    "sentinels": "with sentinel values",
    "stuck": "stuck",
    "spikes": "in spikes",
    "undefined": "at which their formula is undefined",
    "incidents": "in incidents",
}
"""The steps that take samples out, with words for those samples."""


class Skipped(NamedTuple):
    """The rows at which a load case has no sample, and the stretch over which it is not valid."""

    samples: int = 0
    duration_ns: int = 0
    distance_km: float = 0.0


@dataclass(frozen=True)
class DataLoss:
    """Samples by channel and step, and what is skipped by load case.

    `at_start` and `at_end` name the load cases that are not valid at the first and last row.
    """

    cleaned: Counter[tuple[str, str]] = field(default_factory=Counter)
    skipped: dict[str, Skipped] = field(default_factory=dict)
    at_start: frozenset[str] = frozenset()
    at_end: frozenset[str] = frozenset()

    def then(self, later: "DataLoss") -> "DataLoss":
        """The losses of this stretch and a later one."""
        skipped = dict(self.skipped)
        for name, new in later.skipped.items():
            old = skipped.get(name, Skipped())
            skipped[name] = Skipped(old[0] + new[0], old[1] + new[1], old[2] + new[2])
        return DataLoss(self.cleaned + later.cleaned, skipped, self.at_start, later.at_end)

    def removed_samples(self, case: LoadCase) -> int:
        """How many samples were taken out of a load case's channels."""
        channels = {EVERY_CHANNEL, *case.channels}
        return sum(
            n for (name, step), n in self.cleaned.items() if name in channels and step in REMOVALS
        )
