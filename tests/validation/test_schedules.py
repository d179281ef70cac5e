from itertools import product

import numpy as np
import pytest
from scipy import optimize

from fatigue_udfs import ConfigError, DataError, rainflow
from fatigue_udfs.validation import ScheduleSettings, Target, Track, plan_schedule
from fatigue_udfs.validation.sequence import OpenCount


def plan(shares, exponents=None, seconds=None, **settings):
    """A schedule for tracks t0, t1, ... whose laps do these shares of the damage in c0, c1, ..."""
    shares = np.array(shares, float)
    exponents = exponents or [4] * len(shares)
    powers = {f"c{k}": m for k, m in enumerate(exponents)}
    damages = shares * 1e4 ** np.array(exponents, float)[:, None]
    tracks = [
        Track(f"t{e}", dict(zip(powers, column, strict=True)), seconds[e] if seconds else 60.0, 1.0)
        for e, column in enumerate(damages.T)
    ]
    target = Target(dict.fromkeys(powers, 1e4), powers, lifetime_km=1000.0)
    return plan_schedule(tracks, target, ScheduleSettings(**settings))


def laps(schedule):
    return [track.repetitions for track in schedule.tracks]


@pytest.mark.parametrize("seed", range(10))
def test_matches_an_exhaustive_search(seed):
    rng, exponents = np.random.default_rng(seed), np.array([4, 4, 8])
    shares, seconds = rng.uniform(0, 0.6, (3, 3)) ** 2, rng.uniform(10, 100, 3)
    limits = {f"t{e}": {"max_laps": 25} for e in range(3)}
    schedule = plan(shares, [4, 4, 8], seconds.tolist(), max_overshoot=0.1, tracks=limits)
    every = np.array(list(product(range(26), repeat=3)))
    gaps = (every @ shares.T) ** (1 / exponents) - 1
    enough = gaps.min(axis=1) >= 0
    within = enough & (gaps.max(axis=1) <= 0.1)
    assert schedule.meets_target
    assert schedule.feasible == within.any()
    if within.any():
        assert schedule.duration_s == pytest.approx((every @ seconds)[within].min())
    else:
        least = gaps[enough].max(axis=1).min()
        assert max(c.gap for c in schedule.contexts) <= (1 + least) * 1.006 - 1
        assert "nearest schedule" in schedule.warnings[-1]


@pytest.mark.parametrize("count", [1, 10, 10**3, 10**6, 10**8])
def test_whole_laps_are_neither_short_nor_one_too_many(count):
    schedule = plan([[1 / count, 0], [0, 1 / (count + 0.5)]], [4, 8])
    assert schedule.meets_target
    assert laps(schedule) == pytest.approx([count, count + 1], rel=2e-4, abs=0)


def test_minimises_time_or_distance_within_the_limits():
    tracks = {"t0": {"distance_km": 5}}
    assert laps(plan([[0.01, 0.01]], seconds=[10, 20], tracks=tracks)) == [100, 0]
    by_distance = plan([[0.01, 0.01]], seconds=[10, 20], tracks=tracks, minimise="distance")
    assert laps(by_distance) == [0, 100]
    assert (by_distance.duration_s, by_distance.acceleration_factor) == (2000, 10)
    limits = {"t0": {"max_laps": 30}, "t2": {"min_laps": 5}}
    assert laps(plan([[0.01] * 3], seconds=[10, 20, 30], tracks=limits)) == [30, 65, 5]


def test_names_the_contexts_that_no_track_reaches():
    schedule = plan([[0.1, 0], [0, 0], [0, 0.01]], tracks={"t1": {"max_laps": 50}})
    assert laps(schedule) == [10, 50]
    assert [c.reachable for c in schedule.contexts] == [True, False, False]
    assert "c1 (-100.0%), c2 (-15.9%)" in schedule.warnings[0]
    assert not schedule.meets_target


def test_names_the_context_that_cannot_be_reached_without_overshoot():
    schedule = plan([[0.16], [0.01]])
    assert laps(schedule) == [100]
    assert schedule.meets_target
    assert not schedule.feasible
    assert "reaches c1 (-37.5% at best)" in schedule.warnings[0]
    assert "overshoots in c0 (+100.0%)" in schedule.warnings[0]


def test_says_when_a_little_more_overshoot_would_be_much_shorter():
    schedule = plan([[0.0016, 0.17], [0.0001, 0.01]])
    assert schedule.duration_s > 10 * 100 * 60
    assert "At a limit of 1.1 the test would be about" in schedule.warnings[-1]


def test_least_squares_is_weighted_nnls_rounded_up():
    shares = np.random.default_rng(1).uniform(0, 0.1, (6, 4)) ** 2
    weights = np.array([3, 1, 1, 0.2, 1, 1])
    expected = optimize.nnls(weights[:, None] * shares, weights)[0]
    schedule = plan(shares, [4, 4, 4, 8, 8, 8], method="nnls", weights={"c0": 3, "c3": 0.2})
    assert [t.fractional_repetitions for t in schedule.tracks] == pytest.approx(expected)
    assert laps(schedule) == np.ceil(expected).tolist()
    assert "below their target" in schedule.warnings[-1]


@pytest.mark.parametrize("method", ["milp", "nnls"])
def test_groups_keep_their_ratios_and_limits(method):
    tracks = {"t0": {"group": "g", "ratio": 3, "max_laps": 31}, "t1": {"group": "g"}}
    schedule = plan([[0.01, 0.02, 0.001]], method=method, tracks=tracks)
    first, second, third = laps(schedule)
    assert (first, second) == (30, 10) or method == "nnls"
    assert first == 3 * second <= 30
    assert 0.01 * first + 0.02 * second + 0.001 * third >= 1 - 1e-9


def test_clusters_and_redundancy_follow_direction_not_size():
    shares = [[1e-2, 0, 1e-4, 1e-9, 0], [0, 1e-2, 0, 1e-4, 0], [0, 0, 0, 1e-5, 0]]
    schedule = plan(shares, clusters=3, group_clusters=True, max_overshoot=5)
    assert [t.cluster for t in schedule.tracks] == [1, 2, 1, 2, 3]
    assert [t.redundant for t in schedule.tracks] == [False, False, False, False, True]
    assert "1%: t4 (no damage)" in schedule.warnings[0]  # t2 is like t0, but its group is driven
    assert laps(schedule)[:2] == laps(schedule)[2:4]


def test_a_track_is_redundant_only_if_it_is_not_driven():
    schedule = plan([[1e-2, 1e-4]])
    assert [(t.repetitions, t.redundant) for t in schedule.tracks] == [(100, False), (0, True)]
    assert "t1 (like t0)" in schedule.warnings[0]


def recorded(name, signal):
    counts = {f"b{m}": OpenCount.of(np.array(signal, float), m) for m in (4, 8)}
    damages = {f"b{m}": rainflow(signal).pseudo_damage(m) for m in (4, 8)}
    return Track(name, damages, 10.0, 1.0, counts)


def driven(schedule, signals):
    count = rainflow(np.concatenate([np.tile(signals[r.track], r.laps) for r in schedule.order]))
    return [count.pseudo_damage(m) ** (1 / m) for m in (4, 8)]


@pytest.mark.parametrize("seed", range(8))
def test_the_joined_signals_meet_the_target(seed):
    rng = np.random.default_rng(seed)
    signals = {name: rng.normal(rng.normal(), rng.uniform(0.5, 2), 6) for name in "abc"}
    cycles = 10 ** rng.uniform(1, 3.5)
    target = Target({f"b{m}": 3 * cycles ** (1 / m) for m in (4, 8)}, {"b4": 4, "b8": 8})
    settings = ScheduleSettings(rounds=20, tracks={name: {"min_laps": 3} for name in signals})
    schedule = plan_schedule([recorded(*item) for item in signals.items()], target, settings)
    magnitudes = driven(schedule, signals)
    assert [c.achieved_magnitude for c in schedule.contexts] == pytest.approx(magnitudes, rel=1e-12)
    assert np.greater_equal(magnitudes, list(target.magnitudes.values())).all()


def test_counts_on_cycles_that_span_two_tracks():
    signals = {"brake": [0, -1, 0], "accelerate": [0, 1, 0]}
    target = Target({"b4": 2 * 40**0.25, "b8": 2 * 40**0.125}, {"b4": 4, "b8": 8})
    settings = ScheduleSettings(tracks={name: {"group": "both"} for name in signals})
    schedule = plan_schedule([recorded(*item) for item in signals.items()], target, settings)
    assert laps(schedule) == [40, 40]  # a sum over laps would ask for 5,120 of each
    assert schedule.feasible


def test_adds_laps_where_the_sum_over_laps_is_too_high():
    signals = {"a": [0, 10]}
    target = Target({"b4": 10 * 50**0.25}, {"b4": 4})
    schedule = plan_schedule([recorded("a", signals["a"])], target, residual="half")
    assert laps(schedule) == [51]  # 50 laps are 49.5 cycles


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tracks": {"t9": {}}}, '`tracks` names "t9"'),
        ({"method": "nnls", "weights": {"c": 1}}, 'Did you mean "c0"'),
        ({"method": "nnls", "weights": {"c0": 0}}, "Every weight is 0"),
        ({"tracks": {"t0": {"ratio": 4, "min_laps": 1, "max_laps": 3}}}, "ratios and their limits"),
    ],
)
def test_refuses_settings_that_do_not_fit(settings, message):
    with pytest.raises(ConfigError, match=message):
        plan([[0.1]], **settings)


def test_refuses_tracks_that_do_not_fit():
    target, track = Target({"x": 2.0}, {"x": 4}), Track("a", {"x": 1.0})
    assert plan_schedule([track], target).minimised == "laps"
    with pytest.raises(ConfigError, match="set its `duration_s`"):
        plan_schedule([track], target, ScheduleSettings(minimise="time"))
    with pytest.raises(ConfigError, match="Two tracks are named a"):
        plan_schedule([track, track], target)
    with pytest.raises(DataError, match="Track b has no damage for x"):
        plan_schedule([Track("b", {"y": 1.0})], target)
