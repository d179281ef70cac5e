import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import ConfigError
from fatigue_udfs.validation import RigSettings, Target, plan_rig, write_drive
from tests.oracles import naive_count, naive_damage
from tests.validation.knuckle import MEAN_X, fleet_samples, read_rpc

ONE = Target({"b4_x": 1000.0}, {"b4_x": 4})


def two_levels():
    powers = {"b3_x": 3, "b5_x": 5, "b8_x": 8, "b12_x": 12}
    return Target({c: (200 * 100**m + 10 * 300**m) ** (1 / m) for c, m in powers.items()}, powers)


@pytest.mark.parametrize("mean", [0, -700, 20_000])
def test_an_independent_reader_finds_the_mean_and_the_damage(tmp_path, mean):
    target = Target({"b4_x": 1000.0, "b4_y": 700.0}, {"b4_x": 4, "b4_y": 4})
    programme = plan_rig(target, RigSettings(cycles=[100], mean=[mean, 50], frequency_hz=2))
    for name in ("d.rsp", "d.csv"):
        write_drive(programme, tmp_path / name, "daN")
    exact, channels = pd.read_csv(tmp_path / "d.csv"), read_rpc(tmp_path / "d.rsp")
    assert [(c.name, c.unit, c.dt) for c in channels.values()] == [(n, "daN", 1 / 64) for n in "xy"]
    for name, own_mean in (("x", mean), ("y", 50)):
        load, wanted = channels[name].data, target.magnitudes[f"b4_{name}"]
        assert load[: len(exact)] == pytest.approx(exact[name], abs=1.5)
        assert load[len(exact) - 1 :] == pytest.approx(own_mean, abs=0.7)  # no jump to 0
        assert (load.max() + load.min()) / 2 == pytest.approx(own_mean, abs=0.7)
        assert 1 - 1e-6 <= naive_damage(load, 4) ** 0.25 / wanted < 1.01


def test_a_peak_limit_costs_the_cycles_that_basquin_says(tmp_path):
    target = Target({"b4_x": 100 * 200_000**0.25}, {"b4_x": 4})
    programme = plan_rig(target, RigSettings(mean=[-30], max_peak=80, repeats=1000))
    assert programme.cycles == pytest.approx(200_000, rel=0.006)
    write_drive(programme, tmp_path / "d.rsp")
    load = read_rpc(tmp_path / "d.rsp")["x"].data
    assert 79.9 < -load.min() <= 80
    assert 1000 * naive_damage(load, 4) >= 100**4 * 200_000


def test_a_peak_limit_leaves_no_exponent_short(tmp_path, caplog):
    write_drive(plan_rig(target := two_levels(), RigSettings(max_peak=120)), tmp_path / "d.csv")
    load = pd.read_csv(tmp_path / "d.csv")["x"]
    ratios = [
        naive_damage(load, m) ** (1 / m) / target.magnitudes[c] for c, m in target.exponents.items()
    ]
    assert (load.abs().max() <= 120, 1 <= min(ratios) < 1.001) == (True, True)
    assert "A lower peak takes more cycles" in caplog.text


def test_a_limit_on_the_load_rate_slows_only_the_large_block(tmp_path):
    limits = {"max_load_rate": 2 * np.pi * 2 * 50 * 1.001, "max_frequency_hz": 2}
    programme = plan_rig(two_levels(), RigSettings(cycles=[200, 10], **limits))
    write_drive(programme, tmp_path / "d.csv")
    drive = pd.read_csv(tmp_path / "d.csv")
    assert (drive["x"].diff() / drive["time"].diff()).abs().max() <= limits["max_load_rate"]
    assert drive["time"].max() == pytest.approx(200 / 2 + 10 / (2 / 3), rel=1e-3)
    assert naive_damage(drive["x"], 5) == pytest.approx(200 * 100**5 + 10 * 300**5, rel=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mean": [90], "max_peak": 80}, "mean alone"),
        ({"cycles": [16], "max_peak": 125.1}, "to 250, over --max-peak 125.1.* takes 256 cycles"),
        ({"max_peak": 1e-3}, "check its unit"),
        ({"mean": [1, 2]}, "Give one --mean"),
        ({"mean": "fleet"}, "give --lake"),
        ({"max_load_rate": 1e-3}, "unit per second"),
    ],
)
def test_limits_that_cannot_hold_say_what_to_change(settings, message):
    with pytest.raises(ConfigError, match=message):
        plan_rig(ONE, RigSettings(**settings))


def test_a_frequency_over_its_limit_is_refused(cli, write):
    flags = ["--frequency-hz", 9, "--max-frequency-hz", 8]
    targets = write("t.csv", "context,magnitude\nb4_x,9\n")
    assert "above its limit" in cli("rig", "--targets", targets, *flags).err


@pytest.mark.slow
def test_a_level_beyond_the_fleets_loads_is_warned_of(cli, counted, study, tmp_path):
    stretches = fleet_samples().groupby(["vehicle_id", "segment"])["x"]
    largest = stretches.agg(np.ptp).max()

    def rig(*flags):
        return cli("rig", "--lake", counted, "--context", "b4_X", *flags, "--json")

    within = rig("--range", largest - 4, "--mean", "fleet")
    assert (within.json["warnings"], within.err) == ([], "")
    cycles = [cycle for _, x in stretches for cycle in naive_count(x)[0]]
    mean = np.average(np.mean(cycles, 1), weights=np.ptp(cycles, 1) ** 4)
    assert within.json["blocks"][0]["means"][0] == pytest.approx(mean, abs=0.5)
    over = rig("--range", largest + 1, "--mean", MEAN_X)
    assert f"b4_X ({largest + 1:g} against {largest:g})" in over.json["warnings"][0]
    assert "goes beyond any that the fleet has seen" in rig("--range", largest - 4).err
    flags = ["--lake", counted, "--no-store", "--targets-out", tmp_path / "t.csv"]
    assert f"against {largest:g}" in cli("test-plan", study, *flags).err
    assert f"against {largest:g}" in cli("rig", "--targets", tmp_path / "t.csv").err
