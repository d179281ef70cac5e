"""Counting recordings that may follow on from each other, through one cleaner.

Wherever two of them abut, they are cleaned as one signal. Each is still cut into its own pieces.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.cleaning.stream import Cleaner
from fatigue_udfs.config.recording import Counting
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.errors import DataError
from fatigue_udfs.pieces.breakdown.stretch import Breaker
from fatigue_udfs.pieces.diagnostics import DIAGNOSED_COLUMNS, Diagnostics
from fatigue_udfs.pieces.links import Link, LinkOutcome, LinkReader, link_readers
from fatigue_udfs.pieces.piece_table import codes_of
from fatigue_udfs.pieces.pool import PiecePool
from fatigue_udfs.pieces.split import Cutter
from fatigue_udfs.recordings.batch import Batch
from fatigue_udfs.recordings.required_channels import Plan

_HELD_REPORTS = 1000
_UNITS = pa.list_(pa.struct([("channel", pa.string()), ("unit", pa.string())]))


@dataclass(eq=False)
class _Counting:
    """A link whose rows are on their way through the cleaner."""

    report: LinkOutcome
    settings: Counting
    cutter: Cutter | None = None
    own_clocks: Mapping[str, bool] = field(default_factory=dict)
    rows_due: int = 0
    is_read: bool = False


class Chain:
    """Yields tables of pieces, and each link's report once all its pieces have been given.

    The rows of a vehicle that is `barred` are passed over. Only a chain that `diagnoses` gives
    its reports `count_warnings`.
    """

    def __init__(
        self, plan: Plan, cases: tuple[LoadCase, ...], barred: Callable[[str], bool] | None = None,
        *, diagnoses: bool = True,
    ) -> None:  # fmt: skip
        self._plan, self._barred, self._diagnoses = plan, barred, diagnoses
        self._cleaner = Cleaner[_Counting](plan)
        self._pool = PiecePool(cases, Breaker(plan.config, cases) if plan.has_breakdown else None)
        self._links: dict[int, _Counting] = {}
        self._in_cleaner, self._ended = deque[_Counting](), list[_Counting]()
        self._to_diagnose: dict[int, list[pa.Table]] = defaultdict(list)

    def _end_if_through(self, link: _Counting) -> None:
        if link.is_read and not link.rows_due and link in self._in_cleaner:
            self._in_cleaner.remove(link)
            self._ended.append(link)
            if link.cutter:
                link.cutter.end()

    def _cut(self, cleaned: Iterator[tuple[_Counting, Batch]]) -> None:
        try:
            for link, rows in cleaned:
                link.rows_due -= len(rows)
                if link.cutter and not link.report.error:
                    try:
                        link.cutter.add(rows, own_clock=link.own_clocks[rows.vehicle_id])
                    except DataError as error:
                        link.report.error = error
                    link.report.error = link.report.error or self._pool.failures.get(
                        link.report.key
                    )
                self._end_if_through(link)
        except DataError as error:  # the cleaner cannot say whose rows it was
            self._cleaner = Cleaner(self._plan)
            for link in [link for link in self._in_cleaner if link.rows_due]:
                link.report.error, link.rows_due = error, 0
                self._end_if_through(link)
        self._pool.release_memory()

    def _read(self, reader: LinkReader, counting: _Counting) -> Iterator[pa.Table | LinkOutcome]:
        is_read = False
        try:
            for batch in reader.batches:
                if not reader.is_partial:
                    counting.rows_due += len(batch)
                    self._cut(self._cleaner.add(counting, batch))
                if self._pool.is_full:
                    yield from self._drain()
                if reader.report.error:
                    return
            is_read = True
        finally:
            reader.end(is_read=is_read)

    def _with_units(self, pieces: pa.Table) -> pa.Table:
        places, keys = codes_of(pieces["key"])
        units = pa.array([list(self._links[key].report.units.items()) for key in keys], _UNITS)
        for key in keys if self._diagnoses else ():
            of_link = pieces.select(DIAGNOSED_COLUMNS).filter(pc.equal(pieces["key"], key))
            self._to_diagnose[key].append(of_link)
        return pieces.append_column("units", units.take(places))

    def _report(self, link: _Counting) -> LinkOutcome:
        report, pieces = link.report, self._to_diagnose.pop(link.report.key, None)
        report.error = report.error or self._pool.failures.pop(report.key, None)
        del self._links[report.key]
        if link.cutter and not report.error:
            try:
                link.cutter.check()
            except DataError as error:
                report.error = error
        if pieces and not report.error:
            sensor, auxiliary = self._plan.config.virtual_sensor, self._plan.unjudged
            diagnostics = Diagnostics(link.settings, sensor, auxiliary)
            report.count_warnings = diagnostics.of_recording(pa.concat_tables(pieces))
        return report

    def _drain(self) -> Iterator[pa.Table | LinkOutcome]:
        ended, self._ended = self._ended, []
        yield from map(self._with_units, self._pool.drain())
        yield from map(self._report, ended)

    def _count_link(self, reader: LinkReader) -> Iterator[pa.Table | LinkOutcome]:
        link = reader.link
        counting = _Counting(reader.report, reader.settings, own_clocks=reader.own_clocks)
        if link.purpose != "margin":
            counting.cutter = Cutter(link.key, reader.settings, link.kept, self._pool)
        self._links[link.key] = counting
        self._in_cleaner.append(counting)
        try:
            with reader.files:
                yield from self._read(reader, counting)
        except (DataError, OSError) as error:
            counting.report.error = error
        counting.is_read = True
        self._cut(self._cleaner.finish(() if counting.report.held else counting.own_clocks))
        self._end_if_through(counting)
        if self._pool.is_full or len(self._ended) >= _HELD_REPORTS:
            yield from self._drain()

    def count(self, chains: Iterable[Iterable[Link]]) -> Iterator[pa.Table | LinkOutcome]:
        """Count each link in turn. A vehicle's signal ends with a chain, or a link without it."""
        with closing(link_readers(chains, self._plan, self._barred)) as readers:
            for reader in readers:
                if reader:
                    yield from self._count_link(reader)
                else:
                    self._cut(self._cleaner.finish())
        yield from self._drain()

    def count_alone(self, link: Link) -> tuple[pa.Table, LinkOutcome]:
        """The pieces of one recording, in order of time. Unusable content raises DataError."""
        *tables, report = self.count([[link]])
        assert isinstance(report, LinkOutcome)
        if report.error:
            raise report.error
        return pa.concat_tables(tables).sort_by("start_ns"), report
