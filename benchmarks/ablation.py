"""What each rule and allowance of the fit earns: the fit with one of them switched off.

Cells hold the share of simulated fleets whose bound is safe, and the median bound over the
strength needed. For real cars, the need is that of the cars outside each fleet of 44.
"""

import argparse
import logging
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache
from unittest.mock import patch

import calibration
import numpy as np
from threadpoolctl import threadpool_limits

from fatigue_udfs import Config, Fleet
from fatigue_udfs.objectives.backtest import _strength_needed, _study
from fatigue_udfs.objectives.design import design, drivers_of
from fatigue_udfs.severity import tails

CASES = [
    ("log-normal", 44, "mix"),
    ("severe-group", 44, "mix"),
    ("overlapping", 44, "mix"),
    ("rare-events", 44, "200"),
    ("drifting", 44, "200"),
    ("overlapping", 500, "mix"),
    ("log-logistic", 500, "mix"),
]
BOUNDS, SEVERITY = "fatigue_udfs.objectives.confidence.", "fatigue_udfs.severity."


def without_family(name):
    return {f"{SEVERITY}tails._FAMILIES": {n: f for n, f in tails._FAMILIES.items() if n != name}}


SWITCHES = {
    "nothing": {},
    "allowance for blur": {f"{BOUNDS}_BLUR_ALLOWANCE": 0},
    "allowance for skew": {f"{BOUNDS}_SKEW_ALLOWANCE": 1},
    "upper half's scatter": {f"{BOUNDS}_SMALL_FLEET": 0},
    "other plausible models": {f"{BOUNDS}_MOST_ALTERNATIVES": 0},
    "bound at face value": {f"{SEVERITY}population._RARE_EVENT_KM": 0},
    "weights by record": {f"{SEVERITY}population._SHARPNESS": 0},
    "drift": {f"{SEVERITY}journeys.learn_drift": lambda _: 0.0},
    "possible tails": {f"{SEVERITY}tails._NEARLY_AS_GOOD": np.inf},
    "exponential tail": without_family("exponential"),
    "lone events": {f"{SEVERITY}screening._LONE_EVENT": np.inf},
}


@cache
def real_journeys(lake):
    journeys = Fleet(lake)["journey_damage"].query("distance_km > 0").dropna(subset="pseudo_damage")
    return journeys, drivers_of(_study(journeys, Config()), Config()).drivers


def fleet_and_needs(case, seed):
    if not isinstance(case, str):
        journeys = calibration.fleet(*case, seed).astype({"vehicle_id": str, "context": str})
        contexts = calibration.CONTEXTS.items()
        return journeys, {name: calibration.law(case[0], m)[1] for name, (_, m) in contexts}
    journeys, drivers = real_journeys(case)
    is_chosen = np.random.default_rng(seed).permutation(len(drivers.table)) < 44
    others, weights = drivers.table[~is_chosen], drivers.weights[~is_chosen]
    needs = {
        c: _strength_needed(others[c].to_numpy(), weights / weights.sum(), Config()) for c in others
    }
    return journeys[journeys["vehicle_id"].isin(drivers.table.index[is_chosen])], needs


def bounds_over_needs(case, seed):
    """By switch, a ratio for each context."""
    logging.getLogger("fatigue_udfs").setLevel(logging.ERROR)
    (journeys, needs), ratios = fleet_and_needs(case, seed), []
    for values in SWITCHES.values():
        with threadpool_limits(1), ExitStack() as stack:
            for name, value in values.items():
                stack.enter_context(patch(name, value))
            bounds = design(_study(journeys, Config()), Config()).objectives[
                "design_strength_upper"
            ]
        ratios.append([bounds[context] / need for context, need in needs.items()])
    return ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lake", help="a lake of real cars")
    parser.add_argument("--fleets", type=int, nargs=2, default=(40, 12), help="of 44, and of 500")
    options, columns = parser.parse_args(), {}
    with ProcessPoolExecutor(2) as pool:
        for case in [*CASES, *filter(None, [options.lake])]:
            count = options.fleets[case[1] == 500]
            ratios = np.array(list(pool.map(bounds_over_needs, [case] * count, range(count))))
            safe, median = (ratios >= 1).mean(axis=(0, 2)), np.median(ratios, axis=(0, 2)) - 1
            name = "real cars" if isinstance(case, str) else " ".join(map(str, case))
            columns[name] = [f"{s:.0%}, {m:+.0%}" for s, m in zip(safe, median, strict=True)]
    print("| Without |", " | ".join(columns), "|")
    print("|---" * (len(columns) + 1) + "|")
    for k, name in enumerate(SWITCHES):
        print(f"| {name} |", " | ".join(cells[k] for cells in columns.values()), "|")


if __name__ == "__main__":
    main()
