"""A night of minute files, as a whole process, beside the usual Spark job doing the same cleaning.

Each vehicle's day comes in one-minute files, and one file in twenty comes a night late. The timed
night brings the day's other files, and the late ones of the day before. The usual job gets the
same files. It does not go back to the day before, so it does less.
"""

import argparse
import json
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable
from fleets import DAY_ROWS, START_US, timed, timed_ingest
from load import RATE_HZ, dirty_load
from usual_script import CLEANING

from fatigue_udfs import Fleet
from fatigue_udfs.counting.contexts import WHEEL_FORCES

MINUTE_ROWS, TARGET = 60 * RATE_HZ, 5
LOAD_ROWS = 4_000_000
BREAKDOWNS = {
    "columns": {"latitude": "lat", "longitude": "lon"},
    "events": {"per_day": 3},
    "channels": {"roll": {"formula": "fz_fl - fz_fr"}, "plane": {"formula": "hypot(fx_fl, fy_fl)"}},
    "histograms": {
        "load_by_speed": {"fz_fl": 250, "speed": 10},
        "speeds": {"speed": 5},
        "roll": {"roll": 250},
        "plane": {"plane": 250},
    },
}
BREAKDOWN_COST, REVERSAL_COST = 0.25, 0.2


@cache
def _load():
    return dirty_load(LOAD_ROWS)


def write_minute(folder, vehicle, day, minute, minutes):
    """One Parquet file, unless it is there from an earlier run."""
    path = folder / f"v{vehicle:05}" / f"{day}-{minute:03}.parquet"
    if path.exists():
        return
    offset = np.random.default_rng(vehicle).integers(LOAD_ROWS - 2 * minutes * MINUTE_ROWS)
    offset += (day * minutes + minute) * MINUTE_ROWS
    steps = day * DAY_ROWS + minute * MINUTE_ROWS + np.arange(MINUTE_ROWS)
    vehicle_ids = pa.DictionaryArray.from_arrays(np.zeros(len(steps), "i1"), [path.parent.name])
    table = pa.table({
        "time": pa.array(START_US + steps * (10**6 // RATE_HZ), pa.timestamp("us", "UTC")),
        "vehicle_id": vehicle_ids,
        "speed": (60 + 20 * np.sin(steps / 20_000)).astype(np.float32),
        "lat": (45 + steps // RATE_HZ % 86_400 * 1.5e-4).astype(np.float32),
        "lon": np.full(len(steps), -30, np.float32),
        **{name: values[offset : offset + MINUTE_ROWS] for name, values in _load().items()},
    })  # fmt: skip
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, path.with_suffix(".part"), use_dictionary=["vehicle_id", "lat", "lon"])
    path.with_suffix(".part").rename(path)


def write_nights(data, vehicles, minutes):
    late = np.random.default_rng(0).random((vehicles, 2, minutes)) < 0.05
    for vehicle, day, minute in np.ndindex(late.shape):
        if (night := day + late[vehicle, day, minute]) < 2:
            write_minute(data / f"night-{night}", vehicle, day, minute, minutes)
    return data / "night-0", data / "night-1"


def last_days_damage(table):
    frame = DeltaTable(table).to_pyarrow_table(engine="datafusion").to_pandas()
    frame = frame[frame["day"] == frame["day"].max()]
    return frame.set_index(["vehicle_id", "context"])["pseudo_damage"].sort_index()


def suggested_gates(before, out, channels):
    """Those that keep about 5% of the rows, for so many of the twelve channels."""
    (config := Path(out, "gates.json")).write_text(json.dumps({"cleaning": CLEANING}))
    timed_ingest(sorted(before.iterdir())[:5], f"{out}/gates", "--config", config)
    names = WHEEL_FORCES[:: len(WHEEL_FORCES) // channels]
    suggested = Fleet(f"{out}/gates").suggest_gates(names, row_share=0.05)
    return {"reversals": {"gates": suggested["gates"]}}


def cost_of(more, before, tonight, out, turns):
    """The share by which more settings lengthen the night."""
    kinds = {"plain": {}, "more": more}
    for name, settings in kinds.items():
        (config := Path(out, name)).write_text(json.dumps({"cleaning": CLEANING} | settings))
        timed_ingest([before], f"{config}-lake", "--config", config)
    seconds = {name: [] for name in kinds}
    for turn in range(turns):  # by turns, and each first as often, since the machine's speed drifts
        for name in list(kinds)[:: (-1) ** turn]:
            lake = shutil.copytree(f"{out}/{name}-lake", f"{out}/{name}-{turn}")
            seconds[name].append(timed_ingest([tonight], lake).seconds)
            print(f"{name}: {seconds[name][-1]:.1f} s", flush=True)
    plain, broken_down = map(np.array, seconds.values())
    cost, pairs = broken_down.mean() / plain.mean() - 1, broken_down / plain - 1
    print(
        f"Means: {plain.mean():.1f} s, and {broken_down.mean():.1f} s with them: "
        f"{cost:+.0%} (single turns: {pairs.min():+.0%} to {pairs.max():+.0%})."
    )
    return cost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder for the recordings: 13 GB")
    parser.add_argument("--vehicles", type=int, default=200)
    parser.add_argument("--minutes", type=int, default=9, help="of driving a day")
    parser.add_argument("--breakdowns", action="store_true", help="time their cost instead")
    parser.add_argument("--reversals", type=int, help="time their cost for so many channels")
    parser.add_argument("--turns", type=int, default=8, help="of each kind, for those two")
    options = parser.parse_args()
    before, tonight = write_nights(options.data.absolute(), options.vehicles, options.minutes)
    files = sorted(tonight.rglob("*.parquet"))
    with tempfile.TemporaryDirectory(dir=options.data.absolute()) as out:
        if options.breakdowns:
            return int(cost_of(BREAKDOWNS, before, tonight, out, options.turns) > BREAKDOWN_COST)
        if options.reversals:
            gates = suggested_gates(before, out, options.reversals)
            return int(cost_of(gates, before, tonight, out, options.turns) > REVERSAL_COST)
        (config := Path(out, "fleet.yaml")).write_text(json.dumps({"cleaning": CLEANING}))
        timed_ingest([before], f"{out}/before", "--config", config)
        lakes = [shutil.copytree(f"{out}/before", f"{out}/lake-{turn}") for turn in range(3)]
        turns = sorted((timed_ingest([tonight], lake) for lake in lakes), key=lambda t: t.seconds)
        fastest, ours, slowest = turns
        print(
            f"{len(files):,} files, {len(files) * MINUTE_ROWS / 1e6:.0f} million rows: ingest "
            f"{ours.seconds:.1f} s ({fastest.seconds:.1f} to {slowest.seconds:.1f} s, "
            f"{ours.worker_mb:.0f} MB a worker)",
            flush=True,
        )
        few = sorted(tonight.iterdir())[: options.vehicles // 10]
        tenth = timed_ingest(few, shutil.copytree(f"{out}/before", f"{out}/tenth"))
        print(f"{ours.seconds / tenth.seconds:.1f} times a tenth of it, {tenth.seconds:.1f} s")
        usual = timed(Path(__file__).with_name("usual_job.py"), "--clean", f"{out}/usual", *files)
        ratios = last_days_damage(f"{lakes[0]}/daily_damage") / last_days_damage(f"{out}/usual")
    error, ratio = (ratios - 1).abs().max(skipna=False), usual.seconds / ours.seconds
    print(
        f"The usual job: {usual.seconds:.1f} s ({usual.worker_mb:.0f} MB). {ratio:.1f} times as "
        f"fast (target {TARGET}). Damage differs by {error:.0e}."
    )
    assert error < 1e-5
    return int(ratio < TARGET or ours.worker_mb > 1000)


if __name__ == "__main__":
    sys.exit(main())
