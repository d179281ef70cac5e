"""From a table of failures and a lake to a life, a cause, a forecast and a list to inspect."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from datetime import date
from functools import partial

import numpy as np
from scipy import special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, DataError, first_few, suggestion
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.snapshot import AnyLake, snapshot_of
from fatigue_udfs.lake.units import channel_units, context_units
from fatigue_udfs.life.field.causes import MeasureFits, explain, exponent_factors
from fatigue_udfs.life.field.censored import FAMILIES, CensoredFit, Family
from fatigue_udfs.life.field.exposure import Exposure, exposure_of
from fatigue_udfs.life.field.forecast import Forecast, fit_probability, forecast, risks
from fatigue_udfs.life.field.histories import KM, Histories
from fatigue_udfs.life.field.result import (
    DISTANCE,
    DRIVING_TIME,
    FieldResult,
    FittedLife,
    Interval,
    VehicleRisk,
    WearMeasure,
)
from fatigue_udfs.life.field.table import FieldReport, read_reports
from fatigue_udfs.life.recent_use import RECENT_DAYS
from fatigue_udfs.storage.locations import StrPath

log = logging.getLogger(__name__)

PLAUSIBLE = 3.0
"""A model that is less than this far behind in log-likelihood, a ratio of 20, is not ruled out."""

_DAYS_PER_MONTH = 365.25 / 12
_USUAL_KM_PER_MONTH = 1000.0


def _ranked(fits: Mapping[tuple[str, float | None], MeasureFits | None]) -> list[WearMeasure]:
    fitted = {key: each for key, each in fits.items() if each}
    logs = np.array([each.log_likelihood for each in fitted.values()])
    shares = special.softmax(logs) if len(logs) else logs
    causes = [
        WearMeasure(
            *key,
            each.fits[0].family,
            float(log_likelihood),
            float(logs.max() - log_likelihood),
            float(share),
        )
        for (key, each), log_likelihood, share in zip(fitted.items(), logs, shares, strict=True)
    ]
    return sorted(causes, key=lambda cause: round(cause.behind, 6))


def _life(
    fit: CensoredFit, fleet: Exposure, column: int, measure: str, unit: str, confidence: float
) -> FittedLife:
    contour = fit.contour(confidence)

    def interval(quantity: Callable[[FloatArray], float]) -> Interval:
        values = list(map(quantity, contour))
        return Interval(quantity(fit.peak), min(values), max(values))

    lives = {p: interval(partial(fit.quantile, share=p / 100)) for p in (1, 10, 50)}
    per_km = fleet.per_km[fleet.per_km[:, column] > 0, column]
    in_km = {
        percent: Interval(*(np.array(astuple(life)) / np.median(per_km)).tolist())
        for percent, life in lives.items()
        if len(per_km)
    }
    tested = fit_probability(fit, fleet.life[:, column], fleet.failed)
    shape, scale = interval(fit.shape), interval(fit.scale)
    return FittedLife(measure, unit, fit.family, shape, scale, lives, in_km, tested)


def _warn(fit: CensoredFit, fleet: Exposure, column: int, life: FittedLife) -> None:
    if (count := int(fleet.failed.sum())) < 10:
        log.warning("With only %d failures, the cause is a guess and intervals are rough.", count)
    if life.fit_probability is not None and life.fit_probability < 0.01:
        log.warning(
            "The failures do not follow a %s life (p = %.1g), so the forecast may be far off. "
            "Look for a weak batch, or for two kinds of failure in the table.",
            *(life.distribution, life.fit_probability),
        )
    whole, before = (fit.hazard(fit.peak, x[:, column]) for x in (fleet.life, fleet.before_quiet))
    if (missing := float(np.sum(whole - before))) > 5:
        log.warning(
            "About %.0f failures were to be expected after the table's last one. If the table is "
            "older than the lake, the life here is too long: give its last day to --until.",
            missing,
        )


def _vehicles(
    fit: CensoredFit, fleet: Exposure, column: int, per_month: FloatArray, months: int
) -> list[VehicleRisk]:
    """The survivors by risk. One with no rate of use is placed as if it had a usual one."""
    now, known = fleet.now[:, column], np.isfinite(per_month)
    usual = np.nan_to_num(_USUAL_KM_PER_MONTH * fleet.per_km[:, column], nan=0.0)
    chances = risks(fit, fit.peak, now, months * np.where(known, per_month, usual))
    shares = -np.expm1(-fit.hazard(fit.peak, now))
    return [
        VehicleRisk(
            fleet.vehicles[k],
            float(fleet.now[k, KM]) or None,
            float(now[k]),
            float(shares[k]),
            float(chances[k]) if known[k] else None,
        )
        for k in np.lexsort((-now, -chances))
        if not fleet.replaced[k]
    ]


def _forecasts(
    fits: Sequence[CensoredFit],
    fleet: Exposure,
    column: int,
    per_month: FloatArray,
    months: int,
    confidence: float,
) -> list[Forecast]:
    for lacking, reason in (
        (np.isnan(per_month), "have no dated driving"),
        (per_month == 0, f"have not been driven in the last {RECENT_DAYS} days"),
    ):
        if names := [fleet.vehicles[k] for k in np.flatnonzero(lacking & ~fleet.replaced)]:
            log.warning(
                "%d survivors %s, so no failure of theirs is forecast (%s). If they are in use, "
                "give --km-per-month.",
                *(len(names), reason, first_few(names)),
            )
    if np.isnan(per_month).all():
        return []
    rivals = [fit for fit in fits if fits[0].log_likelihood - fit.log_likelihood < PLAUSIBLE]
    state = fleet.now[:, column], np.nan_to_num(per_month), fleet.replaced
    return [forecast(rivals, *state, month, confidence) for month in range(1, months + 1)]


def _check(months: int, confidence: float, km_per_month: float | None, family: str | None) -> None:
    if not 1 <= months <= 120:
        raise ConfigError(f"The forecast is for {months} months: give 1 to 120.")
    if not 0.5 <= confidence <= 0.999:
        raise ConfigError(f"The confidence is {confidence:g}: give 0.5 to 0.999, such as 0.9.")
    if km_per_month is not None and not 0 < km_per_month < math.inf:
        raise ConfigError(f"The distance is {km_per_month:g} km a month: give a positive one.")
    if family and family not in FAMILIES:
        raise ConfigError(f'There is no distribution "{family}". {suggestion(family, FAMILIES)}')


def _warn_of_coarse_dates(fleet: Exposure, column: int, reports: Sequence[FieldReport]) -> None:
    share = float(np.median(fleet.rate[fleet.failed, column] / fleet.life[fleet.failed, column]))
    if share > 0.1 and any(each.failed and each.distance_km is None for each in reports):
        log.warning(
            "A failure is placed at the end of its day, and a day is %.0f%% of these lives, so "
            "they may be that much too long. Give distances too.",
            100 * min(share, 1),
        )


def analyse_failures(
    lake: AnyLake,
    failures: StrPath,
    *,
    months: int = 6,
    confidence: float = 0.9,
    context: str | None = None,
    distribution: Family | None = None,
    until: date | None = None,
    km_per_month: float | None = None,
) -> FieldResult:
    """Fit a part's life to its failures in service, find their cause, and forecast the next ones.

    Parameters
    ----------
    lake
        The fleet's lake. A vehicle with no failure in the table is a run-out.
    failures
        A CSV file with the columns vehicle_id, and date or distance_km.
    months
        How far to forecast.
    confidence
        Of every interval, two-sided.
    context
        The context to fit the life on, or "distance". By default, the best explanation.
    distribution
        "weibull" or "lognormal". By default, the likelier.
    until
        The last day for which the table is complete. Later driving and failures are not used.
    km_per_month
        Every vehicle's future use. By default, each goes on as in its last 90 days.

    Returns
    -------
    FieldResult

    Raises
    ------
    DataError
        If the table cannot be read, or fewer than two failures can be placed in the recordings.

    Examples
    --------
    >>> result = analyse_failures("demo/lake", "conf/demo_failures.csv")  # doctest: +SKIP
    >>> result.ranking[0].measure, result.vehicles[0].vehicle_id  # doctest: +SKIP
    """
    _check(months, confidence, km_per_month, distribution)
    lake = snapshot_of(lake)
    histories, families = Histories(lake), [distribution] if distribution else FAMILIES
    exponents: dict[str, float | None] = {DISTANCE: None, DRIVING_TIME: None, **histories.exponents}
    context = DISTANCE if context == "distance" and context not in exponents else context
    if context and context not in exponents:
        raise ConfigError(f'{lake} has no context "{context}". {suggestion(context, exponents)}')
    if until and not histories.last_day:
        raise ConfigError(f"{lake} has no dated driving, so --until cannot apply: leave it out.")
    as_of = min(filter(None, [histories.last_day, until]), default=None)
    reports = read_reports(failures, set(histories.vehicles), lake.config.counting.day_timezone)
    try:
        fleet = exposure_of(histories, reports, as_of, backdated=bool(until))
    except DataError as error:
        raise DataError(f"{failures}: {error}") from None
    fits_by_measure = {
        key: explain(lives, rates, fleet.failed, families)
        for key, lives, rates in zip(exponents.items(), fleet.life.T, fleet.rate.T, strict=True)
    }
    ranking = _ranked(fits_by_measure)
    measure = context or (ranking[0].measure if ranking else DISTANCE)
    if not (chosen := fits_by_measure[measure, exponents[measure]]):
        raise DataError(
            f"{failures}: no life can be fitted on {measure}, as the failures all came at the "
            "same value of it, or one came at 0. Add failures, or give their distances."
        )
    if unfit := first_few(name for (name, m), each in fits_by_measure.items() if m and not each):
        log.warning("Not ranked, as a part failed at no damage, or all at the same: %s.", unfit)
    column, fit, exponent = list(exponents).index(measure), chosen.fits[0], exponents[measure]
    unit, others = "km" if measure == DISTANCE else "h", {}
    if exponent:
        load = context_units(lake.config, channel_units(lake)).get(measure) or "load"
        unit = f"{load}^{exponent:g}" if load.isalpha() else f"({load})^{exponent:g}"
        others = exponent_factors(lake, measure, fleet.vehicles)
    lives, rates = fleet.life[:, column], fleet.rate[:, column]
    life = _life(fit, fleet, column, measure, unit, confidence)
    _warn(fit, fleet, column, life)
    _warn_of_coarse_dates(fleet, column, reports)
    per_month = (km_per_month * fleet.per_km if km_per_month else _DAYS_PER_MONTH * fleet.per_day)[
        :, column
    ]
    by_exponent: dict[tuple[str, float | None], MeasureFits | None] = {
        (measure, m): explain(factors * lives, factors * rates, fleet.failed, families)
        for m, factors in others.items()
    }
    return FieldResult(
        int(fleet.failed.sum()),
        int((~fleet.failed).sum()),
        as_of,
        confidence,
        life,
        ranking,
        _ranked(by_exponent),
        _forecasts(chosen.fits, fleet, column, per_month, months, confidence),
        _vehicles(fit, fleet, column, per_month, months),
        note_left_out(lake),
    )
