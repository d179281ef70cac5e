from datetime import UTC, datetime

import pandas as pd
import pytest

from fatigue_udfs import ConfigError
from fatigue_udfs.fleet import ingest, spark_lake, withdraw
from fatigue_udfs.fleet.catalog import SparkLake
from fatigue_udfs.lake import open_tables
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.status import lake_status
from fatigue_udfs.objectives import fit_lake
from tests.drives import CONFIG, START_S, drive
from tests.lakes import assert_holds, assert_periods, assert_same_damage, read, write

MIDNIGHT_S = START_S // 86_400 * 86_400 + 86_400


def test_a_shuffled_dataframe_with_repeated_rows_gives_the_tables_of_the_file(
    spark, whole, fleet, tmp_path
):
    rows = pd.concat([fleet, fleet[:9]]).sample(frac=1, random_state=0)
    frame = spark.createDataFrame(rows.assign(time=pd.to_datetime(rows.time, unit="s", utc=True)))
    ingest(spark, frame.repartition(5), tmp_path, CONFIG)
    assert_same_damage(tmp_path, whole)
    assert read(tmp_path, "recordings").repeated_samples.sum() == 9
    assert ingest(spark, frame, tmp_path).unchanged == 3
    with pytest.raises(ConfigError, match='"speed"'):
        ingest(spark, frame.drop("speed"), tmp_path)
    with pytest.raises(ConfigError, match=r"units\.time"):
        ingest(spark, frame.selectExpr("unix_millis(time) AS time", *fleet.columns[1:]), tmp_path)


def test_a_catalog_table_is_read_incrementally_into_a_catalog_lake(spark, tmp_path, monkeypatch):
    spark.sql(f"CREATE SCHEMA fleet LOCATION '{tmp_path}/schema'")
    samples = pd.concat(
        [drive(f"v{k}", 300, k, MIDNIGHT_S - 150) for k in range(10)], ignore_index=True
    )
    late = (samples.vehicle_id == "v3") & samples.time.between(MIDNIGHT_S - 99, MIDNIGHT_S - 80)

    def arrive(rows):
        spark.createDataFrame(rows).write.format("delta").mode("append").saveAsTable(
            "fleet.samples"
        )
        return ingest(spark, "table:fleet.samples", "catalog:fleet", CONFIG)

    publish = SparkLake.publish

    def lose_the_reply(lake, table, *rest):
        publish(lake, table, *rest)
        if table.name == "pieces":
            raise OSError("Connection reset")

    with monkeypatch.context() as patch:  # the run that creates the tables dies while it publishes
        patch.setattr(SparkLake, "publish", lose_the_reply)
        with pytest.raises(OSError, match="reset"):
            arrive(samples[~late])
    assert not spark.table("fleet.pieces").isEmpty()
    assert open_tables(spark_lake(spark, "catalog:fleet"))["pieces"].empty
    second = arrive(samples[late])
    assert (len(second.counted), second.unchanged) == (1, 0)
    spark.sql(f"DELETE FROM fleet.samples WHERE time < {MIDNIGHT_S - 100}")
    assert ingest(spark, "table:fleet.samples", "catalog:fleet").counted == []
    assert_holds(spark.table("fleet.vehicle_damage").toPandas(), samples)

    assert_periods(tmp_path / "schema", samples)

    lake = spark_lake(spark, "catalog:fleet")
    fit = fit_lake(lake)
    assert spark.table("fleet.objectives").count() == len(fit.objectives) == 2
    assert lake_status(Snapshot(lake))["model"] == {"model_id": fit.model_id, "up_to_date": True}


@pytest.mark.parametrize("name", ["catalog:default", "catalog:absent", "catalog:a; DROP b"])
def test_a_lake_needs_a_lasting_schema(spark, name):
    with pytest.raises(ConfigError, match=r"lasting schema|no catalog name"):
        spark_lake(spark, name)


def test_a_tables_day_is_counted_again_around_a_file_and_cut_at_a_withdrawal(spark, tmp_path):
    samples, lake, table = drive("a"), tmp_path / "lake", str(tmp_path / "samples")
    spark.createDataFrame(samples[100:]).write.format("delta").save(table)
    ingest(spark, table, lake, CONFIG)
    ingest(spark, write(tmp_path, "early.csv", samples[:150]), lake)
    assert read(lake, "recordings").samples.tolist() == [150, 250]
    since, until = (datetime.fromtimestamp(START_S + s, UTC) for s in (200, 209))
    withdraw(spark, lake, "A kerb", vehicle_id="a", since=since, until=until)
    assert_holds(read(lake, "vehicle_damage"), samples.drop(range(200, 210)))
