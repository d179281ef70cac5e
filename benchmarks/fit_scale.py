"""`fleet-fatigue fit` on a lake of many simulated vehicles with a year of journeys, as a process.

Targets at 100,000 vehicles and 26 contexts: five minutes of CPU and 2 GB, bounds included. To keep
the lake quick to write, blocks of vehicles share their journeys, each vehicle at its own severity.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from calibration import POPULATIONS
from deltalake import convert_to_deltalake
from journey_lakes import append, record_run

from fatigue_udfs import Config, default_contexts
from fatigue_udfs.counting.contexts import load_case_name
from fatigue_udfs.lake.schemas.counts import SEGMENT_DAMAGE, VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.periods import JOURNEY_DAMAGE
from fatigue_udfs.simulation.journeys import summed

CPU_SECONDS, GIGABYTES, BLOCK = 300, 2.0, 1000


def build(lake, options):
    drivers, rng = POPULATIONS["severe-group"], np.random.default_rng(0)
    contexts = {name: (load_case_name(name), c.exponent) for name, c in default_contexts().items()}
    km = options.journeys * drivers.journey_km * rng.lognormal(-0.125, 0.5, BLOCK)
    journeys = drivers.journeys(np.ones(BLOCK), km, contexts, 0)
    journeys = journeys.sort_values(["vehicle_id", "start_time"], ignore_index=True)
    sums = {SEGMENT_DAMAGE: summed(journeys, "segment"), VEHICLE_DAMAGE: summed(journeys)}
    (folder := lake / JOURNEY_DAMAGE.name).mkdir(parents=True)
    parts = {table: [] for table in sums}
    for first in range(0, options.vehicles, BLOCK):
        factors, ids = drivers.factors(BLOCK, rng), [f"sim-{first + k:07}" for k in range(BLOCK)]

        def block(rows, factors=factors, ids=ids):
            gain = factors[rows["vehicle_id"].cat.codes] ** rows["exponent"]
            names = rows["vehicle_id"].cat.rename_categories(ids)
            return rows.assign(vehicle_id=names, pseudo_damage=gain * rows["pseudo_damage"])

        rows = pa.Table.from_pandas(block(journeys).drop(columns="segment"))
        repeating = [name for name in rows.schema.names if name != "pseudo_damage"]
        pq.write_table(
            rows,
            folder / f"{first}.parquet",
            100_000,
            use_dictionary=repeating,
            store_schema=False,
            write_page_checksum=True,
        )
        for table, own in parts.items():
            own.append(block(sums[table]))
    convert_to_deltalake(folder)
    for table, own in parts.items():
        append(lake, table, pd.concat(own))
    record_run(lake, Config())
    print(f"{len(journeys) * options.vehicles / BLOCK / 1e6:,.0f} million rows of journeys")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", type=Path, help="folder for the lake, kept for another run: 9 GB")
    parser.add_argument("--vehicles", type=int, default=100_000)
    parser.add_argument("--journeys", type=int, default=365, help="of the mean vehicle")
    options = parser.parse_args()
    if not options.lake.exists():
        # A child inherits its parent's peak memory, so the lake is built in a process of its own.
        context = multiprocessing.get_context("spawn")
        (builder := context.Process(target=build, args=(options.lake, options))).start()
        builder.join()
    started = time.perf_counter()
    fit = subprocess.Popen([sys.executable, "-m", "fatigue_udfs", "fit", "--lake", options.lake])
    _, status, usage = os.wait4(fit.pid, 0)
    seconds, cpu_seconds = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(
        f"\n{seconds:.0f} s ({cpu_seconds:.0f} s of CPU), {gigabytes:.2f} GB at most. Targets: "
        f"{CPU_SECONDS} s of CPU and {GIGABYTES:g} GB."
    )
    return int(status != 0 or cpu_seconds > CPU_SECONDS or gigabytes > GIGABYTES)


if __name__ == "__main__":
    sys.exit(main())
