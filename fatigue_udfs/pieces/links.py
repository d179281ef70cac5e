"""The recordings in a chain: opening, reading and surveying each.

Small files go through these steps in groups: all are opened, then all are read, then all are
surveyed. A step's code then stays in the processor's cache, which saves a fifth of their time.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Literal

from fatigue_udfs.errors import DataError
from fatigue_udfs.quick_classes import quick_dataclass
from fatigue_udfs.recordings.batch import SPEED, Batch
from fatigue_udfs.recordings.raw import RawRecording
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.recordings.windows import Windows
from fatigue_udfs.survey.recording import Survey, Surveyor

OPENED_BYTES = 32 << 20
"""Files are opened together until they have so many bytes."""

_GROUP_LINKS, _GROUP_VALUES, _SMALL_FILE_BYTES = 48, 1 << 21, 1 << 18

Purpose = Literal["first", "again", "margin"]
"""A first count is surveyed thoroughly. A margin is only there for its neighbours' cleaning."""


@quick_dataclass
class Link:
    """One recording in a chain. `open` gives its samples in the `kept` windows.

    One that stands `alone` is no part of a fleet: its clock is its own, and if it has no speed,
    and so no distance to lose, a gap is no reason to cut it. One whose `file_bytes` are given may
    be opened and read before its turn.
    """

    key: int
    open: Callable[[ExitStack], RawRecording]
    kept: Windows = field(default_factory=dict)
    purpose: Purpose = "first"
    time_origin: str | None = None
    alone: bool = False
    file_bytes: int | None = None


@dataclass
class LinkOutcome:
    """How the link with this `key` went. With an `error`, its pieces are void.

    If the recording holds only some of the channels, and is sound otherwise, they are `held`.
    It `lacks` the optional channels that it does not have. `warnings` come from the reader, and
    `count_warnings` from the pieces.
    """

    key: int = 0
    survey: Survey = field(default_factory=Survey)
    warnings: list[str] = field(default_factory=list)
    units: Mapping[str, str | None] = field(default_factory=dict)
    error: DataError | OSError | None = None
    held: tuple[str, ...] = ()
    lacks: tuple[str, ...] = ()
    count_warnings: list[str] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        """Every warning and finding."""
        return [*self.warnings, *self.count_warnings, *self.survey.findings]


class LinkReader:
    """One link's `batches`, less those of `barred` vehicles. They are surveyed as they pass.

    What goes wrong before the link's turn is raised in its turn, as if it had happened then. The
    link's files are open until `files` is closed.
    """

    def __init__(self, link: Link, plan: Plan, barred: Callable[[str], bool] | None) -> None:
        self.link, self.report, self.files = link, LinkOutcome(link.key), ExitStack()
        self.settings, self._plan, self._barred = plan.config.counting, plan, barred
        self.own_clocks: Mapping[str, bool] = {}
        self.batches: Iterator[Batch] = iter(())
        self.is_partial = False
        self._opened: tuple[RawRecording, Surveyor] | None = None

    def open(self) -> None:
        """Open the files, and match their columns to the settings."""
        link = self.link
        try:
            raw = link.open(self.files)
            if raw.shortfall and link.purpose != "first":
                raise raw.shortfall
        except Exception as error:
            self.batches = _replayed(deque(), error, iter(()))
            return
        origin = "recording" if link.alone else link.time_origin or self.settings.time_origin
        if link.alone and SPEED not in raw.factors:
            self.settings = self.settings.model_copy(update={"max_gap_s": 1e9})
        surveyor = Surveyor(self._plan, origin, raw.factors, thorough=link.purpose == "first")
        self.report.units, self.report.lacks = raw.units, raw.lacks
        self._opened, self.own_clocks = (raw, surveyor), surveyor.own_clocks
        self.batches, self.is_partial = raw.batches, bool(raw.shortfall)

    def start_survey(self) -> None:
        """From now on, survey each batch that is taken."""
        if self._opened:
            self.batches = self._surveyed(self.batches, self._opened[1])

    def _surveyed(self, batches: Iterator[Batch], surveyor: Surveyor) -> Iterator[Batch]:
        for batch in batches:
            if not (self._barred and self._barred(batch.vehicle_id)):
                surveyor.add(batch)
                yield batch

    def take_ahead(self, most_values: int) -> int:
        """Take batches before their turn, until they have so many values. Return how many."""
        taken, values, failure = deque[Batch](), 0, None
        try:
            while values < most_values and (batch := next(self.batches, None)) is not None:
                taken.append(batch)
                values += len(batch) * (1 + len(batch.channels))
        except Exception as error:
            failure = error
        self.batches = _replayed(taken, failure, self.batches)
        return values

    def end(self, *, is_read: bool) -> None:
        """Complete the report. Unless the link `is_read` to its end, it gets the survey alone."""
        if not self._opened:
            return
        (raw, surveyor), report = self._opened, self.report
        report.survey = surveyor.survey()
        if is_read:
            report.warnings = list(dict.fromkeys(note for notes in raw.notes for note in notes))
        if is_read and raw.shortfall:
            report.error, report.held = raw.shortfall, tuple(raw.factors)


def _replayed(
    taken: deque[Batch], failure: Exception | None, rest: Iterator[Batch]
) -> Iterator[Batch]:
    while taken:
        yield taken.popleft()
    if failure:
        raise failure
    yield from rest


def _take_ahead(readers: Sequence[LinkReader]) -> None:
    """A small file can unpack to very many rows, so there is a limit for the group."""
    values_left = _GROUP_VALUES
    for reader in readers:
        if (reader.link.file_bytes or OPENED_BYTES) <= _SMALL_FILE_BYTES:
            values_left -= reader.take_ahead(values_left)


def _groups(chains: Iterable[Iterable[Link]]) -> Iterator[list[Link | None]]:
    """The links, with None after each chain. One of unknown size ends its group."""
    group, size_bytes = list[Link | None](), 0
    for links in chains:
        for link in links:
            group.append(link)
            size_bytes += link.file_bytes or OPENED_BYTES
            if size_bytes >= OPENED_BYTES or len(group) >= _GROUP_LINKS:
                yield group
                group, size_bytes = [], 0
        group.append(None)
    yield group


def link_readers(
    chains: Iterable[Iterable[Link]], plan: Plan, barred: Callable[[str], bool] | None
) -> Generator[LinkReader | None, None, None]:
    """An open reader for each link in turn, and None after each chain."""
    for group in _groups(chains):
        in_turn = deque(LinkReader(link, plan, barred) if link else None for link in group)
        readers = [reader for reader in in_turn if reader]
        try:
            for reader in readers:
                reader.open()
            _take_ahead(readers)
            for reader in readers:
                reader.start_survey()
            _take_ahead(readers)
            while in_turn:
                yield in_turn.popleft()
        finally:
            for reader in filter(None, in_turn):
                reader.files.close()
