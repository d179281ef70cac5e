import os

import pandas as pd
import pytest

from fatigue_udfs import ConfigError
from fatigue_udfs.fleet import register_views
from fatigue_udfs.lake.delta import FolderLake
from fatigue_udfs.lake.schemas import TABLES
from tests.drives import drive
from tests.lakes import ingest, write
from tests.manual import QUERIES, in_duckdb
from tests.small_lakes import append, record_run


def test_the_documented_queries_give_the_same_in_spark_and_duckdb(spark, demo):
    session = spark.newSession()
    assert register_views(session, demo / "lake") == list(TABLES)
    for title, query in QUERIES.items():
        ours, theirs = session.sql(query).toPandas(), in_duckdb(demo / "lake", query)
        for name in {"day", "start_time"} & set(ours):
            ours[name], theirs[name] = (
                pd.to_datetime(rows[name], utc=True).dt.as_unit("us") for rows in (ours, theirs)
            )
        pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, rtol=1e-9, obj=title)


def test_views_travel_in_time_and_have_every_column(spark, tmp_path):
    append(tmp_path, "pieces", vehicle_id=["first"])
    run_id = record_run(tmp_path)
    append(tmp_path, "pieces", vehicle_id=["second"])
    append(tmp_path, "objectives", context=["later"])
    for years, file in enumerate(sorted(tmp_path.glob("pieces/_delta_log/*.json"))):
        os.utime(file, (0, years * 4e7))  # older than Delta travels to by default
    session = spark.newSession()
    register_views(session, tmp_path, as_of=run_id, prefix="then_")
    rows = session.sql("SELECT vehicle_id, distance_km FROM then_pieces").collect()
    assert rows == [("first", None)]
    assert session.table("then_objectives").isEmpty()
    with pytest.raises(ConfigError, match="cannot start a view's name"):
        register_views(session, tmp_path, prefix="a b")


def test_views_follow_the_lake_but_never_show_half_a_run_or_pass_over_damage(
    spark, copy_of_whole, tmp_path, monkeypatch
):
    session, publish = spark.newSession(), FolderLake.publish
    session.conf.set("spark.sql.files.ignoreCorruptFiles", "true")

    def vehicles(prefix=""):
        return session.sql(f"SELECT DISTINCT vehicle_id FROM {prefix}vehicle_damage").count()

    def all_but_pieces(lake, table, *rest):
        if table.name == "pieces":
            raise OSError("No space left on device")
        publish(lake, table, *rest)

    register_views(session, copy_of_whole)
    assert vehicles() == 3
    with monkeypatch.context() as patch:
        patch.setattr(FolderLake, "publish", all_but_pieces)
        with pytest.raises(OSError, match="No space"):
            ingest(write(tmp_path, "new.csv", drive("new")), copy_of_whole)
    with pytest.raises(Exception, match="half published"):
        vehicles()
    register_views(session, copy_of_whole, prefix="now_")
    assert vehicles("now_") == 3
    ingest(tmp_path / "new.csv", copy_of_whole)
    assert vehicles() == 4
    for file in copy_of_whole.glob("vehicle_damage/*.parquet"):
        file.write_bytes(file.read_bytes()[:-20] + bytes(20))
    for prefix in ("", "now_"):
        with pytest.raises(Exception, match="FAILED_READ_FILE"):
            vehicles(prefix)
