"""Road environments for unlabelled driving, from windows of speed and roughness."""

from collections.abc import Callable

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.config.labelling import Labelling
from fatigue_udfs.recordings.batch import MOVING_KMH, SPEED, Batch
from fatigue_udfs.recordings.gaps import near


def _means(windows: IntArray, values: FloatArray, count: int) -> FloatArray:
    """Each window's mean; NaN where it has no value."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.bincount(windows, values, count) / np.bincount(windows, None, count))


def _speeds_kmh(stretch: Batch, windows: IntArray, count: int) -> FloatArray:
    speed = np.asarray(stretch.channels[SPEED], float)
    moving, known = speed > MOVING_KMH, np.isfinite(speed)
    means = _means(windows[moving], speed[moving], count)
    return np.where(np.isnan(means), 0 * _means(windows[known], speed[known], count), means)


def _roughness(stretch: Batch, channel: str, windows: IntArray, count: int) -> FloatArray:
    sampled_rows = stretch.own_rows(channel)
    values, windows = (
        np.asarray(stretch.channels[channel][sampled_rows], float),
        windows[sampled_rows],
    )
    deviations = values - _means(windows, values, count)[windows]
    return np.sqrt(_means(windows, deviations**2, count))


def _windows(time_ns: IntArray, edges: IntArray, window_s: float) -> IntArray:
    """Each row's window on a fixed grid of the clock, numbered from 0. A gap ends a window."""
    begins = np.diff(time_ns // max(round(window_s * 1e9), 1)) != 0
    begins[edges[1:-1] - 1] = True
    return np.append(0, np.cumsum(begins))


def _mostly(condition: FloatArray, windows: IntArray) -> FloatArray:
    """For each row, the share of its window's known rows that meet the condition; or NaN."""
    known = ~np.isnan(condition)
    return _means(windows[known], (condition[known] != 0) + 0.0, int(windows[-1]) + 1)[windows]


def labelled(
    stretch: Batch, edges: IntArray, settings: Labelling, evaluate: Callable[[str], FloatArray]
) -> IntArray:
    """The segments, with each unlabelled row given that of its window.

    Windows lie on a fixed grid of the clock. One that meets no rule, or lacks what a rule before
    its own needs, stays unlabelled. `evaluate` gives a condition's value at every row. `edges`
    are those of the stretches with no gap.
    """
    windows = _windows(stretch.time_ns, edges, settings.window_s)
    count = int(windows[-1]) + 1
    speed = _speeds_kmh(stretch, windows, count)
    roughness = (
        _roughness(stretch, settings.roughness, windows, count) if settings.roughness else speed
    )
    if any(rule.when for rule in settings.rules):  # then each row is a window of its own
        speed, roughness, count = speed[windows], roughness[windows], len(stretch)
        windows = np.arange(count)
    codes = np.zeros(count, np.int64)
    for rule in reversed(settings.rules):
        fails, unknown = np.zeros(count, bool), np.zeros(count, bool)
        for values, low, high in (
            (speed, rule.min_speed_kmh, rule.max_speed_kmh),
            (roughness, rule.min_roughness, rule.max_roughness),
        ):
            if low is not None or high is not None:
                fails |= (values < (low or 0)) | (values >= (np.inf if high is None else high))
                unknown |= np.isnan(values)
        if rule.when:
            of_condition = _windows(stretch.time_ns, edges, settings.condition_s)
            share = _mostly(evaluate(rule.when), of_condition)
            if rule.margin_s:
                share[near(stretch.time_ns, edges, share > 0.5, round(rule.margin_s * 1e9))] = 1
            fails, unknown = fails | (share <= 0.5), unknown | np.isnan(share)
        codes[~fails] = np.where(unknown, 0, stretch.segment_names.index(rule.segment))[~fails]
    return np.where(stretch.segments == 0, codes[windows], stretch.segments)
