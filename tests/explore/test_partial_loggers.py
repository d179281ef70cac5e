"""Position and histogram channels as loggers send them: absent, late, slow or in another unit."""

from itertools import pairwise

import h3
import numpy as np
import pandas as pd
import pytest
from asammdf import MDF, Signal

from fatigue_udfs import Config
from fatigue_udfs.explore import largest_events, signal_around
from tests.lakes import assert_same_damage, ingest, read, reprocess, write
from tests.oracles import naive_damage

pytestmark = pytest.mark.slow

START_S, K = 1_700_000_000, np.arange(900)
PLAIN = {
    "contexts": {"b4_X": {"weights": {"x": 1}, "exponent": 4}},
    "counting": {"class_width": 2},
    "cleaning": {"stuck": {"duration_s": 2}},
    "path_pattern": "{vehicle_id}/{}",
}
ASKED = {"columns": {"latitude": "lat", "longitude": "lon"}, "events": {"per_day": 1}}
BEFORE, PLACES = Config.model_validate(PLAIN), Config.model_validate(PLAIN | ASKED)
BRAKING = Config.model_validate(PLAIN | ASKED | {"histograms": {"braking": {"brake": 1}}})
LOADS = pd.DataFrame({
    "time": START_S + K / 10, "speed": 72.0,
    "x": np.random.default_rng(0).normal(18 * np.sin(K / 4)).round() + 99.0 * (K == 450),
})  # fmt: skip
FIXES = pd.DataFrame({"time": START_S - 2.75 + K[:95], "lat": 45 + 2e-4 * K[:95], "lon": -30.0})
LAT = FIXES["lat"].to_numpy()[3 + K // 10]


def write_groups(path, *tables, **units):
    """An MDF file with a group for each table."""
    with MDF() as file:
        for table in tables:
            seconds, names = table["time"].to_numpy() - START_S, table.columns[1:]
            file.append([Signal(table[n].to_numpy(), seconds, units.get(n, ""), n) for n in names])
        file.header.start_time = pd.Timestamp(START_S, unit="s", tz="UTC").to_pydatetime()
        path.parent.mkdir(exist_ok=True)
        file.save(path)


def assert_placed(lake):
    cells = [h3.latlng_to_cell(lat, -30, 9) for lat in LAT]
    expected = {cell: naive_damage(x, 4) for cell, x in LOADS["x"].groupby(cells)}
    assert dict(read(lake, "place_damage")[["cell", "pseudo_damage"]].to_numpy()) == expected


def test_a_vehicle_with_no_position_or_brake_is_counted_and_the_run_says_so(tmp_path, caplog):
    write(tmp_path / "in", "new/a.csv", LOADS.assign(lat=LAT, lon=-30, brake=K // 300))
    old = write(tmp_path / "in", "old/a.csv", LOADS)
    ingest(tmp_path / "in", tmp_path / "before", BEFORE)
    lake = tmp_path / "lake"
    result = ingest(tmp_path / "in", lake, BRAKING)
    assert (result.quarantined, result.warnings) == ({}, {})
    assert_same_damage(lake, tmp_path / "before")
    for column in ("lat", "lon", "brake"):
        assert f'no usable "{column}" in 1 recording, such as {old}' in caplog.text
    assert set(read(lake, "histograms")["vehicle_id"]) == {"new"}
    unplaced = read(lake, "place_damage").query("vehicle_id == 'old'")
    assert unplaced[["cell", "pseudo_damage"]].to_numpy().tolist() == [
        [None, naive_damage(LOADS["x"], 4)]
    ]
    assert not reprocess(tmp_path / "before", BRAKING).quarantined


@pytest.mark.parametrize("speed_in", ["loads", "fixes", "both"])
@pytest.mark.parametrize(
    "nights", [[slice(0, 4)], [slice(0, 3), slice(3, 4)], [slice(2, 4), slice(2)]]
)
def test_fixes_in_a_file_of_their_own_give_places_and_change_no_count(tmp_path, speed_in, nights):
    loads = LOADS.drop(columns="speed") if speed_in == "fixes" else LOADS
    fixes = FIXES if speed_in == "loads" else FIXES.assign(speed=72.0)
    cuts = (slice(303), slice(303, 601), slice(601, None))
    paths = [write(tmp_path, f"van/{k}.parquet", loads[rows]) for k, rows in enumerate(cuts)]
    paths.append(write(tmp_path, "van/gnss.parquet", fixes))
    for night in nights:
        ingest(paths[night], lake := tmp_path / "lake", PLACES)
    assert set(read(lake, "recordings")["status"]) == {"counted"}
    assert_placed(lake)
    ingest(paths, tmp_path / "before", BEFORE)
    assert_same_damage(lake, tmp_path / "before")
    event = largest_events(lake, "X").iloc[0]
    assert (event["latitude"], event["path"]) == (LAT[450], paths[1])
    assert signal_around(lake, event)["raw"][0] == LOADS["x"][450]


def test_slow_fixes_in_radians_and_in_two_groups_give_places_and_change_no_count(tmp_path):
    lat, lon = (FIXES[["time", n]].assign(**{n: np.radians(FIXES[n])}) for n in ("lat", "lon"))
    lon["time"] += 0.11
    write_groups(tmp_path / "van/a.mf4", LOADS, lat, lon, lat="rad", lon="rad")
    for name, config in (("before", BEFORE), ("lake", PLACES)):
        ingest(tmp_path / "van", tmp_path / name, config)
    assert_placed(tmp_path / "lake")
    assert_same_damage(tmp_path / "lake", tmp_path / "before")


def test_a_position_in_degrees_and_minutes_is_a_finding(tmp_path):
    path = write(tmp_path, "van/a.csv", LOADS.assign(lat=4807.038, lon=11.5))
    assert ingest(path, tmp_path / "lake", PLACES).findings == {"position": 1}
    assert 'column "lat" holds 4807.038' in read(tmp_path / "lake", "findings")["message"][0]


def test_a_copy_is_known_after_a_histogram_is_added(tmp_path):
    rows = LOADS.assign(time=K / 10, lat=LAT, lon=-30, brake=K // 300)
    ingest(write(tmp_path, "van/a.csv", rows), tmp_path / "lake", BEFORE)
    assert ingest(write(tmp_path, "van/b.csv", rows), tmp_path / "lake", BRAKING).duplicates


def test_two_drives_at_the_same_times_both_count_though_they_share_a_road(tmp_path):
    for name, x in (("a", LOADS["x"]), ("b", LOADS["x"].to_numpy()[::-1])):
        write(tmp_path, f"van/{name}.csv", LOADS.assign(x=x, lat=LAT, lon=-30))
    assert ingest(tmp_path / "van", tmp_path / "lake", PLACES).samples == 2 * len(LOADS)


def test_a_switch_is_not_cleaned_or_doubted_as_a_load_is(tmp_path):
    rules = [{"segment": "braking", "when": "brake > 0.5"}, {"segment": "rest"}]
    cleaning = {"stuck": {"duration_s": 2}, "drift": {"window_s": 20}}
    asked = {"labelling": {"rules": rules}, "histograms": {"gears": {"gear": 1}}}
    path = write(tmp_path, "van/a.csv", LOADS.assign(brake=K // 300 % 2, gear=1 + K // 450))
    config = Config.model_validate(PLAIN | asked | {"cleaning": cleaning})
    assert "stuck" not in ingest(path, tmp_path / "lake", config).findings
    found = read(tmp_path / "lake", "histograms").set_index(["segment", "x_lower"])["duration_s"]
    expected = {("braking", 1): 15, ("braking", 2): 15, ("rest", 1): 30, ("rest", 2): 29.9}
    assert dict(found) == pytest.approx(expected)


GEARS = pd.DataFrame({"time": START_S + 0.05 + 10 * K[:9], "gear": 2 + 4 * (K[:9] % 2)})
GEARED = Config.model_validate(PLAIN | {"histograms": {"gears": {"gear": 1}}})
STALLING = LOADS[(K % 300 < 210) | (K % 300 >= 240)]


def write_geared(folder, form, first_s, stop_s):
    """The loads, whose logger stalls for 3 s at a time, and the gear at its own times."""
    loads, gears = (t[t["time"].between(first_s, stop_s, "left")] for t in (STALLING, GEARS))
    if form == "files":
        write(folder, f"van/loads_{first_s}.parquet", loads)
        write(folder, f"van/gears_{first_s}.parquet", gears)
    elif form == "long":
        parts = (table.melt("time", var_name="channel") for table in (loads, gears))
        write(folder, f"van/{first_s}.parquet", pd.concat(parts))
    else:
        write_groups(folder / f"van/{first_s}.mf4", loads, gears)


@pytest.mark.parametrize("form", ["mdf", "long", "files"])
@pytest.mark.parametrize("cuts_s", [[0, 90], [0, 30.07, 47, 90]])
def test_a_slow_gear_is_held_and_changes_no_count(tmp_path, form, cuts_s):
    for first_s, stop_s in reversed(list(pairwise(cuts_s))):
        write_geared(tmp_path, form, START_S + first_s, START_S + stop_s)
        ingest(tmp_path / "van", tmp_path / "lake", GEARED)
    ingest(tmp_path / "van", tmp_path / "before", BEFORE)
    assert_same_damage(tmp_path / "lake", tmp_path / "before")
    found = read(tmp_path / "lake", "histograms").set_index("x_lower")["duration_s"]
    assert dict(found) == pytest.approx({2: 49.9, 6: 40})  # `bridge_s` gives the first row its gear


def test_a_boolean_switch_makes_a_histogram(tmp_path):
    ingest(write(tmp_path, "van/a.parquet", LOADS.assign(gear=K < 300)), tmp_path / "lake", GEARED)
    found = read(tmp_path / "lake", "histograms").set_index("x_lower")["duration_s"]
    assert dict(found) == pytest.approx({0: 59.9, 1: 30})


def test_an_unreadable_position_costs_its_file_the_places_alone(tmp_path):
    rows = LOADS.assign(lat=np.where(K == 5, "no fix", LAT.astype(str)), lon=-30)
    first = ingest(write(tmp_path, "van/a.csv", rows[:500]), tmp_path / "lake", PLACES)
    assert (first.samples, first.findings) == (500, {"unusable_channel": 1})
    assert not ingest(write(tmp_path, "van/b.csv", rows[500:]), tmp_path / "lake").findings
    ingest(tmp_path / "van", tmp_path / "before", BEFORE)
    assert_same_damage(tmp_path / "lake", tmp_path / "before")
    assert signal_around(tmp_path / "lake", largest_events(tmp_path / "lake", "X").iloc[0]).size


def test_speed_and_fixes_in_two_groups_of_a_partner_give_distance_and_places(tmp_path):
    write(tmp_path, "van/loads.parquet", LOADS.drop(columns="speed"))
    write_groups(tmp_path / "van/gnss.mf4", LOADS[["time", "speed"]], FIXES)
    ingest(tmp_path / "van", tmp_path / "lake", PLACES)
    assert_placed(tmp_path / "lake")
    assert read(tmp_path / "lake", "vehicle_damage")["distance_km"][0] == pytest.approx(1.798)


def test_a_position_does_not_let_more_loads_into_a_whole_recording(tmp_path):
    contexts = {"b4_X": {"weights": {"x": 1, "y": 1}, "exponent": 4}}
    write(tmp_path, "van/a.csv", LOADS.assign(y=K % 2))
    other = LOADS.assign(time=LOADS["time"] + 0.03, lat=LAT, lon=-30)
    stray = write(tmp_path, "van/b.csv", other)
    config = Config.model_validate(PLAIN | ASKED | {"contexts": contexts})
    result = ingest(tmp_path / "van", tmp_path / "lake", config)
    assert (list(result.quarantined), result.samples) == ([stray], len(LOADS))


def test_fixes_with_no_date_go_to_the_drive_of_their_name_alone(tmp_path):
    for day, x in (("monday", LOADS["x"]), ("tuesday", -LOADS["x"])):
        write(tmp_path, f"van/{day}.csv", LOADS.assign(time=K / 10, x=x))
    write(tmp_path, "van/monday_gps.csv", FIXES.assign(time=K[:95]))
    ingest(tmp_path / "van", tmp_path / "lake", PLACES)
    places = read(tmp_path / "lake", "place_damage")
    assert places["distance_km"][places["cell"].isna()].sum() == pytest.approx(1.798)


def test_fixes_that_come_corrected_or_in_a_fuller_copy_are_taken(tmp_path):
    write(tmp_path, "van/a.csv", LOADS)
    for lon in (-31.0, -30.0):
        write(tmp_path, "van/gnss.csv", FIXES.assign(speed=72.0, lon=lon))
        ingest(tmp_path / "van", tmp_path / "corrected", PLACES)
    assert_placed(tmp_path / "corrected")
    ingest(tmp_path / "van/a.csv", tmp_path / "copied", PLACES)
    ingest(write(tmp_path, "van/b.csv", LOADS.assign(lat=LAT, lon=-30)), tmp_path / "copied")
    assert_placed(tmp_path / "copied")
    assert read(tmp_path / "copied", "vehicle_damage")["samples"][0] == len(LOADS)


def test_fixes_are_not_matched_to_loads_across_a_restart_of_the_clock(tmp_path):
    write_groups(tmp_path / "van/a.mf4", pd.concat([LOADS] * 2), pd.concat([FIXES[3:60]] * 2))
    result = ingest(tmp_path / "van", tmp_path / "lake", PLACES)
    assert (result.samples, result.findings["unusable_channel"]) == (2 * len(LOADS), 1)


def test_a_file_with_no_sample_of_a_conditions_channel_takes_its_neighbours(tmp_path):
    rules = [{"segment": "high", "when": "gear > 4"}, {"segment": "low"}]
    config = Config.model_validate(PLAIN | {"labelling": {"rules": rules}})
    for folder, cuts_s in (("whole", [0, 90]), ("cut", [0, 32, 38, 90])):
        for first_s, stop_s in pairwise(cuts_s):
            write_geared(tmp_path / folder, "long", START_S + first_s, START_S + stop_s)
        ingest(tmp_path / folder, tmp_path / f"{folder}-lake", config)
    assert_same_damage(tmp_path / "cut-lake", tmp_path / "whole-lake")


def test_a_sentinel_beside_the_rows_costs_no_later_reading(tmp_path):
    gears = pd.DataFrame({"time": START_S + np.array([0, 20.02, 20.05]), "gear": [2, 255, 3]})
    write_groups(tmp_path / "van/a.mf4", LOADS[:400], gears)
    cleaning = {"sentinels": {"channels": "gear", "values": [255]}}
    config = Config.model_validate(GEARED.model_dump() | {"cleaning": cleaning})
    assert "gear 1" in str(ingest(tmp_path / "van", tmp_path / "lake", config).warnings)
    found = read(tmp_path / "lake", "histograms").set_index("x_lower")["duration_s"]
    assert dict(found) == pytest.approx({2: 20.1, 3: 19.8})
