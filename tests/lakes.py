"""Running the job with no Spark, and checking a lake, read with deltalake alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from fatigue_udfs.ingestion import maintenance, pipeline
from fatigue_udfs.ingestion.discovery import source_names
from fatigue_udfs.ingestion.engine import IN_PROCESS
from fatigue_udfs.ingestion.reprocess import Choice
from fatigue_udfs.ingestion.reprocess import reprocess as reprocess_lake
from fatigue_udfs.ingestion.withdraw import Subject
from fatigue_udfs.ingestion.withdraw import withdraw as withdraw_from_lake
from fatigue_udfs.lake.delta import FolderLake
from tests.oracles import naive_damage

_KEYS = ["vehicle_id", "segment", "day", "start_time", "path", "start_ns", "end_ns", "started_at"]
_KEYS += ["context", "load_case", "range_class", "mean_class", "channel"]
DAMAGE = ["segment_damage", "vehicle_damage", "rainflow_matrices", "daily_damage", "journey_damage"]


def ingest(sources, lake, config=None):
    return pipeline.ingest(IN_PROCESS, source_names(sources), FolderLake(str(lake)), config)


def reprocess(lake, config=None, allow_loss=False, **choice):
    opened = FolderLake(str(lake))
    return reprocess_lake(IN_PROCESS, opened, config, Choice(**choice), allow_loss=allow_loss)


def withdraw(lake, reason="a test", undo=False, **subject):
    return withdraw_from_lake(
        IN_PROCESS, FolderLake(str(lake)), Subject(**subject), reason, undo=undo
    )


def maintain(lake, **options):
    return maintenance.maintain(IN_PROCESS, FolderLake(str(lake)), **options)


def read(lake, name):
    table = DeltaTable(f"{lake}/{name}", storage_options={"AWS_ALLOW_HTTP": "true"})
    frame = table.to_pyarrow_table(engine="datafusion").to_pandas()
    return frame.sort_values([key for key in _KEYS if key in frame], ignore_index=True)


def append(lake, table, rows):
    """Add rows as any other program would, with no run."""
    rows = rows if isinstance(rows, pa.Table) else table.from_rows(rows)
    write_deltalake(f"{lake}/{table.name}", rows, mode="append", schema_mode="merge")


def vacuum(lake):
    """Someone's own VACUUM, which keeps nothing that the latest versions do not need."""
    # A run that is killed within a table's first commit leaves a log with no commit: no table yet.
    for table in {commit.parents[1] for commit in Path(lake).glob("*/_delta_log/*.json")}:
        DeltaTable(table).vacuum(0, dry_run=False, enforce_retention_duration=False, full=True)


def assert_same_damage(lake, other):
    for name in (*DAMAGE, "channels"):
        found, expected = read(lake, name), read(other, name)
        pd.testing.assert_frame_equal(found, expected, rtol=1e-12, atol=0, obj=name)


def assert_undisturbed(lake, undisturbed):
    """Every table of counts is the same, and nothing is left of an unfinished run."""
    assert_same_damage(lake, undisturbed)
    for name in ("pieces", "recordings", "open_counts"):
        found, expected = (
            read(folder, name).drop(columns="run_id", errors="ignore").map(repr)
            for folder in (lake, undisturbed)
        )
        pd.testing.assert_frame_equal(found, expected, obj=name)
    assert read(lake, "runs").finished_at.notna().all()
    assert not Path(lake, "_staging").exists()


def assert_erased(lake, vehicle_id):
    """The id is in no file, plain, packed or in hexadecimal."""
    for path in filter(Path.is_file, Path(lake).rglob("*")):
        content = path.read_bytes()
        if path.suffix == ".parquet":
            content += str(pd.read_parquet(path).to_dict()).encode()
        assert vehicle_id.encode() not in content, path
        assert vehicle_id.encode().hex().encode() not in content.lower(), path


def assert_periods(lake, samples, zone="UTC", journey_gap_s=300):
    """The days and journeys of b4_X are those of these samples, by the naive counter."""
    days, journeys = [], []
    for vehicle_id, own in samples.sort_values("time").groupby("vehicle_id"):
        steps, speed = np.diff(own.time, append=np.inf), own.speed.to_numpy()
        own = own.assign(
            at=pd.to_datetime(own.time, unit="s", utc=True),
            km=np.where(steps <= 5, steps, 0) * (speed + np.roll(speed, -1)) / 7200,
            journey=np.append(0, np.cumsum(steps[:-1] > journey_gap_s)),
        )
        before = 0
        for day, rows in own.groupby(own["at"].dt.tz_convert(zone).dt.date):
            life = naive_damage(own.x[own.time <= rows.time.max()], 4)
            alone = len(rows), naive_damage(rows.x, 4), rows.km.sum()
            days.append((vehicle_id, day, *alone, life - before))
            before = life
        for _, rows in own.groupby("journey"):
            alone = len(rows), naive_damage(rows.x, 4), rows.km.sum()
            journeys.append((vehicle_id, rows["at"].min(), rows["at"].max(), *alone))
    shared = ["samples", "pseudo_damage", "distance_km"]
    for name, rows, columns in (
        ("daily_damage", days, ["vehicle_id", "day", *shared, "added_pseudo_damage"]),
        ("journey_damage", journeys, ["vehicle_id", "start_time", "end_time", *shared]),
    ):
        found = read(lake, name).query("context == 'b4_X'")[columns].reset_index(drop=True)
        expected = pd.DataFrame(rows, columns=columns)
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-12, atol=0)


def assert_holds(damage, samples):
    """A `vehicle_damage` frame is that of exactly these samples."""
    found = damage[damage.context == "b4_X"].set_index("vehicle_id")
    assert set(found.index) == set(samples.vehicle_id)
    for vehicle_id, own in samples.sort_values("time").groupby("vehicle_id"):
        steps, speed = np.diff(own.time), own.speed.to_numpy()
        distance_km = np.sum(steps * (speed[1:] + speed[:-1]) * (steps <= 5)) / 7200
        assert found.samples[vehicle_id] == len(own)
        assert found.pseudo_damage[vehicle_id] == naive_damage(own.x, 4)
        assert found.distance_km[vehicle_id] == pytest.approx(distance_km, rel=1e-12)


def write(folder, name, frame):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".csv":
        frame.to_csv(path, index=False)
    else:
        frame.to_parquet(path, index=False, row_group_size=100)
    return str(path)
