"""A recording's samples as they were logged, from one file or from several."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import tee

import numpy as np

from fatigue_udfs.errors import DataError
from fatigue_udfs.quick_classes import quick_dataclass
from fatigue_udfs.recordings.batch import EVERY_CHANNEL, ODOMETER, SPEED, Batch
from fatigue_udfs.recordings.channel_map import (
    Layout,
    counted_units,
    held_channels,
    lacking_channels,
    match_layout,
)
from fatigue_udfs.recordings.clock.jumps import Restart
from fatigue_udfs.recordings.conversion import Converter, NoSamplesError
from fatigue_udfs.recordings.formats.reader import Reader
from fatigue_udfs.recordings.mixed_rows import require_one_series
from fatigue_udfs.recordings.partners import merge_sources, with_speed
from fatigue_udfs.recordings.readers import reader_of
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.recordings.side_channels import with_empty, with_side_channels
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.recordings.sparse import with_rows_between
from fatigue_udfs.recordings.windows import Windows, within


def _without_time_faults(batches: Iterable[Batch], notes: list[str]) -> Iterator[Batch]:
    """Dropped rows are tallied on a row that stays, or in a note if their batch has none."""
    latest_ns, untallied = dict[str, int](), 0
    for block in batches:
        before = latest_ns.get(block.vehicle_id, int(block.time_ns[0]) - 1)
        latest = np.maximum.accumulate(np.append(before, block.time_ns))
        latest_ns[block.vehicle_id] = latest[-1]
        kept = np.flatnonzero(block.time_ns > latest[:-1])
        if len(kept) == len(block):
            yield block
        elif len(kept):
            sound = block[kept]
            dropped = np.diff(kept, append=len(block)) - 1
            dropped[0] += kept[0]
            sound.cleaned[EVERY_CHANNEL, "time_faults"] = dropped
            yield sound
        else:
            untallied += len(block)
    note = f"left out {untallied:,} consecutive rows whose time repeats or runs backwards."
    notes += [note] if untallied and note not in notes else []


def _converted(reader: Reader, layout: Layout, plan: Plan, names: Sequence[str]) -> Iterator[Batch]:
    """The file's samples of these channels alone."""
    plan = plan.only(names)
    flags = {flag.column: layout.flags[flag.column] for flag in plan.config.cleaning.flags}
    narrowed = replace(layout, feeds={name: layout.feeds[name] for name in names}, flags=flags)
    return _whole(reader, narrowed, plan)


def _whole(reader: Reader, layout: Layout, plan: Plan) -> Iterator[Batch]:
    batches = Converter(reader, layout, plan).batches()
    drops = plan.config.cleaning.time_faults == "drop"
    return _without_time_faults(batches, reader.notes) if drops else batches


def _if_any(batches: Iterable[Batch]) -> Iterator[Batch]:
    with suppress(NoSamplesError):
        yield from batches


def _with_own_times(reader: Reader, bases: Mapping[str, Hashable], plan: Plan) -> list[list[str]]:
    """The side channels that are not on the loads' rows, by time base."""
    of_loads = {base for n, base in bases.items() if n != SPEED and n not in plan.side_channels}
    groups = defaultdict(list)
    for name, base in bases.items() if of_loads and reader.header.timed else ():
        if name in plan.side_channels and (base is None or base not in of_loads):
            groups[base].append(name)
    return list(groups.values())


def _on_one_clock(batches: Iterable[Batch], notes: Sequence[str]) -> Iterator[Batch]:
    """Each time base's trips are laid end to end by themselves, so after a restart they differ."""
    yield from batches
    if any(isinstance(note, Restart) for note in notes):
        raise DataError(
            "its time restarts, so channels with times of their own cannot be matched to its "
            "loads: give each trip a file of its own."
        )


def raw_batches(reader: Reader, layout: Layout, plan: Plan) -> Iterator[Batch]:
    """One file's samples. Speed and side channels that have times of their own add no rows."""
    require_one_series(reader, layout, plan.config)
    bases = {name: reader.time_base(feed.column.name) for name, feed in layout.feeds.items()}
    if plan.on_change or ODOMETER in bases:
        return with_rows_between(_whole(reader, layout, plan), plan, reader.notes)
    groups = _with_own_times(reader, bases, plan)
    on_rows = [name for name in bases if not any(name in group for group in groups)]
    loads = [name for name in on_rows if name != SPEED]
    has_loads = not plan.side_channels.issuperset(loads)
    apart = SPEED in bases and has_loads and all(bases[name] != bases[SPEED] for name in loads)
    if apart and not (layout.roles or plan.derived):
        speeds = _if_any(_converted(reader, layout, plan, [SPEED]))
        batches = with_speed(_converted(reader, layout, plan, loads), speeds)
    else:
        batches = (
            _converted(reader, layout, plan, on_rows) if groups else _whole(reader, layout, plan)
        )
    for names in groups:
        unlabelled = replace(
            layout, roles={r: c for r, c in layout.roles.items() if r != "segment"}
        )
        source = _if_any(_converted(reader, unlabelled, plan, names))
        batches = with_side_channels(batches, source, names)
    return _on_one_clock(batches, reader.notes) if groups else batches


@quick_dataclass
class RawRecording:
    """An open recording. `notes` are complete once its `batches` are exhausted.

    `factors` has each channel that it holds, with what converts the file's values.
    If it holds only some of the channels that are needed, `shortfall` is the error that says so.
    The optional channels that it `lacks` are in its batches, with no sample.
    """

    batches: Iterator[Batch]
    factors: dict[str, float]
    units: dict[str, str | None]
    notes: Sequence[Sequence[str]]
    shortfall: DataError | None = None
    lacks: tuple[str, ...] = ()


def from_reader(
    path: str, reader: Reader, plan: Plan, *, for_fleet: bool = True, without: Collection[str] = ()
) -> RawRecording:
    """The recording that a reader has open, or that part of it which its file holds."""
    shortfall = None
    if lacks := lacking_channels(reader.header, plan, without):
        plan = plan.only({*plan.read, SPEED}.difference(lacks))
    try:
        layout = match_layout(path, reader.header, plan, for_fleet=for_fleet)
    except DataError as error:
        if not (held := held_channels(reader.header, plan)):
            raise
        try:
            plan, shortfall = plan.only(held), error
            layout = match_layout(path, reader.header, plan, for_fleet=for_fleet)
        except DataError:
            raise error from None
    batches, units = raw_batches(reader, layout, plan), counted_units(layout, plan)
    factors = {name: feed.factor for name, feed in layout.feeds.items()}
    if factors.pop(ODOMETER, None):
        factors.setdefault(SPEED, 1.0)
    lacks = tuple(name for name in lacks if name not in plan.predictable)
    batches = (with_empty(batch, lacks) for batch in batches) if lacks else batches
    return RawRecording(batches, factors, units, [reader.notes], shortfall, lacks)


def _as_one(sources: Sequence[Iterator[Batch]], channels: Sequence[str]) -> Iterator[Batch]:
    return sources[0] if len(sources) == 1 else merge_sources(sources, channels)


def _only(batches: Iterable[Batch], names: Sequence[str]) -> Iterator[Batch]:
    return (batch.only(names) for batch in batches)


def open_raw(
    parts: Sequence[FilePart], plan: Plan, kept: Windows, stack: ExitStack,
    *, for_fleet: bool = True,
) -> RawRecording:  # fmt: skip
    """The samples that these files hold in the `kept` windows, as one recording."""
    files = [
        from_reader(
            part.path, stack.enter_context(reader_of(part, plan.config)), plan,
            for_fleet=for_fleet, without=part.without,
        )
        for part in parts
    ]  # fmt: skip
    if len(files) == 1:
        return replace(files[0], batches=within(kept, files[0].batches)) if kept else files[0]
    factors = {name: factor for file in files for name, factor in file.factors.items()}
    lacks = tuple(sorted(plan.optional - plan.predictable - factors.keys()))
    loads, speeds, sides = [], [], []
    for file in files:
        names, source = file.factors.keys() - {SPEED}, file.batches
        if names - plan.side_channels:
            loads.append(within(kept, source))
            continue
        if names and SPEED in file.factors:
            source, copy = tee(source)
            sides.append((copy, names))
        elif names:
            sides.append((source, names))
        if SPEED in file.factors:
            speeds.append(_only(source, [SPEED]))
    batches = _as_one(loads, [*factors, *lacks])
    if SPEED in factors:
        batches = with_speed(batches, _as_one(speeds, [SPEED]))
    for source, names in sides:
        batches = with_side_channels(batches, source, names)
    units = {n: unit for file in files for n, unit in file.units.items()}
    notes = [of_source for file in files for of_source in file.notes]
    is_whole = plan.read.keys() - plan.optional <= factors.keys()
    shortfall = None if is_whole else files[0].shortfall
    return RawRecording(batches, factors, units, notes, shortfall, lacks)
