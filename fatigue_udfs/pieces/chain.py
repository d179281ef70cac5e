"""Counting recordings that may follow on from each other, through one cleaner.

Wherever two of them abut, they are cleaned as one signal. Each is still cut into its own pieces.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Literal

from fatigue_udfs.cleaning.stream import Cleaner
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.errors import DataError
from fatigue_udfs.pieces.breakdown.stretch import Breaker
from fatigue_udfs.pieces.diagnostics import Diagnostics
from fatigue_udfs.pieces.piece import Piece
from fatigue_udfs.pieces.split import Cutter
from fatigue_udfs.recordings.batch import SPEED, Batch
from fatigue_udfs.recordings.raw import RawRecording
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.recordings.windows import Windows
from fatigue_udfs.survey.recording import Survey, Surveyor

Purpose = Literal["first", "again", "margin"]
"""A first count is surveyed thoroughly. A margin is only there for its neighbours' cleaning."""


@dataclass(frozen=True)
class Link:
    """One recording in a chain. `open` gives its samples in the `kept` windows.

    One that stands `alone` is no part of a fleet: its clock is its own, and if it has no speed,
    and so no distance to lose, a gap is no reason to cut it.
    """

    key: int
    open: Callable[[ExitStack], RawRecording]
    kept: Windows = field(default_factory=dict)
    purpose: Purpose = "first"
    time_origin: str | None = None
    alone: bool = False


@dataclass
class Report:
    """How a link went. With an `error`, its pieces are void.

    If the recording holds only some of the channels, and is sound otherwise, they are `held`.
    It `lacks` the optional channels that it does not have. `warnings` come from the reader, and
    `count_warnings` from the pieces.
    """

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


@dataclass(eq=False)
class _Counting:
    """A link whose rows are on their way through the cleaner."""

    key: int
    cutter: Cutter | None = None
    report: Report = field(default_factory=Report)
    own_clocks: Mapping[str, bool] = field(default_factory=dict)
    rows_due: int = 0
    is_read: bool = False


class Chain:
    """Yields each link's key with its pieces, and lastly with its report.

    The rows of a vehicle that is `barred` are passed over.
    """

    def __init__(
        self, plan: Plan, cases: tuple[LoadCase, ...], barred: Callable[[str], bool] | None = None
    ) -> None:
        self._plan, self._cases, self._barred = plan, cases, barred
        self._cleaner, self._open = Cleaner[_Counting](plan), list[_Counting]()

    def _cut(self, cleaned: Iterator[tuple[_Counting, Batch]]) -> Iterator[tuple[int, Piece]]:
        try:
            for link, rows in cleaned:
                link.rows_due -= len(rows)
                if link.cutter and not link.report.error:
                    try:
                        pieces = link.cutter.add(rows, own_clock=link.own_clocks[rows.vehicle_id])
                        yield from self._in_units(link, pieces)
                    except DataError as error:
                        link.report.error = error
        except DataError as error:  # the cleaner cannot say whose rows it was
            self._cleaner = Cleaner(self._plan)
            for link in (link for link in self._open if link.rows_due):
                link.report.error, link.rows_due = error, 0

    def _in_units(self, link: _Counting, pieces: Iterable[Piece]) -> Iterator[tuple[int, Piece]]:
        return ((link.key, replace(piece, units=link.report.units)) for piece in pieces)

    def _read(
        self, link: Link, counting: _Counting, stack: ExitStack
    ) -> Iterator[tuple[int, Piece]]:
        raw, report = link.open(stack), counting.report
        if raw.shortfall and link.purpose != "first":
            raise raw.shortfall
        settings = self._plan.config.counting
        origin = "recording" if link.alone else link.time_origin or settings.time_origin
        if link.alone and SPEED not in raw.factors:
            settings = settings.model_copy(update={"max_gap_s": 1e9})
        if link.purpose != "margin":
            config = self._plan.config
            breaker = Breaker(config, self._cases) if self._plan.has_breakdown else None
            diagnostics = Diagnostics(settings, config.virtual_sensor, self._plan.auxiliary)
            counting.cutter = Cutter(self._cases, settings, link.kept, breaker, diagnostics)
        surveyor = Surveyor(self._plan, origin, raw.factors, thorough=link.purpose == "first")
        report.units, report.lacks, counting.own_clocks = raw.units, raw.lacks, surveyor.own_clocks
        try:
            for batch in raw.batches:
                if self._barred and self._barred(batch.vehicle_id):
                    continue
                surveyor.add(batch)
                if not raw.shortfall:
                    counting.rows_due += len(batch)
                    yield from self._cut(self._cleaner.add(counting, batch))
                    yield from self._ended()
                if report.error:
                    return
        finally:
            report.survey = surveyor.survey()
        report.warnings = list(dict.fromkeys(note for notes in raw.notes for note in notes))
        if raw.shortfall:
            report.error, report.held = raw.shortfall, tuple(raw.factors)

    def _ended(self) -> Iterator[tuple[int, Piece]]:
        """The last pieces of the links whose rows are all through."""
        for link in (link for link in self._open if link.is_read and not link.rows_due):
            cutter, link.cutter = link.cutter, None
            if cutter and not link.report.error:
                try:
                    yield from self._in_units(link, cutter.finish())
                    link.report.count_warnings = cutter.diagnostics.warnings()
                except DataError as error:
                    link.report.error = error

    def _reports(self, but_for: Iterable[str] = ()) -> Iterator[tuple[int, Piece | Report]]:
        yield from self._cut(self._cleaner.finish(set(but_for)))
        yield from self._ended()
        yield from ((link.key, link.report) for link in self._open if not link.rows_due)
        self._open = [link for link in self._open if link.rows_due]

    def count(self, links: Iterable[Link]) -> Iterator[tuple[int, Piece | Report]]:
        """Count the links in turn. A vehicle's signal ends at a link that has no row of it."""
        for link in links:
            counting = _Counting(link.key)
            self._open.append(counting)
            try:
                with ExitStack() as stack:
                    yield from self._read(link, counting, stack)
            except (DataError, OSError) as error:
                counting.report.error = error
            counting.is_read = True
            yield from self._reports(() if counting.report.held else counting.own_clocks)
        yield from self._reports()
