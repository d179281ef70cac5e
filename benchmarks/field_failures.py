"""`failures` on simulated fleets whose parts fail of a known cause.

Run it from the checkout, as `python -m benchmarks.field_failures`.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import pandas as pd

from fatigue_udfs.life import analyse_failures
from tests.life.field_fleet import Fleet

SHAPE = 2.5


def trial(fleet, cause, damage, share, seed):
    days, scale, table = fleet.fail(damage, share, seed, SHAPE)
    result = analyse_failures(fleet.lake, table, distribution="weibull")
    coming, listed, by_km = fleet.caught(result, days)
    life, last = result.life, result.forecast[-1]
    # The simulated fleet has one speed, so its time and its distance are the same measure.
    return {
        "case": f"{cause}, {share:.0%}",
        "failures": result.failures,
        "cause first": life.measure.replace("driving time", "distance") == cause,
        "shape held": life.shape.lower <= SHAPE <= life.shape.upper,
        "scale held": life.scale.lower <= scale <= life.scale.upper,
        "expected": last.expected,
        "came": coming,
        "count held": last.lower <= coming <= last.upper,
        "on list": listed,
        "by mileage": by_km,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=40)
    logging.disable(logging.WARNING)
    rows = []
    for seed in range(parser.parse_args().fleets):
        with tempfile.TemporaryDirectory() as folder:
            fleet = Fleet(Path(folder), seed=seed)
            rows += [
                trial(fleet, "b4_z", fleet.damage("z", 4), 0.15, seed),
                trial(fleet, "b8_x", fleet.damage("x", 8), 0.03, seed),
                trial(fleet, "(distance)", fleet.km, 0.02, seed),
            ]
    print(pd.DataFrame(rows).groupby("case").mean().round(2).to_string())


if __name__ == "__main__":
    main()
