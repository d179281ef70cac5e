"""One channel of a recording, as evenly sampled stretches."""

import logging

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.config.root import Config, load_config
from fatigue_udfs.counting.contexts import Context, load_cases
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.life.settings import RecordedLoad
from fatigue_udfs.pieces.data_loss import REMOVALS
from fatigue_udfs.recordings.channel_map import Layout, match_layout
from fatigue_udfs.recordings.formats.reader import Header, Reader
from fatigue_udfs.recordings.required_channels import Plan, plan_for
from fatigue_udfs.signals.reading import cleaned_batches, named_reader
from fatigue_udfs.storage.locations import locate

log = logging.getLogger(__name__)

_GAP_STEPS = 2.5


def _layout(recording: RecordedLoad, header: Header, plan: Plan) -> Layout:
    name, columns = recording.channel, [column.name for column in header.columns]
    try:
        layout = match_layout(locate(recording.path), header, plan, for_fleet=False)
    except DataError as error:
        if name in map(str.strip, columns):
            raise
        raise ConfigError(
            f"{recording.path}: {error} Or set `load.recording.channel` to one of "
            f"{first_few(columns, 20)}."
        ) from None
    if not layout.has_time:
        raise DataError(
            f'a spectrum needs times, and there is no column "{plan.config.columns.time}": set '
            "`columns.time` or `clock.sample_rate_hz` in the file that `load.recording.config` "
            "names."
        )
    if (feed := layout.feeds.get(name)) and feed.factor != 1:
        log.warning('"%s" is converted to %s, before `scale` applies.', name, feed.unit)
    return layout


def _samples(
    recording: RecordedLoad, reader: Reader, config: Config
) -> tuple[IntArray, FloatArray]:
    """The channel's valid samples. What is left out is logged."""
    name, times, values, removed = recording.channel, [], [], 0
    plan = plan_for(config, load_cases({name: Context({name: 1.0}, 1)}))
    for batch in cleaned_batches(reader, _layout(recording, reader.header, plan), plan):
        removed += sum(int(n.sum()) for (_, step), n in batch.cleaned.items() if step in REMOVALS)
        valid = ~batch.holes.get(name, np.zeros(len(batch), bool))
        times.append(batch.time_ns[valid])
        values.append(batch.channels[name][valid])
    if not sum(map(len, values)):
        raise DataError(f"no valid data in {name}: record it again.")
    for note in reader.notes:
        log.warning("%s: %s", recording.path, note)
    if removed:
        log.warning("%s: left out %d samples: `count` says why.", recording.path, removed)
    return np.concatenate(times), np.concatenate(values, dtype=float)


def read_channel(recording: RecordedLoad) -> tuple[list[FloatArray], float]:
    """The stretches between gaps, and their sampling rate in Hz."""
    config = load_config(recording.config) if recording.config else Config()
    with named_reader(recording.path, config) as reader:
        time_ns, values = _samples(recording, reader, config)
        steps = np.diff(time_ns)
        if not len(steps) or steps.min() <= 0:
            raise DataError("time does not rise from row to row: give one vehicle's rows, sorted.")
    gaps = steps > _GAP_STEPS * np.median(steps)
    if gaps.any():
        log.warning("%s: the spectrum is taken between its %d gaps.", recording.path, gaps.sum())
    return np.split(values, np.flatnonzero(gaps) + 1), 1e9 / float(steps[~gaps].mean())
