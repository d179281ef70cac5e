"""`count` with cleaning on, beside the script that a user would write. One thread, CPU time.

The cost of an added row comes from the difference between a short recording and a long one, each
the best of three turns. Reading alone, by the script's library, is the limit.
"""

import argparse
import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from asammdf import MDF, Signal
from fleets import into_cache
from load import RATE_HZ, dirty_load
from threadpoolctl import threadpool_limits
from usual_script import CLEANING, cleaned, damages

from fatigue_udfs import Config
from fatigue_udfs.counting.contexts import WHEEL_FORCES
from fatigue_udfs.signals.standalone import count_files

TARGETS = {"parquet": 4, "mf4": 2}
CONFIG = Config.model_validate({"cleaning": CLEANING})


def write(path, load, rows):
    time_s = np.arange(rows) / RATE_HZ
    channels = {name: values[:rows] for name, values in load.items()}

    def speed(at_s):
        return (60 + 20 * np.sin(at_s / 20)).astype(np.float32)

    if path.suffix == ".parquet":
        table = pa.table({"time": time_s, "speed": speed(time_s), **channels})
        pq.write_table(table, path, use_dictionary=False)
        return
    with MDF() as mdf:
        mdf.append([Signal(values, time_s, name=name) for name, values in channels.items()])
        slow_s = np.arange(0.0003, time_s[-1], 0.1)
        mdf.append([Signal(speed(slow_s), slow_s, name="speed")])
        mdf.save(path, compression=2)


def read(path):
    if path.suffix == ".parquet":
        table = pq.read_table(path, use_threads=False)
        columns = {name: table[name].to_numpy() for name in table.column_names}
        return columns.pop("time"), columns.pop("speed"), columns
    with MDF(path) as mdf:
        speed, *signals = mdf.select(["speed", *WHEEL_FORCES])
    return speed.timestamps, speed.samples, {each.name: each.samples for each in signals}


def script(path):
    time_s, speed, channels = read(path)
    return np.trapezoid(speed, time_s) / 3600, damages(cleaned(channels))


def ours(path):
    result = count_files([str(path)], CONFIG, [])
    assert not result["findings"]
    return result["distance_km"], {n: c["pseudo_damage"] for n, c in result["contexts"].items()}


def cpu_s(function, path):
    into_cache([path])
    start = time.process_time()
    function(path)
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million-rows", type=int, default=6)
    parser.add_argument("--formats", nargs="+", default=list(TARGETS), choices=list(TARGETS))
    options, missed = parser.parse_args(), False
    sizes = 10**6, options.million_rows * 10**6
    load = dirty_load(sizes[1])
    for suffix in options.formats:
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{rows}.{suffix}") for rows in sizes]
            for path, rows in zip(paths, sizes, strict=True):
                write(path, load, rows)
            (km, found), (expected_km, expected) = ours(paths[0]), script(paths[0])
            error = max(abs(found[name] / expected[name] - 1) for name in expected)
            assert error < 1e-6
            assert abs(km / expected_km - 1) < 1e-3
            turns = [[[cpu_s(f, p) for p in paths] for f in (ours, script, read)] for _ in range(3)]
        own, peer, reading = np.diff(np.min(turns, axis=0)).ravel() * 1e9 / np.diff(sizes)
        print(
            f"{suffix}: {own:.0f} ns a row, the script {peer:.0f}, reading alone {reading:.0f}. "
            f"{peer / own:.1f} times (target {TARGETS[suffix]}), {reading / own:.0%} of the limit. "
            f"Damage differs by {error:.0e}."
        )
        missed |= peer / own < TARGETS[suffix]
    return int(missed)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    pa.set_cpu_count(1)
    with threadpool_limits(1):
        sys.exit(main())
