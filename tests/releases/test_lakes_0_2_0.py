"""Lakes that release 0.2.0 wrote open whole. Never write lakes-0.2.0.tar.xz again."""

import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from fatigue_udfs.lake import open_tables
from fatigue_udfs.objectives import stored_model
from fatigue_udfs.validation import sign_off, stored_schedule
from tests.buckets import Bucket
from tests.deaths import deaths
from tests.ingestion.histories import comparable
from tests.lakes import DAMAGE, assert_erased, ingest, maintain, read, reprocess, withdraw, write
from tests.releases.fleet_0_2_0 import (
    BUCKET,
    CONFIG,
    COUNTED,
    KILLED,
    STUDY,
    VEHICLES,
    as_file,
    day,
)

pytestmark = pytest.mark.slow

COUNTS = (*DAMAGE, "histograms", "place_damage", "events")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(Path(__file__).with_name("lakes-0.2.0.tar.xz")) as archive:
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


def assert_same_counts(lake, other):
    for name in COUNTS:
        found, expected = comparable(lake, name), comparable(other, name)
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9, obj=name)


def assert_as_new(lake, sources):
    ingest([f"s3://{BUCKET}", *sources], new := lake.with_name("new"), CONFIG)
    assert_same_counts(lake, new)
    columns = ["path", "status", "samples", "repeated_samples"]
    pd.testing.assert_frame_equal(*(read(each, "recordings")[columns] for each in (lake, new)))
    kinds = (sorted(read(each, "findings").query("stage == 'count'").kind) for each in (lake, new))
    assert next(kinds) == next(kinds)


def test_it_answers_without_being_written_to(cli, old, tmp_path):
    lake = old("planned")
    files = sorted(lake.rglob("*.json"))
    status = cli("status", "--lake", lake, "--json").json
    assert (status["format_version"], status["state"], status["vehicles"]) == (2, "ok", 12)
    assert cli("report", "--lake", lake, "--out", tmp_path / "report.html").status == 0
    assert cli("sign-off", "--lake", lake, "--out", tmp_path / "arm.html").status == 0
    assert cli("ingest", tmp_path, "--lake", lake, "--dry-run").status == 0
    assert sorted(lake.rglob("*.json")) == files


def test_the_upgrade_keeps_every_row(released, old):
    ingest([], lake := old("planned"))
    before = released / "planned"
    for name in (path.name for path in before.glob("[!._]*") if path.name != "runs"):
        was = read(before, name).map(repr)
        now = read(lake, name)[was.columns].map(repr)
        assert sorted(map(tuple, now.values)) == sorted(map(tuple, was.values)), name
    assert stored_model(lake).to_dict() == stored_model(before).to_dict()
    assert stored_schedule(lake) == stored_schedule(before)
    assert not sign_off(lake, "arm").outdated


def test_it_takes_a_late_night_and_a_new_one_with_no_raw_file(old, send, tmp_path):
    lake, paths = old("planned"), [write(tmp_path, f"{k}.csv", day(k)) for k in (5, 1)]
    for path in paths:
        result = ingest(path, lake)
        assert (result.counted, result.vehicles, result.deferred) == ([path], 12, {})
    send(COUNTED)
    assert_as_new(lake, paths)


def test_planning_every_vehicle_again_finds_the_stored_counts_as_planned(released, old):
    lake = old("planned")
    for vehicle_id in VEHICLES[:7]:
        withdraw(lake, vehicle_id=vehicle_id)
        assert "neighbour_gone" not in withdraw(lake, undo=True, vehicle_id=vehicle_id).findings
    assert_same_counts(lake, released / "planned")


def test_reprocessing_it_gives_a_new_lakes_tables(old, send):
    send(COUNTED)
    reprocess(lake := old("planned"))
    assert_as_new(lake, [])


def test_a_run_that_was_killed_while_it_published_is_finished_with_no_raw_file(old, send):
    ingest([], lake := old("killed-publishing"))
    send(COUNTED | KILLED)
    assert_as_new(lake, [])


def test_a_run_that_was_killed_while_it_counted_is_taken_up(old, send):
    send(COUNTED | KILLED)
    ingest([], lake := old("killed-counting"))
    assert_as_new(lake, [])


def test_the_upgrade_survives_a_kill_at_any_step(old, tmp_path):
    path = write(tmp_path, "in/5.csv", day(5, VEHICLES[:3]))
    with deaths(lake := old("planned")) as copies:
        ingest(path, lake)
    for copy in copies[:8]:
        assert len(open_tables(copy)["vehicle_damage"]) == 24
        ingest(path, copy)
        assert_same_counts(copy, lake)


def test_a_plan_is_stored_in_it_as_release_0_2_0_would(cli, old, tmp_path):
    (study := tmp_path / "arm.yaml").write_text(STUDY.replace("arm", "link"))
    assert cli("test-plan", study, "--lake", lake := old("planned")).status == 0
    assert sign_off(lake, "link").verdict == "not tested"


def test_a_withdrawal_is_on_the_sign_off_page(cli, old, tmp_path):
    withdraw(lake := old("planned"), "Hit a <kerb>", path=f"s3://{BUCKET}/2/v00-b.csv")
    assert cli("sign-off", "--lake", lake, "--out", tmp_path / "arm.html").status == 0
    page = (tmp_path / "arm.html").read_text()
    assert ("2/v00-b.csv" in page, "Hit a &lt;kerb&gt;" in page) == (True, True)


def test_a_vehicle_is_erased_from_it(old):
    maintain(lake := old("planned"), erase_vehicle="v02")
    assert_erased(lake, "v02")
