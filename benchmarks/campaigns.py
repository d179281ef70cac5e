"""Whole simulated campaigns: draw a fleet, fit it, plan a test, write its drive, and test parts.

Lifetime magnitudes are log-normal, so the strength whose true risk is the objective is known. The
target: with the bound, a design of that strength passes no more often than 1 less the confidence.
"""

import argparse
import logging
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

from fatigue_udfs import pseudo_damages, validation
from fatigue_udfs.counting.contexts import Context
from fatigue_udfs.objectives import fit_magnitudes
from fatigue_udfs.validation.lake_model import FleetModel
from fatigue_udfs.validation.plans.planner import failure_modes, plan_modes

DRIVERS, COV, RISK, PARTS, CONFIDENCE = stats.lognorm(0.14, scale=1000), 0.1, 1e-6, 6, 0.9
CONTEXT, CAMPAIGNS = "b4_x", 10_000


def true_strength():
    def excess(mean):
        strength = stats.norm(mean, COV * mean)
        risk = integrate.quad(lambda r: strength.pdf(r) * DRIVERS.sf(r), 0, 2 * mean, epsabs=0)
        return np.log(risk[0] / RISK)

    return optimize.brentq(excess, 1500, 5000)


def drive_damage(fit, bound, folder):
    """The recounted pseudo-damage of the drive that proves the objective under this fit."""
    study = validation.PlanStudy(
        modes={"weld": {"context": CONTEXT, "strength": {"cov": COV}}},
        **{"failure_probability": RISK, "confidence": CONFIDENCE, "rule": "classical"},
        **{"parts": PARTS, "bound": bound, "test": {"cycles": 100}},
    )
    row = fit.objectives.loc[CONTEXT].to_dict() | {"context": CONTEXT, "exponent": 4}
    modes = failure_modes(study, FleetModel(fit.model, {CONTEXT: row}))
    plan = replace(plan_modes(study, modes, {}), plan_id="simulated")
    validation.write_targets(plan, folder / "targets.csv")
    programme = validation.plan_rig(validation.read_targets(folder / "targets.csv"))
    validation.write_drive(programme, folder / "drive.csv")
    contexts = {CONTEXT: Context({"x": 1.0}, 4)}
    return pseudo_damages(pd.read_csv(folder / "drive.csv"), contexts)[CONTEXT]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200)
    parser.add_argument("--vehicles", type=int, default=44)
    arguments, rng, rows = parser.parse_args(), np.random.default_rng(0), []
    logging.disable(logging.WARNING)
    needed = true_strength()
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(arguments.fleets):
            fit = fit_magnitudes(pd.DataFrame({CONTEXT: DRIVERS.rvs(arguments.vehicles, rng)}))
            weakest = needed * rng.normal(1, COV, (CAMPAIGNS, PARTS)).min(axis=1)
            for bound in (False, True):
                damage = drive_damage(fit, bound, Path(folder))
                passing = {k: np.mean(damage < (k * weakest) ** 4) for k in (0.9, 1, 1.2, 1.4)}
                rows.append({"bound": bound, **passing})
    passes = pd.DataFrame(rows).groupby("bound")
    print("Share of campaigns passed, by the design's strength over that which is truly needed:")
    print(passes.mean().round(3), "\nStandard errors:", passes.sem().round(3), sep="\n")
    sys.exit(0 if passes.mean()[1][True] <= 1 - CONFIDENCE else 1)
