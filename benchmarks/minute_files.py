"""The CPU time that a row adds to a whole ingest of one-minute files, beside a script's.

Each vehicle has twenty Parquet files of the dirty load, and cleaning is on. The script reads a
vehicle's files, cleans them as one signal and counts them once, since they are one day and one
trip. The cost of an added row is the difference between a small fleet and a large one.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from fleets import into_cache, timed_ingest
from night import MINUTE_ROWS, last_days_damage, write_minute
from threadpoolctl import threadpool_limits
from usual_script import CLEANING, cleaned, damages

from fatigue_udfs.counting.contexts import WHEEL_FORCES

MINUTES, TARGET = 20, 2.5


def read(folder):
    columns = ["time", "speed", *WHEEL_FORCES]
    files = (pq.ParquetFile(path) for path in sorted(folder.iterdir()))
    table = pa.concat_tables(file.read(columns, use_threads=False) for file in files)
    return {name: table[name].to_numpy() for name in columns}


def script(folder):
    channels = read(folder)
    time_h, speed = channels.pop("time").view(np.int64) / 3.6e9, channels.pop("speed")
    return np.trapezoid(speed, time_h), damages(cleaned(channels))


def cpu_s(function, folders):
    """The time, and the results by vehicle."""
    into_cache(folders)
    start = time.process_time()
    results = {folder.name: function(folder) for folder in folders}
    return time.process_time() - start, results


def ingest_of(folders, out, config):
    into_cache(folders)
    return timed_ingest(folders, f"{out}/{len(folders)}", "--config", config, "--engine", "local")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder for the recordings: 70 MB a vehicle")
    parser.add_argument("--vehicles", type=int, default=32)
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    landing, ratios = options.data.absolute() / "minutes", []
    for vehicle, minute in np.ndindex(options.vehicles, MINUTES):
        write_minute(landing, vehicle, 0, minute, MINUTES)
    folders = sorted(landing.iterdir())[: options.vehicles]
    few, added = folders[:2], folders[2:]
    script(few[0])  # to warm it up
    for _ in range(options.turns):
        reading_s, _ = cpu_s(lambda folder: len(read(folder)), added)
        script_s, expected = cpu_s(script, added)
        with tempfile.TemporaryDirectory(dir=options.data) as out:
            (config := Path(out, "fleet.yaml")).write_text(json.dumps({"cleaning": CLEANING}))
            large, small = (ingest_of(some, out, config) for some in (folders, few))
            ours = last_days_damage(f"{out}/{len(folders)}/daily_damage")
        error = max(abs(ours[v, c] / d - 1) for v in expected for c, d in expected[v][1].items())
        seconds = np.array([large.cpu_s - small.cpu_s, script_s, reading_s])
        ingest, peer, reading = seconds * 1e9 / (len(added) * MINUTES * MINUTE_ROWS)
        ratios.append(peer / ingest)
        print(
            f"ingest {ingest:.0f} ns a row ({large.worker_mb:.0f} MB a worker), the script "
            f"{peer:.0f}, reading alone {reading:.0f}. {ratios[-1]:.1f} times as fast (target "
            f"{TARGET}). Damage differs by {error:.0e}.",
            flush=True,
        )
        assert error < 1e-5
    return int(min(ratios) < TARGET or large.worker_mb > 1000)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
