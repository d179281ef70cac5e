"""Figures of how much was recorded."""

import numpy as np
import pandas as pd

from fatigue_udfs.lake.query import sums
from fatigue_udfs.lake.schemas.periods import DAILY_DAMAGE
from fatigue_udfs.report.charts import BLUE, Chart, NothingToShowError, blank, label, number, panel
from fatigue_udfs.report.source import Frames, Source

_MOST_BARS = 92


def distance_by_vehicle(lake: Source) -> Chart:
    """A histogram of the distance that each vehicle has recorded.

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
    >>> chart = distance_by_vehicle("demo/lake")
    """
    fleet, figure = Frames.of(lake), blank(height=3.2)
    km = fleet.distances_km
    axes = panel(figure, "Distance recorded (km)", "Vehicles")
    axes.hist(km, 24, range=(0, km.max() or 1), color=BLUE, edgecolor="white")
    axes.locator_params(axis="y", integer=True)
    reading = (
        f"The median vehicle has {number(km.median(), 3)} km, which is "
        f"{number(100 * km.median() / fleet.lifetime_km, 2)}% of the lifetime that it stands for."
    )
    return Chart("Distance by vehicle", reading, figure)


def distance_over_time(lake: Source) -> Chart:
    """The fleet's distance by day, month or year, whichever fits.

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
    >>> chart = distance_over_time("demo/lake")
    """
    fleet, known = Frames.of(lake), slice(None)
    if fleet.lake.version(DAILY_DAMAGE) is None:
        raise NothingToShowError("The lake has no days yet: run `fleet-fatigue ingest`.")
    dated = {"day": known, "distance_km": known}
    by_context = sums(fleet.lake, DAILY_DAMAGE, ["day", "context"], ["distance_km"], dated)
    km = by_context["distance_km"].groupby("day").max()
    if km.empty:
        raise NothingToShowError("No recording has both a date and a distance.")
    days = pd.DatetimeIndex(km.index)
    for period in ("day", "month", "year"):
        periods = days.to_period(period[0].upper())
        span = pd.period_range(periods.min(), periods.max())
        if len(span) <= _MOST_BARS:
            break
    totals = km.groupby(periods).sum().reindex(span, fill_value=0)
    figure, at = blank(height=3.2), np.arange(len(span))
    axes = panel(
        figure,
        f"{period.capitalize()} ({label(fleet.config.counting.day_timezone)})",
        "Distance recorded (km)",
    )
    axes.bar(at, totals, color=BLUE)
    step = -(-len(span) // 4)
    axes.set_xticks(at[::step], span.astype(str)[::step])
    reading = (
        f"Driving is recorded in {(totals > 0).sum()} of the {len(span)} {period}s from "
        f"{span[0]} to {span[-1]}. Recordings with no date are not shown."
    )
    return Chart("Distance over time", reading, figure)
