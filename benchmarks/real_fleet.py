"""`ingest` of a real fleet's short trips on the local engine, beside `trip_script.py`.

The data is the Vehicle Energy Dataset, with a Parquet file for each car. It is timed as it is, and
again with a CSV for each trip. Times are the CPU seconds of whole processes, start-up included.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from deltalake import DeltaTable
from fleets import into_cache, timed, timed_ingest
from pyarrow import csv

TARGET, MOST_PIECES_MB = 1, 9.5
SCRIPT = Path(__file__).with_name("trip_script.py")
SETTINGS = {
    "channels": {"ax": {"from_speed_s": 3}},
    "contexts": {f"b{m}_AX": {"weights": {"ax": 1}, "exponent": m} for m in (4, 8)},
}
TABLES = {"life": "vehicle_damage", "day": "daily_damage", "trip": "journey_damage"}


def sound_cars(folder):
    """Those whose time rises and whose speed is known, since the script has no rule for others."""
    for path in sorted(folder.glob("*.parquet")):
        rows = pd.read_parquet(path, columns=["time", "speed"])
        if (np.diff(rows["time"].array.asi8) > 0).all() and rows["speed"].notna().all():
            yield path


def as_trips(car, data):
    """A folder with a CSV for each trip, unless it is there from an earlier run."""
    if not (folder := data / "trips" / car.stem).exists():
        (partial := folder.with_suffix(".part")).mkdir(parents=True, exist_ok=True)
        rows, plain = pq.read_table(car), csv.WriteOptions(quoting_header="none")
        edges = np.flatnonzero(np.diff(rows["trip"].to_numpy(), prepend=-1, append=-1))
        for k, (start, size) in enumerate(zip(edges, np.diff(edges), strict=False)):
            csv.write_csv(rows.slice(start, size).drop("trip"), partial / f"{k:04}.csv", plain)
        partial.rename(folder)
    return folder


def largest_difference(lake, script_output):
    """Between the two programs' sums for each car, over its life, its days and its trips."""
    expected = pd.read_parquet(script_output).groupby(["period", "vehicle_id"]).sum()
    differences = []
    for period, table in TABLES.items():
        rows = DeltaTable(lake / table).to_pyarrow_table(engine="datafusion").to_pandas()
        sums = rows.pivot_table("pseudo_damage", "vehicle_id", "context", "sum")
        sums["distance_km"] = rows.groupby("vehicle_id")["distance_km"].sum() / 2
        relative = (sums - expected.loc[period]).abs() / expected.loc[period].clip(lower=1e-9)
        differences.append(relative.to_numpy().max())
    return np.max(differences)


def compare(name, cars, path_pattern, data, turns):
    ratios = []
    for _ in range(turns):
        with tempfile.TemporaryDirectory(dir=data) as folder:
            config, lake, output = (Path(folder, each) for each in ("c.yaml", "lake", "script"))
            config.write_text(json.dumps(SETTINGS | {"path_pattern": path_pattern}))
            into_cache(cars)
            ours = timed_ingest(cars, lake, "--config", config, "--engine", "local")
            into_cache(cars)
            reading, script = (timed(SCRIPT, *how, output, *cars) for how in (["--read-only"], []))
            error = largest_difference(lake, output)
            pieces_mb = sum(path.stat().st_size for path in lake.glob("pieces/*.parquet")) / 1e6
        ratios.append(script.cpu_s / ours.cpu_s)
        print(
            f"{name}: ingest {ours.cpu_s:.1f} s ({ours.worker_mb:.0f} MB a worker), the script "
            f"{script.cpu_s:.1f} s, its reading alone {reading.cpu_s:.1f} s. {ratios[-1]:.2f} "
            f"times as fast (target {TARGET}). Pieces {pieces_mb:.1f} MB. Differs by {error:.0e}.",
            flush=True,
        )
        assert error < 1e-9
    return min(ratios) >= TARGET and pieces_mb <= MOST_PIECES_MB and ours.worker_mb < 1000


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cars", type=Path, help="the folder with a Parquet file for each car")
    parser.add_argument("data", type=Path, help="a folder for the CSVs and lakes: 1 GB")
    parser.add_argument("--formats", nargs="+", default=["parquet", "csv"])
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    (data := options.data.absolute()).mkdir(parents=True, exist_ok=True)
    files, met = list(sound_cars(options.cars.absolute())), True
    if "parquet" in options.formats:
        met &= compare("Parquet", files, "{vehicle_id}.parquet", data, options.turns)
    if "csv" in options.formats:
        folders = [as_trips(file, data) for file in files]
        met &= compare("CSV", folders, "{vehicle_id}/{}.csv", data, options.turns)
    sys.exit(not met)
