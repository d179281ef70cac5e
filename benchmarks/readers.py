"""Each reader's CPU time beside its library's plain read, and its memory as files grow.

Memory is the peak of what Python, NumPy and Arrow hold while a file is read and cleaned.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from asammdf import MDF, Signal
from load import RATE_HZ, benchmark_load
from nptdms import ChannelObject, TdmsFile, TdmsWriter
from pyarrow import csv

from fatigue_udfs import Config
from fatigue_udfs.counting.contexts import WHEEL_FORCES
from fatigue_udfs.recordings.channel_map import match_layout
from fatigue_udfs.recordings.readers import reader_of
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.signals.reading import cleaned_batches

MOST_GROWTH, TIMES = 1.3, 3


def write(path, channels, repeats):
    rows = len(channels["fz_fl"])
    time_s = np.arange(rows * repeats) / RATE_HZ
    if path.suffix == ".tdms":
        with TdmsWriter(path) as writer:
            for start in list(range(0, rows, 10_000)) * repeats:
                timing, part = {"wf_increment": 1 / RATE_HZ}, slice(start, start + 10_000)
                writer.write_segment(
                    [ChannelObject("g", n, v[part], timing) for n, v in channels.items()]
                )
        return
    whole = {name: np.tile(values, repeats) for name, values in channels.items()}
    if path.suffix == ".mf4":
        with MDF() as mdf:
            mdf.append([Signal(values, time_s, name=name) for name, values in whole.items()])
            mdf.save(path, overwrite=True)
    elif path.suffix == ".csv":
        csv.write_csv(pa.table({"time": time_s, **whole}), path)
    else:
        pd.DataFrame({"time": time_s, **whole}).to_parquet(path, use_dictionary=False)


def read(path):
    """Reads the file, and gives the most that Arrow held."""
    plan = Plan(Config(), dict.fromkeys(WHEEL_FORCES, "the benchmark"))
    with reader_of(FilePart(str(path)), plan.config) as reader:
        layout = match_layout(str(path), reader.header, plan, for_fleet=False)
        return max(pa.total_allocated_bytes() for _ in cleaned_batches(reader, layout, plan))


def peak_mb(path):
    tracemalloc.start()
    held = read(path) + tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return held / 1e6


def cpu_s(function, path):
    start = time.process_time()
    function(path)
    return time.process_time() - start


PEERS = {
    "parquet": pd.read_parquet,
    "csv": pd.read_csv,
    "mf4": lambda path: MDF(path).select(list(WHEEL_FORCES)),
    "tdms": TdmsFile.read,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_600_000, help="of the smaller binary file")
    parser.add_argument("--formats", nargs="+", default=list(PEERS), choices=list(PEERS))
    options = parser.parse_args()
    load, missed = benchmark_load(options.rows), False
    for suffix in options.formats:
        rows = options.rows // 8 if suffix == "csv" else options.rows  # text comes in small batches
        channels = {name: values[:rows] for name, values in load.items()}
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder) / f"r.{suffix}", channels, 1)
            small_mb = peak_mb(path)
            ratio = cpu_s(read, path) / cpu_s(PEERS[suffix], path)
            write(path, channels, TIMES)
            large_mb = peak_mb(path)
        missed |= large_mb > MOST_GROWTH * small_mb
        print(
            f"{suffix:8} {ratio:.2f} of the peer's CPU time; {small_mb:.0f} MB, and "
            f"{large_mb:.0f} MB for {TIMES} times the rows"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
