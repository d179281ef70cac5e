"""A vehicle's reversals as a file, for a finite-element fatigue tool."""

import logging

import numpy as np

from fatigue_udfs.errors import DataError
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.units import channel_units
from fatigue_udfs.reversals.histories import FleetReversals
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.signal_files import DriveSignal, write_signal

log = logging.getLogger(__name__)


def write_history(lake: Snapshot, fleet: FleetReversals, vehicle_id: str, path: StrPath) -> int:
    """Write the rows at which every channel is known, a second apart, and return their number."""
    history, units = fleet.history(vehicle_id), channel_units(lake)
    if np.isnan(history.facts.valid_km).any():
        log.warning("The fit has rejected a signal of %s, and the file holds it.", vehicle_id)
    loads = history.loads[~np.isnan(history.loads).any(axis=1)].astype(float)
    if not len(loads):
        raise DataError(f"{vehicle_id} has no reversal at which every channel is known.")
    if unknown := len(history.loads) - len(loads):
        log.warning("Left out %s rows at which a channel is unknown.", f"{unknown:,}")
    labels = [units.get(name) or "" for name in fleet.channels]
    peaks = np.abs(loads).max(axis=0)
    signal = DriveSignal(
        fleet.channels, labels, 1.0, len(loads), peaks, lambda: iter([loads]), "reversals"
    )
    write_signal(signal, path)
    return len(loads)
