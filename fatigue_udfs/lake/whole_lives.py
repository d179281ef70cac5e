"""Rainflow matrices over whole lives, with the cycles that span segments.

`rainflow_matrices` counts each segment apart. Where a condition such as braking labels them, the
cycles that it lacks can be the largest.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.root import resolve_contexts
from fatigue_udfs.counting.contexts import load_cases
from fatigue_udfs.counting.summary import close
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.packing import unpack
from fatigue_udfs.lake.schemas.counts import OPEN_COUNTS
from fatigue_udfs.lake.snapshot import Snapshot

_HELD_MATRICES = 200


def _summed(matrices: list[FloatArray]) -> FloatArray:
    """One row for each class. A fleet's turns, in a matrix's own unit, would overflow integers."""
    cells = pd.DataFrame(np.concatenate(matrices))
    return cells.groupby([0, 1], as_index=False).sum().to_numpy(float)


def whole_life_cells(
    lake: Snapshot, names: Collection[str], vehicle_id: str | None = None, *,
    but_for: Collection[str] = (),
) -> pd.DataFrame:  # fmt: skip
    """These load cases' cells, of one vehicle or summed over the fleet `but_for` some.

    The columns are those of `rainflow_matrices`, from `load_case` to `cycles`.
    """
    config = lake.config
    cases = dict(enumerate(load_cases(resolve_contexts(config))))
    parts = {k: [np.empty((0, 3))] for k, case in cases.items() if case.name in names}
    where = None if vehicle_id is None else KeyFilter.of("vehicle_id", [vehicle_id])
    for rows in lake.scan(OPEN_COUNTS, ["vehicle_id", "segment", "counts"], where) if parts else ():
        lives = rows.filter(rows["segment"].is_null()).to_pylist()
        for counts in (life["counts"] for life in lives if life["vehicle_id"] not in but_for):
            summaries = unpack(counts)
            for k, cells in parts.items():
                closed = close(summaries[k], cases[k], config.counting.residual)
                cells.append(closed.matrix * np.array([1, 1, closed.cycle_unit]))
                if len(cells) > _HELD_MATRICES:
                    cells[:] = [_summed(cells)]
    by_case = {k: _summed(cells) for k, cells in parts.items()}
    ranges, means, cycles = np.concatenate([np.empty((0, 3)), *by_case.values()]).T
    of_case = [cases[k] for k, cells in by_case.items() for _ in cells]
    widths = np.array([case.class_width for case in of_case])
    return pd.DataFrame(
        {
            "load_case": [case.name for case in of_case],
            "range_class": ranges.astype(np.int64),
            "mean_class": means.astype(np.int64),
            "range_upper": ranges * widths,
            "mean_centre": (means + 0.5) * widths,
            "cycles": cycles,
        }
    )
