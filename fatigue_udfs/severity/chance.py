"""Separating chance from severity in one context.

A short record's log magnitude is its driver's, plus noise, less a bias. Three facts take it apart:

- A vehicle's typical journey is nearly free of rare events, so it ranks drivers after few journeys.
- Two halves of a record share the driver and not the noise. On long records, that shows how the
  magnitude follows the typical journey, and how much drivers differ beyond it.
- Damage per kilometre has no bias at any length, so the fleet's total gives the level.

Halves of a record share its season and its routes too, so what `drift` adds to the noise is put in.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.severity.drift import USUAL_DRIFT, over_independent
from fatigue_udfs.severity.drivers import effective_size
from fatigue_udfs.severity.journeys import Records

FEWEST_SPLIT = 10
"""So many vehicles must have journeys in both halves."""

_SCATTER_KM, _LEVEL_KM = 300.0, 10_000.0  # a record of this length has half the weight in each
_LEAST_SHARE = 0.05  # of the recorded variance, which is taken to be the drivers' in any case
_STEADY_JOURNEYS = 10
DESIGN_DEVIATIONS = 3.3  # how far out the drivers lie who decide a design
_TRIP_NOISE = 0.5  # a trip fixes the road mix, whose share of the noise journeys do not show


@dataclass(frozen=True, eq=False)
class Separation:
    """Drivers' log magnitudes in one context, less the scatter that short records add.

    They have this `mean` and `variance`. Each vehicle has a best `estimate`, whose `uncertainty`
    is a variance. `chance_share` is the noise's share of the variance between records, and
    `long_noise` its variance in the fleet's longer records, of `long_km`. `error` is the standard
    error that chance adds to a log design strength. A record's damage has a squared CoV of
    `cov2_km` over its distance, if its journeys are independent. They follow each other with this
    `drift`, are `journey_km` long, and their log intensities have the variance `journey_noise`.
    """

    mean: float
    variance: float
    estimate: FloatArray
    uncertainty: FloatArray
    chance_share: float
    long_km: float
    long_noise: float
    error: float
    cov2_km: float
    drift: float
    journey_km: float
    journey_noise: float


def record_noise(chance: Mapping[str, float], exponent: float, km: FloatArray) -> FloatArray:
    """The variance of log damage over so many km in a row, from the numbers of a `Separation`."""
    drift = USUAL_DRIFT if np.isnan(chance["drift"]) else chance["drift"]
    journeys = np.maximum(km / chance["journey_km"], 1)
    drifting = exponent**2 * chance["journey_noise"] * (journeys**drift - 1) / journeys
    return np.asarray(np.log1p(chance["cov2_km"] / km) + drifting)


def _basis(km: FloatArray, among: FloatArray) -> FloatArray:
    """A line in log distance, or a parabola for a large fleet, over the range of `among`."""
    logs = np.log(among)
    degree = 0 if logs.std() < 0.2 else 1 if len(logs) < 100 else 2
    at = np.clip(np.log(km), *np.quantile(logs, [0.02, 0.98])) - logs.mean()
    return np.vander(at, degree + 1)


def noise_at(km: FloatArray, record_km: FloatArray, noises: FloatArray) -> FloatArray:
    """The noise of records of each length, by a gamma regression on the records' own noises."""
    basis, noises = _basis(record_km, record_km), noises + 1e-6 * noises.mean() + 1e-18
    solver, logs = np.linalg.pinv(basis), np.full(len(noises), np.log(noises.mean()))
    for _ in range(40):
        step = basis @ (solver @ (noises * np.exp(-logs) - 1))
        logs += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-3:
            break
    return np.asarray(np.exp(_basis(km, record_km) @ (solver @ logs)))


def typical_noise(records: Records) -> tuple[FloatArray, FloatArray]:
    """The variance of each typical intensity, by the fleet's journeys and by the vehicle's own."""
    freedom = np.clip(records.journeys - 1, 0, _STEADY_JOURNEYS)
    pooled = np.nan_to_num(records.scatter) @ freedom / max(freedom.sum(), 1)
    weight = np.maximum(records.weight, 0.01)
    return pooled / weight, np.where(np.isnan(records.scatter), pooled, records.scatter) / weight


def _precise(squares: FloatArray, noise: FloatArray, base: FloatArray, floor: float) -> FloatArray:
    """Weights that estimate best the real part of the variance behind these squares."""
    weights = base
    for _ in range(4):
        variance = max(np.average(squares - noise, weights=weights), floor)
        weights = base / (variance + noise) ** 2
    return np.asarray(weights / weights.sum())


def _level(
    recorded: FloatArray, predicted: FloatArray, spread: FloatArray, weights: FloatArray, m: float
) -> tuple[float, FloatArray]:
    """The shift at which log-normal predictions do the recorded damage, and each one's surplus."""
    logs = m * recorded, m * predicted + m**2 * spread / 2
    seen, expected = (weights * np.exp(each - each.max()) for each in logs)
    shift = logs[0].max() - logs[1].max() + np.log(seen.sum() / expected.sum())
    return float(shift / m), seen / seen.sum() - expected / expected.sum()


def separate(
    recorded: FloatArray,
    records: Records,
    exponent: float,
    lifetime_km: float,
    market: FloatArray,
    drift: float,
    trip_km: FloatArray | None = None,
) -> Separation | None:
    """Separate the recorded log magnitudes of vehicles with these records; None if too few split.

    `market` has the vehicles' weights, of sum 1. An unknown `drift` is NaN, and takes nothing out.
    `trip_km` is for magnitudes that were put on a trip:
    the length of a record of the vehicle's own road mix that would be as noisy as each.
    """
    split = np.isfinite(records.halves).all(axis=1)
    if split.sum() < FEWEST_SPLIT:
        return None
    own_km = np.where(
        records.distance_km > 0, records.distance_km, records.distance_km[split].min()
    )
    km, differences = own_km if trip_km is None else trip_km, np.diff(records.halves)[:, 0] ** 2 / 4
    long_km = float(np.quantile(km, 0.9))
    curve = noise_at(np.append(km, long_km), own_km[split], differences[split])
    noise, long_noise = curve[:-1], float(curve[-1])
    if trip_km is None:  # the mean of the halves, whose noise is known, stands for the whole
        y = recorded - np.where(split, records.intensity - records.halves.mean(axis=1), 0)
        y_noise = np.where(split, differences, noise)
    else:
        y, y_noise = recorded, _TRIP_NOISE * noise

    # Drift moves all of a record's journeys together, and so adds alike to every noise.
    z_noise, z_own = typical_noise(records)
    journey_noise = float(np.median(z_noise * records.journeys))
    drifting = z_noise * (over_independent(records.journeys, np.nan_to_num(drift)) - 1)
    noise, y_noise, z_noise, z_own = (each + drifting for each in (noise, y_noise, z_noise, z_own))

    # The typical journey, z, from every vehicle.
    z = np.where(
        np.isfinite(records.typical), records.typical, y - np.nanmedian(y - records.typical)
    )
    z = z - market @ z
    floor = _LEAST_SHARE * float(market @ z**2) + 1e-12
    z_weights = _precise(z**2, z_noise, market, floor)
    z_variance = max(float(z_weights @ (z**2 - z_own)), floor)

    # The magnitude is a slope times z plus a rest, which long records show.
    basis, roots = _basis(km, km), 1 / np.sqrt(noise + np.median(noise))
    y = y - basis @ np.linalg.lstsq(basis * roots[:, None], (y - z) * roots)[0]
    base = market * km / (km + _SCATTER_KM)
    w = _precise((y - z) ** 2, noise, base, 0.25 * z_variance)
    y_long, z_long, size = y - w @ y, z - w @ z, effective_size(w)
    z_long_variance = max(float(w @ (z_long**2 - z_own)), floor)
    slope = float(np.clip(w @ (y_long * z_long - z_own) / z_long_variance, 0, 1.5))
    slope += (1 - slope) * 10 / (size + 10) * (slope < 1)  # few records must not flatten it
    rest, shared = y_long - slope * z_long, slope * (2 - slope)
    squares = rest**2 * size / max(size - 2, 1) - (y_noise - shared * z_own)
    rest_variance = max(float(w @ squares), 0.0)
    variance = max(slope**2 * z_variance + rest_variance, _LEAST_SHARE * float(w @ y_long**2))

    # Each vehicle: both parts, each shrunk by its own noise.
    z_kept = z_variance / (z_variance + z_noise)
    rest_noise = np.maximum(
        np.maximum(noise, (3 * noise + y_noise) / 4) - shared * z_noise, noise / 10
    )
    rest_kept = rest_variance / (rest_variance + rest_noise)
    by_typical, typical_doubt = slope * z_kept * z, slope**2 * z_variance * (1 - z_kept)

    # The level. Where z is steady it is divided out, so that one severe driver does not set it.
    divided = slope * z_kept * (records.journeys >= _STEADY_JOURNEYS)
    weights = market * km / (km + _LEVEL_KM) * np.exp(-exponent * divided * z)
    unbiased = recorded + exponent * divided * z_noise
    mean, surplus = _level(unbiased, by_typical, typical_doubt + rest_variance, weights, exponent)

    on_variance = w * (squares - w @ squares)
    on_variance += (
        2 * slope * z_variance / z_long_variance * w * (rest * z_long - (1 - slope) * z_own)
    )
    influence = surplus / exponent + DESIGN_DEVIATIONS * on_variance / (2 * np.sqrt(variance))
    lasting = long_noise * min(long_km / lifetime_km, 1.0)  # the chance that a whole life keeps
    mean -= exponent * lasting / 2
    return Separation(
        mean=mean,
        variance=variance + lasting,
        estimate=mean + by_typical + rest_kept * rest,
        uncertainty=typical_doubt + rest_variance * (1 - rest_kept),
        chance_share=float(market @ noise / (market @ noise + variance)),
        long_km=long_km,
        long_noise=long_noise,
        error=float(np.linalg.norm(influence)),
        cov2_km=float(np.expm1(exponent**2 * long_noise) * long_km),
        drift=drift,
        journey_km=float(own_km.sum() / max(records.journeys.sum(), 1)),
        journey_noise=journey_noise,
    )
