"""Finding vehicles whose signals are faulty, without losing the drivers who are truly severe.

A severe driver is severe in related channels, or has company. A fault is in one channel, or lies
far beyond anyone. What could be either stays in, and is reported.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from math import log
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fatigue_udfs.arrays import BoolArray, FloatArray
from fatigue_udfs.severity.chance import typical_noise
from fatigue_udfs.severity.journeys import Records

Channels = Mapping[str, frozenset[str]]
"""The channels of each context."""

_FALSE_ALARMS = 0.005  # in a whole fleet
_AGAINST_CHANNELS, _AGAINST_FLEET, _AGAINST_ANYONE = log(1.5), log(3), log(6)
# A vehicle this near to a sound one is part of the fleet's tail.
_GAP, _WIDE_GAP = log(1.2), log(1.6)
_GROUP_SHARE, _SMALLEST_GROUP = 0.03, 4
_SPIKE, _SPIKE_KM = log(2), 5000.0
_LONE_EVENT, _FEWEST_FOR_A_LONE_EVENT = log(1.6), 20
_UNSTEADY, _STEADY_JOURNEYS = log(1.8), 6
_ALIKE, _PEER = 0.5, 0.85  # a rank correlation, and a share of the highest
_IDLE_SHARE = 0.2
_MEDIAN_SQUARE = 0.455  # of a standard normal value
_UNITS = {9.81: "g and m/s², or kgf and N", 1000: "kN and N", 4.448: "lbf and N", 10: "daN and N"}


class Fault(NamedTuple):
    """A doubt about one of a vehicle's channels, and the contexts that use it.

    `scope` is what the fit leaves out of those: the "record", one "journey", or "nothing"; or
    it is "kept" by the user.
    """

    vehicle_id: str
    kind: str
    channel: str
    contexts: tuple[str, ...]
    scope: str
    evidence: str

    @property
    def left_out(self) -> bool:
        """Whether the fit leaves the vehicle out of any context for this fault."""
        return self.scope in ("record", "journey")


@dataclass(frozen=True, eq=False)
class Signs:
    """The inputs of screening, each of shape (vehicles, contexts). Levels are logarithms.

    `level` is the typical intensity, with no part of the peak journey if there are enough others,
    and `noise` is its variance. The others are those of `Records`.
    """

    level: FloatArray
    noise: FloatArray
    distance_km: FloatArray
    journeys: FloatArray
    scatter: FloatArray
    peak: FloatArray
    peak_us: FloatArray
    second: FloatArray
    idle_share: FloatArray

    @staticmethod
    def of_context(recorded: FloatArray, whole: Records, less_peak: Records) -> list[FloatArray]:
        """One context's column of each array, from log magnitudes and the records behind them."""
        level = np.where(whole.journeys >= 3, less_peak.typical, whole.typical)
        offset = np.nan_to_num(pd.Series(recorded - level).median())
        known = np.isfinite(level)
        noise = typical_noise(less_peak._replace(weight=whole.weight))[0] * known
        return [
            np.where(known, level, recorded - offset), noise, whole.distance_km, whole.journeys,
            less_peak.scatter, whole.peak, whole.peak_us, whole.second, whole.idle_share,
        ]  # fmt: skip

    @classmethod
    def of_magnitudes(cls, recorded: FloatArray) -> "Signs":
        """The evidence for screening when there are only log magnitudes, and no journeys."""
        return cls(recorded, np.zeros_like(recorded), *[np.full_like(recorded, np.nan)] * 7)


def _median(values: FloatArray, axis: int = 0) -> FloatArray:
    """The median of the numbers, and NaN where there are none."""
    return np.asarray(pd.DataFrame(values).median(axis="columns" if axis else "index"))


def _spread(values: FloatArray) -> FloatArray:
    return np.maximum(1.4826 * _median(np.abs(values - _median(values))), 0.01)


def _apart(sizes: FloatArray, suspect: BoolArray, least: float, gap: float = _GAP) -> BoolArray:
    """The suspects that no chain of near neighbours links to the sound values under `least`."""
    order = np.flatnonzero(suspect)[sizes[suspect].argsort()]
    below = sizes[~suspect & (sizes < least)].max(initial=0)
    is_apart = np.zeros_like(suspect)
    is_apart[order[np.maximum.accumulate(np.diff(sizes[order], prepend=below) > gap)]] = True
    return is_apart


def _is_group(suspects: BoolArray) -> bool:
    return bool(suspects.sum() >= max(_GROUP_SHARE * len(suspects), _SMALLEST_GROUP))


def _rules_the_fleet(peaks: FloatArray, allowed: FloatArray, seconds: FloatArray) -> BoolArray:
    """The one journey, if any, that is far harder than every other of the fleet.

    It would set the level of all drivers alone. `allowed` has the peaks less what each driver's
    own severity explains, so a driver who is severe throughout has no such journey.
    """
    lone = np.zeros(len(peaks), bool)
    if np.isfinite(allowed).sum() >= _FEWEST_FOR_A_LONE_EVENT:
        top = int(np.nanargmax(allowed))
        others = np.append(
            np.delete(np.where(np.isfinite(allowed), peaks, np.nan), top), seconds[top]
        )
        lone[top] = allowed[top] > np.nanmax(others) + _LONE_EVENT
    return lone


def _blamed(sizes: FloatArray, contexts: list[str], channels: Channels) -> Iterator[str]:
    """The fewest channels that explain one vehicle's doubtful contexts, which have a size."""
    left = {context: size for context, size in zip(contexts, sizes, strict=True) if size}

    def likelihood(channel: str) -> tuple[float, float]:
        with_channel = [c for c in contexts if channel in channels[c]]
        alone = [c for c in with_channel if len(channels[c]) == 1] or with_channel
        return np.mean([c in left for c in alone]).item(), sum(
            abs(left.get(c, 0)) for c in with_channel
        )

    while left:
        yield (channel := max(sorted({c for name in left for c in channels[name]}), key=likelihood))
        left = {context: size for context, size in left.items() if channel not in channels[context]}


def _times(size: float) -> str:
    factor = float(np.exp(abs(size)))
    alike = min(_UNITS, key=lambda unit: abs(log(unit / factor)))
    hint = f", as between {_UNITS[alike]}" if abs(log(alike / factor)) < 0.25 else ""
    return f"{np.exp(size):,.3g} times what the fleet and its other channels suggest{hint}"


class _Screen:
    """The rules, on one fleet. Each gives sizes by vehicle and context, which are 0 if sound."""

    def __init__(self, signs: Signs, contexts: list[str], channels: Channels) -> None:
        self.signs, self.deviation = signs, signs.level - _median(signs.level)
        self.limit = -float(special.ndtri(_FALSE_ALARMS / signs.level.size))
        self.unrelated = np.array(
            [[not channels[a] & channels[b] for b in contexts] for a in contexts]
        )

    def _stands_out(self, values: FloatArray, least_noise: FloatArray | float) -> BoolArray:
        """Which values, by vehicle and context, are too far from 0 to be chance.

        The limit is a multiple of the scatter among the less noisy half of the records. It is
        wider for a noisier record, such as a short one, by as much as such records scatter more
        in this fleet. `least_noise` is a floor on the weight that this extra noise gets.
        """
        excess_noise = self.signs.noise - np.minimum(self.signs.noise, _median(self.signs.noise))
        spread = _spread(np.where(excess_noise == 0, values, np.nan))
        ratios = np.where(excess_noise > 0, values**2 / _MEDIAN_SQUARE - spread**2, np.nan) / (
            excess_noise + 1e-300
        )
        weight = np.nan_to_num(_median(ratios)).clip(least_noise, 2) * 2
        return np.asarray(np.abs(values) > self.limit * np.sqrt(spread**2 + weight * excess_noise))

    def _peers(self) -> BoolArray:
        """For each context, those on other channels that follow it most closely across the fleet.

        A driver may be severe in braking and cornering, and like anyone else on bumps.
        """
        likeness = np.nan_to_num(pd.DataFrame(self.deviation).rank().corr()) * self.unrelated
        best = likeness.max(axis=1, keepdims=True)
        return np.asarray(self.unrelated & ((likeness >= _PEER * best) | (best < _ALIKE)))

    def gains(self) -> tuple[FloatArray, FloatArray]:
        """Find channels with a wrong gain, and those whose level a driver could explain."""
        deviation, spread = self.deviation, _spread(self.deviation)
        others = np.column_stack(
            [_median((deviation / spread)[:, row], 1) for row in self._peers()]
        )
        beside = deviation - others * spread
        beside = np.where(
            beside * deviation > 0, np.sign(deviation) * np.minimum(abs(deviation), abs(beside)), 0
        )
        # A hard journey loads all channels, so most noise cancels between them. A rare event does
        # not, and with under three journeys it is still in the level.
        least_noise = np.where(self.signs.journeys >= 3, 0.05, 1.0)
        alone = self._stands_out(deviation - others * spread, least_noise) & (
            np.abs(beside) > _AGAINST_CHANNELS
        )
        extreme, faulty = self._stands_out(deviation, 1.0), np.zeros(deviation.shape, bool)
        for k, sign in np.ndindex(deviation.shape[1], 2):
            size, apart = (
                np.nan_to_num((1 - 2 * sign) * each[:, k]) for each in (deviation, beside)
            )
            of_channel = _apart(apart, alone[:, k] & (apart > 0), _AGAINST_CHANNELS)
            beyond = extreme[:, k] & (size > _AGAINST_FLEET)
            of_vehicle = _apart(size, beyond, _AGAINST_FLEET, _WIDE_GAP)
            for is_faulty, sizes in ((of_channel, apart), (of_vehicle, size)):
                company = sizes > sizes[is_faulty].min(initial=np.inf) - _GAP
                absurd = (size > _AGAINST_ANYONE) & (alone[:, k] | bool(sign))
                faulty[:, k] |= is_faulty & (absurd | (not _is_group(company)))
        doubtful = (alone | extreme) & (deviation > _AGAINST_CHANNELS)
        groups = np.array([_is_group(column) for column in doubtful.T])
        doubtful &= ~faulty & (~groups | (deviation > _AGAINST_ANYONE))
        return np.where(faulty, deviation, 0), np.where(doubtful, deviation, 0)

    def unsteady(self) -> FloatArray:
        """The scatter of journeys that differ as no driving does: a gain that has changed."""
        many = self.signs.journeys >= _STEADY_JOURNEYS
        scatter = np.sqrt(np.where(many, self.signs.scatter, np.nan))
        return np.where((scatter > _UNSTEADY) & (scatter > 4 * _median(scatter)), scatter, 0)

    def idle(self) -> FloatArray:
        """Find vehicles that do no damage over much of their distance, unlike the fleet."""
        share = self.signs.idle_share
        return np.where((share > _IDLE_SHARE) & (_median(share) < _IDLE_SHARE / 10), share, 0)

    def spikes(self, sound: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Find journeys whose damage is a sensor's spike, and no real load.

        The two arrays, by vehicle and context, are for the hardest journey and the second hardest.
        Each holds the log of that journey's magnitude over a usual hardest journey's, or 0 if it is
        no spike. The limit is higher for a severe driver, for an event that other channels saw
        too, and in a fleet whose records are too short to show how large a real event can be.
        """
        signs, allowed = (
            self.signs,
            np.nan_to_num(self.deviation).clip(0) * (self.signs.journeys >= 3),
        )
        peaks, km = np.where(sound, signs.peak - allowed, np.nan), pd.DataFrame(signs.distance_km)
        longest = km >= km.quantile(0.7)
        usual = pd.DataFrame(peaks).where(longest).quantile(0.8).to_numpy()
        shortfall = np.log(_SPIKE_KM / km.where(longest).mean().clip(1, _SPIKE_KM).to_numpy())
        first, second = (np.nan_to_num(each - usual) for each in (peaks, signs.second - allowed))
        excess = first.copy()
        for k, least in enumerate(_SPIKE + shortfall / 5):
            same = signs.peak_us[:, self.unrelated[k]] == signs.peak_us[:, [k]]
            shared = (same & (np.nan_to_num(peaks - usual)[:, self.unrelated[k]] > _GAP)).any(
                axis=1
            )
            is_spike = _apart(first[:, k], first[:, k] > least + _SPIKE * shared, least)
            is_spike = (is_spike & (not _is_group(is_spike))) | (
                first[:, k] > least + _AGAINST_FLEET
            )
            is_spike |= _rules_the_fleet(signs.peak[:, k], peaks[:, k], signs.second[:, k])
            first[:, k] *= is_spike
            second[:, k] *= is_spike & (second[:, k] > least)
        # A pulse that is a spike in one channel is one in every other that it stands out in.
        for i in np.flatnonzero(first.any(axis=1)):
            same = np.isin(signs.peak_us[i], signs.peak_us[i, first[i] > 0])
            first[i] = np.where(same & (excess[i] > _GAP), excess[i], first[i])
        return first, second


def _swaps(faults: list[Fault], sizes: Mapping[str, float]) -> list[Fault]:
    """One vehicle's wrong gains, named as a swap where two are each other's inverse."""
    renamed = []
    for fault in faults:
        channel_sizes = sizes[fault.channel]
        partner = next(
            (
                c
                for c, size in sizes.items()
                if abs(size + channel_sizes) < 0.4 * abs(channel_sizes)
            ),
            None,
        )
        evidence = f"{fault.evidence}, and {partner} is off the other way: they may be swapped"
        renamed.append(
            fault._replace(kind="swapped_channel", evidence=evidence) if partner else fault
        )
    return renamed


def journey_at(time_us: float) -> str:
    """The journey that starts then, in words."""
    if np.isnan(time_us):
        return "one journey"
    return f"the journey of {datetime.fromtimestamp(time_us / 1e6, UTC):%Y-%m-%d %H:%M} UTC"


def find_faults(
    table: pd.DataFrame, signs: Signs, channels: Channels, cohorts: "pd.Series[str]"
) -> list[Fault]:
    """The doubts about a table of magnitudes, in which 0 is a context with no damage.

    Vehicles are compared within their `cohorts`, where one has five vehicles or more.
    """
    contexts = list(table.columns)
    if cohorts.nunique() > 1:
        levels = pd.DataFrame(signs.level, table.index)
        groups = levels.groupby(cohorts)
        shift = (groups.transform("median") - levels.median()).where(groups.transform("count") >= 5)
        by_channel = {
            name: getattr(signs, name) - shift.fillna(0).to_numpy()
            for name in ("level", "peak", "second")
        }
        signs = replace(signs, **by_channel)
    screen = _Screen(signs, contexts, channels)
    (gains, doubts), unsteady = screen.gains(), screen.unsteady()
    dead = np.where(table.to_numpy() == 0, 1.0, screen.idle())
    spikes, more_spikes = screen.spikes((gains == 0) & (unsteady == 0))
    rules = [
        ("dead_channel", dead, "record", "did no damage over {share:.0%} of the distance"),
        ("wrong_gain", gains, "record", "reads {times}"),
        ("changing_gain", unsteady, "record", "differs {factor:.2g}-fold from journey to journey"),
        ("spike", more_spikes, "record", "has journeys far beyond the fleet's hardest"),
        ("spike", spikes, "journey", "reaches {factor:,.2g} times the fleet's hardest in {when}"),
        ("severe_or_faulty", doubts, "nothing", "reads {factor:.2g} times the fleet's median"),
    ]  # fmt: skip
    faults: list[Fault] = []
    for i in np.flatnonzero(np.any([sizes.any(axis=1) for _, sizes, _, _ in rules], axis=0)):
        open_ = np.ones(len(contexts), bool)
        for kind, sizes, scope, evidence in rules:
            detected, largest = [], {}
            for channel in list(_blamed(sizes[i] * open_, contexts, channels)):
                uses = np.array([channel in channels[context] for context in contexts])
                k = int(np.abs(sizes[i] * uses).argmax())
                largest[channel] = size = float(sizes[i, k])
                facts = {
                    "factor": np.exp(size),
                    "share": size,
                    "when": journey_at(signs.peak_us[i, k]),
                }
                names = tuple(np.array(contexts, object)[uses])
                text = evidence.format(times=_times(size), **facts)
                detected.append(Fault(str(table.index[int(i)]), kind, channel, names, scope, text))
                open_ &= ~uses
            faults += _swaps(detected, largest) if kind == "wrong_gain" else detected
    return faults
