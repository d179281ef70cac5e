"""A life distribution from a table of failures and survivors, with no lake."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.life.field.censored import FAMILIES, Family, fit_censored
from fatigue_udfs.life.field.result import Interval
from fatigue_udfs.life.lab_tables import column_with, tested_parts
from fatigue_udfs.results import Result
from fatigue_udfs.spreadsheets import read_sheet
from fatigue_udfs.storage.locations import StrPath

_FORM = (
    "Give a row for each part, or a count of like ones, with its hours, km, miles or cycles and "
    "whether it failed. List the survivors too."
)
_LIFE_WORDS = ("hours", "km", "kilometres", "kilometers", "miles", "distance", "mileage", "cycles")


@dataclass(frozen=True)
class TableLife(Result):
    """Lives are in the unit of the column `measure`. `percentiles` are by percent failed."""

    failures: int
    run_outs: int
    measure: str
    distribution: str
    confidence: float
    shape: Interval
    scale: Interval
    percentiles: dict[int, Interval]

    def to_frame(self) -> pd.DataFrame:
        """The parameters and the percentiles, with their intervals."""
        lives = {f"{percent}% failed": life for percent, life in self.percentiles.items()}
        rows = {"shape": self.shape, "scale": self.scale, **lives}
        return pd.DataFrame(map(vars, rows.values()), list(rows))

    @property
    def summary(self) -> str:
        """What was fitted."""
        return (
            f"{self.failures:,} parts failed and {self.run_outs:,} are run-outs. A "
            f'{self.distribution} life in "{self.measure}", with {self.confidence:.0%} intervals.'
        )

    def _heading(self) -> list[str]:
        return [self.summary]


def fit_lives(
    path: StrPath,
    *,
    distribution: Family | None = None,
    confidence: float = 0.9,
    life: str | None = None,
) -> TableLife:
    """Fit a life to a table of failures and survivors, with no lake.

    Parameters
    ----------
    path
        CSV or .xlsx, with each part's life so far, whether it failed, and perhaps a `count`.
    distribution
        "weibull" or "lognormal". The default is Weibull, unless the other fits clearly better.
    confidence
        Of the two-sided intervals.
    life
        The column of lives, if its name does not tell.

    Returns
    -------
    TableLife
        Shape, scale and percentiles, with likelihood-ratio intervals.

    Examples
    --------
    >>> fit_lives("conf/demo_tests.csv").run_outs
    2
    """
    if not 0 < confidence < 1:
        raise ConfigError(f"The confidence is {confidence:g}: give one between 0 and 1.")
    sheet = read_sheet(path, _FORM)
    if not (column := column_with(sheet, _LIFE_WORDS, life, "life")):
        raise sheet.error("no column is named as a life: name one with --life, or give --lake")
    parts = tested_parts(sheet, {"life": column}, "life")
    lives, failed = parts["life"].to_numpy(float), parts["failed"].to_numpy(bool)
    if len(set(lives[failed])) < 2:
        raise sheet.error("a life needs failures at two different values")
    try:
        fits = [
            fit_censored(lives, failed, each)
            for each in ([distribution] if distribution else FAMILIES)
        ]
    except DataError as error:
        raise sheet.error(str(error)) from None
    fit = max(fits, key=lambda each: each.log_likelihood + 2 * (each.family == "weibull"))
    contour = fit.contour(confidence)

    def interval(quantity: Callable[[FloatArray], float]) -> Interval:
        values = list(map(quantity, contour))
        return Interval(quantity(fit.peak), min(values), max(values))

    percentiles = {p: interval(partial(fit.quantile, share=p / 100)) for p in (1, 10, 50)}
    return TableLife(
        int(failed.sum()), int((~failed).sum()), column, fit.family, confidence,
        interval(fit.shape), interval(fit.scale), percentiles,
    )  # fmt: skip
