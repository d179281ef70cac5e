"""A night's new files in a landing zone of years, beside the same files alone.

The old files are empty stand-ins with the size and time of a counted one, and their rows of
`recordings` are copies of its row, dated back over three years. A night reads neither their samples
nor their pieces. Targets: at most twice the time alone plus the bare listing, and a driver of 2 GB.
"""

import argparse
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from deltalake import DeltaTable, write_deltalake
from fleets import DAY_ROWS, timed_ingest, write_recording

ROWS, DAY_NS, DRIVER_MB = 2000, 86_400 * 10**9, 2000


def add_years(landing, lake, days):
    """For each earlier day, a folder of stand-ins and their rows in the ledger."""
    counted = DeltaTable(lake / "recordings").to_pyarrow_table(engine="datafusion")
    names = [Path(path).name for path in counted["path"].to_pylist()]
    sizes, times = (counted[column].to_pylist() for column in ("size_bytes", "modified_ns"))
    for month in np.array_split(np.arange(days), max(days // 30, 1)):
        rows = []
        for day in month.tolist():
            (folder := landing / f"old-{day:04}").mkdir()
            paths = [f"{folder}/{name}" for name in names]
            for path, size, modified_ns in zip(paths, sizes, times, strict=True):
                os.ftruncate(file := os.open(path, os.O_CREAT | os.O_WRONLY), size)
                os.utime(file, ns=(modified_ns, modified_ns))
                os.close(file)
            changed = {"path": paths, "last_ns": counted["last_ns"].to_numpy() - (day + 1) * DAY_NS}
            columns = [changed.get(name, counted[name]) for name in counted.column_names]
            rows.append(pa.table(columns, schema=counted.schema))
        write_deltalake(lake / "recordings", pa.concat_tables(rows), mode="append")


def bare_listing_s(folder):
    """The time to get every file's size and modification time."""
    start = time.perf_counter()
    for day in list(os.scandir(folder)):
        with os.scandir(day) as files:
            sum(file.stat().st_size for file in files)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with room for a million empty files")
    parser.add_argument("--vehicles", type=int, default=100, help="with ten files a day")
    parser.add_argument("--days", type=int, default=1000)
    options = parser.parse_args()
    options.data.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=options.data.absolute()) as out:
        landing, lake = Path(out, "landing"), Path(out, "lake")
        for day, vehicle, k in np.ndindex(2, options.vehicles, 10):
            write_recording(landing / f"day-{day}", vehicle, day * DAY_ROWS + k * ROWS, ROWS)
        timed_ingest([landing / "day-0"], lake)
        alone = timed_ingest([landing / "day-1"], shutil.copytree(lake, f"{out}/alone"))
        add_years(landing, lake, options.days)
        listing_s, among = bare_listing_s(landing), timed_ingest([landing], lake)
        runs = DeltaTable(lake / "runs").to_pyarrow_table(engine="datafusion").to_pylist()
    run, files = max(runs, key=lambda run: run["sequence"]), 10 * options.vehicles
    assert (run["files_counted"], run["files_unchanged"]) == (files, files * (options.days + 1))
    limit_s = 2 * alone.seconds + listing_s
    print(
        f"{files:,} new files: {alone.seconds:.1f} s alone, and {among.seconds:.1f} s among "
        f"{run['files_unchanged']:,} (target {limit_s:.1f} s, with {listing_s:.1f} s of listing). "
        f"The driver's Python: {alone.driver_mb:.0f} and {among.driver_mb:.0f} MB.\n"
        + ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in run["stage_seconds"])
    )
    return int(among.seconds > limit_s or among.driver_mb > DRIVER_MB)


if __name__ == "__main__":
    sys.exit(main())
