import csv
import shutil
from datetime import UTC, date, datetime

import pandas as pd
import pytest
from deltalake import DeltaTable

from fatigue_udfs import ConfigError, DataError
from fatigue_udfs.lake import open_tables
from fatigue_udfs.lake.schemas import TABLES
from tests.small_lakes import append, record_run

IDS = ["007", "o'brien", "a\\' OR 1=1 --", "=1+1"]
NS = 1_741_073_400_000_000_001


@pytest.fixture
def lake(tmp_path):
    """Two runs, of two vehicles each."""
    days = [datetime(2025, month, 1, tzinfo=UTC) for month in (1, 2)]
    for ids in (IDS[:2], IDS[2:]):
        own = {"segment": ["city", None], "start_time": days, "start_ns": pd.array([NS, None])}
        append(tmp_path / "lake", "pieces", vehicle_id=ids, **own)
        record_run(tmp_path / "lake")
    return tmp_path / "lake"


def vehicles(frame):
    return set(frame["vehicle_id"])


def test_every_table_opens_with_all_its_columns(lake):
    tables = open_tables(lake)
    assert {n: list(tables[n]) for n in tables} == {n: t.schema.names for n, t in TABLES.items()}
    assert tables.read("pieces", ["distance_km"])["distance_km"].isna().tolist() == [True] * 4
    assert tables["pieces"]["start_ns"].max() == NS


def test_filters(lake):
    for vehicle_id in IDS:
        tables = open_tables(lake, vehicle_id=vehicle_id)
        assert (vehicles(tables["pieces"]), len(tables["runs"])) == ({vehicle_id}, 2)
    read = open_tables(lake).read
    assert vehicles(read("pieces", vehicle_id=IDS[:3], segment=None)) == {IDS[1]}
    assert vehicles(read("pieces", start_time=slice("2025-01-01", date(2025, 2, 1)))) == {*IDS[::2]}
    assert read("pieces", vehicle_id=[]).empty
    assert read("pieces", path="not stored").empty


def test_time_travel_survives_a_copy(lake, tmp_path):
    copy = shutil.copytree(lake, tmp_path / "copy", copy_function=shutil.copy)
    first = open_tables(copy)["runs"].sort_values("started_at").iloc[0]
    for as_of in (first.run_id, first.finished_at, first.finished_at.isoformat()):
        assert vehicles(open_tables(copy, as_of=as_of)["pieces"]) == set(IDS[:2])
    assert vehicles(open_tables(copy).read("pieces", version=0)) == set(IDS[:2])
    assert open_tables(copy, as_of="2001-01-01")["pieces"].empty


def test_history_that_is_gone_is_an_error(lake):
    with pytest.raises(DataError, match="Version 9"):
        open_tables(lake).read("pieces", version=9)
    DeltaTable(lake / "pieces").create_checkpoint()
    (lake / f"pieces/_delta_log/{0:020}.json").unlink()
    with pytest.raises(DataError, match="keeps no version that old"):
        open_tables(lake, as_of="2001-01-01")["pieces"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda lake: open_tables(lake)["piece"], 'Did you mean "pieces"'),
        (lambda lake: open_tables(lake, vehicleid="007"), 'Did you mean "vehicle_id"'),
        (lambda lake: open_tables(lake).read("runs", segment="city"), "runs has no column"),
        (lambda lake: open_tables(lake, vehicle_id=7)["pieces"], "vehicle_id holds string"),
        (lambda lake: open_tables(lake, as_of="yesterday"), "is no time"),
    ],
)
def test_mistakes_are_named(lake, call, message):
    with pytest.raises(ConfigError, match=message):
        call(lake)


def test_an_export_keeps_formulas_as_text(cli, lake, tmp_path):
    out, where = tmp_path / "pieces.csv", ["--where", "vehicle_id==1+1"]
    assert cli("export", "pieces", "--lake", lake, "--out", out, *where).status == 0
    (row,) = csv.DictReader(out.read_text("utf-8-sig").splitlines())
    assert (row["vehicle_id"], row["start_time"]) == ("'=1+1", "2025-02-01 00:00:00+00:00")
    assert "counts" not in row
    for wrong in ("city", "version=0", "samples=many"):
        assert cli("export", "pieces", "--lake", lake, "--out", out, "--where", wrong).status == 2
