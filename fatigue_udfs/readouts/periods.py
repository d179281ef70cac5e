"""What a counter gained between one readout and the next, and over how far.

Where a counter has missed some of the driving, as before a reset, the missed distance is estimated
from the vehicle's usual counts per km and left out. So it never dilutes the damage.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.config.readouts import Readouts
from fatigue_udfs.readouts.sequence import Event, ReadoutSequence

_USUAL_LIMITS = (255, 2**15 - 1, 2**16 - 1, 2**24 - 1, 2**31 - 1, 2**32 - 1)
_RESET_SHARE = 1 / 3  # of the classes, which must have fallen
_LONG_PAUSE = 1.5  # times the vehicle's usual time between readouts
_SHORT_FIRST, _SHORT_PERIOD = 0.5, 0.8  # of the usual counts per km


@dataclass(frozen=True, eq=False)
class ReadoutPeriods:
    """The period that ends at each readout of a sequence.

    Attributes
    ----------
    gains, is_saturated
        For each cell, what its class gained, and whether that is only the least it may have.
    distance_km, skipped_km
        For each readout, the distance that the gains are of, and the rest of its period's.
    layouts
        For each readout, a number that rises with each vehicle and each change of classes.
    ends_run
        For each readout, whether the counter then began afresh or has not been read since.
    """

    gains: FloatArray
    is_saturated: BoolArray
    distance_km: FloatArray
    skipped_km: FloatArray
    layouts: IntArray
    ends_run: BoolArray
    events: list[Event]


def _before(sequence: ReadoutSequence) -> tuple[FloatArray, BoolArray]:
    """Each cell's count at the readout before, and by readout whether the classes have changed."""
    rows, codes, size = sequence.rows, sequence.codes, len(sequence.classes)
    places = rows * size + codes
    window_starts = np.searchsorted(places, places - size)
    has_earlier = ~sequence.readouts["is_first"].to_numpy()[rows]
    before = np.where(
        has_earlier & (places[window_starts] == places - size), sequence.counts[window_starts], 0.0
    )
    edges, conflicts = sequence.classes[codes, :2], np.zeros(len(rows), bool)
    for neighbour in (window_starts, np.maximum(window_starts - 1, 0)):
        other = sequence.classes[codes[neighbour], :2]
        overlaps = (other[:, 0] < edges[:, 1]) & (edges[:, 0] < other[:, 1])
        conflicts |= (
            has_earlier & (rows[neighbour] == rows - 1) & overlaps & (other != edges).any(1)
        )
    return before, sequence.totals(conflicts) > 0


def _saturated(sequence: ReadoutSequence, before: FloatArray, settings: Readouts) -> BoolArray:
    """255 may be met by chance, so it counts only where a class has stayed at it."""
    counts = sequence.counts
    if settings.saturates_at:
        return counts >= settings.saturates_at
    largest = pd.Series(counts).groupby(sequence.rows).transform("max").to_numpy()
    is_full = np.isin(counts, _USUAL_LIMITS) & (counts == largest)
    is_sure = (counts > _USUAL_LIMITS[0]) | (before == counts)
    return np.asarray(is_full & (is_sure | (sequence.totals(is_full)[sequence.rows] > 1)))


def _by_vehicle(values: FloatArray | BoolArray, vehicles: IntArray) -> FloatArray:
    """For each readout, the sum over its vehicle's."""
    return np.asarray(np.bincount(vehicles, values)[vehicles], float)


def _follows_a_pause(sequence: ReadoutSequence) -> BoolArray:
    frame = sequence.readouts
    pauses = frame["time_ns"].diff().mask(frame["is_first"])
    usual = pauses.groupby(frame["vehicle_id"]).quantile(0.5, "lower")
    return np.asarray(pauses > _LONG_PAUSE * frame["vehicle_id"].map(usual))


def _restored(
    sequence: ReadoutSequence,
    gains: FloatArray,
    is_saturated: BoolArray,
    km: FloatArray,
    layouts: IntArray,
) -> FloatArray:
    """A saturated class goes on at the rate per km that it had before."""
    if not is_saturated.any():
        return gains
    groups = pd.factorize(layouts[sequence.rows] * len(sequence.classes) + sequence.codes)[0]
    sound_km = np.bincount(groups, km[sequence.rows] * ~is_saturated)
    rates = np.bincount(groups, gains * ~is_saturated) / np.where(sound_km > 0, sound_km, np.inf)
    return np.where(is_saturated, np.maximum(gains, rates[groups] * km[sequence.rows]), gains)


def _cumulative_gains(
    sequence: ReadoutSequence, before: FloatArray, changed: BoolArray, sizes: FloatArray
) -> tuple[FloatArray, BoolArray, BoolArray]:
    """The cells' gains; and by readout whether the counter was reset, or a few classes fell."""
    counts, rows, frame = sequence.counts, sequence.rows, sequence.readouts
    held = np.roll(sequence.totals(counts > 0), 1) * ~frame["is_first"].to_numpy()
    fallen = held - sequence.totals((before > 0) & (counts >= before))
    is_reset = (fallen > 0) & (fallen >= _RESET_SHARE * held) & ~changed
    # With new classes, the old counts may have been carried over. The nearer rate per km decides.
    now, odometer_km = sequence.totals(counts * sizes), frame["odometer_km"].to_numpy()
    earlier, earlier_km = np.roll(now, 1), np.roll(odometer_km, 1)
    with np.errstate(all="ignore"):
        expected = earlier / earlier_km * (odometer_km - earlier_km)
        is_carried = changed & (np.abs(now - earlier - expected) < np.abs(now - expected))
        new_share = np.where(is_carried, np.nan_to_num(1 - earlier / now).clip(0), 1.0)
    is_reset |= changed & ~is_carried
    gains = np.where((is_reset | changed)[rows], counts * new_share[rows], counts - before)
    return gains.clip(0), is_reset, (fallen > 0) & ~is_reset & ~changed


def periods_of(sequence: ReadoutSequence, sizes: FloatArray, settings: Readouts) -> ReadoutPeriods:
    """`sizes` says for each class how much driving one count stands for, in any unit."""
    frame, rows, sizes = sequence.readouts, sequence.rows, sizes[sequence.codes]
    is_first, odometer_km = frame["is_first"].to_numpy(), frame["odometer_km"].to_numpy()
    vehicles, (before, changed) = np.cumsum(is_first) - 1, _before(sequence)
    km = np.where(is_first, odometer_km, np.diff(odometer_km, prepend=0)).clip(0)
    is_saturated, layouts = (
        _saturated(sequence, before, settings),
        np.cumsum(is_first | changed, dtype=np.int64),
    )
    if settings.cumulative:
        gains, is_reset, has_fallen = _cumulative_gains(sequence, before, changed, sizes)
        is_saturated |= has_fallen[rows] & (sequence.counts < before)
        is_doubted, least = is_first | is_reset, np.where(is_first, _SHORT_FIRST, 1.0)
        ends_run = np.roll(is_first | is_reset, -1)
    else:
        stated_km, gains = frame["distance_km"].to_numpy(float), sequence.counts
        km, is_reset = np.where(np.isnan(stated_km), km, stated_km), np.zeros(len(km), bool)
        is_doubted = (is_first | _follows_a_pause(sequence)) & np.isnan(stated_km)
        least, ends_run = np.full(len(km), _SHORT_PERIOD), ~is_reset
    km = np.nan_to_num(km)
    gains = _restored(sequence, gains, is_saturated, km, layouts)
    activity, is_sound = sequence.totals(gains * sizes), ~is_doubted
    is_sound |= is_first & settings.cumulative & (_by_vehicle(is_sound * km, vehicles) == 0)
    with np.errstate(all="ignore"):
        usual = _by_vehicle(activity * is_sound, vehicles) / _by_vehicle(km * is_sound, vehicles)
        is_short = ~is_sound & (activity < least * usual * km)
        covered_km = np.where(is_short, activity / usual, km)
    is_unknown = ~is_sound & ~np.isfinite(usual)
    covered_km[is_unknown], gains = 0, gains * ~is_unknown[rows]
    happened = {
        "counter_reset": is_reset,
        "counter_classes": changed,
        "counter_saturated": sequence.totals(is_saturated) > 0,
        "counter_started_late": is_short & is_first,
        "readout_missing": is_short & ~is_first & ~is_reset,
        "readout_no_distance": is_unknown,
    }
    events = [event for kind, at in happened.items() for event in sequence.events_at(at, kind)]
    return ReadoutPeriods(
        gains, is_saturated, covered_km, km - covered_km, layouts, ends_run, events
    )
