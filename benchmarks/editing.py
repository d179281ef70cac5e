"""Time that damage editing saves, on the simulated tracks and on any recordings that are named.

Each edit is written as RPC III, read by rpc3-file and counted by pyLife. The target: no context
keeps less than was asked.
"""

import argparse
import logging
import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder

from fatigue_udfs import default_contexts
from fatigue_udfs.counting.contexts import Context
from fatigue_udfs.simulation.tracks import simulate_tracks
from fatigue_udfs.validation import EditSettings, edit_recording

SHARES = (0.9, 0.95)


def channels(path):
    import rpc3  # after its progress bars are turned off

    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    return pd.DataFrame({c.name: c.data for c in rpc3.read(str(path), strip=False)[0]}, dtype=float)


def damage(rows, context):
    """With the signal repeated: from its highest sample round to it, between two lows."""
    load = sum(weight * rows[name].to_numpy(float) for name, weight in context.weights.items())
    load, low = np.roll(load, -load.argmax()), load.min() - np.ptp(load)
    recorder = LoopValueRecorder()
    FourPointDetector(recorder=recorder).process(np.r_[low, load, load[0], low])
    return (np.abs(np.subtract(recorder.values_from, recorder.values_to)) ** context.exponent).sum()


def measure(path, folder):
    """Print one recording's row, and return whether every share was kept."""
    before, cells, kept = channels(path), "", True
    contexts = list(default_contexts().values())
    if path.suffix != ".parquet":
        contexts = [Context({name: 1.0}, m) for name in before for m in (4, 8)]
    for share in SHARES:
        edit = edit_recording(path, EditSettings(keep=share))
        edit.write(folder / "edit.rsp")
        after = channels(folder / "edit.rsp")
        least = min(damage(after, c) / whole for c in contexts if (whole := damage(before, c)))
        cells, kept = f"{cells}{edit.time_saved:14.1%}{least:12.2%}", kept and least >= share
    print(f"{path.stem[:24]:26}{edit.original_s:8.1f}{cells}")
    return kept


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", type=Path, help="RPC III files")
    named = parser.parse_args().recordings
    os.environ["TQDM_DISABLE"] = "1"
    logging.disable(logging.WARNING)
    warnings.filterwarnings("ignore", "Partially filled last group")
    print(f"{'':26}{'seconds':>8}" + "".join(f"  saved at {s:.0%}  least kept" for s in SHARES))
    with tempfile.TemporaryDirectory() as folder:
        paths = [*named, *simulate_tracks(Path(folder))]
        passed = [measure(path, Path(folder)) for path in paths]
    sys.exit(0 if all(passed) else 1)
