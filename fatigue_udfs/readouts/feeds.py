"""Which readouts feed which load case, and in what unit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.recording import Channel
from fatigue_udfs.config.root import Config, configured_unit, counted_in
from fatigue_udfs.config.units import factor
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.laws import Ageing, MeanTemperature, Revolutions
from fatigue_udfs.recordings.names import name_key

KIND_COLUMNS = ["channel", "unit", "counted", "second_axis"]
"""What makes readouts those of one kind of counter."""

_SECOND_AXES = ("mean", "from", None)


@dataclass(frozen=True, eq=False)
class Feed:
    """Rows of `readouts` of one form, for one load case. No vehicle is in two of its feeds.

    Each row's scale takes its edges to the load's size and `unit`. `sign` is that of the load.
    """

    case: LoadCase
    rows: pa.Table
    scales: FloatArray
    sign: float
    second_axis: str | None
    unit: str | None


def _weight(case: LoadCase, channel: str, config: Config) -> float | None:
    """The factor from a counter's channel to the load, if it counts this load case.

    A counter of a sum of channels, or of one gear, goes by the name of the load case or a context.
    """
    if name_key(channel) in map(name_key, (case.name, *case.contexts)):
        is_own_channel = [name_key(name) for name, _ in case.weights] == [name_key(channel)]
        return case.weights[0][1] if is_own_channel else 1.0
    (name, weight), *others = case.weights
    names = (name, *config.channels.get(name, Channel()).aliases)
    is_in_gear = isinstance(case.law, Revolutions) and case.law.gear
    matches = name_key(channel) in map(name_key, names)
    return weight if matches and not others and not is_in_gear else None


def _can_count(case: LoadCase, counted: str, second_axis: str | None) -> bool:
    if isinstance(case.law, Revolutions | Ageing):
        return counted == ("hours" if isinstance(case.law, Ageing) else "revolutions")
    return counted == "cycles" and bool(second_axis or not isinstance(case.law, MeanTemperature))


def load_scale(
    case: LoadCase, kind: tuple[str, str | None, str, str | None], config: Config,
    units: Mapping[str, str | None],
) -> tuple[float, str | None] | None:  # fmt: skip
    """What takes a kind of counter to the load, and the load's unit; None if it cannot feed it."""
    channel, stated, counted, second_axis = kind
    if not (weight := _weight(case, channel, config)) or not _can_count(case, counted, second_axis):
        return None
    name = case.weights[0][0]
    stated = stated or config.channels.get(name, Channel()).unit
    unit = units.get(name) or configured_unit(name, config)
    unit = unit or (stated and (counted_in(stated, config) or stated))
    scale = factor(stated, unit) if stated and unit else 1.0
    return (weight * scale, unit) if scale else None


def kinds_of(
    readouts: pa.Table,
) -> tuple[np.ndarray, list[tuple[str, str | None, str, str | None]]]:
    """Each row's place among the kinds of counter, and their KIND_COLUMNS."""
    groups = readouts.select(KIND_COLUMNS).to_pandas().fillna("").groupby(KIND_COLUMNS)
    keys = groups.size().index
    kinds = [(name, unit or None, counted, axis or None) for name, unit, counted, axis in keys]
    return groups.ngroup().to_numpy(), kinds


def feeds_of(
    readouts: pa.Table, cases: tuple[LoadCase, ...], config: Config, units: Mapping[str, str | None]
) -> Iterator[Feed]:
    """A vehicle that sends a load in several forms counts once, in that with the most readouts."""
    places, kinds = kinds_of(readouts)
    vehicles = readouts["vehicle_id"].combine_chunks().dictionary_encode().indices.to_numpy()
    forms = np.array([_SECOND_AXES.index(kind[3]) for kind in kinds], np.int64)[places]
    for case in cases:
        known_scales = [load_scale(case, kind, config, units) for kind in kinds]
        scales = np.array([each[0] if each else 0.0 for each in known_scales])[places]
        if not scales.any():
            continue
        numbers = (
            pd.crosstab(vehicles[scales != 0], forms[scales != 0]) if len({*forms}) > 1 else None
        )
        is_used = scales != 0
        if numbers is not None:
            is_used &= numbers.idxmax(axis="columns").reindex(vehicles).to_numpy() == forms
        unit = next(each[1] for each in known_scales if each)
        for form in np.unique(forms[is_used]).tolist():
            of_form = is_used & (forms == form)
            sign = float(np.sign(scales[of_form][0]))
            yield Feed(
                case,
                readouts.filter(of_form),
                np.abs(scales[of_form]),
                sign,
                _SECOND_AXES[form],
                unit,
            )
