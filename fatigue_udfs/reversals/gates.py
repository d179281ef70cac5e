"""Gates for the reversals, from the cycles that a lake has counted so far."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fatigue_udfs.config.root import resolve_contexts
from fatigue_udfs.counting.contexts import LoadCase, channels_of, load_cases
from fatigue_udfs.errors import ConfigError, DataError, suggestion
from fatigue_udfs.lake.query import sums
from fatigue_udfs.lake.schemas.counts import RAINFLOW_MATRICES, VEHICLE_DAMAGE
from fatigue_udfs.lake.snapshot import Snapshot

_EXPONENT = 4
_OVERLAP = 0.55
"""The rows of n channels' n² directions are about n to this power times the channels' own."""


def _spectrum(lake: Snapshot, channel: str, cases: Sequence[LoadCase]) -> "pd.Series[float]":
    """The fleet's cycles by range, in the load case that is nearest to the channel alone."""
    case = min((case for case in cases if channel in case.channels), key=lambda c: len(c.weights))
    size = float(np.linalg.norm([weight for _, weight in case.weights]))
    cycles = sums(lake, RAINFLOW_MATRICES, ["range_upper"], ["cycles"], {"load_case": case.name})
    if cycles.empty:
        raise DataError(f'{lake} has no cycles of "{channel}" yet: ingest some recordings first.')
    return cycles["cycles"].sort_index().rename(lambda upper: upper / size)


def _gates_at(spectra: Sequence["pd.Series[float]"], damage_share: float) -> list[float]:
    """Each spectrum's range under which its cycles do this share of the damage."""
    gates = []
    for cycles in spectra:
        ranges = cycles.index.to_numpy(float)
        damage = np.cumsum(cycles.to_numpy() * (ranges / ranges[-1]) ** _EXPONENT)
        gates.append(float(np.interp(damage_share * damage[-1], [0, *damage], [0, *ranges])))
    return gates


def _rows_kept(spectra: Sequence["pd.Series[float]"], gates: Sequence[float]) -> float:
    cycles = sum(
        spectrum[spectrum.index > gate].sum() for spectrum, gate in zip(spectra, gates, strict=True)
    )
    return float(2 * cycles * len(gates) ** _OVERLAP)


def suggest_gates(
    lake: Snapshot, channels: Sequence[str], damage_share: float | None, row_share: float | None
) -> tuple[dict[str, float], float, float]:
    """Gates by channel, with the share of damage under them and about that of the rows kept."""
    if (damage_share and row_share) or not 0 < (damage_share or row_share or 0.1) < 1:
        raise ConfigError("Give a share of the damage or one of the rows, between 0 and 1.")
    cases = [case for case in load_cases(resolve_contexts(lake.config)) if not case.law]
    counted = list(channels_of(tuple(cases)))
    for name in (name for name in channels if name not in counted):
        raise ConfigError(f'The lake counts no cycles of "{name}". {suggestion(name, counted)}')
    names = list(channels) or counted
    spectra = [_spectrum(lake, name, cases) for name in names]
    samples = sums(lake, VEHICLE_DAMAGE, ["context"], ["samples"])["samples"].max()
    shares = np.geomspace(1e-3, 0.9, 60).tolist() if row_share else [damage_share or 0.1]
    for share in shares:
        gates = [float(f"{gate:.2g}") for gate in _gates_at(spectra, share)]
        if (kept := min(_rows_kept(spectra, gates) / samples, 1.0)) <= (row_share or 1):
            break
    return dict(zip(names, gates, strict=True)), share, kept
