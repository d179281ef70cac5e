"""Figures of the objectives: what they rest on, and how trips and the schedule compare."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fatigue_udfs.config.fit import REFERENCE_TRIP
from fatigue_udfs.hot_spots.result import one_in
from fatigue_udfs.objectives.trust import span
from fatigue_udfs.report.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    Chart,
    NothingToShowError,
    blank,
    colour,
    label,
    legend,
    number,
    panel,
)
from fatigue_udfs.report.source import Frames, Source
from fatigue_udfs.validation.lake_model import strength_of

_MOST_ROWS = 60
_TAIL_POINTS = 300


def _objective(fleet: Frames, context: str | None) -> tuple[str, "pd.Series[Any]"]:
    """The context, and its row of `objectives`."""
    context = fleet.model.contexts[fleet.model.position(fleet.context(context))]
    return context, fleet.objectives.T[context]


def _marked(figure: Figure, fleet: Frames, context: str, quantity: str) -> Axes:
    """Axes over the context's magnitude, with a line at each objective."""
    axes = panel(figure, f"Lifetime magnitude ({label(fleet.magnitude_unit(context))})", quantity)
    for column, name, tint, style in (
        ("validation_magnitude", "validation", GREEN, "-."),
        ("design_strength", "design strength", RED, "--"),
        ("design_strength_upper", "upper bound", RED, ":"),
    ):
        axes.axvline(fleet.objectives[column][context], color=tint, linestyle=style, label=name)
    axes.locator_params(axis="x", nbins=5)
    return axes


def stress_strength(lake: Source, context: str | None = None) -> Chart:
    """The drivers' magnitudes in one context, against the strength designed for them.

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
    >>> chart = stress_strength("demo/lake", "b4_FZ_f45")
    """
    fleet, figure = Frames.of(lake), blank()
    context, row = _objective(fleet, context)
    stress, unit = fleet.model.marginal(context), fleet.magnitude_unit(context)
    mean, strength = row["design_strength"], strength_of(dict(row))
    top = max(mean * float(strength.quantile(0.999)), 1.03 * row["design_strength_upper"])
    at = np.linspace(0, top, 600)[1:]
    axes = _marked(figure, fleet, context, f"Density (per {label(unit)})")
    axes.hist(fleet.magnitudes[context], 20, density=True, color=GREY, alpha=0.5, label="vehicles")
    axes.plot(at, np.exp(stress.log_density(at)), color=BLUE, label="stress: drivers")
    axes.plot(at, np.gradient(strength.cdf(at / mean), at), color=RED, label="strength: parts")
    axes.set_xlim(0, top)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.2g}")
    legend(figure)
    reading = (
        "A part fails where a driver's load is above its strength. For "
        f"{one_in(row['failure_probability'])} to fail, the mean strength must be "
        f"{mean / row['median_magnitude']:.2f} times the median driver's load, at the best "
        f"estimate. That is a magnitude of {number(mean)} {unit}."
    )
    return Chart(f"Stress against strength in {context}", reading, figure)


def tail_plot(lake: Source, context: str | None = None) -> Chart:
    """The share of drivers above each magnitude, in the model and in the fleet.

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
    >>> chart = tail_plot("demo/lake", "b4_FZ_f45")
    """
    fleet, figure = Frames.of(lake), blank()
    context, row = _objective(fleet, context)
    seen = np.sort(fleet.magnitudes[context].to_numpy())[::-1]
    ranks = np.unique(np.geomspace(1, len(seen), _TAIL_POINTS).round().astype(int))
    at = np.linspace(seen[-1], 1.03 * max(row["design_strength_upper"], seen[0]), 400)
    axes = _marked(figure, fleet, context, "Share of drivers with a higher magnitude")
    axes.plot(at, fleet.model.marginal(context).exceedance(at), color=BLUE, label="model")
    axes.plot(seen[ranks - 1], (ranks - 0.5) / len(seen), ".", color=INK, label="vehicles")
    axes.set(yscale="log", ylim=(min(row["failure_probability"], 1 / len(seen)) / 10, 1.5))
    legend(figure)
    reading = (
        f"The fleet shows the tail down to 1 in {len(seen):,}, and beyond that is the model "
        "alone. If the last points lie right of the curve, the model's tail is too light."
    )
    return Chart(f"Tail of {context}", reading, figure)


def _by_context(fleet: Frames, contexts: "pd.Index[Any]", quantity: str) -> tuple[Figure, Axes]:
    figure = blank(7.4, 1.8 + 0.16 * min(len(contexts), _MOST_ROWS))
    axes, step = panel(figure, quantity, ""), -(-len(contexts) // _MOST_ROWS)
    axes.set_yticks(range(0, len(contexts), step), map(fleet.tick, contexts[::step]), fontsize=8)
    axes.set_ylim(len(contexts) - 0.4, -0.6)
    axes.axvline(0, color=INK, linewidth=1)
    return figure, axes


def trips_compared(lake: Source) -> Chart:
    """Each trip's design strengths, against those of the objectives.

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
    >>> chart = trips_compared("demo/lake")
    """
    fleet = Frames.of(lake)
    rows = fleet.model_rows("trip_objectives")
    if rows["trip"].nunique() < 2:
        raise NothingToShowError("The fit compared no trips, such as town or motorway driving.")
    strengths = rows.pivot_table("design_strength", "context", "trip")
    strengths = strengths.loc[fleet.ordered(strengths.index)]
    more = strengths.drop(columns=REFERENCE_TRIP).div(strengths[REFERENCE_TRIP], axis=0) - 1
    figure, axes = _by_context(
        fleet, more.index, "Design strength, above that of the objectives (%)"
    )
    for k, trip in enumerate(more.columns):
        axes.plot(
            100 * more[trip], range(len(more)), "osD^v"[k % 5], color=colour(k), label=label(trip)
        )
    legend(figure)
    hardest = more.max().idxmax()
    reading = (
        f"The road mix {hardest} needs up to {more[hardest].max():.0%} more strength than the "
        f"fleet's own use, in {more[hardest].idxmax()}. Both are best estimates."
        if more[hardest].max() > 0
        else "No other road mix needs more strength than the objectives."
    )
    return Chart("Road mixes compared", reading, figure)


def latest_schedule(fleet: Frames) -> "pd.Series[Any]":
    """The last row of `schedules`."""
    rows = fleet.rows("schedules").sort_values("created_at")
    if rows.empty:
        raise NothingToShowError("The lake has no schedule for a proving ground yet.")
    return rows.iloc[-1]


def schedule_gaps(lake: Source) -> Chart:
    """How far the latest schedule is above or below its target in each context.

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
    >>> chart = schedule_gaps("demo/lake")
    """
    fleet = Frames.of(lake)
    schedule = latest_schedule(fleet)
    rows = fleet.rows("schedule_contexts", run_id=schedule["run_id"]).sort_values("position")
    gaps = rows.set_index("context")["gap"]
    figure, axes = _by_context(fleet, gaps.index, "Magnitude of the schedule, above its target (%)")
    short = gaps.to_numpy() < -1e-9
    for chosen, tint, name in ((~short, BLUE, "reached"), (short, RED, "short")):
        if chosen.any():
            axes.barh(np.flatnonzero(chosen), 100 * gaps[chosen], color=tint, label=name)
    if pd.notna(limit := schedule["max_overshoot"]):
        axes.axvline(100 * limit, color=GREY, linestyle="--", label="overshoot limit")
    legend(figure)
    reading = (
        f"It reaches its target in {(~short).sum()} of {len(gaps)} contexts, and differs from it "
        f"by {span(gaps, '+z.1%')}."
    )
    return Chart("The schedule against its target", reading, figure)
