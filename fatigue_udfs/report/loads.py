"""Figures of the fleet's loads, by context and by road environment."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator

from fatigue_udfs.errors import how_many
from fatigue_udfs.report.charts import (
    GREY,
    INK,
    Chart,
    NothingToShowError,
    blank,
    colour,
    label,
    legend,
    number,
    panel,
)
from fatigue_udfs.report.source import DIRECTIONS, Frames, Source

MOST_ROADS = 8
_MOST_SPOKES = 60

_Lines = Mapping[str, tuple["pd.Series[float]", str, str]]
"""By name, the values by context, their colour and their line style."""


def _bars(lines: _Lines, names: list[str], quantity: str) -> Figure:
    figure, height = blank(), 0.8 / len(lines)
    axes, at = panel(figure, quantity, ""), np.arange(len(names))
    for k, (name, (values, tint, style)) in enumerate(lines.items()):
        axes.barh(
            at + k * height, values, height, color=tint, fill=style == "-", ec=tint, label=name
        )
    axes.set_yticks(at + 0.4 - height / 2, names)
    axes.invert_yaxis()
    legend(figure)
    return figure


def _radar(fleet: Frames, lines: _Lines, quantity: str, *, units: bool = False) -> Figure:
    """A spoke per context, on a wedge in its direction's colour; bars for fewer than three."""
    contexts = fleet.contexts.loc[next(iter(lines.values()))[0].index]
    names = [label(f"{c} ({fleet.magnitude_unit(c)})" if units else c) for c in contexts.index]
    for k, context in enumerate(contexts.index):
        in_words = textwrap.wrap(fleet.names.get(context, ""), 23, max_lines=2, placeholder="…")
        names[k] = "\n".join([names[k], *map(label, in_words)])
    if len(names) < 3:
        return _bars(lines, names, quantity)
    figure, step = blank(6.6, 7.0), 2 * np.pi / len(names)
    axes = PolarAxes(
        figure, (0.205, 0.255, 0.59, 0.556), theta_offset=np.pi / 2, theta_direction=-1
    )
    figure.set_layout_engine("none")
    figure.add_axes(axes)
    angles = np.arange(len(names)) * step
    top = 1.05 * max(values.max() for values, _, _ in lines.values())
    for name, (values, tint, style) in lines.items():
        closed = [*values, values.iloc[0]]
        axes.plot([*angles, 0], closed, style, color=tint, linewidth=1.5, label=name)
    for direction, tint in DIRECTIONS.items():
        if (in_direction := (contexts["direction"] == direction).to_numpy()).any():
            axes.bar(angles[in_direction], top, step, color=tint, alpha=0.16, label=direction)
    spokes = list(zip(np.degrees(angles), names, contexts["direction"], strict=True))
    for degrees, name, direction in spokes[:: -(-len(names) // _MOST_SPOKES)]:
        right = degrees < 180
        axes.text(
            *(np.radians(degrees), 1.03 * top, name),
            rotation=(90 if right else 270) - degrees,
            rotation_mode="anchor",
            ha="left" if right else "right",
            va="center",
            color=DIRECTIONS[direction],
            fontsize=7,
        )
    axes.set(yticks=MaxNLocator(5).tick_values(0, top)[1:], xticks=[])
    axes.set_ylim(0, top)
    axes.set_rlabel_position(-1.5 * np.degrees(step))
    axes.grid(color="white")
    axes.yaxis.set_major_formatter(lambda value, _: number(value))
    axes.tick_params(labelsize=8)
    axes.spines["polar"].set_visible(False)
    figure.text(0.01, 0.99, quantity.replace(" (", "\n("), va="top", fontsize=9)
    figure.legend(loc="lower center", ncols=4, frameon=False, fontsize=8, columnspacing=1)
    return figure


def magnitude_radar(lake: Source, *, normalised: bool = False) -> Chart:
    """Lifetime magnitudes in every context, in their unit or over the median driver's.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    normalised
        Divide each magnitude by the median driver's.

    Returns
    -------
    Chart
        A notebook shows it, and `save` writes it to a file.

    Examples
    --------
    >>> chart = magnitude_radar("demo/lake", normalised=True)
    """
    fleet = Frames.of(lake)
    table = fleet.magnitudes
    median = table.median()
    lines = {
        "5th percentile": (table.quantile(0.05), GREY, ":"),
        "median": (median, INK, "-"),
        "95th percentile": (table.quantile(0.95), GREY, "-"),
        "largest": (table.max(), INK, "--"),
    }
    if normalised:
        ratios = table.max() / median
        lines = {
            name: (values / median, tint, style) for name, (values, tint, style) in lines.items()
        }
        reading = (
            f"The largest magnitude is up to {ratios.max():.2f} times the median vehicle's, in "
            f"{ratios.idxmax()}."
        )
        figure = _radar(fleet, lines, "Magnitude (ratio to the median)")
        return Chart("Magnitudes, normalised", reading, figure)
    units, highest = set(map(fleet.magnitude_unit, table.columns)), str(median.idxmax())
    quantity = f"Magnitude ({label(min(units)) if len(units) == 1 else 'units as marked'})"
    reading = (
        f"One cycle of this range does the damage of {fleet.lifetime_km:,.0f} km. The median "
        f"vehicle's reaches {number(median[highest])} {fleet.magnitude_unit(highest)} in "
        f"{highest}. Compare only contexts with the same exponent."
    )
    return Chart("Magnitudes", reading, _radar(fleet, lines, quantity, units=len(units) > 1))


def _shown_roads(fleet: Frames) -> tuple[list[str], str]:
    names = list(fleet.roads.index)
    if not names:
        raise NothingToShowError("No road environment has a recorded distance.")
    rest = f" The {len(names) - MOST_ROADS} least driven are not shown."
    return names[:MOST_ROADS], rest if len(names) > MOST_ROADS else ""


def intensity_by_road(lake: Source) -> Chart:
    """The fleet's intensity on each road environment, over that on all of them.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.

    Returns
    -------
    Chart
        A notebook shows it, and `save` writes it to a file.

    Examples
    --------
    >>> chart = intensity_by_road("demo/lake")
    """
    fleet = Frames.of(lake)
    names, rest = _shown_roads(fleet)
    sums, contexts = fleet.by_road, fleet.ordered(fleet.magnitudes.columns)
    whole = sums.groupby("context").sum()
    per_km = (sums["pseudo_damage"] / sums["distance_km"]).unstack().reindex(columns=contexts)
    relative = per_km / (whole["pseudo_damage"] / whole["distance_km"]).reindex(contexts)
    ratios = (relative ** (1 / fleet.contexts["exponent"][contexts])).loc[names].T
    if ratios.isna().to_numpy().all():
        raise NothingToShowError("The model's contexts are no longer counted: fit the fleet again.")
    lines = {label(name): (ratios[name], colour(k), "-") for k, name in enumerate(names)}
    hardest = ratios.max().idxmax()
    reading = (
        f"The hardest road is {hardest}, with up to {ratios[hardest].max():.2f} times the "
        f"intensity of all driving, in {ratios[hardest].idxmax()}.{rest}"
    )
    figure = _radar(fleet, lines, "Intensity (ratio to all roads)")
    return Chart("Intensity by road environment", reading, figure)


def intensity_spread(lake: Source, context: str | None = None) -> Chart:
    """How vehicles' intensities in one context spread on each road environment.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    context
        The context to show. The default is the one in which drivers differ most.

    Returns
    -------
    Chart
        A notebook shows it, and `save` writes it to a file.

    Examples
    --------
    >>> chart = intensity_spread("demo/lake", "b4_FZ_f45")
    """
    fleet = Frames.of(lake)
    (names, rest), context = _shown_roads(fleet), fleet.context(context)
    rows = fleet.rows("segment_damage", ["segment", "intensity"], context=context).dropna()
    by_segment = {name: rows["intensity"][rows["segment"] == name] for name in names}
    medians = pd.Series({name: values.median() for name, values in by_segment.items()}).dropna()
    if medians.empty:
        raise NothingToShowError(f"No road environment has damage in {context}.")
    figure, unit = blank(height=5.9), fleet.unit(context)
    axes = panel(figure, f"Intensity: range of one cycle per km ({label(unit)})", "")
    drawn = axes.boxplot(
        list(by_segment.values()),
        orientation="horizontal",
        whis=(5, 95),
        showfliers=False,
        patch_artist=True,
        medianprops={"color": INK},
    )
    for k, box in enumerate(drawn["boxes"]):
        box.set(facecolor=colour(k), alpha=0.7)
    axes.set_yticks(
        range(1, len(by_segment) + 1),
        [f"{label(n)}\n{how_many(len(v), 'vehicle')}" for n, v in by_segment.items()],
    )
    axes.set_xlim(left=0)
    axes.invert_yaxis()
    reading = (
        f"The median is highest on {medians.idxmax()}, at {number(medians.max())} {unit}. Boxes "
        f"hold half the vehicles, and whiskers 90%.{rest}"
    )
    return Chart(f"Intensity in {context}", reading, figure)
