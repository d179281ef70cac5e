"""Range pairs and level crossings, from the stored rainflow matrices."""

import numpy as np
import pandas as pd

from fatigue_udfs.errors import DataError
from fatigue_udfs.explore.lookups import load_case_of
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.query import sums
from fatigue_udfs.lake.schemas.counts import RAINFLOW_MATRICES
from fatigue_udfs.lake.snapshot import AnyLake, snapshot_of
from fatigue_udfs.lake.whole_lives import whole_life_cells


def _matrix(
    lake: AnyLake, load_case: str, filters: dict[str, str | None]
) -> tuple[pd.DataFrame, float]:
    snapshot, keys = snapshot_of(lake), ["range_class", "mean_class"]
    case = load_case_of(snapshot, load_case)
    chosen = {"load_case": case.name} | {k: v for k, v in filters.items() if v is not None}
    if "segment" in chosen:
        cells = sums(snapshot, RAINFLOW_MATRICES, keys, ["cycles"], chosen).reset_index()
    else:
        cells = whole_life_cells(snapshot, [case.name], filters["vehicle_id"])
    if cells.empty:
        raise DataError(
            f"{snapshot} has no cycles of {' and '.join(chosen.values())}: check the names."
        )
    note_left_out(snapshot, case.contexts)
    return cells, case.class_width


def range_pairs(
    lake: AnyLake, load_case: str, vehicle_id: str | None = None, segment: str | None = None
) -> "pd.Series[float]":
    """The number of cycles whose range is above each class edge. It is exact.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    load_case
        A load case, or one of its contexts.
    vehicle_id, segment
        One vehicle in place of the fleet, and one segment in place of whole lives.

    Returns
    -------
    pandas.Series
        Cycles, indexed by `range_above` in the load's unit.

    Examples
    --------
    >>> range_pairs("demo/lake", "FZ_f0", segment="city").is_monotonic_decreasing
    True
    """
    cells, width = _matrix(lake, load_case, {"vehicle_id": vehicle_id, "segment": segment})
    cycles = cells.groupby("range_class")["cycles"].sum()
    edges = pd.Index((cycles.index - 1) * width, name="range_above")
    return cycles[::-1].cumsum()[::-1].set_axis(edges)


def level_crossings(
    lake: AnyLake, load_case: str, vehicle_id: str | None = None, segment: str | None = None
) -> pd.DataFrame:
    """The least and the most up-crossings of each level that the counted cycles can have made.

    A matrix knows a cycle's mean and range to a class, so it gives no exact count.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    load_case
        A load case, or one of its contexts.
    vehicle_id, segment
        One vehicle in place of the fleet, and one segment in place of whole lives.

    Returns
    -------
    pandas.DataFrame
        `at_least` and `at_most`, indexed by `level` in the load's unit.

    Examples
    --------
    >>> level_crossings("demo/lake", "FZ_f0", "sim-0001").shape[1]
    2
    """
    cells, width = _matrix(lake, load_case, {"vehicle_id": vehicle_id, "segment": segment})
    mean, size, cycles = (
        cells[name].to_numpy(float) for name in ("mean_class", "range_class", "cycles")
    )
    levels = np.arange(np.floor((mean - size / 2).min()), np.ceil((mean + 1 + size / 2).max()) + 1)

    def spanning(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        firsts, stops = np.searchsorted(levels, low), np.searchsorted(levels, high, "right")
        crossing_cycles, count = cycles * (stops > firsts), len(levels) + 1
        return (
            np.bincount(firsts, crossing_cycles, count) - np.bincount(stops, crossing_cycles, count)
        ).cumsum()[:-1]

    columns = {
        "at_least": spanning(mean + 1 - (size - 1) / 2, mean + (size - 1) / 2),
        "at_most": spanning(mean - size / 2, mean + 1 + size / 2),
    }
    return pd.DataFrame(columns, pd.Index(levels * width, name="level"))
