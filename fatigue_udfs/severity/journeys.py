"""Rows of `journey_damage`, summed as they stream by, in memory that follows the vehicles alone.

A journey's start time puts it into one of two halves, whose difference shows how much of a
vehicle's damage is chance. No sum depends on the order of the rows. The rows of a few hundred
vehicles are kept as well, to show how journeys follow each other.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.jit import compiled
from fatigue_udfs.severity.drift import Sequences, learn_drift, scatters_by_vehicle

JOURNEY_COLUMNS = ("vehicle_id", "context", "start_time", "distance_km", "pseudo_damage")

_FULL_WEIGHT_KM = 10.0  # a shorter journey says less about its driver
_UNDATED = np.iinfo(np.int64).min
_SAMPLED_VEHICLES = 300
# Places in a vehicle's sums for one context. Each half has a damage and then a distance. The
# halves lack the peak's damage, beside which that of the others could be lost to rounding.
_HALVES, _COUNT, _WEIGHT, _LOGS, _SQUARES, _IDLE_KM = 0, 4, 5, 6, 7, 8
_PEAK, _PEAK_KM, _PEAK_HALF, _PEAK_TIME, _SECOND, _DATED_KM = range(9, 15)
_JUDGED_JOURNEYS = 10


class Records(NamedTuple):
    """Statistics of each vehicle's journeys in one context. Intensities are natural logarithms.

    `intensity` is that of all the journeys, and `halves` has those of its two halves, shape
    (vehicles, 2). `typical` is the mean over the journeys, in which a rare event counts for
    little. `scatter` is their variance about it, and `weight` the number of full journeys that
    they amount to. `peak` and `second` are the log magnitudes of the two most damaging journeys.
    `idle_share` of the distance had no damage at all. What a vehicle lacks is NaN.
    """

    distance_km: FloatArray
    journeys: FloatArray
    intensity: FloatArray
    halves: FloatArray
    typical: FloatArray
    scatter: FloatArray
    weight: FloatArray
    peak: FloatArray
    peak_us: FloatArray
    second: FloatArray
    idle_share: FloatArray


@dataclass(frozen=True, eq=False)
class JourneySums:
    """Sums of shape (vehicles, contexts, sums), and each vehicle's first and last start time.

    `sample` has some vehicles' dated journeys: each one's vehicle, context, time, km and log rate.
    A context that not every journey was counted in takes the journeys of its entry in `stand_ins`.
    """

    vehicles: "pd.Index[str]"
    exponents: "pd.Series[float]"
    sums: FloatArray
    span_us: IntArray
    sample: FloatArray
    stand_ins: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def _scatters(self) -> dict[str, FloatArray]:
        vehicles, contexts, times, km, logs = self.sample.T
        order = np.lexsort((times, vehicles, contexts))
        cuts = np.searchsorted(contexts[order], np.arange(1, len(self.exponents)))
        return {
            context: scatters_by_vehicle(
                Sequences(vehicles[rows].astype(int), _weight(km[rows]), logs[rows])
            )
            for context, rows in zip(self.exponents.index, np.split(order, cuts), strict=True)
        }

    def drift(self, context: str, rows: IntArray) -> float:
        """The drift of the vehicles at these positions, or NaN if their records are too short."""
        scatters = self._scatters[self.stand_ins.get(context, context)]
        return learn_drift(scatters[np.isin(scatters[:, 0], rows)])

    @property
    def span_days(self) -> "pd.Series[float]":
        """The days from each vehicle's first dated journey to its last; NaN if it has none."""
        first, last = self.span_us.T.astype(float)
        return pd.Series(np.where(last >= first, (last - first) / 86_400e6, np.nan), self.vehicles)

    @property
    def dated_km(self) -> "pd.Series[float]":
        """Each vehicle's distance on dated journeys, in the context that was valid for longest."""
        return pd.Series(self.sums[..., _DATED_KM].max(axis=1), self.vehicles)

    @property
    def km_per_journey(self) -> "pd.Series[float]":
        """The mean length of each vehicle's journeys; NaN if it has too few to say."""
        counts, km = self.sums[..., _COUNT].max(axis=1), self.sums[..., [1, 3]].sum(2).max(axis=1)
        return pd.Series(km / np.where(counts >= _JUDGED_JOURNEYS, counts, np.nan), self.vehicles)

    def updated(
        self, later: "JourneySums", taken: Collection[str], vehicles: "pd.Index[str]"
    ) -> "JourneySums | None":
        """The sums of these `vehicles`: those `taken` from `later`, and the rest as here."""
        shares = []
        for source, is_taken in ((self, False), (later, True)):
            places = vehicles.get_indexer(source.vehicles)
            rows = (places >= 0) & (source.vehicles.isin(list(taken)) == is_taken)
            sample = source.sample[rows[source.sample[:, 0].astype(int)]]
            sample[:, 0] = places[sample[:, 0].astype(int)]
            shares.append(
                PartialSums(places[rows], source.sums[rows], source.span_us[rows], sample)
            )
        joined = joined_shares(shares, vehicles, self.exponents)
        return joined and replace(joined, stand_ins=self.stand_ins)

    def records(self, context: str, rows: IntArray, without_peak: BoolArray | bool) -> Records:
        """The records of the vehicles at these positions, less the peak journey of some."""
        context = self.stand_ins.get(context, context)
        exponent = self.exponents[context]
        context_sums = self.sums[rows, self.exponents.index.get_loc(context)].T.copy()
        with np.errstate(divide="ignore", invalid="ignore"):
            gone = np.flatnonzero(without_peak & (context_sums[_PEAK] > 0))
            damage, km = context_sums[_PEAK, gone], context_sums[_PEAK_KM, gone]
            half, weight = 2 * context_sums[_PEAK_HALF, gone].astype(int), _weight(km)
            kept = np.setdiff1d(np.arange(len(rows)), gone)
            context_sums[2 * context_sums[_PEAK_HALF, kept].astype(int), kept] += context_sums[
                _PEAK, kept
            ]
            context_sums[half + 1, gone] -= km
            powers = np.log(damage / km) ** np.arange(3)[:, None]
            context_sums[_COUNT, gone] -= 1
            context_sums[_WEIGHT : _SQUARES + 1, gone] -= weight * powers

            def logarithm(values: FloatArray) -> FloatArray:
                return np.where((values > 0) & (values < np.inf), np.log(values) / exponent, np.nan)

            count, km = context_sums[_COUNT], context_sums[1] + context_sums[3]
            mean = np.where(count > 0, context_sums[_LOGS] / context_sums[_WEIGHT], np.nan)
            squares = (context_sums[_SQUARES] - context_sums[_WEIGHT] * mean**2).clip(0)
            return Records(
                km,
                count,
                logarithm(np.where(count > 0, (context_sums[0] + context_sums[2]) / km, 0)),
                logarithm(
                    np.where(
                        context_sums[1:4:2] > 1e-9, context_sums[0:4:2] / context_sums[1:4:2], 0
                    )
                ).T,
                mean / exponent,
                np.where(count > 1, squares / (count - 1), np.nan) / exponent**2,
                context_sums[_WEIGHT],
                logarithm(context_sums[_PEAK]),
                context_sums[_PEAK_TIME],
                logarithm(context_sums[_SECOND]),
                context_sums[_IDLE_KM] / km,
            )


@compiled
def _weight(distance_km: FloatArray) -> FloatArray:
    return np.minimum(distance_km / _FULL_WEIGHT_KM, 1.0)


@compiled
def _add(
    vehicles: IntArray, contexts: IntArray, times: IntArray, keys: IntArray, km: FloatArray,
    damages: FloatArray, logs: FloatArray, sums: FloatArray, span_us: IntArray,
) -> None:  # fmt: skip
    for row in range(len(vehicles)):
        i, k, damage = vehicles[row], contexts[row], damages[row]
        if i < 0 or k < 0 or not (0 < km[row] < np.inf and 0 <= damage < np.inf):
            continue
        if times[row] != _UNDATED:
            sums[i, k, _DATED_KM] += km[row]
            span_us[i, 0] = min(span_us[i, 0], times[row])
            span_us[i, 1] = max(span_us[i, 1], times[row])
        mixed = np.uint64(keys[row])  # SplitMix64's finaliser
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        half = int(mixed >> np.uint64(63))
        if damage > sums[i, k, _PEAK]:
            sums[i, k, _HALVES + 2 * int(sums[i, k, _PEAK_HALF])] += sums[i, k, _PEAK]
        else:
            sums[i, k, _HALVES + 2 * half] += damage
        sums[i, k, _HALVES + 2 * half + 1] += km[row]
        if damage == 0:
            sums[i, k, _IDLE_KM] += km[row]
            continue
        weight = _weight(km[row])
        sums[i, k, _COUNT] += 1
        sums[i, k, _WEIGHT] += weight
        sums[i, k, _LOGS] += weight * logs[row]
        sums[i, k, _SQUARES] += weight * logs[row] ** 2
        if damage > sums[i, k, _SECOND]:
            sums[i, k, _SECOND] = min(damage, sums[i, k, _PEAK])
            if damage > sums[i, k, _PEAK]:
                sums[i, k, _PEAK], sums[i, k, _PEAK_KM] = damage, km[row]
                sums[i, k, _PEAK_HALF] = half
                sums[i, k, _PEAK_TIME] = np.nan if times[row] == _UNDATED else times[row]


class _Places:
    """Labels' places among the known ones, or -1. A run of batches often shares its labels."""

    def __init__(self, known: "pd.Index[str]") -> None:
        self._known, self._labels, self._found = known, pa.array([], pa.string()), np.array([-1])

    def __call__(self, labels: pa.Array) -> IntArray:
        coded = labels if pa.types.is_dictionary(labels.type) else labels.dictionary_encode()
        if not coded.dictionary.equals(self._labels):
            self._labels = coded.dictionary
            names = pd.Index(coded.dictionary.to_pandas()).astype(str)
            self._found = np.append(self._known.get_indexer(names), -1)
        return np.asarray(self._found[coded.indices.fill_null(-1).to_numpy()], np.int64)


def _no_sums(vehicles: int, contexts: int) -> tuple[FloatArray, IntArray]:
    no_span = np.tile([np.iinfo(np.int64).max, _UNDATED], (vehicles, 1))
    return np.zeros((vehicles, contexts, _DATED_KM + 1)), no_span


class PartialSums(NamedTuple):
    """Sums over the journeys of some vehicles, with those vehicles' positions in the fleet."""

    places: IntArray
    sums: FloatArray
    span_us: IntArray
    sample: FloatArray


def journey_shares(
    vehicles: "pd.Index[str]",
    exponents: "pd.Series[float]",
    parts: Iterable[pa.Table | pa.RecordBatch],
) -> Iterator[PartialSums]:
    """Sum rows of `journey_damage` that hold all the journeys of their vehicles.

    Rows of other vehicles than these, of other contexts than those that index `exponents`, and
    with no distance are passed over.
    """
    sums, span_us = _no_sums(len(vehicles), len(exponents))
    seen = np.zeros(len(vehicles) + 1, bool)
    is_sampled = np.append(
        np.arange(len(vehicles)) % -(-len(vehicles) // _SAMPLED_VEHICLES) == 0, False
    )
    sample = [np.empty((0, 5))]
    vehicle_of, context_of = _Places(vehicles), _Places(exponents.index)
    for rows in (batch for part in parts for batch in pa.table(part).to_batches()):
        km, damages = (
            np.array(rows[name].cast(pa.float64()).to_numpy(zero_copy_only=False))
            for name in ("distance_km", "pseudo_damage")
        )
        starts = pc.cast(rows["start_time"], pa.timestamp("us", "UTC"), safe=False)
        keys = times = np.array(starts.cast(pa.int64()).fill_null(_UNDATED))
        with np.errstate(all="ignore"):
            logs = np.log(damages / km)
        if starts.null_count:  # rounded, so that the last digits of a sum decide nothing
            keys = np.where(times == _UNDATED, logs.astype(np.float32).view(np.int32), times)
        places = vehicle_of(rows["vehicle_id"]), context_of(rows["context"])
        _add(*places, times, keys, km, damages, logs, sums, span_us)
        seen[places[0]] = True
        kept = np.flatnonzero(is_sampled[places[0]])
        kept = kept[(places[1][kept] >= 0) & (times[kept] != _UNDATED) & np.isfinite(logs[kept])]
        sample.append(np.column_stack([each[kept] for each in (*places, times, km, logs)]))
    driven = slice(None) if seen[:-1].all() else seen[:-1]
    yield PartialSums(np.flatnonzero(seen[:-1]), sums[driven], span_us[driven], np.vstack(sample))


def joined_shares(
    shares: Iterable[PartialSums], vehicles: "pd.Index[str]", exponents: "pd.Series[float]"
) -> JourneySums | None:
    """Join the tasks' partial sums into the fleet's; None if they hold no damage."""
    sums, span_us = _no_sums(len(vehicles), len(exponents))
    sample = [np.empty((0, 5))]
    for share in shares:
        sample.append(share.sample)
        if len(share.places) == len(vehicles):
            sums, span_us = share.sums, share.span_us
        else:
            sums[share.places], span_us[share.places] = share.sums, share.span_us
    if not sums[..., _COUNT].any():
        return None
    return JourneySums(vehicles, exponents, sums, span_us, np.vstack(sample))


def journey_sums(
    parts: Iterable[pa.Table], vehicles: "pd.Index[str]", exponents: "pd.Series[float]"
) -> JourneySums | None:
    """The sums of all these rows of `journey_damage`, taken in this process."""
    return joined_shares(journey_shares(vehicles, exponents, parts), vehicles, exponents)
