"""Splitting a large Parquet file into parts that tasks count side by side."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Literal, NamedTuple

from fatigue_udfs.config.recording import Clock
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.recordings.archives import split_member
from fatigue_udfs.recordings.formats.detect import format_by_name, open_recording
from fatigue_udfs.recordings.formats.long_form import long_form
from fatigue_udfs.recordings.formats.own_times import with_own_times
from fatigue_udfs.recordings.formats.parquet import ParquetReader
from fatigue_udfs.recordings.formats.unit_columns import apply_unit_columns
from fatigue_udfs.recordings.raw import from_reader
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.survey.spans import Span


class RowGroupRun(NamedTuple):
    """Some row groups, and those before and after them that their cleaning needs."""

    before: FilePart | None
    own: FilePart
    after: FilePart | None


def parts_of(
    whole: FilePart, counter: PieceCounter, part_bytes: int, *, margins: bool
) -> list[RowGroupRun]:
    """The file's parts, or else the whole. Margins go by the rate of its first rows."""
    config, path = counter.config, whole.path
    in_order = config.clock == Clock() and config.cleaning.time_faults == "error"
    if not in_order or format_by_name(split_member(path)[0]) != "Parquet":
        return [RowGroupRun(None, whole, None)]
    with open_recording(whole, config) as reader:
        inner = reader.inner
        assert isinstance(inner, ParquetReader)
        groups, edges = inner.parts(part_bytes), inner.group_edges()
        if len(groups) < 2 or long_form(reader.header.columns, config):
            return [RowGroupRun(None, whole, None)]
        header = reader.header
        apply_unit_columns(reader)
        if with_own_times(reader, config) is not reader or reader.header != header:
            return [RowGroupRun(None, whole, None)]
        raw = from_reader(path, reader, counter.plan)
        first = next(raw.batches)
    if raw.shortfall:
        return [RowGroupRun(None, whole, None)]
    origin: Literal["auto", "epoch", "recording"] = whole.time_origin or config.counting.time_origin
    if origin == "auto":
        origin = "recording" if first.time_ns[0] <= 0 else "epoch"
    rate = (int(first.rows[-1]) + 1) / max(int(first.time_ns[-1] - first.time_ns[0]), 1)
    rows = 1.5 * rate * counter.reach_ns if margins or first.holes else 0

    def part(start: int, stop: int) -> FilePart | None:
        return FilePart(path, range(start, stop), origin) if rows and start < stop else None

    return [
        RowGroupRun(
            part(
                max(bisect_right(edges, edges[group_range.start] - rows) - 1, 0), group_range.start
            ),
            FilePart(path, group_range, origin),
            part(
                group_range.stop,
                min(bisect_left(edges, edges[group_range.stop] + rows), len(edges) - 1),
            ),
        )
        for group_range in groups
    ]


def margins_suffice(
    counted: Sequence[Span], margins: Sequence[Span], whole: Sequence[Span], reach_ns: int
) -> bool:
    """Whether a part and its margins hold all of the `whole` file that lies within its reach."""
    for span in counted:
        seen = [s for s in (*counted, *margins) if s.vehicle_id == span.vehicle_id]
        first_ns, last_ns = min(s.start_ns for s in seen), max(s.end_ns for s in seen)
        for other in (s for s in whole if s.vehicle_id == span.vehicle_id):
            start_ns = max(other.start_ns, span.start_ns - reach_ns)
            end_ns = min(other.end_ns, span.end_ns + reach_ns)
            if start_ns <= end_ns and (start_ns < first_ns or end_ns > last_ns):
                return False
    return True
