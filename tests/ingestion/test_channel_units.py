from pathlib import Path

import pandas as pd
import pytest

from fatigue_udfs import Config
from fatigue_udfs.counting.contexts import WHEEL_FORCES
from fatigue_udfs.lake import open_tables
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.objectives import fit_lake
from tests.drives import CONFIG, drive
from tests.lakes import DAMAGE, assert_holds, assert_same_damage, ingest, read, withdraw, write


def in_unit(samples, unit):
    return samples.rename(columns={"x": f"x [{unit}]"})


def units(lake):
    return dict(read(lake, "channels")[["channel", "unit"]].to_numpy())


def test_wheel_forces_are_in_newtons_though_no_file_says_so(tmp_path):
    samples = drive("a", 50)
    ingest(
        write(tmp_path, "a.csv", samples.assign(**dict.fromkeys(WHEEL_FORCES, samples.x))),
        tmp_path / "l",
    )
    assert units(tmp_path / "l") == dict.fromkeys(WHEEL_FORCES, "N")
    assert {unit for name in DAMAGE for unit in read(tmp_path / "l", name).unit} == {"N"}


def test_a_unit_that_comes_later_reaches_every_row(tmp_path):
    first, later = write(tmp_path, "in/a.csv", drive("a")), in_unit(drive("b"), "cm")
    ingest(first, tmp_path / "gradual", CONFIG)
    assert units(tmp_path / "gradual") == {"x": None, "y": None}
    ingest(write(tmp_path, "in/b.csv", later), tmp_path / "gradual")
    ingest(tmp_path / "in", tmp_path / "at once", CONFIG)
    assert units(tmp_path / "gradual") == {"x": "mm", "y": None}
    assert_same_damage(tmp_path / "gradual", tmp_path / "at once")
    assert read(tmp_path / "gradual", "findings").path.tolist() == [first]


def test_another_quantity_under_a_channels_name_is_quarantined(tmp_path):
    write(tmp_path, "in/a.csv", in_unit(drive("a"), "kN"))
    odd = write(tmp_path, "in/b.csv", in_unit(drive("b", 100), "g"))
    assert (
        "is in m/s², but the fleet's is in N"
        in ingest(tmp_path / "in", tmp_path / "l", CONFIG).quarantined[odd]
    )
    assert set(read(tmp_path / "l", "vehicle_damage").vehicle_id) == {"a"}


def test_the_unit_of_most_samples_wins_whichever_came_first(tmp_path, caplog):
    lake, first = tmp_path / "lake", write(tmp_path, "in/a.csv", in_unit(drive("a", 50), "Nm"))
    ingest(first, lake, CONFIG)
    write(tmp_path, "in/b.csv", in_unit(drive("b"), "N"))
    assert list(ingest(tmp_path / "in", lake).quarantined) == [first]
    assert units(lake)["x"] == "N"
    assert 'The fleet\'s unit of "x" changes from' in caplog.text


def test_a_count_that_loses_the_vote_comes_back_without_its_raw_file(tmp_path):
    lake, samples = tmp_path / "lake", drive("a", 50)
    ingest(first := write(tmp_path, "a.csv", in_unit(samples, "N")), lake, CONFIG)
    Path(first).unlink()
    ingest(wrong := write(tmp_path, "b.csv", in_unit(drive("b"), "g")), lake)
    withdraw(lake, path=wrong)
    assert units(lake)["x"] == "N"
    assert_holds(read(lake, "vehicle_damage"), samples)


@pytest.fixture
def lake(tmp_path):
    """A fitted lake whose files give x in m/s², and y in no unit."""
    drives = [drive(f"v{k}", seed=k).eval(f"x = x * {10 + k}") for k in range(12)]
    path = write(tmp_path, "a.csv", in_unit(pd.concat(drives), "m/s^2"))
    ingest(path, tmp_path / "lake", Config.model_validate(CONFIG.model_dump() | {"events": {}}))
    fit_lake(tmp_path / "lake")
    return tmp_path / "lake"


@pytest.mark.slow
def test_a_files_unit_reaches_the_objectives(lake):
    assert fit_lake(lake).objectives.unit.to_dict() == {"b4_X": "m/s²", "b3_XY": None}


@pytest.mark.slow
def test_a_files_unit_reaches_every_table_of_loads(cli, lake, tmp_path):
    lap = drive("v11", seed=11).eval("x = x * 21")
    track = write(tmp_path, "track.csv", in_unit(lap, "m/s^2"))
    assert cli("schedule", track, "--lake", lake, "--context", "b4_X").status == 0
    study = tmp_path / "part.yaml"
    study.write_text(
        "name: arm\nfailure_probability: 0.001\nparts: 6\n"
        "modes: {weld: {context: b4_X, strength: {cov: 0.1}}}\ntest: {cycles: 100000}"
    )
    assert cli("test-plan", study, "--lake", lake).status == 0
    tables = open_tables(lake)
    for name, table in TABLES.items():
        if any(field.metadata[b"unit"].startswith(b"load unit") for field in table.schema):
            rows = tables[name]
            stated = next(column for column in ("unit", "units", "test_forces") if column in rows)
            assert "m/s²" in str(list(rows[stated])) or name in (
                "readout_damage",
                "checkpoints",
                "place_damage",
                "withheld_pieces",
                "cohort_objectives",
            ), name


@pytest.mark.slow
def test_a_files_unit_reaches_the_report(cli, lake, tmp_path):
    assert (
        cli("report", "--lake", lake, "--out", tmp_path / "r.html", "--context", "b4_X").status == 0
    )
    assert " m/s²</b>" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_a_files_unit_reaches_the_drive(cli, lake, tmp_path):
    rig = ["rig", "--lake", lake, "--cycles", 100, "--drive", tmp_path / "d.rsp", "--context"]
    assert cli(*rig, "b4_X").status == 0
    assert cli("count", tmp_path / "d.rsp", "--json").json["contexts"]["b4_x"]["unit"] == "m/s²"
    assert (
        "labelled kN as asked, but its values are in m/s²" in cli(*rig, "b4_X", "--unit", "kN").err
    )
    assert "Nothing states the unit of y" in cli(*rig, "b3_XY").err
