"""The figure of a fit that is at hand, and need not be in any lake."""

from typing import TYPE_CHECKING

from fatigue_udfs.report.charts import BLUE, GREY, RED, Chart, blank, label, legend, panel

if TYPE_CHECKING:
    from fatigue_udfs.objectives import Fit


def plot_fit(fit: "Fit") -> Chart:
    """How far above the median driver each context's objectives lie."""
    rows = fit.objectives[::-1]
    figure = blank(height=1.6 + 0.22 * len(rows))
    axes, places = panel(figure, "Times the median driver's magnitude", ""), range(len(rows))
    for column, name, marker, tint in (
        ("largest_magnitude", "hardest driver recorded", "|", GREY),
        ("design_strength", "design strength", "o", BLUE),
        ("design_strength_upper", "its upper bound", ">", RED),
    ):
        axes.plot(rows[column] / rows["median_magnitude"], places, marker, color=tint, label=name)
    axes.set_yticks(places, [label(context) for context in rows.index])
    axes.set_xlim(left=1)
    legend(figure)
    reading = "The further a bound lies from its design strength, the less the fleet can tell."
    return Chart("Objectives by context", reading, figure)
