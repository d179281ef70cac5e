"""Lakes of simulated damage, written with no Spark."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from fatigue_udfs import Config
from fatigue_udfs.counting.packing import pack
from fatigue_udfs.counting.summary import CountSummary
from fatigue_udfs.lake import runs
from fatigue_udfs.lake.delta import FolderLake
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.transaction import writing
from tests import lakes

SCRIPT = "<script>document.title='run'</script>"
ROADS = {"city": (100.0, 1.0), "_<b>$x^$\x07 道": (300.0, 2.0)}
"""Each vehicle's kilometres, and the factor on its intensity."""
CHANNELS = ["fx_fl", "fy_fl", "fz_fl"]


def append(folder, name, **columns):
    """Only these columns are stored, as in a lake from before the others existed."""
    rows, schema = pd.DataFrame(columns), TABLES[name].schema
    arrays = {c: pa.array(rows[c], schema.field(c).type, from_pandas=True) for c in rows}
    lakes.append(folder, TABLES[name], pa.table(arrays))


def record_run(folder, config=None, **columns):
    run = runs.finished(runs.started("ingest", config or Config()), "succeeded", **columns)
    earlier = Snapshot(FolderLake(str(folder))).history
    lakes.append(folder, TABLES["runs"], [run | {"sequence": len(earlier) + 1}])
    return run["run_id"]


def small_lake(folder, vehicles=30, channels=CHANNELS, **settings):
    """The first vehicle, SCRIPT, is the hardest. Returns city intensities by vehicle, context."""
    contexts = {f"b4_{name}": {"weights": {name: 1}, "exponent": 4} for name in channels}
    ids = [SCRIPT, *(f"{k:03}" for k in range(1, vehicles))]
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 0.1, (vehicles, 1)) + rng.normal(0, 0.07, (vehicles, len(contexts)))
    logs[0] = logs.max() + 0.05
    intensities = pd.DataFrame(1000 * np.exp(logs), ids, list(contexts))
    long = intensities.stack()
    keys = {"vehicle_id": long.index.get_level_values(0), "context": long.index.get_level_values(1)}
    total = 0

    def damage(km, sums):
        columns = {"exponent": 4.0, "distance_km": km, "samples": 1000, "pseudo_damage": sums}
        return keys | columns | {"intensity": (sums / km) ** 0.25}

    for road, (km, factor) in ROADS.items():
        sums = km * (factor * long.to_numpy()) ** 4
        append(folder, "segment_damage", segment=road, **damage(km, sums))
        total += sums
        for name in channels:
            classes = {"range_class": [1, 2, 20], "mean_class": [0, -3, 1]}
            cells = classes | {"range_upper": [50.0, 100.0, 1000.0], "cycles": [90.0, 9.0, 1.0]}
            own = {"vehicle_id": SCRIPT, "segment": road, "load_case": name}
            append(folder, "rainflow_matrices", **own, **cells)
    matrix = np.array([[1, 0, 90], [2, -3, 9], [20, 1, 1]]) * [1, 1, len(ROADS)]
    whole = [CountSummary(np.zeros(1), matrix, np.empty(0), 0)] * len(channels)
    append(folder, "open_counts", vehicle_id=[SCRIPT], counts=[pack(whole)])
    append(folder, "vehicle_damage", **damage(400.0, total))
    days = [datetime(2025, 1, 31, tzinfo=UTC) + timedelta(100 * (k % 2)) for k in range(vehicles)]
    append(folder, "pieces", vehicle_id=ids, segment="city", start_time=days, distance_km=400.0)
    dates = [day.date() for day in days]
    append(
        folder,
        "daily_damage",
        vehicle_id=ids,
        day=dates,
        context=next(iter(contexts)),
        distance_km=400.0,
    )
    append(
        folder, "channels", channel=channels, unit=["N" * (c in CHANNELS) or None for c in channels]
    )
    files = {"path": ["/a.csv", "/<img src=x>.csv"], "status": ["counted", "quarantined"]}
    append(folder, "recordings", **files, reason=[None, '=HYPERLINK("x")'], repeated_samples=0)
    record_run(folder, Config.model_validate({"contexts": contexts, **settings}), vehicles=vehicles)
    return intensities


def recount_in_kn(folder):
    """Record a `reprocess` that counts every channel in kN. The numbers stay as they are."""
    with writing(FolderLake(str(folder))) as writer:
        channels = writer.snapshot.read(TABLES["channels"]).to_pylist()
        in_kn = {"channels": {row["channel"]: {"count_in": "kN"} for row in channels}}
        config = Config.model_validate(writer.snapshot.config.model_dump() | in_kn)
        with writer.transaction("reprocess", config) as transaction:
            rows = TABLES["channels"].from_rows([row | {"unit": "kN"} for row in channels])
            transaction.stage(TABLES["channels"], rows, "all")
            transaction.run["vehicles"] = 1
