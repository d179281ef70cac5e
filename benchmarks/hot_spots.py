"""`hot-spots` on very many nodes of the demo's lake, beside a full count of some that it estimated.

The part is invented: smooth random fields of three-dimensional stress, with a few notches.
"""

import argparse
import logging
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from fatigue_udfs import Fleet
from fatigue_udfs.hot_spots import PartModel
from fatigue_udfs.hot_spots.stresses import COMPONENTS

CURVE = {"measure": "amplitude", "stress_mpa": 150, "cycles": 2e6, "slope": 5, "second_slope": 9}


def random_part(nodes, channels):
    rng = np.random.default_rng(0)
    points, tables = rng.random((nodes, 3)) * [400, 200, 50], []
    notches = 1 + sum(2 * np.exp(-np.linalg.norm(points - at, axis=1) / 15) for at in points[:8])
    for channel in channels:
        waves = np.cos(points @ rng.normal(0, 0.02, (3, 6)) + rng.uniform(0, 7, 6))
        columns = dict(zip(COMPONENTS, (0.003 * waves * notches[:, None]).T, strict=True))
        places = dict(zip("xyz", points.T, strict=True))
        tables.append(pd.DataFrame({"node": range(nodes), "load": channel, **columns, **places}))
    return pd.concat(tables)


def main(fleet, nodes, folder):
    rows = random_part(nodes, fleet["reversal_coverage"].channels[0])
    rows.to_parquet(folder / "part.parquet")
    for criterion in ("normal", "shear"):
        settings = {"curve": CURVE, "criterion": criterion}
        settings["mean_stress"] = {"method": "fkm", "sensitivity": 0.2}
        start = time.process_time()
        found = fleet.hot_spots(
            PartModel(stresses=folder / "part.parquet", **settings), store=False
        )
        seconds, table = time.process_time() - start, found.nodes.set_index("node")
        estimated = table.index[~table.is_counted]
        some = np.random.default_rng(1).permutation(estimated[:2000])[:45]
        rows[rows.node.isin(some)].to_parquet(folder / "some.parquet")
        checked = fleet.hot_spots(
            PartModel(stresses=folder / "some.parquet", **settings), store=False
        )
        exact = checked.nodes.set_index("node").utilisation
        errors = table.utilisation[exact.index] / exact - 1
        print(f"{criterion}: {seconds:.0f} s of CPU, with {table.is_counted.sum()} nodes counted.")
        print(f"  {len(some)} estimates are {errors.min():+.1%} to {errors.max():+.1%} off.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", help="the demo's lake")
    parser.add_argument("--nodes", type=int, default=100_000)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        main(Fleet(options.lake), options.nodes, Path(scratch))
