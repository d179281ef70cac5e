"""Rows on their way between tasks, and while they wait for their vehicle's turn."""

import numpy as np
import pyarrow as pa
import pytest

from fatigue_udfs.ingestion import parcels
from fatigue_udfs.ingestion.parcels import RowsByVehicle, by_range, write_parcels

IN_RUNS = ["c"] * 40 + ["a"] * 30 + ["b"] * 50
INTERLEAVED = list("cab" * 40)


def rows_of(vehicle_ids):
    return pa.table({"vehicle_id": vehicle_ids, "number": np.arange(len(vehicle_ids))})


@pytest.fixture
def spilled(monkeypatch):
    """The tables that were moved to the disk, with no room for any in memory."""
    tables, on_disk = [], parcels._on_disk
    monkeypatch.setattr(parcels, "_HELD_BYTES", 0)
    monkeypatch.setattr(parcels, "_on_disk", lambda rows: tables.append(rows) or on_disk(rows))
    return tables


def held_from_a_file(folder, vehicle_ids):
    (file,) = write_parcels(str(folder), "rows", [rows_of(vehicle_ids)])
    sent = (by_range(parcel, parcel.rows["vehicle_id"], ["b"]) for parcel in file)
    return RowsByVehicle.of(parcel.rows for ranges in sent for _, parcel in ranges)


@pytest.mark.parametrize("vehicle_ids", [IN_RUNS, INTERLEAVED])
def test_each_vehicle_gets_its_rows_in_their_order(tmp_path, spilled, vehicle_ids):
    held = held_from_a_file(tmp_path, vehicle_ids)
    for name in "abc":
        expected = [k for k, each in enumerate(vehicle_ids) if each == name]
        assert pa.concat_tables(held.take(name))["number"].to_pylist() == expected


def test_rows_that_lie_in_a_file_are_not_written_again(tmp_path, spilled):
    held_from_a_file(tmp_path, IN_RUNS)
    assert not spilled


def test_rows_that_sorting_has_copied_wait_on_the_disk(tmp_path, spilled):
    held_from_a_file(tmp_path, INTERLEAVED)
    assert sum(map(len, spilled)) == len(INTERLEAVED)
