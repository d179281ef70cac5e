"""From recorded magnitudes to the drivers behind them: faults out, chance out, weights on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import BoolArray, FloatArray
from fatigue_udfs.config.fit import Severity
from fatigue_udfs.progress import with_progress_ahead
from fatigue_udfs.severity.chance import DESIGN_DEVIATIONS, Separation, separate
from fatigue_udfs.severity.drivers import Drivers, effective_size
from fatigue_udfs.severity.evidence import Evidence, logarithms
from fatigue_udfs.severity.journeys import JourneySums
from fatigue_udfs.severity.magnitudes import Magnitudes
from fatigue_udfs.severity.market import Market
from fatigue_udfs.severity.screening import Fault

CORRECTED, CAUTIOUS_BOUND, TOO_SHORT, UNCORRECTED = (
    "corrected",
    "cautious_bound",
    "too_short",
    "uncorrected",
)

_SHARPNESS = 4  # a record that settles 84% of its driver has half the weight in the law's shape
_CAUTIOUS_ERROR = 0.03
_MOST_UNSETTLED = 0.3  # of a driver, by the longer records: beyond it, noise shapes the law
_FULL_LENGTH = 0.7  # of the median record
_RARE_EVENT_KM = 1000.0  # shorter records may not have met their share of rare events


@dataclass(frozen=True, eq=False)
class Population:
    """Drivers, as the model is fitted to them and as each vehicle is best estimated.

    `uncertainty` has the variances of the log `estimates`. `plain` has the recorded magnitudes, if
    some context's bound must not be below theirs. `chance` has a row per context: its `treatment`,
    and the numbers of a `Separation`. `reliability` is the share of each driver that its record
    settles.
    """

    magnitudes: Magnitudes
    drivers: Drivers
    estimates: pd.DataFrame
    uncertainty: FloatArray
    chance: pd.DataFrame
    reliability: FloatArray
    market: Market
    plain: Drivers | None = None

    def sample_with(self, distance_factor: float) -> tuple[float, float]:
        """The drivers' effective number and blur, if each had driven so many times as far."""
        odds = self.reliability * distance_factor
        settled = odds / (odds + 1 - self.reliability)
        weights = self.market.weights(self.estimates.index, settled**_SHARPNESS)
        return effective_size(weights), float(weights @ (1 - settled))


def _cells(table: pd.DataFrame, faults: Sequence[Fault], scope: str) -> BoolArray:
    cells = np.zeros(table.shape, bool)
    for fault in (f for f in faults if f.scope == scope and f.vehicle_id in table.index):
        cells[table.index.get_loc(fault.vehicle_id), table.columns.isin(fault.contexts)] = True
    return cells


def _sound_logs(
    magnitudes: Magnitudes, faults: Sequence[Fault], journeys: JourneySums | None
) -> tuple[FloatArray, BoolArray]:
    """Log magnitudes with NaN for what is faulty, and the cells that lose their peak journey."""
    table = magnitudes.table
    logs, spiked = logarithms(table), _cells(table, faults, "journey")
    for k in np.flatnonzero(spiked.any(axis=0)).tolist():
        assert journeys
        rows = journeys.vehicles.get_indexer(table.index)
        whole, less = (journeys.records(table.columns[k], rows, x) for x in (False, spiked[:, k]))
        # Cycles between journeys hold the spike too, so the other journeys are summed afresh.
        afresh = less.intensity + np.nanmedian(logs[:, k] - whole.intensity)
        logs[spiked[:, k], k] = np.nan if magnitudes.trip_km is not None else afresh[spiked[:, k]]
    logs[_cells(table, faults, "record")] = np.nan
    return logs, spiked


def _filled(values: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each NaN as the vehicle's other contexts predict it, and the variances of doing so."""
    missing, values = np.isnan(values), values.copy()
    doubt = np.zeros_like(values)
    if missing.any():
        centre = np.ma.average(np.ma.masked_invalid(values), 0, weights).data
        covariance = np.atleast_2d(np.cov(np.where(missing, centre, values).T, aweights=weights))
        covariance += 0.05 * np.diag(covariance.diagonal()) + 1e-18 * np.eye(len(centre))
        for i in np.flatnonzero(missing.any(axis=1)):
            lacks, has = missing[i], ~missing[i]
            slopes = np.linalg.solve(covariance[np.ix_(has, has)], covariance[np.ix_(has, lacks)])
            values[i, lacks] = centre[lacks] + (values[i, has] - centre[has]) @ slopes
            explained = (slopes * covariance[np.ix_(has, lacks)]).sum(axis=0)
            doubt[i, lacks] = covariance.diagonal()[lacks] - explained
    return values, doubt


def _moments(values: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's weighted mean and standard deviation, leaving out NaN."""
    shares = weights[:, None] * np.isfinite(values)
    means = np.average(np.nan_to_num(values), 0, shares)
    return means, np.sqrt(np.average(np.nan_to_num(values - means) ** 2, 0, shares))


def _with_moments(
    values: FloatArray, weights: FloatArray, means: FloatArray, stds: FloatArray
) -> FloatArray:
    values = _filled(values, weights)[0]
    own_means, own_stds = _moments(values, weights)
    return np.asarray(means + (values - own_means) * stds / np.maximum(own_stds, 1e-300))


def _treatment(separation: Separation | None, fleet_km: float, lifetime_km: float) -> str:
    """The correction trusts that the fleet has met a fair share of the rare events."""
    if not separation:
        return UNCORRECTED
    unsettled = np.quantile(separation.uncertainty, 0.25) / separation.variance
    if unsettled > _MOST_UNSETTLED or separation.long_noise > separation.variance:
        return TOO_SHORT
    unsure = fleet_km < lifetime_km or separation.error > _CAUTIOUS_ERROR
    return CAUTIOUS_BOUND if unsure and separation.long_km < _RARE_EVENT_KM else CORRECTED


def _by_length(magnitudes: Magnitudes) -> FloatArray:
    """Weights for records at face value, so that a few kilometres beside hundreds set nothing."""
    assert magnitudes.distance_km is not None  # there are journeys
    km = magnitudes.distance_km[magnitudes.table.index].to_numpy(float)
    return np.asarray(np.minimum(km / (_FULL_LENGTH * np.median(km)), 1) ** 2)


def _without(magnitudes: Magnitudes, reasons: Mapping[str, str]) -> Magnitudes:
    left_out = dict(sorted({**reasons, **magnitudes.left_out}.items()))
    return replace(magnitudes, table=magnitudes.table.drop(index=list(reasons)), left_out=left_out)


def usable_vehicles(
    magnitudes: Magnitudes, faults: Sequence[Fault], evidence: Evidence, settings: Severity
) -> Magnitudes:
    """Leave out the vehicles with no sound context, and those that the market does not have."""
    vehicles = magnitudes.table.index
    lost = np.isnan(_sound_logs(magnitudes, faults, evidence.journeys)[0]).all(axis=1)
    reasons = dict.fromkeys(
        vehicles[np.flatnonzero(lost)], "with every context left out, as the findings say"
    )
    return _without(
        magnitudes, Market(settings.market, evidence.attributes).outside(vehicles) | reasons
    )


def population(
    magnitudes: Magnitudes, faults: Sequence[Fault], evidence: Evidence, settings: Severity
) -> Population:
    """Estimate the drivers' true magnitudes from those that `usable_vehicles` recorded.

    Each vehicle's estimate is shrunk by its noise, so together they scatter too little. For the
    fit they are stretched back, and those with the surest records weigh most.
    """
    table, journeys, life_km = magnitudes.table, evidence.journeys, magnitudes.lifetime_km
    market = Market(settings.market, evidence.attributes)
    shares, (logs, spiked) = market.weights(table.index), _sound_logs(magnitudes, faults, journeys)
    estimates, doubt, separations = logs.copy(), np.zeros_like(logs), list[Separation | None]()
    for k, context in enumerate(with_progress_ahead(table.columns, "contexts")):
        sound, separation = np.isfinite(logs[:, k]), None
        if journeys and life_km and settings.corrects:
            rows = journeys.vehicles.get_indexer(table.index[sound])
            trip = magnitudes.trip_km
            separation = separate(
                logs[sound, k],
                journeys.records(context, rows, spiked[sound, k]),
                journeys.exponents[context],
                life_km,
                shares[sound] / shares[sound].sum(),
                journeys.drift(context, rows),
                None if trip is None else trip[context][table.index[sound]].to_numpy(),
            )
        separations.append(separation)
        if separation:
            estimates[sound, k], doubt[sound, k] = separation.estimate, separation.uncertainty
    names = [f.name for f in fields(Separation) if f.type is float]
    chance = pd.DataFrame(
        [{n: getattr(separation, n, np.nan) for n in names} for separation in separations],
        table.columns,
    )
    fleet_km = 0 if magnitudes.distance_km is None else magnitudes.distance_km[table.index].sum()
    chance["treatment"] = [
        _treatment(separation, fleet_km, life_km or 0) for separation in separations
    ]
    corrected = chance["treatment"].isin([CORRECTED, CAUTIOUS_BOUND]).to_numpy()
    mean, std = chance["mean"].to_numpy(), np.sqrt(chance["variance"].to_numpy())
    settled = np.clip(1 - doubt / std**2, 0.01, 1)
    reliability = settled[:, corrected].mean(axis=1) if corrected.any() else np.ones(len(table))
    plain_weights = (
        market.weights(table.index, _by_length(magnitudes)) if any(separations) else shares
    )
    weights = (
        market.weights(table.index, reliability**_SHARPNESS) if corrected.any() else plain_weights
    )

    # Where records are too short, they stay as recorded, but never milder than the correction.
    plain_mean, plain_std = _moments(logs, plain_weights)
    lift = np.nan_to_num(mean - plain_mean + DESIGN_DEVIATIONS * (std - plain_std)).clip(0)
    shapes = np.where(corrected, (estimates - mean) / np.sqrt(settled), logs)
    moments = np.where(corrected, [mean, std], [plain_mean + lift, plain_std])
    drivers = plain = Drivers(table, plain_weights)
    if np.isnan(logs).any() or spiked.any():
        drivers = plain = plain.with_values(
            np.exp(_with_moments(logs, plain_weights, plain_mean, plain_std))
        )
    if any(separations):
        drivers = Drivers(table, weights, blur=float(weights @ (1 - reliability))).with_values(
            np.exp(_with_moments(shapes, weights, *moments))
        )
    estimates, guessed = _filled(estimates, shares)
    cautious = chance["treatment"].isin([CAUTIOUS_BOUND, TOO_SHORT]).any()
    return Population(
        magnitudes,
        drivers,
        plain.with_values(np.exp(estimates)).table
        if any(separations) or guessed.any()
        else plain.table,
        doubt + guessed,
        chance,
        reliability,
        market,
        plain if cautious else None,
    )
