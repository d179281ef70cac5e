"""Many stretches and recordings in one block give what each gives alone."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fatigue_udfs import Config
from fatigue_udfs.cleaning.filters import rate_of_change
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.links import LinkOutcome
from fatigue_udfs.pieces.statistics import (
    MAXIMUM,
    MEAN,
    MINIMUM,
    SQUARES,
    piece_moments,
    piece_motion,
)
from fatigue_udfs.recordings.source import FilePart
from tests.drives import CONFIG, START_S, drive

CLEANING = {
    "spikes": {"height": 25},
    "drift": {"window_s": 20},
    "low_pass": {"cutoff_hz": 0.3},
    "incidents": {"above": 17, "margin_s": 8},
}


def counted(counter, folder, frames, *, together):
    """The pieces in order, and the reports."""
    chains = []
    for key, frame in enumerate(frames):
        frame.to_parquet(path := folder / f"{key}.parquet")
        chains.append([counter.of_files(key, [FilePart(str(path))], {})])
    groups = [chains] if together else [[chain] for chain in chains]
    results = [result for group in groups for result in counter.count(group)]
    pieces = pa.concat_tables(each for each in results if not isinstance(each, LinkOutcome))
    reports = {each.key: each for each in results if isinstance(each, LinkOutcome)}
    return pieces.sort_by("start_ns"), reports


def stretches(vehicle_ids):
    lengths = (1, 2, 90, 7, 200, 45)
    frames = [
        drive(vehicle_id, length, seed=k, start_s=START_S + 207 * k)
        for k, (vehicle_id, length) in enumerate(zip(vehicle_ids, lengths, strict=True))
    ]
    frames[2].loc[[0, 40, 41, 89], "x"] = np.nan
    return frames


def assert_same_pieces(pieces, expected):
    assert pieces.drop("key").to_pylist() == expected.drop("key").to_pylist()


def test_small_recordings_that_share_a_block_count_as_they_do_alone(tmp_path):
    counter, frames = PieceCounter(CONFIG), stretches("abcabc")
    shared, alone = (counted(counter, tmp_path, frames, together=way)[0] for way in (True, False))
    assert_same_pieces(shared, alone)


def test_no_cleaning_step_looks_across_a_gap(tmp_path):
    counter = PieceCounter(Config.model_validate(CONFIG.model_dump() | {"cleaning": CLEANING}))
    frames = stretches("aaaaaa")
    whole, _ = counted(counter, tmp_path, [pd.concat(frames)], together=True)
    assert_same_pieces(whole, counted(counter, tmp_path, frames, together=False)[0])


def test_a_sample_that_cannot_be_counted_voids_its_own_recording_alone(tmp_path):
    frames = stretches("abcdef")
    frames[4].loc[50, "x"] = 1e300
    _, reports = counted(PieceCounter(CONFIG), tmp_path, frames, together=True)
    assert [key for key, report in reports.items() if report.error] == [4]


def test_each_pieces_moments_are_numpys_without_its_holes():
    values, holes = np.random.default_rng(0).normal(4000, 3, 50), np.array([0, 9, 10, 30, 49])
    edges = np.array([0, 10, 12, 50])
    for moments, rows in zip(
        piece_moments(values, holes, edges), np.split(np.arange(50), edges[1:-1]), strict=True
    ):
        kept = values[np.setdiff1d(rows, holes)]
        expected = [kept.mean(), kept.var() * len(kept), kept.min(), kept.max()]
        assert moments[[MEAN, SQUARES, MINIMUM, MAXIMUM]] == pytest.approx(expected)


def test_the_rate_of_change_is_that_of_the_interpolated_line():
    rng = np.random.default_rng(1)
    time_s, values = np.cumsum(rng.integers(1, 20, 60)) / 10, rng.normal(size=60)
    time_ns, bounds = np.rint(time_s * 1e9).astype(np.int64), np.array([[0, 25], [25, 60]])
    rates = rate_of_change(time_ns, values, bounds, 1_500_000_000)
    for rows in (slice(*run) for run in bounds):
        times = time_s[rows]
        fits = times[(times - times[0] > 1.499) & (times[-1] - times > 1.499)]
        centres = np.clip(times, fits[0], fits[-1])  # at the ends, the nearest whole window
        before, after = (np.interp(centres + half_s, times, values[rows]) for half_s in (-1.5, 1.5))
        assert rates[rows] == pytest.approx((after - before) / 3)


def test_each_pieces_histograms_are_those_of_a_plain_loop():
    rng = np.random.default_rng(2)
    time_ns, speed = np.arange(300) * 10**9, rng.integers(0, 130, 300) + rng.random(300)
    edges, numbers = np.array([0, 1, 120, 300]), np.array([4, 5, 9])
    firsts = edges[:-1]
    motion = piece_motion(time_ns, speed, edges, numbers, time_ns[firsts], speed[firsts], 131.0)
    speeds, accelerations = Counter(), Counter()
    for number, of_piece in zip(numbers, np.split(speed, edges[1:-1]), strict=True):
        speeds.update((number, kmh // 0.25) for kmh in of_piece if kmh > 1)
        accelerations.update(
            (number, np.floor((after - before) / 3.6 / 0.01))
            for before, after in pairwise(of_piece)
            if max(before, after) > 1
        )
    assert motion.speeds.tolist() == [[*key, speeds[key]] for key in sorted(speeds)]
    assert motion.accelerations.tolist() == [[*k, accelerations[k]] for k in sorted(accelerations)]


def test_the_rate_of_change_passes_any_number_of_samples_in_a_step():
    time_s = np.concatenate([np.arange(4.0), 4 + np.arange(30) / 100, np.arange(5.0, 9)])
    values = np.random.default_rng(3).normal(size=len(time_s))
    rates = rate_of_change(np.rint(time_s * 1e9).astype(int), values, np.array([[0, 38]]), 10**9)
    before, after = (np.interp(np.clip(time_s, 1, 7) + half, time_s, values) for half in (-1, 1))
    assert rates == pytest.approx((after - before) / 2)
