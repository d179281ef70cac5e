"""Schedules within a budget, and with limits on how unlike service their loads may be."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import ConfigError, Fleet, rainflow, validation
from fatigue_udfs.validation import RigSettings, ScheduleSettings, Target, plan_rig, plan_schedule
from fatigue_udfs.validation.fleet_loads import FleetLoad, RangeSpectrum
from tests.validation.test_schedules import laps, plan


@pytest.mark.parametrize("seed", range(8))
def test_a_budget_gives_the_coverage_of_an_exhaustive_search(seed):
    rng, exponents = np.random.default_rng(seed), np.array([4, 4, 8])
    shares, seconds = rng.uniform(0, 0.25, (3, 3)) ** 2, rng.uniform(30, 100, 3)
    schedule = plan(shares, [4, 4, 8], seconds.tolist(), max_hours=0.2)
    every = np.array(list(product(range(25), repeat=3)))
    gaps = (every @ shares.T) ** (1 / exponents) - 1
    allowed = (every @ seconds <= 720) & (gaps.max(axis=1) <= 0.25)
    assert schedule.duration_s <= 720
    assert min(c.gap for c in schedule.contexts) == pytest.approx(
        gaps[allowed].min(axis=1).max(), abs=2e-4
    )
    assert schedule.limited


def test_a_budget_that_suffices_changes_nothing():
    schedule = plan([[0.01]], max_hours=100 / 60)
    assert (laps(schedule), schedule.limited, schedule.shortfalls) == ([100], False, ())


def test_the_shortest_distance_gives_way_to_the_budget():
    tracks = {"t0": {"distance_km": 5}}
    schedule = plan([[0.01] * 2], None, [36, 72], tracks=tracks, minimise="distance", max_hours=1.5)
    assert (laps(schedule), schedule.meets_target, schedule.limited) == ([50, 50], True, False)


def test_a_context_that_no_track_loads_takes_none_of_the_budget():
    schedule = plan([[0.01, 0], [0, 0.01], [0, 0]], max_hours=1)
    assert laps(schedule) == [30, 30]
    assert "whole target" not in schedule.warnings[0]  # no number of hours would reach it


def test_the_rig_makes_up_what_the_budget_leaves(tmp_path):
    schedule = plan([[0.01]], max_hours=1)
    (rest,) = schedule.shortfalls
    assert rest.cycles * rest.range**4 == pytest.approx(0.4 * 1e16)
    assert "c0 (-12.0%). The whole target takes 2 h" in schedule.warnings[0]
    schedule.export(tmp_path)
    assert validation.read_targets(tmp_path / "shortfall.csv").damages == pytest.approx([0.4e16])


@pytest.mark.parametrize("limits", [{}, {"tracks": {"t0": {"min_laps": 9}}}])
def test_a_budget_that_allows_no_schedule_is_refused(limits):
    with pytest.raises(ConfigError, match="max_hours"):
        plan([[0.01]], max_hours=0.1 if limits else 0.01, **limits)


SIGNALS = {"mild": [0, 1000] * 50, "harsh": [0, 3000] * 50}
FLEET = FleetLoad(2000, mean=500, per_km=RangeSpectrum(np.array([2000.0, 1000]), np.array([1, 16])))


def on_tracks(folder, fleet=FLEET, offset=0, signals=SIGNALS, **settings):
    for name, loads in signals.items():
        columns = {"time": np.arange(len(loads)) / 10, "speed": 10, "fz": np.add(loads, offset)}
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    target = Target({"b4_fz": 1e5}, {"b4_fz": 4}, fleet={"b4_fz": fleet})
    schedule = plan_schedule(
        validation.count_tracks(folder, target), target, ScheduleSettings(**settings)
    )
    return schedule, {track.track: track.repetitions for track in schedule.tracks}


def harsh_share(driven):
    return 81 * driven["harsh"] / (81 * driven["harsh"] + driven["mild"])


@pytest.mark.parametrize("limit", [0, 0.1, 0.5])
def test_damage_beyond_the_fleet_is_kept_to_its_limit(tmp_path, limit):
    schedule, driven = on_tracks(tmp_path, max_damage_beyond=limit)
    assert schedule.meets_target
    assert limit - 0.001 <= harsh_share(driven) <= limit


def test_with_no_limit_the_advice_names_one(tmp_path):
    schedule, driven = on_tracks(tmp_path)
    assert harsh_share(driven) > 0.999
    assert any("--max-damage-beyond" in warning for warning in schedule.warnings)


def test_the_shape_follows_the_fleets(tmp_path):
    """The fleet does half of its damage above a range of 1,000."""
    signals = {"mild": SIGNALS["mild"], "firm": [0, 2000] * 50}
    _, driven = on_tracks(tmp_path, signals=signals, max_shape_gap=0.05)
    firm = 16 * driven["firm"] / (16 * driven["firm"] + driven["mild"])
    assert firm == pytest.approx(0.55, abs=0.001)


def test_a_shape_that_no_mix_has_gives_the_nearest_and_says_so(tmp_path):
    schedule, _ = on_tracks(tmp_path, signals={"mild": SIGNALS["mild"]}, max_shape_gap=0.1)
    assert schedule.meets_target
    assert "over `max_shape_gap` in b4_fz (50%)" in schedule.warnings[0]


def test_limits_on_ranges_need_cycles(tmp_path):
    with pytest.raises(ConfigError, match="recordings"):
        plan([[0.01]], max_damage_beyond=0.1)
    with pytest.raises(ConfigError, match="--lake"):
        on_tracks(tmp_path, FleetLoad(2000), max_shape_gap=0.1)


@pytest.mark.parametrize(
    ("offset", "expected"),
    [(0, []), (400, ["mean load"]), (-100, ["below zero: fz on mild (-100)"])],
)
def test_a_tracks_mean_and_a_lifted_wheel_are_warned_of(tmp_path, offset, expected):
    schedule, _ = on_tracks(tmp_path, offset=offset, signals={"mild": SIGNALS["mild"]})
    assert len(schedule.warnings) == len(expected)
    assert all(text in said for text, said in zip(expected, schedule.warnings, strict=True))


@pytest.mark.parametrize(
    ("fleet_mean", "mean", "expected"),
    [(600, 600, []), (600, 0, ["mean load", "fz (-500)"]), (600, 450, ["fz (-50)"]), (0, 0, [])],
)
def test_so_are_a_rigs(fleet_mean, mean, expected):
    fleet = {"b4_fz": FleetLoad(2000, mean=fleet_mean)}
    target = Target({"b4_fz": 1e4}, {"b4_fz": 4}, fleet=fleet)
    warnings = plan_rig(target, RigSettings(cycles=[10_000], mean=[mean])).warnings
    assert len(warnings) == len(expected)
    assert all(text in said for text, said in zip(expected, warnings, strict=True))


def test_the_demos_tracks_and_rig_together_recount_to_the_target(demo):
    target = Fleet(demo / "lake").target(plan=demo / "targets.csv", contexts="b4_FZ_f135")
    schedule = target.schedule(
        demo / "tracks", store=False, trade_off=False, max_hours=500, max_damage_beyond=0.2
    )
    (rest,), total = schedule.shortfalls, 0
    for row in (row for row in schedule.tracks if row.repetitions):
        lap = pd.read_parquet(demo / f"tracks/{row.track}.parquet")
        signal = (lap["fz_fl"].to_numpy(float) - lap["fz_fr"]) / math.sqrt(2)
        total += row.repetitions * rainflow(signal.to_numpy()).pseudo_damage(4)
    assert total + rest.cycles * rest.range**4 == pytest.approx(target.damages[0], rel=1e-3)
    assert schedule.duration_s <= 500 * 3600
    assert schedule.spectra["b4_FZ_f135"].damage_beyond <= 0.201
    assert rest.range <= target.fleet["b4_FZ_f135"].largest_range


@pytest.mark.parametrize(("cycles", "is_warned"), [(1e5, True), (1e7, False)])
def test_a_plan_whose_swing_lifts_the_wheel_is_warned_of(demo, cycles, is_warned):
    modes = {"weld": {"context": "b4_FZ_f45", "strength": {"cov": 0.1}}}
    study = validation.PlanStudy(modes=modes, failure_probability=1e-6, test={"cycles": cycles})
    plan = validation.plan_test(study, demo / "lake")
    assert any("below zero" in warning for warning in plan.warnings) == is_warned


def test_a_load_that_a_stated_mode_shares_with_the_fleet_keeps_its_unit(demo):
    modes = {
        "weld": {"context": "b4_FZ_f45", "strength": {"cov": 0.1}},
        "hook": {"force": 100, "load": "FZ_f45", "strength": {"cov": 0.1}},
    }
    study = validation.PlanStudy(modes=modes, failure_probability=1e-6)
    assert " N as a range" in validation.plan_test(study, demo / "lake").instruction
