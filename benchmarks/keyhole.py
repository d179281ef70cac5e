"""Predicted over measured life in the SAE keyhole programme (Tucker and Bussa, SAE 750038).

The folder holds the two load histories, constant_amplitude.csv and variable_amplitude.csv.
Basquin's line is fitted to each steel's fully reversed tests, and nothing to the others.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from fatigue_udfs import DataError, rainflow
from fatigue_udfs.life import MeanStress, SNCurve, StrainLife, count_damage
from fatigue_udfs.life.hysteresis import damage_in_order

MPA_PER_N, NOTCH_FACTOR, FULL_SCALE = 0.0112, 3, 999
ULTIMATE_MPA = {"M": 565, "R": 820}
CONSTANTS = {
    "M": (1200.6, 0.2, 915, -0.095, 0.26, -0.47),
    "R": (1131.6, 0.1, 1160, -0.075, 1.06, -0.75),
}
NAMES = [name for name in StrainLife.model_fields if name not in ("modulus_mpa", "ultimate_mpa")]


def basquin(tests):
    """The line through the nominal stresses of the fully reversed tests."""
    tests = tests[tests["max_n"] == -tests["min_n"]]
    amplitude = MPA_PER_N * tests["max_n"]
    fall, level = np.polyfit(np.log(amplitude / 100), np.log(tests["reversals_to_fracture"] / 2), 1)
    return SNCurve(measure="amplitude", stress_mpa=100, cycles=np.exp(level), slope=-fall)


def predicted_blocks(nominal_mpa, material, tests):
    """By method. Strain-life predicts the first crack, and the others the fracture."""
    count, ultimate = rainflow(nominal_mpa), ULTIMATE_MPA[material]
    goodman = MeanStress(method="goodman", ultimate_mpa=ultimate)
    steel = StrainLife(modulus_mpa=203_000, **dict(zip(NAMES, CONSTANTS[material], strict=True)))
    damages = {
        "Basquin and Miner": lambda: count_damage(count, basquin(tests)),
        "With Goodman": lambda: count_damage(count, basquin(tests), goodman),
        "Strain-life": lambda: damage_in_order(steel, NOTCH_FACTOR * nominal_mpa),
    }
    for method, damage in damages.items():
        try:
            yield method, 1 / damage()
        except DataError:  # a cycle's mean passes the ultimate strength
            yield method, np.nan


def lives(folder):
    """A row for each variable-amplitude test and method."""
    constant, rows = pd.read_csv(folder / "constant_amplitude.csv"), []
    for test in pd.read_csv(folder / "variable_amplitude.csv").itertuples():
        history = np.loadtxt(folder / f"{test.history}.txt", comments="#", usecols=0)
        nominal = history / FULL_SCALE * abs(test.extreme_n) * MPA_PER_N
        own = constant[constant["material"] == test.material]
        for method, blocks in predicted_blocks(nominal, test.material, own):
            fracture = np.nan if test.run_out else test.blocks_to_fracture
            measured = test.blocks_to_crack if method == "Strain-life" else fracture
            rows.append((test.id, test.history, method, measured, blocks))
    return pd.DataFrame(rows, columns=["test", "history", "method", "measured", "predicted"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    rows = lives(parser.parse_args().folder)
    print(rows.pivot(index="test", columns="method").drop(columns="history").round(1).to_string())
    print("\n| Method | History | Tests | Geometric mean | Least to most | Within 3 times |")
    print("|---|---|--:|--:|---|--:|")
    for (method, history), own in rows.dropna(subset="measured").groupby(["method", "history"]):
        logs = np.log(own["predicted"] / own["measured"]).dropna()
        print(
            f"| {method} | {history} | {len(logs)} of {len(own)} | {np.exp(logs.mean()):.2f} | "
            f"{np.exp(logs.min()):.2f} to {np.exp(logs.max()):.1f} | "
            f"{(logs.abs() <= np.log(3)).sum()} |"
        )


if __name__ == "__main__":
    main()
