"""The whole tour, where a platform takes something away or turns something on."""

import errno
import fcntl
import os
from pathlib import Path

import pytest
from pyspark.errors import AnalysisException

from fatigue_udfs.fleet import catalog, spark_lake
from fatigue_udfs.lake import open_tables
from tests.lakes import assert_erased
from tests.tour import SECRET, Tour, in_this_process

FEATURES = {
    "deletion vectors": "SET TBLPROPERTIES ('delta.enableDeletionVectors' = 'true')",
    "row tracking": "SET TBLPROPERTIES ('delta.enableRowTracking' = 'true')",
    "column mapping": "SET TBLPROPERTIES ('delta.columnMapping.mode' = 'name')",
    "clustering": "CLUSTER BY ({})",
    "type widening": "SET TBLPROPERTIES ('delta.enableTypeWidening' = 'true')",
}


@pytest.fixture
def tour(spark, cli, tmp_path):
    return Tour(in_this_process(cli), tmp_path, str(tmp_path / "lake"))


def turn_on(spark, folder, feature):
    """Give a table the feature if it lacks it, and then tidy it as a platform would."""
    table = f"delta.`{folder}`"
    spark.sql(f"ALTER TABLE {table} " + FEATURES[feature].format(spark.table(table).columns[0]))
    spark.sql(f"OPTIMIZE {table}")
    with catalog.SparkLake(spark, "")._working():
        spark.sql(f"VACUUM {table} RETAIN 0 HOURS")


def test_a_lake_in_a_folder(tour):
    tour.whole()
    assert_erased(tour.lake, SECRET)


def test_a_night_and_a_fit_with_each_feature_on_one_table(spark, tour):
    tour.ingest(1)
    tables = ["recordings", "daily_damage", "open_counts", "segment_damage", "vehicle_damage"]
    for table, change in zip(tables, FEATURES.values(), strict=True):
        spark.sql(f"ALTER TABLE delta.`{tour.lake}/{table}` {change.format('vehicle_id')}")
    tour.ingest(0, 2)
    tour.analyse()


@pytest.mark.platform
@pytest.mark.parametrize("feature", FEATURES)
def test_every_command_with_a_feature_optimised_and_vacuumed(spark, tour, feature):
    """The tables stand for each kind of change: by path, by vehicle, and whole."""

    def tidy():
        for table in ("pieces", "vehicle_damage", "objectives"):
            if (folder := Path(tour.lake, table)).exists():
                turn_on(spark, folder, feature)

    tour.whole(tidy)
    assert_erased(tour.lake, SECRET)


@pytest.mark.platform
def test_a_mount_with_no_hard_links_and_no_file_locks(tour, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(fcntl, "flock", refuse)
    tour.ingest(1)
    tour.ingest(0)
    tour.erase()
    for commit in Path(tour.lake).glob("*/_delta_log/*.json"):
        assert "delta-rs" not in commit.read_text()
    assert Path(tour.lake, "_locks").is_dir()
    assert_erased(tour.lake, SECRET)


@pytest.mark.platform
def test_a_catalog_with_no_caches_or_settings_as_on_serverless_sends_the_driver_few_rows(
    spark, tour, tmp_path, monkeypatch
):
    def refuse(*_, **__):
        raise AnalysisException("[CONFIG_NOT_AVAILABLE] Not on serverless compute.")

    spark.sql(f"CREATE SCHEMA serverless LOCATION '{tmp_path}/lake'")
    spark.conf.set("spark.sql.sources.parallelPartitionDiscovery.parallelism", "2")  # to be quick
    frame = type(spark.range(1))
    for name in ("persist", "cache", "unpersist", "checkpoint", "localCheckpoint"):
        monkeypatch.setattr(frame, name, refuse)
    monkeypatch.setattr(frame, "rdd", property(refuse))
    monkeypatch.setattr(type(spark.conf), "set", refuse)
    monkeypatch.setattr(type(spark.catalog), "refreshByPath", refuse)
    fetched, to_arrow = [], catalog.to_arrow

    def counted(frame, schema):
        fetched.append(rows := to_arrow(frame, schema))
        return rows

    monkeypatch.setattr(catalog, "to_arrow", counted)
    tour.lake = "catalog:serverless"
    tour.ingest(1)
    tour.ingest(0, 2)
    tables = open_tables(spark_lake(spark, tour.lake), vehicle_id="v1")
    days = tables.read("daily_damage", ["day"], context="b4_X", day=slice("2023-11-15", None))
    assert (len(days), fetched[-1].shape) == (2, (2, 1))
    tour.analyse()
    assert max(map(len, fetched)) < spark.table("serverless.rainflow_matrices").count() / 5
    tour.erase()
    assert_erased(tmp_path / "lake", SECRET)
