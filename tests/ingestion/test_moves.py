"""A lake and its landing zone can be moved or copied."""

import os
import shutil

import pytest

from fatigue_udfs import Config
from fatigue_udfs.ingestion import counts
from tests.ingestion.histories import CLEANED, assert_same_lakes, driving
from tests.lakes import ingest, read, reprocess, withdraw, write

pytestmark = pytest.mark.slow

CONFIG = Config.model_validate(CLEANED)
FILES = {
    "mon/a1.parquet": driving("a", 0)[:300],
    "mon/b.parquet": driving("b", 0),
    "mon/undated.parquet": driving("b", 1).eval("time = time - time.min()"),
    "tue/a2.parquet": driving("a", 0)[300:600],
}


@pytest.fixture
def old(tmp_path):
    for name, samples in FILES.items():
        write(tmp_path / "old/in", name, samples)
    for night in ("mon", "tue"):
        ingest(tmp_path / "old/in" / night, tmp_path / "old/lake", CONFIG)
    return tmp_path / "old"


def assert_as_new(lake, landing):
    ingest(landing, landing.with_name("new lake"), CONFIG)
    assert_same_lakes(lake, landing.with_name("new lake"))


@pytest.mark.parametrize("how", [shutil.move, shutil.copytree])
def test_a_lake_that_goes_with_its_landing_zone_reads_one_file(old, tmp_path, monkeypatch, how):
    how(old, new := tmp_path / "new")
    read_paths, count = [], counts.Counts.count
    with monkeypatch.context() as patch:
        patch.setattr(counts.Counts, "count", lambda *a: read_paths.extend(a[1]) or count(*a))
        result = ingest(new / "in", new / "lake")
    assert (result.counted, result.moved, result.unchanged, len(read_paths)) == ([], 4, 4, 1)
    assert_as_new(new / "lake", new / "in")


def test_the_next_nights_folder_shows_that_the_others_have_moved(old, tmp_path):
    landing = shutil.move(old / "in", tmp_path / "elsewhere")
    write(landing, "wed/a3.parquet", driving("a", 0)[600:])
    assert ingest(landing / "wed", old / "lake").moved == 4
    assert_as_new(old / "lake", landing)


def test_files_that_lose_their_times_on_the_way_are_not_new(old, tmp_path):
    landing = shutil.move(old / "in", tmp_path / "elsewhere")
    for path in landing.rglob("*.parquet"):
        os.utime(path)
    result = ingest(landing, old / "lake")
    assert (result.counted, result.duplicates, result.moved) == ([], {}, 4)
    assert_as_new(old / "lake", landing)


def test_reprocess_finds_the_files_beside_a_lake_that_has_moved(old, tmp_path):
    shutil.move(old, new := tmp_path / "new")
    assert len(reprocess(new / "lake").counted) == 4
    assert_as_new(new / "lake", new / "in")


def test_a_withdrawal_follows_its_file(old, tmp_path):
    withdraw(old / "lake", path=str(old / "in/mon/b.parquet"))
    shutil.move(old, new := tmp_path / "new")
    ingest(new / "in", new / "lake")
    assert list(read(new / "lake", "withdrawals").path) == [str(new / "in/mon/b.parquet")]
    assert read(new / "lake", "recordings").samples.sum() == 1500


def test_another_days_file_of_the_same_name_and_size_is_no_move(tmp_path):
    for day in range(2):
        samples = driving("a", day).round().astype({"x": int, "y": int, "speed": int})
        path = write(
            tmp_path,
            f"in/{day}/a.csv",
            samples.assign(x=samples.x % 10, y=samples.y % 10, speed=50),
        )
        os.utime(path, (0, 0))
        ingest(tmp_path / f"in/{day}", tmp_path / "lake", CONFIG)
        shutil.rmtree(tmp_path / f"in/{day}")
    ledger = read(tmp_path / "lake", "recordings")
    assert (list(ledger.samples), ledger.size_bytes.nunique()) == ([900, 900], 1)
