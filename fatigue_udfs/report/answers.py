"""The figures of a `Fleet`'s answers that the report does not draw."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import PolyCollection

from fatigue_udfs.explore.places import outline
from fatigue_udfs.report.charts import (
    BLUE,
    UNKNOWN_UNIT,
    Chart,
    NothingToShowError,
    blank,
    colour,
    draw_spectrum,
    label,
    legend,
    panel,
)

if TYPE_CHECKING:
    from fatigue_udfs.explore.answers import Histogram
    from fatigue_udfs.explore.places import RankedPlaces
    from fatigue_udfs.life import FieldResult
    from fatigue_udfs.life.remaining import RemainingLives
    from fatigue_udfs.life.strength import StrengthFit
    from fatigue_udfs.validation import RigProgramme
    from fatigue_udfs.validation.spectra.result import LoadSpectrum

_NAMED = 3
_MEASURES_SHOWN = 8


def plot_rig(programme: "RigProgramme") -> Chart:
    """Each block as a bar from its lowest load to its highest, as long as its cycles."""
    cycles, count = np.array([block.cycles for block in programme.blocks]), len(programme.axes)
    figure = blank(height=0.6 + 2.4 * count)
    for k, axis in enumerate(programme.axes):
        unit = programme.units.get(axis) or next(iter(programme.units.values()), None)
        title = f"{label(axis)} ({label(unit or UNKNOWN_UNIT)})"
        axes = panel(figure, "Cycles of one pass", title, (count, 1, k + 1))
        ranges, means = np.array([(b.ranges[k], b.means[k]) for b in programme.blocks]).T
        starts, lowest = cycles.cumsum() - cycles, means - ranges / 2
        axes.bar(starts, ranges, cycles, lowest, align="edge", color=colour(k), edgecolor="white")
        axes.use_sticky_edges = False
    return Chart("The rig's blocks", "A bar spans a block's lowest and highest load.", figure)


def plot_places(places: "RankedPlaces") -> Chart:
    """The cells, coloured by the intensity that an average driver would get."""
    if (cells := places.cells).empty:
        raise NothingToShowError("Every cell is hidden: lower `min_vehicles`.")
    figure = blank(6.4, 5)
    axes = panel(figure, "Longitude", "Latitude")
    shapes = PolyCollection([outline(cell) for cell in cells.index], cmap="viridis")
    shapes.set_array(cells["road_intensity"].fillna(cells["intensity"]).to_numpy())
    axes.add_collection(shapes)
    axes.autoscale_view()
    axes.set_aspect(1 / np.cos(np.radians(cells["latitude"].mean())), adjustable="datalim")
    figure.colorbar(shapes, ax=axes, label=f"Intensity ({label(places.unit or UNKNOWN_UNIT)})")
    return Chart(f"Roads in {places.context}", "The lighter a cell, the harder its road.", figure)


def _edges(lower: Iterable[object]) -> list[float]:
    edges = np.array(list(lower), float).tolist()
    return [*edges, edges[-1] + min(np.diff(edges), default=1)]


def plot_histogram(histogram: "Histogram") -> Chart:
    """A line for each column, or for two channels a map of the first column."""
    rows, figure = histogram.classes, blank()
    titles = [f"{label(n)} ({label(unit or UNKNOWN_UNIT)})" for n, unit in histogram.units.items()]
    if rows.index.nlevels == 2:
        axes, grid = panel(figure, titles[0], titles[1]), rows.iloc[:, 0].unstack(0)
        cells = axes.pcolormesh(_edges(grid.columns), _edges(grid.index), grid.where(grid > 0))
        figure.colorbar(cells, ax=axes, label=f"Hours: {label(rows.columns[0])}")
    else:
        axes = panel(figure, titles[0], histogram.title.partition(",")[0])
        for k, name in enumerate(rows.columns):
            axes.step(rows.index, rows[name], where="post", color=colour(k), label=label(name))
        axes.set_yscale("log")
        legend(figure)
    return Chart(histogram.title, "An empty class is left out.", figure)


def plot_remaining(lives: "RemainingLives") -> Chart:
    """The life used against the distance driven, with the most worn vehicles named."""
    rows, figure = lives.to_frame().dropna(subset="distance_km"), blank()
    axes = panel(figure, "Distance driven (km)", "Life used (%)")
    axes.plot(rows["distance_km"], 100 * rows["consumed"], "o", color=BLUE, markersize=4)
    for name, km, used in rows[["distance_km", "consumed"]][:_NAMED].itertuples():
        axes.annotate(label(name), (km, 100 * used), (4, 2), textcoords="offset points")
    reading = "The steeper the line from the origin to a vehicle, the faster it wears the part."
    return Chart("Life used", reading, figure)


def plot_failures(result: "FieldResult") -> Chart:
    """How well each measure explains the failures, and their forecast."""
    panels = 1 + bool(result.forecast)
    figure, causes = blank(4.8 * panels, 3.6), result.ranking[:_MEASURES_SHOWN][::-1]
    axes = panel(figure, "Support (%)", "", (1, panels, 1))
    axes.barh(range(len(causes)), [100 * cause.support for cause in causes], color=BLUE)
    axes.set_yticks(range(len(causes)), [label(cause.measure) for cause in causes])
    if result.forecast:
        rows = [(f.months, f.expected, f.lower, f.upper) for f in result.forecast]
        months, expected, lower, upper = np.array(rows).T
        axes = panel(figure, "Months from now", "More failures", (1, panels, 2))
        axes.fill_between(months, lower, upper, color=BLUE, alpha=0.2)
        axes.plot(months, expected, color=BLUE)
    reading = f"The band holds the number of failures with {result.confidence:.0%} confidence."
    return Chart("Failures in service", reading, figure)


def plot_spectrum(spectrum: "LoadSpectrum") -> Chart:
    """The cumulative spectrum, and the blocks as steps."""
    figure, unit = blank(), label(spectrum.unit or UNKNOWN_UNIT)
    axes, whole = (
        panel(figure, "Cycles of this range or more", f"Range ({unit})"),
        spectrum.cumulative,
    )
    axes.plot(whole["cycles_at_least"], whole["range"], color=BLUE, label="spectrum")
    ranges, cycles = spectrum.blocks[["range", "cycles"]].to_numpy(float).T
    draw_spectrum(axes, ranges, cycles, "blocks", colour(1))
    legend(figure)
    return Chart(f"Lifetime spectrum of {spectrum.load_case}", spectrum.summary[0], figure)


def plot_strength(strength: "StrengthFit") -> Chart:
    """The tests, with the median curve and the one at the stated survival and confidence."""
    tests, figure = strength.tests, blank()
    has_cycles = tests["cycles"].notna().all()
    axes = panel(figure, "Cycles" if has_cycles else "Test", label(strength.load_name))
    places = tests["cycles"] if has_cycles else tests.index.to_series() + 1
    for failed, name, marker in ((True, "failed", "o"), (False, "run-out", ">")):
        chosen = tests["failed"] == failed
        axes.plot(
            places[chosen], tests["load"][chosen], marker, color=colour(2 + failed), label=name
        )
    safe = f"{strength.survival:.1%} survive, at {strength.confidence:.0%}"
    for k, (column, name) in enumerate((("median_load", "median"), ("safe_load", safe))):
        if has_cycles and strength.slope:
            axes.plot(strength.curve["cycles"], strength.curve[column], color=colour(k), label=name)
        else:
            axes.axhline(strength.curve[column].iloc[0], color=colour(k), label=name)
    axes.set_xscale("log" if has_cycles else "linear")
    legend(figure, 2)
    return Chart("Strength from tests", strength.summary[0], figure)
