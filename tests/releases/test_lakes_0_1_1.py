"""Lakes that release 0.1.1 wrote open whole. Never write lakes-0.1.1.tar.xz again."""

import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from deltalake import DeltaTable

from fatigue_udfs import Config
from fatigue_udfs.lake import open_tables
from fatigue_udfs.objectives import fit_lake, stored_model
from fatigue_udfs.validation import stored_schedule
from tests.buckets import Bucket
from tests.deaths import deaths
from tests.lakes import (
    assert_erased,
    assert_holds,
    assert_periods,
    assert_same_damage,
    ingest,
    maintain,
    read,
    reprocess,
    vacuum,
)
from tests.releases.fleet_0_1_1 import BUCKET, CONFIG, COUNTED, KILLED, NIGHT_OWL, as_file, day

pytestmark = pytest.mark.slow

OLD = pd.concat(COUNTED.values())
KEPT = ["pieces", "recordings", "models", "objectives", "vehicle_severity", "severe_missions"]
KEPT += ["schedules", "schedule_tracks", "schedule_contexts", "part_risk", "trip_objectives"]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(Path(__file__).with_name("lakes-0.1.1.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder


@pytest.fixture
def old(released, tmp_path):
    return lambda name: shutil.copytree(released / name, tmp_path / name)


@pytest.fixture
def send(s3_server):
    """Puts raw files back where they were. Until then they are gone."""
    bucket = Bucket.create(s3_server, BUCKET)
    yield lambda files: [bucket.put(key, as_file(rows)) for key, rows in files.items()]
    for key in bucket.files(""):
        bucket.client.delete_object(Bucket=BUCKET, Key=key)


def arrive(folder, *numbers):
    (folder / "in").mkdir(exist_ok=True)
    for number in numbers:
        (folder / f"in/{number}.csv").write_bytes(as_file(day(number)))
    return folder / "in"


def assert_keeps_every_row(lake, before):
    for name in KEPT:
        was = read(before, name).map(repr)
        now = read(lake, name)[was.columns].map(repr)
        assert len(was.merge(now)) == len(was) > 0, name
    assert stored_model(lake).to_dict() == stored_model(before).to_dict()
    assert stored_schedule(lake) == stored_schedule(before)


@pytest.mark.parametrize("name", ["fitted", "killed", "vacuumed"])
def test_it_answers_and_takes_a_late_file_and_a_new_night(cli, released, old, send, tmp_path, name):
    lake = old(name)
    files = sorted(lake.rglob("*.json"))
    status = cli("status", "--lake", lake, "--json").json
    assert (status["format_version"], status["samples"]) == (1, len(OLD))
    assert status["state"] == ("interrupted" if name == "killed" else "ok")
    assert cli("report", "--lake", lake, "--out", tmp_path / "report.html").status == 0
    assert_holds(open_tables(lake)["vehicle_damage"], OLD)
    assert sorted(lake.rglob("*.json")) == files

    first = cli("ingest", arrive(tmp_path, 2), "--lake", lake, "--engine", "local")
    assert (first.status, "2 vehicle days are null" in first.err) == (0, True)
    ingest(arrive(tmp_path, 5), lake)
    assert_holds(read(lake, "vehicle_damage"), pd.concat([OLD, day(2), day(5)]))
    assert_keeps_every_row(lake, released / "fitted")
    status = cli("status", "--lake", lake, "--json").json
    assert (status["format_version"], status["state"]) == (3, "ok")
    assert "unit of y. `reprocess`" in status["notes"][0]
    assert list(read(lake, "objectives").unit) == [None, "N"]
    properties = DeltaTable(lake / "schedules").metadata().configuration
    assert properties["delta.enableExpiredLogCleanup"] == "true"
    assert fit_lake(lake).objectives.unit.to_dict() == {"b3_Y": None, "b4_X": "N"}


def test_what_old_pieces_cannot_give_is_null_until_reprocess(old, send, tmp_path):
    lake = old("fitted")
    assert ingest([], lake).vehicles == 0
    send(COUNTED)
    ingest(f"s3://{BUCKET}", tmp_path / "new", CONFIG)
    found, expected = (read(folder, "daily_damage") for folder in (lake, tmp_path / "new"))
    unknown = found.pseudo_damage.isna()
    assert set(found.vehicle_id[unknown]) == {NIGHT_OWL}
    assert found[unknown][["distance_km", "added_pseudo_damage"]].isna().all(axis=None)
    assert (unknown.sum(), set(found.unit[found.context == "b3_Y"])) == (4, {None})
    pd.testing.assert_frame_equal(
        *(rows[~unknown].drop(columns="unit") for rows in (found, expected)),
        check_dtype=False,
        rtol=1e-12,
    )
    reprocess(lake)
    assert_same_damage(lake, tmp_path / "new")
    assert_periods(lake, OLD)
    assert list(read(lake, "channels").unit) == ["N", "mm"]


def test_the_first_ingestion_may_choose_its_days_and_journeys(old):
    counting = CONFIG.counting.model_dump() | {"day_timezone": "Asia/Tokyo", "journey_gap_s": 1e6}
    ingest(
        [],
        lake := old("fitted"),
        Config.model_validate(CONFIG.model_dump() | {"counting": counting}),
    )
    assert_periods(lake, OLD, "Asia/Tokyo", 1e6)
    assert ingest([], lake).vehicles == 0


def test_a_fit_may_be_the_first_write_to_a_killed_lake(released, old):
    lake = old("killed")
    plain = Config.model_validate(CONFIG.model_dump() | {"severity": {"estimator": "plain"}})
    before = read(released / "fitted", "objectives").set_index("context")["design_strength"]
    assert dict(fit_lake(lake, plain).objectives["design_strength"]) == pytest.approx(dict(before))
    assert_holds(read(lake, "vehicle_damage"), OLD)
    ours, theirs = (
        read(folder, "axis_loadings").correlation for folder in (lake, released / "fitted")
    )
    assert sorted(ours.dropna()) == pytest.approx(sorted(theirs.dropna()))


@pytest.mark.parametrize("upkeep", [None, vacuum])
def test_the_killed_runs_files_are_taken_up_even_after_a_vacuum(cli, old, send, upkeep):
    lake = old("killed")
    if upkeep:
        upkeep(lake)
    assert cli("status", "--lake", lake, "--json").json["state"] == "interrupted"
    send(KILLED)
    ingest([], lake)
    assert_holds(read(lake, "vehicle_damage"), pd.concat((COUNTED | KILLED).values()))


def test_the_migration_survives_a_kill_at_any_step(released, old, send, tmp_path):
    with deaths(lake := old("killed")) as copies:
        ingest(arrive(tmp_path, 2), lake)
    assert len(copies) > 20
    for copy in copies[:-1]:
        assert_holds(open_tables(copy)["vehicle_damage"], OLD)
        ingest(tmp_path / "in", copy)
        assert_same_damage(copy, lake)
    assert_keeps_every_row(copies[8], released / "fitted")


def test_a_vehicle_is_erased_from_files_and_logs_that_spark_wrote(old):
    maintain(lake := old("vacuumed"), erase_vehicle="v11")
    assert_erased(lake, '"v11')
    assert_erased(lake, "'v11")
    ingest([], lake)
    assert_holds(read(lake, "vehicle_damage"), OLD[OLD.vehicle_id != "v11"])
