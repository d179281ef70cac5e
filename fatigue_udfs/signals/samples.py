"""The cleaned samples of a few files, held in memory to be looked at."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.cleaning.stream import cleaned
from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.counting.contexts import channels_of, load_cases
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.recordings.auto_contexts import own_contexts
from fatigue_udfs.recordings.batch import SPEED, Batch, concat_batches
from fatigue_udfs.recordings.raw import open_raw
from fatigue_udfs.recordings.required_channels import Plan, plan_for
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.signals.reading import named_reader, with_other_columns
from fatigue_udfs.signals.standalone import by_recording, with_members
from fatigue_udfs.storage.locations import locate

_MOST_VALUES = 200_000_000
_GAP_STEPS = 4  # a longer step between two samples is a gap, not jitter
_FIRST_DATE_NS = 315_532_800 * 10**9  # 1980: an earlier time is a logger's own clock
_SPEED_NAME = "speed_kmh"
_WINDOW, _LEAST_WINDOW = 4096, 16


@dataclass(frozen=True, eq=False)
class Samples:
    """Each channel's own samples, by time in ns. `rows` has them all at the shared instants.

    A removed sample is NaN. `loads` are the channels that the contexts use.
    """

    rows: pd.DataFrame
    channels: dict[str, "pd.Series[float]"]
    units: dict[str, str | None]
    loads: list[str]

    @property
    def start(self) -> pd.Timestamp | None:
        """The first sample's time, if the clock has a date."""
        first = int(self.rows.index[0])
        return pd.Timestamp(first, tz="UTC") if first >= _FIRST_DATE_NS else None

    def seconds(self, time_ns: pd.Index) -> FloatArray:
        """These instants, as seconds from the first sample."""
        return np.asarray((time_ns.to_numpy() - self.rows.index[0]) / 1e9)


def _whole(paths: Sequence[str], plan: Plan) -> tuple[Batch, dict[str, str | None]]:
    """One recording. A file that is a recording alone brings its other numeric columns too."""
    with named_reader(paths[0], plan.config) as reader, ExitStack() as stack:
        plan = plan if paths[1:] else with_other_columns(paths[0], reader, plan, "the table")
        raw = open_raw([FilePart(locate(path)) for path in paths], plan, {}, stack, for_fleet=False)
        if raw.shortfall:
            raise raw.shortfall
        batches, size = [], 0
        for batch in cleaned(raw.batches, plan):
            batches.append(batch)
            if (size := size + len(batch) * len(batch.channels)) > _MOST_VALUES:
                raise DataError(f"it holds over {_MOST_VALUES:,} values: only `count` can take it.")
        if len(vehicles := {batch.vehicle_id for batch in batches}) != 1:
            held = first_few(sorted(vehicles)) or "no rows"
            raise DataError(f"it holds {held}: give one vehicle's recording.")
    return concat_batches(batches), raw.units


def read_samples(paths: Sequence[str], config: Config) -> Samples:
    """The files, one after the other. One whose clock starts again follows on from the last."""
    paths = [member for path in paths for member in with_members(path)]
    with named_reader(paths[0], config) as reader:
        fallback, config = own_contexts(reader, config)
    cases = load_cases(resolve_contexts(config, fallback))
    plan, frames, units = plan_for(config, cases), list[pd.DataFrame](), dict[str, str | None]()
    parts: dict[str, list[pd.Series[float]]] = {}
    for files in by_recording(paths, plan):
        whole, stated = _whole(files, plan)
        time_ns = whole.time_ns
        if frames and time_ns[0] <= (last := frames[-1].index[-1]):
            time_ns = time_ns - time_ns[0] + last + int(np.diff(time_ns[:2]).sum() or 1)
        frames.append(rows := pd.DataFrame(whole.channels, time_ns, dtype=float))
        for name in whole.channels:
            parts.setdefault(name, []).append(rows[name].iloc[whole.own_rows(name)])
            unit = "km/h" if name == SPEED else stated.get(name)
            if unit and units.get(name) not in (None, unit):
                raise DataError(f'{files[0]}: "{name}" is in {unit}, but was in {units[name]}.')
            units[name] = unit or units.get(name)
    channels = {name: pd.concat(series) for name, series in parts.items()}
    shown = {name: name for name in channels}
    if _SPEED_NAME not in channels and SPEED in channels:
        shown[SPEED] = _SPEED_NAME
    return Samples(
        pd.concat(frames).rename(columns=shown),
        {shown[name]: series for name, series in channels.items()},
        {shown[name]: unit for name, unit in units.items()},
        list(channels_of(cases)),
    )


def extremes(values: FloatArray, most: int) -> IntArray:
    """About `most` places that keep every peak in a plot: each stretch's lowest and highest."""
    if len(values) <= most:
        return np.arange(len(values))
    width = -(-2 * len(values) // most)
    padded = np.pad(values, (0, -len(values) % width), constant_values=np.nan).reshape(-1, width)
    lowest = np.where(np.isnan(padded), np.inf, padded).argmin(axis=1)
    highest = np.where(np.isnan(padded), -np.inf, padded).argmax(axis=1)
    starts = np.arange(len(padded)) * width
    return np.unique(np.concatenate([starts + lowest, starts + highest]))


def _even_stretches(samples: "pd.Series[float]", step_ns: float) -> Iterator[FloatArray]:
    """The signal between its gaps, at an even step."""
    time_ns, values = samples.index.to_numpy() - samples.index[0], samples.to_numpy()
    cuts = np.flatnonzero(np.diff(time_ns) > _GAP_STEPS * step_ns) + 1
    for times, part in zip(np.split(time_ns, cuts), np.split(values, cuts), strict=True):
        yield np.interp(np.arange(times[0], times[-1] + step_ns / 2, step_ns), times, part)


def power_density(samples: "pd.Series[float]") -> "pd.Series[float]":
    """Welch's one-sided PSD by frequency in Hz. No window spans a gap. Empty if none fits."""
    nothing, samples = pd.Series(index=pd.Index([], float), dtype=float), samples.dropna()
    if len(samples) < _LEAST_WINDOW:
        return nothing
    steps = np.diff(samples.index.to_numpy())
    step_ns = float(steps[steps <= _GAP_STEPS * np.median(steps)].mean())
    stretches = list(_even_stretches(samples, step_ns))
    lengths = np.sort([len(part) for part in stretches])
    # Nine tenths of the samples lie in stretches of this length or more.
    usual = lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 10)]
    window = int(np.clip(2 ** int(np.log2(usual) - 2), _LEAST_WINDOW, _WINDOW))
    if not (long := [part for part in stretches if len(part) >= window]):
        return nothing
    rate_hz = 1e9 / step_ns
    densities = [
        signal.welch(p - p.mean(), rate_hz, nperseg=window, detrend=False)[1] for p in long
    ]
    mean = np.average(densities, axis=0, weights=[len(part) for part in long])
    return pd.Series(mean, np.fft.rfftfreq(window, 1 / rate_hz))
