"""Landing folders of the benchmark load, and whole processes timed over them."""

import compileall
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from load import RATE_HZ, benchmark_load

import fatigue_udfs

FILE_ROWS = 2_000_000
DAY_ROWS = 86_400 * RATE_HZ

START_US = 1_740_000_000 * 10**6


@cache
def _load():
    return benchmark_load(2 * FILE_ROWS)


def rows_of(vehicle, first_row, rows):
    """A vehicle's samples: a stretch of the load that differs with the vehicle and the time."""
    offset = np.random.default_rng([vehicle, first_row]).integers(FILE_ROWS)
    steps = first_row + np.arange(rows)
    return pa.table(
        {
            "time": pa.array(START_US + steps * (10**6 // RATE_HZ), pa.timestamp("us", "UTC")),
            "vehicle_id": pa.DictionaryArray.from_arrays(np.zeros(rows, "i1"), [f"v{vehicle:05}"]),
            "speed": (60 + 20 * np.sin(steps / 20_000)).astype(np.float32),
            **{name: values[offset : offset + rows] for name, values in _load().items()},
        }
    )


def write_recording(folder, vehicle, first_row, rows):
    """One Parquet file, unless it is there from an earlier run."""
    path = folder / f"v{vehicle:05}-{first_row}.parquet"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        partial, schema = path.with_suffix(".part"), rows_of(vehicle, 0, 1).schema
        with pq.ParquetWriter(partial, schema, use_dictionary=["vehicle_id"]) as writer:
            for start in range(0, rows, FILE_ROWS):
                writer.write_table(
                    rows_of(vehicle, first_row + start, min(FILE_ROWS, rows - start))
                )
        partial.rename(path)
    return path


def write_fleet(folder, million_rows):
    """Files of two million rows, four to a vehicle."""
    files = range(million_rows * 10**6 // FILE_ROWS)
    return [write_recording(folder, k // 4, k % 4 * FILE_ROWS, FILE_ROWS) for k in files]


def into_cache(paths):
    """Read these files or folders, so that no program that is timed next pays for the disk."""
    for path in paths:
        for file in sorted(path.iterdir()) if path.is_dir() else [path]:
            file.read_bytes()


@dataclass
class Timing:
    seconds: float
    worker_mb: float
    driver_mb: float
    cpu_s: float


def _children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(*arguments):
    """Run Python: its wall time, and the peak memory of its largest worker and of itself.

    Its CPU time includes that of the processes that it waits for, which Spark's are not.
    """
    os.sync()  # or the run shares the disk with the writing of its own input
    start, peak, own, cpu_before_s = time.perf_counter(), 0, 0, _children_cpu_s()
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=log, stderr=log)
        while True:
            with suppress(psutil.Error):
                own = max(own, process.memory_info().rss)
            for child in process.children(recursive=True):
                with suppress(psutil.Error):  # one that has just ended
                    if "python" in child.name():
                        peak = max(peak, child.memory_info().rss)
            with suppress(psutil.TimeoutExpired):
                status = process.wait(0.25)
                break
        if status:
            log.seek(0)
            raise subprocess.SubprocessError(log.read()[-3000:])
    cpu_s = _children_cpu_s() - cpu_before_s
    return Timing(time.perf_counter() - start, peak / 1e6, own / 1e6, cpu_s)


def timed_ingest(paths, lake, *flags):
    # An install has its bytecode, as the peers' libraries do. A checkout may not.
    compileall.compile_dir(Path(fatigue_udfs.__file__).parent, quiet=1)
    return timed("-m", "fatigue_udfs", "ingest", *paths, "--lake", lake, *flags)
