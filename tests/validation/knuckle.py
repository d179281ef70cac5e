"""A small simulated fleet on two channels, and a study of one part on it."""

import warnings

import numpy as np
import pandas as pd
import rpc3

from fatigue_udfs import Config
from tests.drives import drive

CONFIG = Config.model_validate(
    {
        "channels": {"x": {"unit": "N"}, "y": {"unit": "N"}},
        "contexts": {
            "b4_X": {"weights": {"x": 1}, "exponent": 4},
            "b4_Y": {"weights": {"y": 1}, "exponent": 4},
        },
        "counting": {"class_width": 1},
        "objectives": {"lifetime_km": 1000},
    }
)
STUDY = """
failure_probability: 1.0e-6
confidence: 0.9
rule: classical
parts: 6
modes:
  weld: {context: b4_X, strength: {cov: 0.1}}
test: {cycles: 2000}
"""
MEAN_X = 100


def vehicle(name, scale, seed):
    rows = drive(name, seed=seed)
    return rows.assign(x=MEAN_X + (scale * rows["x"]).round(), y=(scale * rows["y"]).round())


def fleet_samples(name="van", scale=1):
    scales = scale * np.random.default_rng(0).lognormal(0, 0.1, 14)
    return pd.concat([vehicle(f"{name}-{k:02}", s, k) for k, s in enumerate(scales)])


def read_rpc(path):
    """The channels by name, as the package rpc3-file reads them, padding and all."""
    with warnings.catch_warnings():  # nCode's own files end so too
        warnings.filterwarnings("ignore", "Partially filled last group")
        return rpc3.read(str(path), as_dict=True, strip=False)[0]
