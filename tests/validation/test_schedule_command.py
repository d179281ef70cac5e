import csv
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from fatigue_udfs import Config, DataError, default_contexts, pseudo_damages
from fatigue_udfs.config.section import load_yaml
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.models import OBJECTIVES, SEVERE_MISSIONS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.simulation.tracks import TRACKS, simulate_tracks
from fatigue_udfs.table_files import write_table
from fatigue_udfs.validation import (
    ScheduleSettings,
    Target,
    count_tracks,
    lake_target,
    plan_schedule,
    read_targets,
    read_track_table,
    store_schedule,
    stored_schedule,
)
from tests.lakes import append

DAMAGES = "track,duration_s,distance_km,b4_X,b4_Y\n=long,60,1,1e6,0\nside,30,0.5,0,2e6\n"
TARGETS = "context,magnitude\nb4_X,100\nb4_Y,100\n"


@pytest.fixture(scope="module")
def proving_ground(tmp_path_factory):
    return simulate_tracks(tmp_path_factory.mktemp("tracks"))


def target_like(signals, times):
    damages = pseudo_damages(pd.concat(signals))
    exponents = {name: context.exponent for name, context in default_contexts().items()}
    return Target({c: (times * d) ** (1 / exponents[c]) for c, d in damages.items()}, exponents)


def test_counting_the_driven_recordings_gives_the_schedules_damage(proving_ground):
    signals = {path.stem: pd.read_parquet(path) for path in proving_ground}
    target = target_like(signals.values(), 6)
    tracks = count_tracks(proving_ground[0].parent, target)
    schedule = plan_schedule(tracks, target, ScheduleSettings(rounds=3))
    damages = pseudo_damages(
        pd.concat([signals[run.track] for run in schedule.order for _ in range(run.laps)])
    )
    for c in schedule.contexts:
        assert c.achieved_magnitude == pytest.approx(damages[c.context] ** (1 / c.exponent), 1e-9)
        assert 0 <= c.gap <= 0.25
    lengths_km = [TRACKS[track.name].length_m / 1000 for track in tracks]
    assert [track.distance_km for track in tracks] == pytest.approx(lengths_km, rel=0.01)


def test_simulated_tracks_load_the_directions_that_they_are_named_for(proving_ground, conf):
    damages = pd.DataFrame({p.stem: pseudo_damages(pd.read_parquet(p)) for p in proving_ground})
    worst = damages.idxmax(axis="columns")
    assert "braking" in worst["b4_FX_f45"]
    assert worst["b4_FY_f45"] in ("cornering", "braking_in_bends")
    assert worst["b8_FZ_f45"] in ("humps", "bumps")
    assert "potholes" in worst["b8_FZ_f135"]
    assert set(load_yaml(conf / "proving_ground.yaml", ScheduleSettings).tracks) < set(TRACKS)


@pytest.mark.slow
def test_a_schedule_is_planned_from_two_tables(cli, write, tmp_path):
    tables = ("--damages", write("d.csv", DAMAGES), "--targets", write("t.csv", TARGETS))
    result = cli("schedule", *tables, "--json", "--rounds", 2).json
    assert {name: t["repetitions"] for name, t in result["tracks"].items()} == {
        "=long": 100,
        "side": 50,
    }
    assert (result["duration_s"], result["acceleration_factor"]) == (7500, 2000)
    assert not result["exact"]
    assert "Acceleration factor: 2,000.00" in cli("schedule", *tables).out


@pytest.mark.slow
def test_a_schedule_is_exported_in_rounds_with_its_names_as_text(cli, write, tmp_path):
    tables = ("--damages", write("d.csv", DAMAGES), "--targets", write("t.csv", TARGETS))
    cli("schedule", *tables, "--rounds", 2, "--out", tmp_path / "out")
    with (tmp_path / "out/order.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file))[:3] == [
            ["round", "track", "laps"],
            ["1", "'=long", "50"],
            ["1", "side", "25"],
        ]
    assert read_targets(tmp_path / "out/contexts.csv").magnitudes == {"b4_X": 100, "b4_Y": 100}


def test_csv_cells_stay_what_they_are(tmp_path):
    write_table(tmp_path / "a.csv", ["@h"], [[" +1", "a;=b", np.float64(-0.1), np.nan, None, 3]])
    assert (tmp_path / "a.csv").read_text("utf-8-sig") == '"\'@h"\n"\' +1","a;=b",-0.1,"","",3\n'


def test_takes_each_kind_of_target_from_a_lake(cli, write, fleet):
    def run(*flags):
        damages = write("d.csv", DAMAGES)
        result = cli("schedule", "--damages", damages, "--lake", fleet, "--json", *flags).json
        return result, {c: row["target_magnitude"] for c, row in result["contexts"].items()}

    objectives = Snapshot(fleet).read(OBJECTIVES).to_pandas().set_index("context")
    assert run()[1] == objectives["validation_magnitude"].to_dict()
    missions = Snapshot(fleet).read(SEVERE_MISSIONS).to_pandas().set_index(["mission", "context"])
    expected = missions.loc["globally_severe", "magnitude"].to_dict()
    assert run("--mission", "globally_severe")[1] == expected
    result, _ = run("--vehicle", "car-0", "--context", "*X")
    assert [track["repetitions"] for track in result["tracks"].values()] == [2500, 0]
    assert result["time_acceleration_factor"] == pytest.approx(5000 / (2500 / 60))
    assert stored_schedule(fleet).vehicle_id == "car-0"


def test_a_vehicles_contexts_each_have_their_own_distance(tmp_path, new_lake, caplog):
    lake, shared = new_lake(tmp_path, Config()), {"vehicle_id": "v", "exponent": 2.0}
    rows = [
        {**shared, "context": context, "distance_km": km, "pseudo_damage": damage}
        for context, km, damage in (("a", 100.0, 4.0), ("b", 25.0, 4.0), ("dead", 0.0, None))
    ]
    append(lake, VEHICLE_DAMAGE, VEHICLE_DAMAGE.from_rows(rows))
    assert lake_target(lake, vehicle_id="v").magnitudes == pytest.approx({"a": 100, "b": 200})
    assert "vehicle v for dead: left out" in caplog.text


def test_a_stored_schedule_comes_back_whole(tmp_path, new_lake, write, fleet):
    lake, tracks = new_lake(tmp_path / "lake", Config()), read_track_table(write("d.csv", DAMAGES))
    assert stored_schedule(lake) is None
    first = plan_schedule(tracks, lake_target(fleet))
    second = plan_schedule(tracks, lake_target(fleet), ScheduleSettings(method="nnls"))
    run_id = store_schedule(lake, first)
    store_schedule(lake, second)
    assert (stored_schedule(lake, run_id), stored_schedule(lake)) == (first, second)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("\nContext ; Magnitude;\r\nb4_X;2,5;\r\n;;\r\n", "utf-8-sig"),
        ("context\tpseudo_damage\texponent\nb4_X\t39.0625\t4\n", "utf-16"),
    ],
)
def test_reads_tables_as_spreadsheets_save_them(write, text, encoding):
    assert read_targets(write("t.csv", text, encoding)).magnitudes == {"b4_X": 2.5}


@pytest.mark.parametrize(
    ("targets", "flags", "status", "message"),
    [
        (TARGETS, ["--max-overshoot", -1], 2, "--max-overshoot: Input should be greater"),
        (TARGETS, ["--context", "b4_x"], 2, 'Did you mean "b4_X"'),
        (TARGETS, ["--vehicle", "car-1"], 2, "Give one target"),
        (TARGETS + "b4_X,3\n", [], 1, '"b4_X" under context is empty or repeated'),
        (TARGETS + "b4_Z,-3\n", [], 1, '"-3" for b4_Z under magnitude'),
        (TARGETS + "b4_Z,3\n", [], 1, "has no damage for b4_Z"),
        ("context,magnitude\narm,3\n", [], 1, "arm has no exponent"),
        ("context;magnitude\nb4_X;12.500\n", [], 1, "may mark thousands"),
        ("context,magnitude\nb4_X,12,500\n", [], 1, "a column has no name"),
        ("context,magnitude\nb4_X,1e9\n", [], 1, "No track reaches the target of b4_X"),
    ],
)
def test_says_what_to_change(cli, write, targets, flags, status, message):
    tables = ("--damages", write("d.csv", DAMAGES), "--targets", write("t.csv", targets))
    outcome = cli("schedule", *tables, *flags)
    assert outcome.status == status
    assert message in outcome.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (DAMAGES + f"{name},90,1.5,1e6,2e6\n", "remove it")
            for name in ("Total", "Grand Total", "Average", "Summe")
        ),
        ("duration_s,b4_X\n9,1\n", "does not name"),
    ],
)
def test_refuses_rows_that_are_not_tracks(write, text, message):
    with pytest.raises(DataError, match=message):
        read_track_table(write("d.csv", text))


def test_names_the_track_that_lacks_a_channel(cli, write, fleet):
    outcome = cli("schedule", write("humps.csv", "time,x\n0,0\n1,5\n2,0\n"), "--lake", fleet)
    assert outcome.status == 1
    assert "humps.csv" in outcome.err
    assert '"y"' in outcome.err


def test_reports_invalid_samples_and_refuses_a_dead_channel(cli, write, fleet):
    flags = ("--lake", fleet, "--vehicle", "car-0")
    holed = cli("schedule", write("a.csv", "time,x,y\n0,0,0\n1,9,9\n2,1,\n3,0,0\n"), *flags)
    assert holed.status == 0
    assert "left out of every lap: 1 of y" in holed.err
    dead = cli("schedule", write("b.csv", "time,x,y\n0,0,nan\n1,9,nan\n2,0,nan\n"), *flags)
    assert dead.status == 1
    assert "b.csv: no sample is valid for b4_Y" in dead.err


def test_refuses_contexts_other_than_the_lakes(cli, write, fleet):
    config = write("c.yaml", "contexts: {b4_X: {weights: {x: 2}, exponent: 4}}")
    outcome = cli("schedule", write("a.csv", "x\n0\n1\n"), "--lake", fleet, "--config", config)
    assert outcome.status == 2
    assert "b4_X other weights" in outcome.err


@pytest.mark.slow
def test_the_solver_prints_nothing_into_json(write, proving_ground):
    target = target_like(map(pd.read_parquet, proving_ground), 1e5)
    rows = "".join(f"{c},{m * (1 + 0.4 * ('b8' in c))}\n" for c, m in target.magnitudes.items())
    flags = ["--targets", write("t.csv", "context,magnitude\n" + rows), "--json"]
    command = [sys.executable, "-m", "fatigue_udfs", "schedule", proving_ground[0].parent, *flags]
    assert json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["laps"] > 1e5
