"""How the report's interactive section stores its data, in a size that a large fleet can afford.

Loads are stored as whole steps of their logarithm, and everything is compressed.
"""

import base64
import gzip
from typing import Any

import numpy as np
import pandas as pd

from fatigue_udfs.report.source import Frames

SUMS = ["distance_km", "pseudo_damage"]
FINE_STEP, COARSE_STEP = 0.0005, 0.02


def packed(content: bytes) -> str:
    """Compressed, as text."""
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()


def as_list(values: Any) -> list[Any]:
    """A list with None for what is missing."""
    return [None if pd.isna(value) else value for value in pd.Series(values).astype(object)]


def as_steps(table: pd.DataFrame, step: float = FINE_STEP) -> dict[str, Any]:
    """A list for each column, in which k stands for `base` times exp(k times `step`)."""
    logs = table.where(table > 0).astype(float).apply(np.log)
    middles = logs.median().fillna(0)
    whole = ((logs - middles) / step).round().astype("Int64")
    values = [as_list(whole[name]) for name in whole.columns]
    return {"base": list(np.exp(middles)), "step": step, "values": values}


def by_context(fleet: Frames, totals: "pd.Series[float]") -> pd.DataFrame:
    """Sums whose last key is the context, with a column for each context shown."""
    return pd.DataFrame(totals.unstack()).reindex(columns=fleet.magnitudes.columns).astype(float)


def intensities_of(fleet: Frames, totals: pd.DataFrame) -> tuple[pd.DataFrame, "pd.Series[float]"]:
    """The intensities by context and the distance, from `SUMS` whose last key is the context."""
    km, damage = (by_context(fleet, totals[name]) for name in SUMS)
    exponents = fleet.contexts["exponent"][km.columns]
    return (damage / km.where(km > 0)) ** (1 / exponents), km.max(axis="columns").round(2)
