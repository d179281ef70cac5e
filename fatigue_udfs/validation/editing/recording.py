"""A whole recording in memory, as evenly spaced rows with no holes."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.counting.contexts import Context, channels_of, load_cases
from fatigue_udfs.counting.residual import ResidualPolicy
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.recordings.auto_contexts import own_contexts
from fatigue_udfs.recordings.batch import SPEED, Batch, concat_batches
from fatigue_udfs.recordings.channel_map import Layout, counted_units, match_layout
from fatigue_udfs.recordings.formats.reader import Reader
from fatigue_udfs.recordings.names import Catalogue, split_unit
from fatigue_udfs.recordings.required_channels import Plan, plan_for
from fatigue_udfs.signals.reading import cleaned_batches, named_reader, with_other_columns
from fatigue_udfs.signals.standalone import with_exponents
from fatigue_udfs.validation.targets import matching

log = logging.getLogger(__name__)

_MOST_VALUES = 100_000_000
_GAP_STEPS = 4  # a longer step between two rows is a gap, not jitter


@dataclass(frozen=True, eq=False)
class EvenRecording:
    """`values`, of shape (samples, channels), has the file's own `columns` and `units`.

    `weights` gives each context's signal from those columns. `gaps` are the rows that follow a
    gap in time or invalid samples.
    """

    columns: tuple[str, ...]
    units: tuple[str | None, ...]
    values: FloatArray
    step_s: float
    gaps: IntArray
    contexts: Mapping[str, Context]
    weights: Mapping[str, FloatArray]
    residual: ResidualPolicy
    speed_column: str | None


def _contexts(
    reader: Reader, config: Config, exponents: Sequence[float]
) -> tuple[dict[str, Context], Config]:
    """The contexts that `count` would use. Speed is carried along, but is no load."""
    fallback, config = own_contexts(reader, config)
    if fallback and (speed := Catalogue(reader.header.columns).find(config.columns.speed)):
        names = {speed.name.strip(), split_unit(speed.name)[0]}
        fallback = {name: c for name, c in fallback.items() if not names & {*c.weights}} or fallback
    contexts = resolve_contexts(config, fallback)
    if others := [name for name, context in contexts.items() if context.law]:
        raise ConfigError(
            f"An edit keeps cycles, and would lose the turns or hours of {first_few(others)}: "
            "give it a configuration without those contexts."
        )
    return with_exponents(contexts, exponents), config


def _whole(reader: Reader, layout: Layout, plan: Plan) -> Batch:
    if not layout.has_time:
        raise DataError("it has no time: set `columns.time`, or `clock.sample_rate_hz`.")
    batches, size = [], 0
    for batch in cleaned_batches(reader, layout, plan):
        batches.append(batch)
        if (size := size + len(batch) * len(batch.channels)) > _MOST_VALUES:
            raise DataError(f"it holds over {_MOST_VALUES:,} values: edit it in shorter files.")
    if len(vehicles := {batch.vehicle_id for batch in batches}) != 1:
        raise DataError(f"it holds {first_few(sorted(vehicles)) or 'no rows'}: give one vehicle's.")
    return concat_batches(batches)


def _rows(whole: Batch, loads: Sequence[str], notes: list[str]) -> IntArray:
    """The instants of the fastest load channel at which every load channel is valid."""
    sampled_rows = {name: whole.own_rows(name) for name in loads}
    rows = max(sampled_rows.values(), key=len)
    if others := [name for name in loads if not np.isin(sampled_rows[name], rows).all()]:
        notes.append(f"{first_few(others)} are interpolated at the fastest channel's instants.")
    valid = np.all([np.isfinite(whole.channels[name][rows]) for name in loads], axis=0)
    if valid.sum() < 2:
        dead = [name for name in loads if np.isfinite(whole.channels[name]).sum() < 2] or loads
        raise DataError(f"no rows are valid in {first_few(dead)}: choose others with --context.")
    if not valid.all():
        notes.append(f"{(~valid).sum():,} rows with an invalid load are left out.")
    return np.asarray(rows[valid])


def _step(time_ns: IntArray, rows: IntArray, notes: list[str]) -> tuple[float, IntArray]:
    """The mean step between rows, and the places of the gaps."""
    steps = np.diff(time_ns[rows]) / 1e9
    if steps.min() <= 0:
        raise DataError("its time does not always rise: set `cleaning.time_faults: drop`.")
    gaps = steps > _GAP_STEPS * np.median(steps)
    step_s = float(steps[~gaps].mean())
    if np.abs(steps[~gaps] / step_s - 1).max() > 0.1:
        notes.append(
            f"its steps vary from {steps.min():.3g} to {steps[~gaps].max():.3g} s. The samples are "
            f"kept as they are, at an even {1 / step_s:.5g} Hz."
        )
    if gaps.any():
        notes.append(f"{gaps.sum():,} gaps, of {steps[gaps].sum():,.4g} s in all, are closed.")
    return step_s, np.flatnonzero(gaps) + 1


def read_evenly(
    path: str, config: Config, patterns: Sequence[str], exponents: Sequence[float]
) -> EvenRecording:
    """Read and clean a file, with the contexts that match `patterns`, or all of them."""
    config, notes = config.model_copy(update={"path_pattern": None}), list[str]()
    with named_reader(path, config) as reader:
        known, config = _contexts(reader, config, exponents)
        contexts = {name: known[name] for name in matching(known, patterns, path)}
        cases = load_cases(contexts)
        plan = with_other_columns(path, reader, plan_for(config, cases), "the edit")
        layout = match_layout(path, reader.header, plan, for_fleet=False)
        whole, units = _whole(reader, layout, plan), counted_units(layout, plan)
        rows = _rows(whole, list(channels_of(cases)), notes)
        step_s, gaps = _step(whole.time_ns, rows, notes)
        places = {column.name: k for k, column in enumerate(reader.header.columns)}
        clock = [layout.roles[role].name for role in ("time", "date") if role in layout.roles]
        notes += reader.notes
    if cleaned := [f"{int(n.sum()):,} of {c} ({step})" for (c, step), n in whole.cleaned.items()]:
        notes.append(f"samples cleaned or left out before editing: {first_few(cleaned)}.")
    feeds, columns = layout.feeds, dict[str, tuple[str | None, FloatArray]]()
    factors: dict[str, tuple[str, float]] = {}
    for name in sorted(
        whole.channels, key=lambda c: places[feeds[c].column.name] if c in feeds else len(places)
    ):
        feed, values = feeds.get(name), whole.channels[name][rows].astype(float)
        column, factor = (feed.column.name, feed.factor) if feed else (name, 1.0)
        if (valid := np.isfinite(values)).all():
            values = values / factor
        elif valid.any():
            notes.append(f"{(~valid).sum():,} missing samples of {column} are interpolated.")
            values = np.interp(np.arange(len(rows)), np.flatnonzero(valid), values[valid]) / factor
        else:
            notes.append(f"{column} has no valid sample, and is left out.")
            continue
        stated = feed.column.unit or (feed.unit if factor == 1 else None) if feed else units[name]
        columns[column], factors[name] = (stated, values), (column, factor)
    if others := [name for name in places if name not in {*columns, *clock} and name.strip()]:
        notes.append(f"not in the edit, which holds measurements only: {first_few(others)}.")
    for note in dict.fromkeys(notes):
        log.warning("%s: %s", path, note)
    weights = {name: np.zeros(len(columns)) for name in contexts}
    for name, context in contexts.items():
        for channel, weight in context.weights.items():
            if weight:
                weights[name][list(columns).index(factors[channel][0])] += (
                    weight * factors[channel][1]
                )
    stated_units, arrays = zip(*columns.values(), strict=True)
    return EvenRecording(
        tuple(columns),
        stated_units,
        np.column_stack(arrays),
        step_s,
        gaps,
        contexts,
        weights,
        config.counting.residual,
        feeds[SPEED].column.name if SPEED in feeds else None,
    )
