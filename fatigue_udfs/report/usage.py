"""Figures of a customer's lifetime: the load spectrum, and the hours at each level."""

from dataclasses import replace

from fatigue_udfs.errors import FleetFatigueError
from fatigue_udfs.explore.answers import histogram_of
from fatigue_udfs.report.answers import plot_histogram, plot_spectrum
from fatigue_udfs.report.charts import Chart, NothingToShowError
from fatigue_udfs.report.source import Frames
from fatigue_udfs.validation.lake_targets import stored_target
from fatigue_udfs.validation.spectra.from_lake import at_percentile, spectrum_of

_PERCENTILE, _BLOCKS = 99, 8


def lifetime_spectrum(fleet: Frames, context: str | None) -> Chart | None:
    """A severe customer's cycles over the lifetime, if the lake has a model and their cycles."""
    if not fleet.fitted:
        return None
    context = fleet.context(context)
    try:
        target = stored_target(fleet.lake, None, None, False).only([context])
        spectrum = spectrum_of(
            at_percentile(target, fleet.lake, _PERCENTILE), fleet.lake, _BLOCKS, 0
        )
    except FleetFatigueError as error:
        raise NothingToShowError(f"There is no lifetime spectrum. {error}") from None
    return replace(plot_spectrum(spectrum), title=f"Lifetime spectrum of {context}")


def hours_at_level(fleet: Frames, name: str) -> Chart:
    """One of the configured histograms, over the lifetime."""
    try:
        histogram = histogram_of(fleet.lake, name, "hours", None, None, ())
    except FleetFatigueError as error:
        raise NothingToShowError(str(error)) from None
    percentiles = " p50 is the median vehicle's, and 1% of vehicles exceed p99."
    reading = f"{histogram.title}.{percentiles * (len(histogram.units) == 1)}"
    return replace(plot_histogram(histogram), title=f"Hours at level: {name}", reading=reading)
