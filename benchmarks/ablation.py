"""What each rule and allowance of the fit earns: the fit with one of them switched off.

Cells hold the share of simulated fleets whose bound is safe, and the median bound over the
strength needed. For real cars, the need is that of the cars outside each fleet of 44.
For screening, they hold the mean over fleets of the largest move of a design strength.
"""

import argparse
import logging
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from unittest.mock import patch

import calibration
import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from fatigue_udfs import Config, Fleet
from fatigue_udfs.objectives.backtest import _strength_needed, _study
from fatigue_udfs.objectives.design import design, drivers_of, strengths_alone
from fatigue_udfs.severity import tails
from fatigue_udfs.simulation.journeys import SimulatedDrivers, with_fault

CASES = [
    ("log-normal", 44, "mix"),
    ("severe-group", 44, "mix"),
    ("overlapping", 44, "mix"),
    ("rare-events", 44, "200"),
    ("drifting", 44, "200"),
    ("overlapping", 500, "mix"),
    ("log-logistic", 500, "mix"),
    ("pareto", 5000, "mix"),
    ("rare-events", 500, "20"),
]
calibration.POPULATIONS["wide tail"] = SimulatedDrivers(((1.0, stats.fisk(5)),))
calibration.POPULATIONS["uneven channels"] = SimulatedDrivers(
    ((1.0, stats.fisk(8)),), channel_sigma=0.12
)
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
    "floor on drivers' variance": {f"{SEVERITY}chance._LEAST_SHARE": 1e-6},
    "long records for scatter": {f"{SEVERITY}chance._SCATTER_KM": 0},
    "long records for the level": {f"{SEVERITY}chance._LEVEL_KM": 0},
    "limit on unsettled drivers": {f"{SEVERITY}population._MOST_UNSETTLED": np.inf},
}
SCREENING = f"{SEVERITY}screening."
RULES = {
    "nothing": {},
    "gain against other channels": {f"{SCREENING}_AGAINST_CHANNELS": np.inf},
    "gain against the fleet": {f"{SCREENING}_AGAINST_FLEET": np.inf},
    "changing gain": {f"{SCREENING}_UNSTEADY": np.inf},
    "idle share": {f"{SCREENING}_IDLE_SHARE": np.inf},
    "spikes": {f"{SCREENING}_SPIKE": 100},
    "lone events": {f"{SCREENING}_LONE_EVENT": np.inf},
    "sparing groups": {f"{SCREENING}_is_group": lambda _: False},
    "sparing near neighbours": {f"{SCREENING}_apart": lambda sizes, suspect, *_: suspect},
}
FAULTS = ["gain 2", "all gains 5", "gain 9.81 later", "five dead later", "two spikes", "one pulse"]
SOUND = ["six vans", ("wide tail", 500, "mix"), ("uneven channels", 500, "mix")]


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


@contextmanager
def switched(values):
    with threadpool_limits(1), ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(patch(name, value))
        yield


def bounds_over_needs(case, seed):
    """By switch, a ratio for each context."""
    logging.getLogger("fatigue_udfs").setLevel(logging.ERROR)
    (journeys, needs), ratios = fleet_and_needs(case, seed), []
    for values in SWITCHES.values():
        with switched(values):
            bounds = design(_study(journeys, Config()), Config()).objectives[
                "design_strength_upper"
            ]
        ratios.append([bounds[context] / need for context, need in needs.items()])
    return ratios


def faulty(journeys, fault):
    """The journeys with this fault in the longest records. Vans are sound, but harder in z."""
    longest = journeys.groupby("vehicle_id")["distance_km"].sum().nlargest(6).index
    first, second = longest[:2]
    of_z, hardest = (
        ["b4_z", "b8_z"],
        journeys.query("context == 'b8_z'")["pseudo_damage"].max() ** (1 / 8),
    )
    if fault == "one pulse":
        return with_fault(journeys, first, list(calibration.CONTEXTS), spike=2.5 * hardest)
    if fault == "two spikes":
        journeys = with_fault(journeys, first, of_z, spike=10 * hardest)
        return with_fault(journeys, second, of_z, spike=10 * hardest)
    gain = {"gain 2": 2, "all gains 5": 5, "gain 9.81 later": 9.81, "six vans": 2}.get(fault, 0)
    count = {"five dead later": 5, "six vans": 6}.get(fault, 1)
    contexts, starts = (
        list(calibration.CONTEXTS) if "all" in fault else of_z,
        journeys["start_time"],
    )
    for vehicle in longest[:count]:
        changed = with_fault(journeys, vehicle, contexts, gain)["pseudo_damage"]
        is_later = starts > starts[journeys["vehicle_id"] == vehicle].quantile(0.6)
        kept = ~is_later & ("later" in fault)
        journeys = journeys.assign(pseudo_damage=changed.mask(kept, journeys["pseudo_damage"]))
    return journeys


def design_moves(case, seed):
    """By rule, the largest change in a design strength from that of the sound, unscreened fleet."""
    is_fault = case in (*FAULTS, "six vans")
    journeys = fleet_and_needs(("log-normal", 44, "200") if is_fault else case, seed)[0]
    if case == "six vans":
        journeys, is_fault = faulty(journeys, case), False
    unscreened = Config(severity={"screening": False})
    sound, moves = strengths_alone(_study(journeys, unscreened), unscreened), []
    journeys = faulty(journeys, case) if is_fault else journeys
    for values in RULES.values():
        with switched(values):
            strengths = strengths_alone(_study(journeys, Config()), Config())
        moves.append(np.abs(strengths / sound - 1).max())
    return moves


def print_table(rows, columns):
    print("\n| Without |", " | ".join(columns), "|")
    print("|---" * (len(columns) + 1) + "|")
    for k, name in enumerate(rows):
        print(f"| {name} |", " | ".join(cells[k] for cells in columns.values()), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lake", help="a lake of real cars")
    parser.add_argument("--fleets", type=int, nargs=2, default=(40, 12), help="of 44, and of 500")
    options, columns = parser.parse_args(), {}
    with ProcessPoolExecutor(2) as pool:
        for case in [*CASES, *filter(None, [options.lake])]:
            count = options.fleets[case[1] in (500, 5000)]
            ratios = np.array(list(pool.map(bounds_over_needs, [case] * count, range(count))))
            safe, median = (ratios >= 1).mean(axis=(0, 2)), np.median(ratios, axis=(0, 2)) - 1
            name = "real cars" if isinstance(case, str) else " ".join(map(str, case))
            columns[name] = [f"{s:.0%}, {m:+.0%}" for s, m in zip(safe, median, strict=True)]
        print_table(SWITCHES, columns)
        columns = {}
        for case in [*FAULTS, *SOUND, *filter(None, [options.lake])]:
            count = options.fleets[case[1] in (500, 5000)]
            moves = np.array(list(pool.map(design_moves, [case] * count, range(count))))
            name = (
                "real cars" if case == options.lake else case if isinstance(case, str) else case[0]
            )
            columns[name] = [f"{move:.0%}" for move in moves.mean(axis=0)]
        print_table(RULES, columns)


if __name__ == "__main__":
    main()
