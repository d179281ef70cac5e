"""What reading a recording shows of one vehicle. For one version of a file, it never changes."""

from collections.abc import Iterable, Mapping
from functools import cached_property

from fatigue_udfs.quick_classes import quick_dataclass
from fatigue_udfs.recordings.versions import RecordingVersion
from fatigue_udfs.survey.profiles import Profile
from fatigue_udfs.survey.spans import Span


@quick_dataclass
class Facts:
    """One vehicle in one version of a recording.

    Attributes
    ----------
    digest
        The fingerprint of the whole file's samples, which its exact copies share.
    spans
        The vehicle's stretches with no gap, in order.
    units
        By channel. None if lake format 1 counted the recording, since it stored no units.
    held
        For a partial file, which cannot be counted without others, the channels that it has.
    shortfall
        For a partial file, what it is missing, in words.
    lacks
        The position and auxiliary channels that it does not give.
    notes
        What the reader and the survey left out or doubted.
    repeated_samples
        The rows of a table of samples that repeated another in every column.
    vehicles
        How many vehicles the file holds.
    """

    vehicle_id: str
    recording: RecordingVersion
    digest: str
    spans: tuple[Span, ...]
    units: Mapping[str, str | None] | None = None
    has_holes: bool = False
    held: tuple[str, ...] = ()
    shortfall: str | None = None
    lacks: tuple[str, ...] = ()
    profile: Profile | None = None
    notes: tuple[str, ...] = ()
    repeated_samples: int = 0
    vehicles: int = 1

    @property
    def path(self) -> str:
        """The recording's name in the lake."""
        return self.recording.path

    @property
    def first_ns(self) -> int:
        """The time of the first sample, on the recording's clock."""
        return self.spans[0].start_ns

    @property
    def last_ns(self) -> int:
        """The time of the last sample, on the recording's clock."""
        return self.spans[-1].end_ns

    @cached_property
    def samples(self) -> int:
        """How many samples of the vehicle it holds."""
        return sum(span.samples for span in self.spans)


def near_others(recordings: Iterable[Facts], margin_ns: int) -> set[str]:
    """The paths of those that come this near to another's time. The rest contest no instant."""
    paths, latest = set[str](), None
    for facts in sorted(recordings, key=lambda facts: facts.first_ns):
        if latest and facts.first_ns <= latest.last_ns + margin_ns:
            paths |= {latest.path, facts.path}
        if not latest or facts.last_ns > latest.last_ns:
            latest = facts
    return paths
