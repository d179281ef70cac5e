"""Figures of counted cycles: range-mean matrices and spectra."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from fatigue_udfs.lake.whole_lives import whole_life_cells
from fatigue_udfs.report.charts import (
    INK,
    UNKNOWN_UNIT,
    Chart,
    NothingToShowError,
    blank,
    colour,
    draw_spectrum,
    label,
    legend,
    number,
    panel,
)
from fatigue_udfs.report.loads import MOST_ROADS
from fatigue_udfs.report.source import Frames, Source

_MOST_CLASSES = 80
_MOST_LOAD_CASES = 24


def _draw_matrix(axes: Axes, cells: pd.DataFrame) -> None:
    """Neighbouring classes are merged if there are too many to see."""
    width = float((cells["range_upper"] / cells["range_class"]).iloc[0])
    classes, edges = [cells["mean_class"], cells["range_class"] - 1], []
    for axis_classes in classes:
        step = (axis_classes.max() - axis_classes.min()) // _MOST_CLASSES + 1
        edges.append(np.arange(axis_classes.min(), axis_classes.max() + step + 1, step))
    cycles = np.histogram2d(classes[0], classes[1], edges, weights=cells["cycles"])[0].T
    mesh = axes.pcolormesh(
        *(width * edge for edge in edges),
        np.where(cycles > 0, cycles, np.nan),
        norm=LogNorm(min(cycles[cycles > 0].min(), 1), max(cycles.max(), 10)),
        rasterized=True,
    )
    axes.figure.colorbar(mesh, ax=axes, label="Cycles")


def _draw_spectrum(axes: Axes, cells: pd.DataFrame, name: str, tint: str) -> None:
    cycles = cells.groupby("range_upper")["cycles"].sum().sort_index(ascending=False)
    draw_spectrum(axes, cycles.index.to_numpy(float), cycles.to_numpy(float), name, tint)


def _cells(fleet: Frames, vehicle_id: str, context: str) -> pd.DataFrame:
    load_case = fleet.contexts["load_case"][context]
    cells = whole_life_cells(fleet.lake, [load_case], vehicle_id)
    if cells.empty:
        raise NothingToShowError(f"Vehicle {vehicle_id} has no cycles in {context}.")
    return cells


def rainflow_matrix(
    lake: Source, vehicle_id: str | None = None, context: str | None = None
) -> Chart:
    """One vehicle's cycles by range and mean, over all its driving.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    vehicle_id
        The vehicle to show. The default is the most severe.
    context
        The context to show. The default is the one in which drivers differ most.

    Returns
    -------
    Chart
        A notebook shows it, and `save` writes it to a file.

    Examples
    --------
    >>> chart = rainflow_matrix("demo/lake", "sim-0001", "b4_FZ_f45")
    """
    fleet = Frames.of(lake)
    vehicle_id, context = fleet.vehicle(vehicle_id), fleet.context(context)
    cells, unit, figure = _cells(fleet, vehicle_id, context), fleet.unit(context), blank()
    _draw_matrix(panel(figure, f"Mean ({label(unit)})", f"Range ({label(unit)})"), cells)
    reading = (
        f"Vehicle {vehicle_id} has {cells['cycles'].sum():,.0f} cycles, with ranges up to "
        f"{number(cells['range_upper'].max())} {unit}."
    )
    return Chart(f"Rainflow matrix of {cells['load_case'].iloc[0]}", reading, figure)


def spectrum(lake: Source, vehicle_id: str | None = None, context: str | None = None) -> Chart:
    """How many of one vehicle's cycles reach each range, by road environment.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    vehicle_id
        The vehicle to show. The default is the most severe.
    context
        The context to show. The default is the one in which drivers differ most.

    Returns
    -------
    Chart
        A notebook shows it, and `save` writes it to a file.

    Examples
    --------
    >>> chart = spectrum("demo/lake", "sim-0001", "b4_FZ_f45")
    """
    fleet = Frames.of(lake)
    vehicle_id, context = fleet.vehicle(vehicle_id), fleet.context(context)
    cells, figure = _cells(fleet, vehicle_id, context), blank()
    axes = panel(figure, "Cycles of this range or more", f"Range ({label(fleet.unit(context))})")
    _draw_spectrum(axes, cells, "all roads", INK)
    driven, case = fleet.roads.index[:MOST_ROADS], cells["load_case"].iloc[0]
    by_road = fleet.rows("rainflow_matrices", vehicle_id=vehicle_id, load_case=case)
    for k, name in enumerate(driven if len(fleet.roads) > 1 else []):
        if len(of_road := by_road[by_road["segment"] == name]):
            _draw_spectrum(axes, of_road, label(name), colour(k))
    legend(figure)
    cycles = cells.groupby("range_upper")["cycles"].sum().sort_index(ascending=False)
    ranges = cycles.index.to_numpy(float)
    damage = np.cumsum(
        cycles.to_numpy() * (ranges / ranges[0]) ** fleet.contexts["exponent"][context]
    )
    half = int(np.searchsorted(damage, damage[-1] / 2))
    reading = (
        f"The largest {number(100 * cycles.iloc[: half + 1].sum() / cycles.sum(), 2)}% of vehicle "
        f"{vehicle_id}'s cycles do at least half of its damage in {context}."
    )
    return Chart(f"Spectrum of {cells['load_case'].iloc[0]}", reading, figure)


def plot_count(matrices: Mapping[str, Mapping[str, Any]]) -> Chart:
    """The matrix and the spectrum of each load case, from the `matrices` of `count_files`."""
    counted = {
        name: pd.DataFrame(cells) for name, cells in matrices.items() if len(cells["cycles"])
    }
    if not counted:
        raise NothingToShowError("No cycle was counted, so there is nothing to plot.")
    shown = list(counted)[:_MOST_LOAD_CASES]
    pairs = 1 if len(shown) < 5 else 2
    grid = (-(-len(shown) // pairs), 2 * pairs)
    figure = blank(4.4 * grid[1], 3 * grid[0] + 0.3)
    for k, name in enumerate(shown):
        unit = label(matrices[name]["unit"] or UNKNOWN_UNIT)
        matrix = panel(figure, f"Mean ({unit})", f"Range ({unit})", (*grid, 2 * k + 1))
        reached = panel(
            figure, "Cycles of this range or more", f"Range ({unit})", (*grid, 2 * k + 2)
        )
        _draw_matrix(matrix, counted[name])
        _draw_spectrum(reached, counted[name], label(name), colour(0))
        matrix.set_title(label(name), loc="left")
    reading = f"{len(shown)} of {len(matrices)} load cases, with the residual closed."
    figure.suptitle(reading)
    return Chart("Rainflow matrices and spectra", reading, figure)
