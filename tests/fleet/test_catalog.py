"""Spark's publisher, on tables that delta-rs cannot write. test_sample_tables has a catalog."""

import pandas as pd
import pytest

from fatigue_udfs import DataError
from fatigue_udfs.fleet import catalog, ingest, maintain, sql
from fatigue_udfs.fleet.session import settings
from tests.drives import START_S, drive
from tests.lakes import assert_erased, assert_holds, assert_periods, read, write


@pytest.fixture
def lake(spark, copy_of_whole):
    spark.sql(
        f"ALTER TABLE delta.`{copy_of_whole}/pieces` "
        "SET TBLPROPERTIES ('delta.enableDeletionVectors' = 'true')"
    )
    return copy_of_whole


def test_rows_under_deletion_vectors_stay_deleted_and_are_erased(
    spark, lake, fleet, tmp_path, monkeypatch
):
    monkeypatch.setattr(sql, "MOST_LITERALS", 1)
    has_vectors = spark.version > "4.0.0"  # earlier Deltas fail on a table with a column `path`
    with settings(spark, {catalog.DELETE_BY_VECTOR: str(has_vectors)}):
        chosen = f"vehicle_id = '7' AND start_ns < {START_S + 60}e9"
        spark.sql(f"DELETE FROM delta.`{lake}/pieces` WHERE {chosen}")
    assert bool(list(lake.glob("pieces/deletion_vector*"))) == has_vectors
    new = pd.concat([drive("7", 50, 9, START_S - 500), drive("007", 50, 8, START_S + 86_400)])
    ingest(spark, write(tmp_path, "late.csv", pd.concat([new, drive("Zq-secret-9")])), lake)
    maintain(spark, lake, erase_vehicle="Zq-secret-9")
    assert_erased(lake, "Zq-secret-9")
    kept = pd.concat([new, fleet[(fleet.vehicle_id != "7") | (fleet.time >= START_S + 60)]])
    assert_holds(read(lake, "vehicle_damage"), kept)
    assert_periods(lake, kept)


def test_a_damaged_file_is_an_error_in_a_session_that_ignores_them(spark, lake, tmp_path):
    session = spark.newSession()
    session.conf.set("spark.sql.files.ignoreCorruptFiles", "true")
    (file,) = lake.glob("pieces/*.parquet")
    file.write_bytes(file.read_bytes()[:-20] + bytes(20))
    with pytest.raises(DataError, match=rf"{file.name}.* is damaged"):
        ingest(session, write(tmp_path, "late.csv", drive("7", 50, 9, START_S - 500)), lake)
    assert session.conf.get("spark.sql.files.ignoreCorruptFiles") == "true"
