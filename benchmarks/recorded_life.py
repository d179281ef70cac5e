"""The modelled life over the counted one, on the simulated fleet's recordings.

Run `fleet-fatigue simulate --out FOLDER` first.
"""

import argparse
import logging
from pathlib import Path

import numpy as np

from fatigue_udfs.life import LifeStudy, simulate_life


def ratios(path, channel, slope, stationary):
    """The long-run life and the median one, each over the counted life."""
    study = LifeStudy(
        load={"recording": {"path": str(path), "channel": channel, "stationary": stationary}},
        mpa_per_load=0.025,
        curve={"measure": "amplitude", "stress_mpa": 110, "cycles": 2e6, "slope": slope},
        simulation={"paths": 200 if stationary else 20},
    )
    result = simulate_life(study, threads=1)
    lives = [result.given.long_run_life_h, np.median(result.given.lives_h)]
    return np.divide(lives, result.counted_life_h)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--channel", default="fz_fl")
    parser.add_argument("--slope", type=float, default=5)
    parser.add_argument("--every", type=int, default=1, help="take every n-th recording")
    parser.add_argument("--stationary", action="store_true")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    paths = sorted(options.folder.rglob("*.parquet"))[:: options.every]
    found = np.array([ratios(p, options.channel, options.slope, options.stationary) for p in paths])
    for name, own in zip(("long run", "median"), found.T, strict=True):
        low, middle, high = np.quantile(own, [0, 0.5, 1])
        within = np.sum(np.abs(np.log(own)) <= np.log(1.5))
        print(f"{name}: {low:.2f} to {high:.2f}, median {middle:.2f}; {within} of {len(own)} fit")


if __name__ == "__main__":
    main()
