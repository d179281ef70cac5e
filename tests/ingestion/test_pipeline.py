import shutil
from pathlib import Path

import pandas as pd
import pytest
from deltalake import DeltaTable

from fatigue_udfs import SetupError
from fatigue_udfs.ingestion import counts, first_counts
from fatigue_udfs.lake import delta
from tests.drives import CONFIG, START_S, drive
from tests.lakes import (
    assert_holds,
    assert_same_damage,
    ingest,
    maintain,
    read,
    write,
)
from tests.oracles import naive_damage


def test_one_file_of_many_vehicles_gives_the_naive_counts(whole, fleet):
    assert_holds(read(whole, "vehicle_damage"), fleet)
    damage = read(whole, "segment_damage").set_index(["vehicle_id", "segment", "context"])
    matrices = read(whole, "rainflow_matrices").groupby(["vehicle_id", "segment", "load_case"])
    for keys, own in fleet.groupby(["vehicle_id", "segment"]):
        row, cells = damage.loc[(*keys, "b3_XY")], matrices.get_group((*keys, "XY"))
        assert row.pseudo_damage == naive_damage(own.x - own.y, 3)
        assert row.binned_pseudo_damage == (cells.cycles * cells.range_upper**3).sum()
        assert row.intensity == pytest.approx((row.pseudo_damage / row.distance_km) ** (1 / 3))


def test_a_week_of_mishaps_ends_with_the_tables_of_one_file(cli, whole, fleet, tmp_path):
    landing, lake = tmp_path / "landing", tmp_path / "a lake's #1: é"

    def stretch(start, stop):
        return fleet[(fleet.time - START_S).between(start, stop - 1)]

    write(landing, "mon/a.csv", stretch(0, 1))
    write(landing, "mon/b.parquet", stretch(1, 70))
    write(landing, "mon/wrong.parquet", stretch(70, 130)[:60].assign(vehicle_id="typo"))
    Path(write(landing, "mon/half.parquet", stretch(130, 180))).write_bytes(b"PAR1")
    (tmp_path / "c.yaml").write_text(CONFIG.model_dump_json())
    monday = cli(
        "ingest",
        "--engine",
        "local",
        landing / "mon",
        "--lake",
        lake,
        "--config",
        tmp_path / "c.yaml",
    )
    assert (monday.status, "half.parquet" in monday.err) == (3, True)
    status = cli("status", "--lake", lake, "--json").json
    assert (status["state"], status["files"]["quarantined"], status["vehicles"]) == ("ok", 1, 4)
    assert "half.parquet" in cli("status", "--lake", lake).out

    write(landing, "mon/half.parquet", stretch(130, 180))  # complete now, in Monday's folder
    write(landing, "tue/c.parquet", stretch(250, 330))
    shutil.copy(landing / "mon/b.parquet", landing / "tue/again.parquet")
    tuesday = ingest(landing / "tue", lake)
    assert (len(tuesday.counted), len(tuesday.duplicates), tuesday.vehicles_remerged) == (2, 1, 0)

    write(landing, "mon/wrong.parquet", stretch(70, 130))  # replaced in place
    write(landing, "wed/late.csv", stretch(170, 260))  # overlaps the files before and after it
    write(landing, "wed/d.parquet", stretch(330, 400))
    wednesday = ingest(landing, lake)
    assert {Path(path).name for path in wednesday.trimmed} == {"late.csv", "c.parquet"}
    assert_same_damage(lake, whole)
    ledger = read(lake, "recordings")
    assert ledger.samples.sum() == read(lake, "pieces").samples.sum() == len(fleet)
    assert ledger.repeated_samples.sum() == 3 * (69 + 10 + 10)

    def versions():
        return {
            path.name: DeltaTable(path).version()
            for path in lake.glob("[!._]*")
            if path.name != "runs"
        }

    before = versions()
    assert ingest(landing, lake).unchanged == len(ledger)
    assert versions() == before


def test_one_vehicle_of_many_is_updated_alone(tmp_path):
    fleet = pd.concat([drive(f"car'{k}", 80, k) for k in range(7)], ignore_index=True)
    ingest(write(tmp_path, "1.parquet", fleet[:-30]), tmp_path / "lake", CONFIG)
    assert ingest(write(tmp_path, "2.csv", fleet[-30:]), tmp_path / "lake").vehicles == 1
    assert_holds(read(tmp_path / "lake", "vehicle_damage"), fleet)


def test_recordings_in_an_object_store(bucket, whole, fleet, tmp_path):
    bucket.put("in/day 1/a%20.parquet", fleet[:500].to_parquet())
    bucket.put("in/b.csv", fleet[500:].to_csv(index=False).encode())
    bucket.put("in/damaged.parquet", b"PAR1")
    bucket.put("in/_SUCCESS", b"")
    result = ingest(bucket.url.replace("s3:", "s3a:") + "/in/", tmp_path / "lake", CONFIG)
    assert (list(result.quarantined), result.skipped) == ([f"{bucket.url}/in/damaged.parquet"], 1)
    assert_same_damage(tmp_path / "lake", whole)
    assert ingest(f"{bucket.url}/in", tmp_path / "lake").unchanged == 3


@pytest.mark.slow
def test_22_real_cars_from_recordings_to_objectives(cli, public_data, conf, tmp_path):
    config = conf / "chicago_fleet.yaml"
    assert (
        cli(
            "ingest",
            "--engine",
            "local",
            public_data / "chicago_fleet",
            "--lake",
            tmp_path,
            "--config",
            config,
        ).status
        == 0
    )
    damage = read(tmp_path, "vehicle_damage").query("context == 'b4_AX'").set_index("vehicle_id")
    assert len(damage) == 22
    days = read(tmp_path, "daily_damage").query("context == 'b4_AX'").groupby("vehicle_id")
    for daily, whole in {
        "added_pseudo_damage": "pseudo_damage",
        "distance_km": "distance_km",
    }.items():
        assert days[daily].sum().to_dict() == pytest.approx(damage[whole].to_dict(), rel=1e-9)
    assert damage.pseudo_damage["4033363_3"] == pytest.approx(546627.9088085991, rel=1e-9)
    assert damage.pseudo_damage["4107032_1"] == pytest.approx(1303993.7198929905, rel=1e-9)
    assert damage.distance_km["4107032_1"] == pytest.approx(466.6, abs=0.1)
    fit = cli("fit", "--lake", tmp_path, "--json").json
    assert fit["left_out"].keys() == set(damage.index[damage.distance_km < 10])
    assert (
        fit["objectives"]["b4_AX"]["design_strength"]
        > fit["objectives"]["b4_AX"]["largest_magnitude"]
    )


def test_a_split_file_and_a_passing_io_error(tmp_path, monkeypatch):
    monkeypatch.setattr(counts, "PART_BYTES", 4000)
    large, flaky = drive("a", 1000).assign(segment="city"), drive("b")
    paths = [write(tmp_path, "large.parquet", large), write(tmp_path, "flaky.csv", flaky)]
    away, lake, listed = tmp_path / "away", tmp_path / "lake", first_counts.pending_from

    def vanish_once_listed(rows):
        Path(paths[1]).rename(away)
        return listed(rows)

    monkeypatch.setattr(first_counts, "pending_from", vanish_once_listed)
    monkeypatch.setattr(counts, "sleep", lambda _: away.rename(paths[1]))
    ingest(paths, lake, CONFIG)
    assert len(read(lake, "pieces").query("vehicle_id == 'a'")) > 2
    assert_holds(read(lake, "vehicle_damage"), pd.concat([large, flaky]))


def test_the_pieces_of_a_file_that_fails_late_are_void(tmp_path):
    write(tmp_path, "in/good.csv", drive("a"))
    write(tmp_path, "in/bad.csv", drive("b").assign(speed=None))
    assert len(ingest(tmp_path / "in", tmp_path / "lake", CONFIG).quarantined) == 1
    assert set(read(tmp_path / "lake", "pieces").vehicle_id) == {"a"}


@pytest.mark.slow
def test_a_lake_in_an_object_store(bucket, whole, fleet, tmp_path, monkeypatch):
    monkeypatch.setattr(delta, "DRIVER_BYTES", 0)
    lake, late = f"{bucket.url}/lake", (fleet.time - START_S).between(100, 199)
    gone = drive("Zq-secret-9", seed=9)
    ingest(write(tmp_path, "1.parquet", pd.concat([fleet[~late], gone])), lake, CONFIG)
    ingest(write(tmp_path, "2.parquet", fleet[late]), lake)
    maintain(lake, erase_vehicle="Zq-secret-9")
    assert_same_damage(lake, whole)
    assert bucket.files("lake/_staging") == []
    for key in bucket.files("lake"):
        assert (
            b"Zq-secret" not in bucket.client.get_object(Bucket=bucket.name, Key=key)["Body"].read()
        )


def test_the_local_engine_says_what_needs_spark(cli, tmp_path):
    with pytest.raises(SetupError, match="--engine spark"):
        ingest("table:main.samples", tmp_path)
    outcome = cli("ingest", tmp_path, "--lake", "catalog:fleet", "--engine", "local")
    assert (outcome.status, "--engine spark" in outcome.err) == (2, True)
