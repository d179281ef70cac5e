"""A vehicle's ledger: for each of its recordings, the facts, the decision and the stored count."""

from collections.abc import Iterator, Mapping
from dataclasses import field
from typing import NamedTuple

from fatigue_udfs.planning.facts import Facts
from fatigue_udfs.planning.verdicts import FileStatus, Verdict
from fatigue_udfs.planning.withdrawals import Withheld
from fatigue_udfs.quick_classes import quick_dataclass
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.versions import RecordingVersion
from fatigue_udfs.survey.comparison import Relation
from fatigue_udfs.survey.spans import Span, Window, outside


class Specification(NamedTuple):
    """All that a count depends on, beside the recording's samples and the settings.

    It names no path, so that a file can be moved without being counted again.

    Attributes
    ----------
    own_clock
        Whether its times are taken to say nothing of other recordings.
    omitted
        The windows that are left to other recordings.
    cuts
        The times at which a piece must begin, because a withdrawal begins or ends there.
    partners
        The digests of the files that it is read together with.
    neighbours
        A fingerprint of the other files' stretches that it is cleaned with; empty if none.
    """

    own_clock: bool
    omitted: tuple[Window, ...] = ()
    cuts: tuple[int, ...] = ()
    partners: tuple[str, ...] = ()
    neighbours: str = ""


class Decision(NamedTuple):
    """The plan's decision on one recording. Its stored pieces count unless they are `withheld`."""

    verdict: Verdict = Verdict()
    own_clock: bool = False
    omitted: tuple[Window, ...] = ()
    withheld: tuple[Withheld, ...] = ()
    partners: tuple[str, ...] = ()
    interleaved: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()


class Failure(NamedTuple):
    """A version of a file that gave no facts, and why."""

    recording: RecordingVersion
    verdict: Verdict


@quick_dataclass
class Entry:
    """One recording in one vehicle's ledger.

    Attributes
    ----------
    comparisons
        What the samples of overlapping recordings are to this one's, by their digests.
    specification
        That of the stored pieces; None if there are none.
    failure
        The file's newer version, if that is unusable and the version of the facts stays counted.
    obstacle
        Why the file could not be read when it was last needed again.
    samples, withheld_samples
        In the pieces that count, and in those that do not.
    count_notes
        What the pieces that count show, such as gaps while moving.
    """

    facts: Facts
    comparisons: Mapping[str, Relation] = field(default_factory=dict)
    specification: Specification | None = None
    failure: Failure | None = None
    obstacle: Verdict | None = None
    decision: Decision = field(default_factory=Decision)
    samples: int = 0
    withheld_samples: int = 0
    count_notes: tuple[str, ...] = ()

    @property
    def is_readable(self) -> bool:
        """Whether the samples of its facts can be read again, as far as is known."""
        return not (self.failure or self.obstacle)

    @property
    def is_counted(self) -> bool:
        """Whether it was last decided that its samples count, in its own pieces or a partner's."""
        return self.decision.verdict.status is FileStatus.COUNTED

    @property
    def is_dated(self) -> bool:
        """Whether its times are taken for dates."""
        return not self.decision.own_clock and self.facts.spans[0].dated


@quick_dataclass
class Placed:
    """A recording on the clock that the plan gives it, less the windows that others count."""

    facts: Facts
    spans: tuple[Span, ...]
    omitted: tuple[Window, ...] = ()

    @classmethod
    def on_clock(cls, facts: Facts, *, own_clock: bool) -> "Placed":
        """The whole recording, on its own clock or on the one that the vehicle's others share."""
        if own_clock == facts.spans[0].own_clock:
            return cls(facts, facts.spans)
        return cls(facts, tuple(span._replace(own_clock=own_clock) for span in facts.spans))

    @property
    def path(self) -> str:
        """The recording's name in the lake."""
        return self.facts.path

    @property
    def own_clock(self) -> bool:
        """Whether its times say nothing of other recordings."""
        return self.spans[0].own_clock

    @property
    def windows(self) -> tuple[Window, ...]:
        """The stretches of time that the recording covers."""
        return tuple(span.window for span in self.spans)

    def kept(self) -> Iterator[tuple[int, int]]:
        """The first and last time of each stretch that is not omitted."""
        return (ends for span in self.spans for ends in outside(span, self.omitted))

    @property
    def gives_pieces(self) -> bool:
        """Whether any of its time is left for it to count."""
        return next(self.kept(), None) is not None
