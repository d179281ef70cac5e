"""What the analysis of field failures gives."""

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from fatigue_udfs.life.field.forecast import Forecast
from fatigue_udfs.results import Result, drawn, frame_of

if TYPE_CHECKING:
    import pandas as pd

    from fatigue_udfs.report import Chart

DISTANCE, DRIVING_TIME = "(distance)", "(driving time)"
"""The names of the two measures of wear that are no context."""


@dataclass(frozen=True)
class Interval:
    """An estimate, and its two-sided likelihood-ratio interval."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class WearMeasure:
    """How well a measure of wear explains when, and on which vehicles, the parts failed.

    `behind` is its log-likelihood's distance below the best one's. `support` is its share of the
    likelihood of all that it is ranked with.
    """

    measure: str
    exponent: float | None
    distribution: str
    log_likelihood: float
    behind: float
    support: float


@dataclass(frozen=True)
class FittedLife:
    """The part's life in `unit`: that of a context's pseudo-damage, km or h.

    `shape` is a Weibull's shape, or the standard deviation of a log-normal's natural logarithm.
    `scale` is the characteristic life, or the median. `percentiles` has the lives by which 1, 10
    and 50% have failed, and `percentiles_km` the same on the vehicle of median severity.
    `fit_probability` is the p-value of a test of the distribution, if there are enough failures.
    """

    measure: str
    unit: str
    distribution: str
    shape: Interval
    scale: Interval
    percentiles: dict[int, Interval]
    percentiles_km: dict[int, Interval]
    fit_probability: float | None


@dataclass(frozen=True)
class VehicleRisk:
    """A vehicle that still has its first part.

    `wear` is in the life's unit, and `failed_share` is the share of parts that fail before that
    wear. `risk` is the probability of a failure within the forecast's months, or None if the
    vehicle's rate of use is unknown.
    """

    vehicle_id: str
    distance_km: float | None
    wear: float
    failed_share: float
    risk: float | None


@dataclass(frozen=True)
class FieldResult(Result):
    """The life that the failures show, their likely cause, and what to expect next.

    Attributes
    ----------
    failures, run_outs
        How many first parts the fit has of each.
    as_of
        The last day of driving that was used, from which the forecast counts.
    confidence
        Of every interval, two-sided.
    life
        The fitted distribution.
    ranking
        Every context, distance and driving time, the best explanation first.
    exponents
        The fitted context's load case at other exponents, the best first.
    forecast
        Expected failures up to the end of each month. Empty with no rate of use.
    vehicles
        The survivors, in the order in which to inspect them.
    left_out
        The withdrawals and rejected signals that it goes without.

    Examples
    --------
    >>> from fatigue_udfs.life import analyse_failures
    >>> found = analyse_failures("demo/lake", "conf/demo_failures.csv")
    >>> found.failures + found.run_outs
    44
    """

    failures: int
    run_outs: int
    as_of: date | None
    confidence: float
    life: FittedLife
    ranking: list[WearMeasure]
    exponents: list[WearMeasure]
    forecast: list[Forecast]
    vehicles: list[VehicleRisk]
    left_out: tuple[str, ...] = ()

    def to_frame(self) -> "pd.DataFrame":
        """The vehicles whose part survives, in the order to inspect them."""
        return frame_of(self.vehicles, "vehicle_id")

    def plot(self) -> "Chart":
        """The forecast of failures, and how well each measure explains those so far."""
        return drawn("answers", "plot_failures", self)

    def _heading(self) -> list[str]:
        return [
            f"{self.failures:,} parts failed and {self.run_outs:,} are run-outs. The life is "
            f"fitted on {self.life.measure}."
        ]
