from collections import Counter

import numpy as np
import pandas as pd
import pytest

from fatigue_udfs.validation import (
    ScheduleSettings,
    Target,
    Track,
    overshoot_trade_off,
    plan_schedule,
)
from tests.lakes import read
from tests.oracles import naive_count
from tests.validation.knuckle import fleet_samples, vehicle


def naive_ranges(signal):
    closed, residual = naive_count(signal)
    return Counter(high - low for low, high in closed + naive_count(residual + residual)[0])


@pytest.mark.slow
def test_the_spectra_are_those_of_the_driven_laps_and_of_the_fleet(cli, lake, write, tmp_path):
    laps = {"a": vehicle("t", 2, 1)[:30].assign(y=0.0), "b": vehicle("t", 1, 2)[:40]}
    laps["b"] = laps["b"].assign(x=laps["b"]["x"] - 30)
    files = [write(f"{name}.csv", rows.to_csv(index=False)) for name, rows in laps.items()]
    targets = write("t.csv", "context,magnitude\nb4_X,200\nb4_Y,40\n")
    flags = ["--lake", lake, "--targets", targets, "--rounds", 3, "--out", tmp_path / "out"]
    found = cli("schedule", *files, *flags, "--plot", tmp_path / "s.svg", "--json").json
    driven = pd.concat([laps[run["track"]] for run in found["order"] for _ in range(run["laps"])])
    assert min(track["repetitions"] for track in found["tracks"].values()) > 3
    spectra = pd.read_csv(tmp_path / "out/spectra.csv", index_col=[0, 1, 2]).sort_index()["cycles"]
    expected = naive_ranges(driven["x"])
    assert spectra["b4_X", "schedule"].to_dict() == expected

    stretches = fleet_samples().groupby("vehicle_id")["x"]
    fleet = sum((naive_ranges(x) for _, x in stretches), Counter())
    lifetimes = read(lake, "vehicle_damage").query("context == 'b4_X'")["distance_km"].sum() / 1000
    assert (spectra["b4_X", "fleet"] * lifetimes).to_dict() == pytest.approx(fleet)
    damages = pd.Series({size: cycles * size**4 for size, cycles in expected.items()})
    own = found["contexts"]["b4_X"]
    assert (own["largest_range"], own["fleet_largest_range"]) == (max(expected), max(fleet))
    beyond = damages[damages.index > max(fleet)].sum() / damages.sum()
    assert own["damage_beyond"] == pytest.approx(beyond)
    assert "exceeds the largest that the fleet has seen, in b4_X" in found["warnings"][-1]
    assert "in 1 of 2 load cases" in (tmp_path / "s.svg").read_text()


def test_the_trade_off_is_the_optimum_that_trying_every_mix_finds():
    tracks = [
        Track("exact", {"b4_x": 10, "b4_y": 10}, 60),
        Track("harsh", {"b4_x": 500, "b4_y": 200}, 90),
    ]
    target = Target({"b4_x": 10.0, "b4_y": 10.0}, {"b4_x": 4, "b4_y": 4})
    exact, harsh = np.mgrid[:1001, :101]
    x, y = (((10 * exact + size * harsh) / 1e4) ** 0.25 - 1 for size in (500, 200))
    rows = overshoot_trade_off(tracks, target)
    assert [row.max_overshoot for row in rows] == [0, 0.02, 0.05, 0.1, 0.2, 0.5]
    for row in rows:
        allowed = (y >= 0) & (x <= row.max_overshoot)
        assert row.duration_s == (60 * exact + 90 * harsh)[allowed].min()
        again = plan_schedule(tracks, target, ScheduleSettings(max_overshoot=row.max_overshoot))
        assert again.duration_s == row.duration_s


def test_the_command_points_to_a_much_shorter_test(cli, write, tmp_path):
    flags = ["--damages", write("d.csv", "track,b4_x,b4_y\nexact,10,10\nharsh,500,200\n")]
    flags += ["--targets", write("t.csv", "context,magnitude\nb4_x,10\nb4_y,10\n")]
    printed = cli("schedule", *flags, "--max-overshoot", 0, "--out", tmp_path).out
    assert "--max-overshoot 0.2 makes it 3.0 times shorter." in printed  # 1,000 laps, or 335
    assert pd.read_csv(tmp_path / "trade_off.csv")["laps"].iloc[[0, -1]].tolist() == [1000, 50]
    assert "max-overshoot" not in cli("schedule", *flags, "--no-trade-off").out
