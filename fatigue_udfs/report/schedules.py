"""The figure of a schedule: its range spectra beside the fleet's, and overshoot against length."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from fatigue_udfs.counting.contexts import load_case_name
from fatigue_udfs.report.charts import (
    BLUE,
    GREY,
    INK,
    RED,
    UNKNOWN_UNIT,
    Chart,
    NothingToShowError,
    blank,
    draw_spectrum,
    label,
    panel,
)

if TYPE_CHECKING:
    from fatigue_udfs.validation import Schedule
    from fatigue_udfs.validation.schedules.result import Alternative
    from fatigue_udfs.validation.schedules.spectrum import ComparedSpectrum

_MOST_LOAD_CASES, _COLUMNS = 23, 4


def _draw_spectra(axes: Axes, compared: "ComparedSpectrum") -> None:
    for drawn, name, tint in (
        (compared.fleet, "fleet's mean, over a lifetime", BLUE),
        (compared.schedule, "schedule", RED),
    ):
        if drawn and len(drawn.ranges):
            draw_spectrum(axes, drawn.ranges, drawn.cycles, name, tint)
    if largest := compared.fleet_largest_range:
        axes.axhline(largest, color=GREY, linestyle="--", label="fleet's largest")
    axes.set(xscale="log", ylim=(0, None))


def _draw_trade_off(axes: Axes, schedule: "Schedule", rows: Sequence["Alternative"]) -> None:
    timed = schedule.duration_s and all(row.duration_s for row in rows)

    def length(option: "Schedule | Alternative") -> float:
        return (option.duration_s or 0) / 3600 if timed else option.laps

    axes.plot([100 * row.overshoot for row in rows], list(map(length, rows)), "o-", color=BLUE)
    worst = 100 * max(context.gap for context in schedule.contexts)
    axes.plot(worst, length(schedule), "*", color=INK, markersize=14, label="this schedule")
    axes.set(ylabel="Hours of test" if timed else "Laps")
    axes.set_xlim(0, 1.1 * max(worst, 1, *(100 * row.overshoot for row in rows)))
    axes.set_ylim(0, 1.1 * max(length(schedule), *map(length, rows)))
    axes.legend(frameon=False, fontsize=8)


def plot_schedule(
    schedule: "Schedule",
    spectra: Mapping[str, "ComparedSpectrum"],
    trade_off: Sequence["Alternative"] = (),
    units: Mapping[str, str | None] | None = None,
) -> Chart:
    """Draw each load case's range spectrum beside the fleet's, and length against overshoot.

    Parameters
    ----------
    schedule : Schedule
        From `validation.plan_schedule`.
    spectra : mapping of str to ComparedSpectrum
        From `validation.compare_spectra`.
    trade_off : sequence of Alternative
        From `validation.overshoot_trade_off`.
    units : mapping of str to str, optional
        Each context's unit, for the axes.

    Returns
    -------
    Chart
        One panel for the trade-off, and one for each of the first 23 load cases.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> target = validation.lake_target("demo/lake", bound=True).only(["b4_FZ_f45"])
    >>> tracks = validation.count_tracks("demo/tracks/potholes.parquet", target)
    >>> schedule = validation.plan_schedule(tracks, target)
    >>> chart = plot_schedule(schedule, validation.compare_spectra(schedule, tracks, target))
    """
    cases = list({load_case_name(context): context for context in spectra}.items())
    shown = cases[:_MOST_LOAD_CASES]
    if not (panels := len(shown) + bool(trade_off)):
        raise NothingToShowError("A table of damages has no cycles to plot: give the recordings.")
    grid = (-(-panels // _COLUMNS), min(panels, _COLUMNS))
    figure = blank(max(4 * grid[1], 7), 3 * grid[0] + 0.4)
    if trade_off:
        _draw_trade_off(panel(figure, "Worst overshoot (%)", "", (*grid, 1)), schedule, trade_off)
    for k, (name, context) in enumerate(shown):
        unit = label((units or {}).get(context) or UNKNOWN_UNIT)
        place = (*grid, k + 1 + bool(trade_off))
        axes = panel(figure, "Cycles of this range or more", f"Range ({unit})", place)
        _draw_spectra(axes, spectra[context])
        axes.set_title(label(name), loc="left")
        if k == 0:
            axes.legend(frameon=False, fontsize=8, loc="lower left")
    known = [spectra[context] for _, context in cases if spectra[context].fleet_largest_range]
    beyond = sum(bool(spectrum.damage_beyond) for spectrum in known)
    reading = (
        f"The schedule exceeds the fleet's largest range in {beyond} of {len(known)} load cases."
        if known
        else "The fleet's cycles are not known: they come from a lake of recordings."
    )
    figure.suptitle(reading)
    return Chart("The schedule against the fleet's spectrum", reading, figure)
