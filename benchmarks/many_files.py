"""Very many small files in one night, and one file beside a very long ledger. On Spark.

The files are simulated: a minute at 1 Hz each, 50 to a vehicle. Memory is that of the Python on the
driver. Targets: 200,000 files take 100 MB more than 2,000, and 11 times as long as 20,000. Beside
five million rows of other vehicles, each small job takes 100 MB more, and 1.5 times as long.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from deltalake import DeltaTable, write_deltalake
from fleets import timed, timed_ingest

START_S, ROWS, PER_VEHICLE = 1_740_000_000, 60, 50
MORE_MB, PER_FILE, LEDGER_TIME = 100, 11, 1.5
CONFIG = 'path_pattern: "{vehicle_id}/{}"\ncontexts: {b4: {weights: {fz: 1}, exponent: 4}}\n'


def write_minute(path, start_s, rng):
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = {
        "time": start_s + np.arange(ROWS),
        "speed": rng.normal(60, 1, ROWS),
        "fz": rng.normal(4000, 400, ROWS),
    }
    pq.write_table(pa.table(columns), path)
    return path


def landing_zone(data, files):
    """The first so many files of one fleet. A smaller night is a subfolder of a larger one."""
    folders = {2000: "in/most/some", 20_000: "in/most"}
    rng = np.random.default_rng(files)
    for vehicle in range(files // PER_VEHICLE):
        place = next((f for size, f in folders.items() if vehicle < size // PER_VEHICLE), "in")
        if not (folder := data / place / f"v{vehicle:05}").exists():
            for k in range(PER_VEHICLE):
                write_minute(folder / f"{k}.parquet", START_S + k * ROWS, rng)
    return data / folders.get(files, "in")


def counted(lake):
    runs = DeltaTable(lake / "runs").to_pyarrow_table(engine="datafusion").to_pylist()
    return max(runs, key=lambda run: run["sequence"])["files_counted"]


def nights(data, largest):
    timings = []
    for files in (2000, 20_000, largest):
        shutil.rmtree(lake := data / "lake", ignore_errors=True)
        timing = timed_ingest([landing_zone(data, files)], lake, "--config", data / "c.yaml")
        assert counted(lake) == files
        timings.append(timing)
        print(
            f"{files:,} files: {timing.seconds:.0f} s, driver {timing.driver_mb:.0f} MB, "
            f"worker {timing.worker_mb:.0f} MB",
            flush=True,
        )
    more_mb, ratio = (
        timings[2].driver_mb - timings[0].driver_mb,
        timings[2].seconds / timings[1].seconds,
    )
    print(
        f"{more_mb:.0f} MB more (target {MORE_MB}); {ratio:.1f} times as long (target {PER_FILE})"
    )
    return more_mb <= MORE_MB and ratio <= PER_FILE


def standalone(data, largest):
    shutil.rmtree(lake := data / "lake", ignore_errors=True)
    script, start = Path(__file__).parents[1] / "deploy/standalone.sh", time.perf_counter()
    arguments = ["ingest", landing_zone(data, largest), "--lake", lake, "--config", data / "c.yaml"]
    subprocess.run([script, *arguments], env=os.environ | {"PYTHON": sys.executable}, check=True)
    print(f"{counted(lake):,} files on the standalone cluster: {time.perf_counter() - start:.0f} s")
    return counted(lake) == largest


def add_other_vehicles(lake, rows):
    """Copies of a real row of both ledger tables, a thousand to a vehicle, in files of 100,000."""
    for name in ("recordings", "vehicle_recordings"):
        first = pq.read_table(DeltaTable(lake / name).file_uris()[0]).slice(0, 1)
        copies = first.take(np.zeros(100_000, int)).combine_chunks()
        for start in range(0, rows, len(copies)):
            numbers = start + np.arange(len(copies))
            texts = [
                pc.utf8_lpad(pa.array(k).cast(pa.string()), 8, "0")
                for k in (numbers // 1000, numbers)
            ]
            ids = pc.binary_join_element_wise("w", texts[0], "")
            changed = {
                "vehicle_id": ids,
                "vehicle_ids": pa.ListArray.from_arrays(np.arange(len(ids) + 1), ids),
                "path": pc.binary_join_element_wise("/old", ids, texts[1], "/"),
                "digest": texts[1],
            }
            columns = [changed.get(field.name, copies[field.name]) for field in copies.schema]
            write_deltalake(
                lake / name,
                pa.table(columns, copies.schema.names).cast(copies.schema),
                mode="append",
            )


def ledgers(data, rows):
    rng, small, large = np.random.default_rng(0), data / "small", data / "large"
    for folder in (small, large, data / "few"):
        shutil.rmtree(folder, ignore_errors=True)
    for vehicle in ("car-a", "car-b"):
        write_minute(data / f"few/{vehicle}/0.parquet", START_S, rng)
    timed_ingest([data / "few"], small, "--config", data / "c.yaml")
    add_other_vehicles(shutil.copytree(small, large), rows)
    jobs = {
        "A dated file": [
            "ingest",
            write_minute(data / "few/car-a/1.parquet", START_S + 86_400, rng),
        ],
        "An undated file": ["ingest", write_minute(data / "few/car-a/2.parquet", 0, rng)],
        "Reprocessing a vehicle": ["reprocess", "--vehicle", "car-a"],
        "Erasing a vehicle": ["maintain", "--erase-vehicle", "car-b"],
    }
    met = True
    for name, words in jobs.items():
        alone, among = (
            timed("-m", "fatigue_udfs", *words, "--lake", lake) for lake in (small, large)
        )
        more_mb, ratio = among.driver_mb - alone.driver_mb, among.seconds / alone.seconds
        print(
            f"{name}: {alone.seconds:.1f} and {among.seconds:.1f} s ({ratio:.2f} times), "
            f"{alone.driver_mb:.0f} and {among.driver_mb:.0f} MB",
            flush=True,
        )
        met &= more_mb <= MORE_MB and ratio <= LEDGER_TIME
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder for the recordings and lakes: 3 GB")
    parser.add_argument("--case", choices=["nights", "standalone", "ledgers"], action="append")
    parser.add_argument("--files", type=int, default=200_000, help="in the largest night")
    parser.add_argument("--rows", type=int, default=5_000_000, help="of others in the ledger")
    options = parser.parse_args()
    (data := options.data.absolute()).mkdir(parents=True, exist_ok=True)
    (data / "c.yaml").write_text(CONFIG)
    cases = {
        "nights": lambda: nights(data, options.files),
        "standalone": lambda: standalone(data, options.files),
        "ledgers": lambda: ledgers(data, options.rows),
    }
    sys.exit(not all([cases[name]() for name in options.case or cases]))  # noqa: C419 (run them all)
