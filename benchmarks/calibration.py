"""Objectives fitted to simulated fleets, against the strength that their populations truly need.

Each fleet's journeys are written to a lake, which `fit` reads. Each table's last column lists the
targets that its row misses. The estimator was tuned on TUNED alone.
"""

import argparse
import logging
import sys
import tempfile
import zlib
from functools import cache

import numpy as np
import pandas as pd
from journey_lakes import append_journeys, record_run
from scipy import stats

from fatigue_udfs import Config
from fatigue_udfs.objectives import fit_lake, fit_magnitudes
from fatigue_udfs.simulation.journeys import SimulatedDrivers, TrueLaw, with_fault

CONTEXTS = {f"b{m}_{channel}": (channel, m) for m in (4, 8) for channel in "xz"}
LOG_NORMAL = ((1.0, stats.lognorm(0.12)),)
TUNED = {
    "log-normal": SimulatedDrivers(LOG_NORMAL),
    "overlapping": SimulatedDrivers(
        ((0.85, stats.lognorm(0.1)), (0.15, stats.lognorm(0.1, scale=1.3)))
    ),
    "severe-group": SimulatedDrivers(((0.9, stats.norm(1, 0.1)), (0.1, stats.norm(1.5, 0.12)))),
    "rare-events": SimulatedDrivers(LOG_NORMAL, event_km=3000, event_size=10.7),
    "log-logistic": SimulatedDrivers(((1.0, stats.fisk(12)),)),
}
HELD_BACK = {
    "drifting": SimulatedDrivers(LOG_NORMAL, drift_sigma=0.06),
    "gamma": SimulatedDrivers(
        ((1.0, stats.gamma(40, scale=1 / 40)),), journey_km=12, journey_sigma=0.15
    ),
    "normal": SimulatedDrivers(((1.0, stats.norm(1, 0.14)),), road_mix=(3, 2, 1), event_km=100),
    "pareto": SimulatedDrivers(((0.9, stats.lognorm(0.12)), (0.1, stats.pareto(10, scale=1.1)))),
    "log-logistic-16": SimulatedDrivers(
        ((1.0, stats.fisk(16)),), journey_km=50, channel_sigma=0.02
    ),
}
POPULATIONS = TUNED | HELD_BACK
LIGHT = [name for name in POPULATIONS if "logistic" not in name and name != "pareto"]
FAULTS = {
    "gain 9.81": {"gain": 9.81},
    "gain 2": {"gain": 2.0},
    "gain 0.001": {"gain": 0.001},
    "dead": {"gain": 0.0},
    "spike": {"spike": 1e5},
}
TRIP = {"city": 0.3, "highway": 0.6, "rough": 0.1}


@cache
def law(name, exponent, trip=None):
    found = TrueLaw(POPULATIONS[name], exponent, trip)
    return found, found.strength_needed()


def fleet(name, vehicles, records, seed, stretch=1):
    """Journeys over "mix", log-uniform from 5 to 20,000 km, or over so many km each."""
    rng, drivers = (
        np.random.default_rng([seed, vehicles, zlib.crc32(name.encode())]),
        POPULATIONS[name],
    )
    factors, mix = drivers.factors(vehicles, rng), np.exp(rng.uniform(*np.log([5, 2e4]), vehicles))
    if records == "known":
        columns = {c: law(name, m)[0].magnitudes(factors, rng) for c, (_, m) in CONTEXTS.items()}
        return pd.DataFrame(columns)
    km = mix if records in ("mix", "trip") else np.full(vehicles, float(records))
    return drivers.journeys(factors, stretch * km, CONTEXTS, int(rng.integers(2**32)))


def fitted(journeys, **severity):
    contexts = {name: {"weights": {c: 1}, "exponent": m} for name, (c, m) in CONTEXTS.items()}
    config = Config(contexts=contexts, severity=severity)
    if "context" not in journeys:
        return fit_magnitudes(journeys, config)
    with tempfile.TemporaryDirectory() as lake:
        append_journeys(lake, journeys)
        record_run(lake, config)
        return fit_lake(lake)


def row(*cells, missed=None):
    names = [target for target, is_missed in (missed or {}).items() if is_missed]
    print("|", " | ".join([*map(str, cells), ", ".join(names)]), "|", flush=True)
    return names


def left_out(fit):
    return set(fit.findings["vehicle_id"][fit.findings["left_out"].astype(bool)])


def accuracy(name, vehicles, records, seeds, severity):
    """Cells hold exponent 4, then 8. A fleet's two channels both count."""
    trip = tuple(TRIP.values()) if records == "trip" else None
    severity = severity | ({"trip": TRIP} if trip else {})
    fits = [fitted(fleet(name, vehicles, records, seed), **severity) for seed in seeds]
    rows, figures = pd.concat([fit.objectives for fit in fits]), []
    for exponent, own in rows.groupby("exponent"):
        truth, needed = law(name, exponent, trip)
        design, bound = own["design_strength"].median(), own["design_strength_upper"] / needed - 1
        figures.append(
            (design / needed - 1, truth.risk(design) / 1e-6, bound.median(), (bound >= 0).mean())
        )
    errors, risks, bounds, safe = np.array(figures).T
    heavy, large = name not in LIGHT, vehicles >= 500 and records in ("mix", "trip", "known")
    lost = sum(len(left_out(fit)) for fit in fits) / (vehicles * len(fits))
    return row(
        name, f"{vehicles:,}", records, len(fits),
        *(", ".join(f"{x:{form}}" for x in values) for values, form in
          ((errors, "+.1%"), (risks, ".2g"), (bounds, "+.1%"), (safe, ".0%"))),
        f"{rows['tail_exponent'].notna().mean():.0%}",
        missed={
            "design": large and not heavy and abs(errors).max() > 0.03,
            "bound": large and not heavy and bounds.max() > 0.1,
            "safe": not heavy and safe.min() < 0.85,
            "risk": large and heavy and abs(np.log(risks)).max() > np.log(3),
            "sound vehicles": lost > 1 / 200,
        },
    )  # fmt: skip


def faults(name, vehicles, records, seeds, severity):
    """One channel of 1% of the vehicles is faulty. The move is the worst context's."""
    moves, found, lost = ({kind: [] for kind in FAULTS} for _ in range(3))
    faulty = {f"car-{k}" for k in range(max(vehicles // 100, 1))}
    for journeys in (fleet(name, vehicles, records, seed) for seed in seeds):
        sound = fitted(journeys, **severity).objectives["design_strength"]
        for kind, fault in FAULTS.items():
            changed = journeys
            for vehicle_id in faulty:
                changed = with_fault(changed, vehicle_id, ["b4_z", "b8_z"], **fault)
            fit = fitted(changed, **severity)
            moves[kind].append((fit.objectives["design_strength"] / sound - 1).abs().max())
            found[kind].append(len(left_out(fit) & faulty) / len(faulty))
            lost[kind].append(len(left_out(fit) - faulty) / vehicles)
    return [
        target
        for kind, own in moves.items()
        for target in row(
            name, f"{vehicles:,}", records, len(own), kind, f"{np.median(own):.1%}",
            f"{max(own):.1%}", f"{np.mean(found[kind]):.0%}", f"{np.mean(lost[kind]):.2%}",
            missed={"move": np.median(own) > 0.02, "sound vehicles": np.mean(lost[kind]) > 1 / 200},
        )
    ]  # fmt: skip


def forecasts(name, vehicles, records, seeds, severity):
    """Median margins: as they are, and forecast against found with 4 times as much."""

    def rows(size, stretch):
        fits = (fitted(fleet(name, size, records, seed, stretch), **severity) for seed in seeds)
        found = pd.concat([fit.objectives for fit in fits])
        return found.eval("margin = design_strength_upper / design_strength - 1").median(
            numeric_only=True
        )

    now, more = (
        rows(vehicles, 1),
        {"vehicles": rows(4 * vehicles, 1), "distance": rows(vehicles, 4)},
    )
    pairs = {what: (now[f"margin_with_more_{what}"], own["margin"]) for what, own in more.items()}
    return row(
        name, f"{vehicles:,}", records, len(seeds), f"{now['margin']:.1%}",
        *(f"{said:.1%}, {found:.1%}" for said, found in pairs.values()),
        missed={what: not 2 / 3 < said / found < 1.5 for what, (said, found) in pairs.items()},
    )  # fmt: skip


STUDIES = {
    accuracy: (
        "Design | Risk / target | Bound | Bound safe | Heavy tail",
        [(name, vehicles, "mix") for name in POPULATIONS for vehicles in (500, 5000)]
        + [(name, 44, "mix") for name in LIGHT]
        + [
            (n, v, km)
            for n in ("log-normal", "rare-events")
            for v, km in ((44, "200"), (500, "20"), (5000, "200"))
        ]
        + [
            ("log-normal", 500, "trip"),
            ("overlapping", 44, "known"),
            ("log-logistic", 500, "known"),
        ],
    ),
    faults: (
        "Fault | Median move | Largest | Found | Sound left out",
        [("log-normal", 44, "mix"), ("severe-group", 500, "mix")],
    ),
    forecasts: (
        "Margin | 4 times the vehicles | 4 times the distance",
        [("log-normal", 100, "mix"), ("gamma", 300, "mix")],
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--fleets", type=int, nargs=3, default=(30, 20, 6), help="of 44, 500 and 5,000"
    )
    parser.add_argument("--studies", nargs="+", choices=[study.__name__ for study in STUDIES])
    parser.add_argument("--case", nargs=3, action="append", help="population, vehicles and records")
    parser.add_argument("--estimator", choices=["corrected", "plain"], default="corrected")
    parser.add_argument("--seed", type=int, default=0)
    options, missed = parser.parse_args(), []
    logging.getLogger("fatigue_udfs").setLevel(logging.ERROR)
    for study, (header, cases) in STUDIES.items():
        if options.studies and study.__name__ not in options.studies:
            continue
        print(f"\n| Population | Vehicles | Records | Fleets | {header} | Missed |")
        print("|---" * (header.count("|") + 6) + "|")
        for name, vehicles, records in options.case or cases:
            count = options.fleets[np.searchsorted([100, 2000], int(vehicles))]
            seeds = range(options.seed, options.seed + (count if study is accuracy else count // 3))
            missed += study(name, int(vehicles), records, seeds, {"estimator": options.estimator})
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
