"""Whenever a run dies, readers see a whole run, and the next writer ends as if it had not."""

import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

from fatigue_udfs import DataError, SetupError
from fatigue_udfs.ingestion import pipeline
from fatigue_udfs.ingestion.discovery import unfinished_sources
from fatigue_udfs.lake import open_tables
from fatigue_udfs.lake.parquet import DataFile
from fatigue_udfs.lake.schemas.counts import PIECES
from fatigue_udfs.lake.snapshot import existing_lake, snapshot_of
from fatigue_udfs.lake.transaction import writing
from fatigue_udfs.objectives import fit_lake, stored_model
from fatigue_udfs.validation import lake_target, stored_schedule
from tests.deaths import deaths
from tests.drives import CONFIG, START_S, drive
from tests.lake.files import flip_a_bit_of
from tests.lakes import (
    DAMAGE,
    assert_erased,
    assert_same_damage,
    assert_undisturbed,
    ingest,
    maintain,
    read,
    reprocess,
    vacuum,
    write,
)

pytestmark = pytest.mark.slow


def sizes(lake):
    tables = open_tables(lake)
    return [len(tables.arrow(name)) for name in ("pieces", "recordings", "open_counts", *DAMAGE)]


def statuses(lake):
    return list(read(lake, "runs").status)


@pytest.fixture(scope="module")
def night(whole, tmp_path_factory):
    """A night with new, late and re-sent data: its lake, and that lake after each death."""
    folder = tmp_path_factory.mktemp("faults") / "fleet #1"
    write(folder, "in/next.parquet", drive("007", 100, 5, START_S + 390))
    write(folder, "in/late.csv", drive("7", 100, 6, START_S - 90))
    write(folder, "in/new.csv", drive("new", start_s=START_S + 6200))
    (folder / "empty").mkdir()
    with deaths(lake := shutil.copytree(whole, folder / "lake")) as copies:
        ingest(folder / "in", lake)
    assert len(copies) == 16  # three rows of runs, the manifest, 11 tables and the clean-up
    return lake, copies[1:]


def optimize(lake):
    for log in lake.glob("*/_delta_log"):
        DeltaTable(log.parent).optimize.z_order([DeltaTable(log.parent).schema().fields[0].name])
    vacuum(lake)


@pytest.mark.parametrize("upkeep", [None, vacuum, optimize])
def test_the_next_run_ends_with_the_tables_of_an_undisturbed_one(cli, night, tmp_path, upkeep):
    undisturbed, copies = night
    for copy in copies:
        lake = shutil.copytree(copy, tmp_path / copy.name)
        was = statuses(lake)[-1]
        if upkeep:
            upkeep(lake)
        state = cli("status", "--lake", lake, "--json").json["state"]
        assert state == ("ok" if was == "succeeded" else "interrupted")
        ingest(undisturbed.parent / "empty", lake)  # it takes up the dead run's folder by itself
        assert_undisturbed(lake, undisturbed)
        assert statuses(lake)[1:] == [
            "interrupted" if was == "running" else "succeeded",
            "succeeded",
        ]


def test_a_death_within_the_first_commit_of_a_table_is_made_good(whole, tmp_path):
    recordings, table = whole.parent / "fleet.parquet", "rainflow_matrices"
    with deaths(tmp_path / "lake") as copies:
        ingest(recordings, tmp_path / "lake", CONFIG)
    lake = next(copy for copy in copies if (copy / table / "_delta_log").exists())
    (commit,) = lake.glob(f"{table}/_delta_log/*.json")
    commit.rename(f"{commit}#1")  # delta-rs writes it under this name, and then links it
    vacuum(lake)
    ingest(recordings, lake)
    assert statuses(lake) == ["succeeded", "succeeded"]
    assert_undisturbed(lake, whole)


def test_readers_see_the_lake_before_the_run_until_it_is_wholly_published(night, whole):
    undisturbed, (*unfinished, finished) = night
    before, target = sizes(whole), lake_target(whole, vehicle_id="7")
    assert sizes(finished) == sizes(undisturbed) != before
    for lake in unfinished:
        assert (sizes(lake), lake_target(lake, vehicle_id="7")) == (before, target)
    moment = read(undisturbed, "runs").finished_at.iloc[-1] - pd.Timedelta(1, "us")
    assert len(open_tables(undisturbed, as_of=moment)["pieces"]) == before[0]


def test_a_snapshot_stays_at_its_run_and_open_tables_follows(copy_of_whole, tmp_path):
    snapshot, tables = snapshot_of(copy_of_whole), open_tables(copy_of_whole)
    ingest(write(tmp_path, "new.csv", drive("new")), copy_of_whole)
    assert "new" not in snapshot.read(PIECES)["vehicle_id"].to_pylist()
    assert "new" in set(tables["pieces"].vehicle_id)


def test_a_failed_run_changes_nothing(cli, whole, copy_of_whole, tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(pipeline, "stage_vehicles", full_disk)
    path = write(tmp_path, "new.csv", drive("new"))
    outcome = cli("ingest", path, "--lake", copy_of_whole, "--engine", "local")
    assert (outcome.status, "No space left" in outcome.err) == (1, True)
    assert_undisturbed(copy_of_whole, whole)
    status = cli("status", "--lake", copy_of_whole, "--json").json
    assert (status["state"], status["runs"][0]["message"]) == ("failed", "No space left on device")
    assert unfinished_sources(snapshot_of(copy_of_whole).history) == [path]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    drives = [drive(f"Zq-{k}-id", seed=k).eval(f"x = x * {10 + k}") for k in range(12)]
    for k, samples in enumerate(drives):
        write(folder, f"in/{k}.csv", samples)
    ingest(folder / "in", folder / "lake", CONFIG)
    fit_lake(folder / "lake")
    return folder / "lake"


def test_a_fit_is_whole_or_not_at_all(fitted, tmp_path):
    other = CONFIG.model_validate(CONFIG.model_dump() | {"objectives": {"lifetime_km": 1000}})
    with deaths(lake := shutil.copytree(fitted, tmp_path / "lake")) as copies:
        fit_lake(lake, other)
    old, new = (read(folder, "objectives").model_id[0] for folder in (fitted, lake))

    def model_ids(lake):
        tables = open_tables(lake, model_id=[old, new])
        names = ("objectives", "vehicle_severity", "part_risk", "axes", "severe_missions")
        return {model_id for name in names for model_id in tables[name].model_id}

    for copy in copies[1:-1]:
        decided = statuses(copy)[-1] == "committed"
        assert model_ids(copy) == {old}
        assert stored_model(copy).to_dict() == stored_model(fitted).to_dict()
        maintain(copy)
        assert model_ids(copy) == {new if decided else old}


def test_a_schedule_is_whole_or_not_at_all(cli, fitted, tmp_path):
    track = fitted.parent / "in/11.csv"
    with deaths(lake := shutil.copytree(fitted, tmp_path / "lake")) as copies:
        assert cli("schedule", track, "--lake", lake, "--context", "b4_X").status == 0
    for copy in copies[1:-1]:
        decided = statuses(copy)[-1] == "committed"
        assert open_tables(copy)["schedule_tracks"].empty
        maintain(copy)
        assert stored_schedule(copy) == (stored_schedule(lake) if decided else None)


def test_an_erasure_that_was_decided_is_finished_by_any_writer(fitted, tmp_path):
    with deaths(lake := shutil.copytree(fitted, tmp_path / "lake")) as copies:
        maintain(lake, erase_vehicle="Zq-7-id")
    decided = [copy for copy in copies if statuses(copy)[-1] == "committed"]
    assert len(decided) > 20
    for copy in decided[::3]:
        ingest([], copy)
        assert_erased(copy, "Zq-7-id")
        assert_undisturbed(copy, lake)


def test_reprocessing_with_new_settings_is_whole_or_not_at_all(whole, copy_of_whole):
    half = CONFIG.model_validate(CONFIG.model_dump() | {"counting": {"residual": "half"}})
    with deaths(copy_of_whole) as copies:
        reprocess(copy_of_whole, half)
    for copy in copies[1:-1]:
        decided = statuses(copy)[-1] == "committed"
        ingest([], copy)
        assert_same_damage(copy, copy_of_whole if decided else whole)


def test_a_damaged_count_is_neither_carried_forward_nor_read(copy_of_whole, fleet, tmp_path):
    (file,) = copy_of_whole.glob("open_counts/*.parquet")
    flip_a_bit_of(pq.read_table(file)["distance_km"][0].as_py(), file)
    with pytest.raises(DataError, match=rf"{file.name} is damaged"):
        ingest(write(tmp_path, "next.csv", fleet.assign(time=fleet.time + 86_400)), copy_of_whole)
    with pytest.raises(DataError, match=rf"{file.name} is damaged"):
        open_tables(copy_of_whole)["open_counts"]
    file.unlink()
    with pytest.raises(DataError, match=rf"{file.name} is gone"):
        open_tables(copy_of_whole)["open_counts"]


def test_a_file_that_the_driver_cannot_see_is_not_committed(whole, copy_of_whole):
    with (
        pytest.raises(SetupError, match=r"elsewhere.*mounted at the same path"),
        writing(existing_lake(copy_of_whole)) as writer,
        writer.transaction("ingest", CONFIG) as transaction,
    ):
        transaction.stage(PIECES, [DataFile("elsewhere", 1, "{}")])
    assert_undisturbed(copy_of_whole, whole)


def test_tables_that_are_ahead_of_runs_are_not_written(whole, copy_of_whole, tmp_path):
    ingest(write(tmp_path, "1.csv", drive("new")), copy_of_whole)
    shutil.rmtree(copy_of_whole / "runs")
    shutil.copytree(whole / "runs", copy_of_whole / "runs")
    with pytest.raises(DataError, match="same backup"):
        ingest(write(tmp_path, "2.csv", drive("newer")), copy_of_whole)
