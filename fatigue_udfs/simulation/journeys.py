"""Simulated journeys of drivers whose lifetime magnitudes have a known law.

A journey's ranges are Rayleigh, scaled by its driver, its channel, its road and its own luck. Now
and then it meets a rare large event. Only the damage of each journey is drawn, never a signal.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, signal, special, stats

from fatigue_udfs.arrays import FloatArray

ROADS = {"city": 1.0, "highway": 0.8, "rough": 1.4}
"""Each road's factor on the ranges."""

LIFETIME_KM = 250_000.0
_CYCLES_PER_KM, _RANGE_N = 100, 1000.0
_START = np.datetime64("2025-01-01T00:00", "us")
_LIVES = 20_000


def _labels(codes: Any, names: Iterable[str]) -> Any:
    return pd.Categorical.from_codes(codes, pd.Index(list(names)))


@dataclass(frozen=True, eq=False)
class SimulatedDrivers:
    """`groups` are shares of drivers, each with the SciPy law of their factor on every range.

    Sigmas are those of logarithms. A driver's road mix is Dirichlet with the parameters
    `road_mix`. An event's median range is `event_size` Rayleigh scales, on every channel at once.
    A driver's factor wanders by `drift_sigma`, and forgets itself in `drift_journeys`.
    """

    groups: tuple[tuple[float, Any], ...]
    channel_sigma: float = 0.04
    journey_sigma: float = 0.10
    journey_km: float = 25.0
    road_mix: tuple[float, ...] = (6.0, 6.0, 1.0)
    event_km: float = 300.0
    event_size: float = 8.0
    event_sigma: float = 0.2
    drift_sigma: float = 0.0
    drift_journeys: float = 20.0

    def _drift(self, journeys: int, seed: int) -> FloatArray:
        """A factor for each journey. It runs on from one vehicle to the next, like a season."""
        kept = math.exp(-1 / self.drift_journeys)
        steps = np.random.default_rng([seed, 1 << 20]).normal(0, self.drift_sigma, journeys + 1)
        return np.asarray(
            np.exp(
                signal.lfilter(
                    [math.sqrt(1 - kept**2)], [1, -kept], steps[1:], zi=kept * steps[:1]
                )[0]
            )
        )

    def _road_damage(self, exponent: float) -> FloatArray:
        """Each road's mean damage per kilometre without events, at a factor of 1."""
        moment = 2 ** (exponent / 2) * math.gamma(1 + exponent / 2)
        return np.asarray(_CYCLES_PER_KM * moment * np.array(list(ROADS.values())) ** exponent)

    def _events(self, counts: Any, exponent: float, rng: np.random.Generator) -> FloatArray:
        sizes = self.event_size * rng.lognormal(0, self.event_sigma, counts.sum())
        return np.bincount(
            np.arange(len(counts)).repeat(counts), sizes**exponent, len(counts)
        ).astype(float)

    def factors(self, vehicles: int, rng: np.random.Generator) -> FloatArray:
        """So many drivers' factors."""
        members = rng.choice(len(self.groups), vehicles, p=[share for share, _ in self.groups])
        drawn = np.array([law.rvs(vehicles, random_state=rng) for _, law in self.groups])
        return np.asarray(drawn[members, np.arange(vehicles)])

    def journeys(
        self,
        factors: FloatArray,
        distances_km: FloatArray,
        contexts: Mapping[str, tuple[str, float]],
        seed: int,
    ) -> pd.DataFrame:
        """Rows of `journey_damage`, with each one's `segment`, for contexts of (channel, exponent).

        Vehicle k is "car-k", has factor k and drives distance k, in two journeys a day.
        """
        rng = np.random.default_rng(seed)
        counts = np.maximum(rng.poisson(distances_km / self.journey_km), 1)
        owner = np.arange(len(counts)).repeat(counts)
        km = rng.lognormal(0, 0.7, len(owner))
        km *= (distances_km / np.bincount(owner, km))[owner]
        mixes = rng.dirichlet(self.road_mix, len(counts)).cumsum(axis=1)[owner, :-1]
        road = (rng.random((len(owner), 1)) > mixes).sum(axis=1)
        luck, met = (
            rng.lognormal(0, self.journey_sigma, len(owner)),
            rng.poisson(km / self.event_km),
        )
        luck = luck * self._drift(len(owner), seed) if self.drift_sigma else luck
        turn = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
        start = _START + (43_200 * turn + rng.integers(0, 30_000, len(owner))).astype("m8[s]")
        shared = {
            "vehicle_id": _labels(owner, map("car-{}".format, range(len(counts)))),
            "segment": _labels(road, ROADS),
            "start_time": pd.DatetimeIndex(start, tz="UTC"),
            "distance_km": km,
        }
        parts, channels = [], sorted({channel for channel, _ in contexts.values()})
        for k, (channel, m) in enumerate(contexts.values()):
            channel_rng = np.random.default_rng(
                [seed, channels.index(channel)]
            )  # one signal, any exponent
            scale = _RANGE_N * factors * channel_rng.lognormal(0, self.channel_sigma, len(counts))
            events = self._events(met, m, channel_rng)
            shape = _CYCLES_PER_KM * km / (math.gamma(1 + m) / math.gamma(1 + m / 2) ** 2 - 1)
            usual = self._road_damage(m)[road] * km * luck**m * rng.gamma(shape, 1 / shape)
            context = _labels(np.full(len(owner), k), contexts)
            damage = {"exponent": float(m), "pseudo_damage": scale[owner] ** m * (usual + events)}
            parts.append(pd.DataFrame({**shared, "context": context, **damage}))
        return pd.concat(parts, ignore_index=True)


@dataclass(frozen=True, eq=False)
class TrueLaw:
    """The law of lifetime magnitudes at one exponent, on drivers' own road mixes or on a `trip`."""

    drivers: SimulatedDrivers
    exponent: float
    trip: tuple[float, ...] | None = None

    @cached_property
    def _at_factor_1(self) -> tuple[FloatArray, FloatArray]:
        """Magnitudes at a driver's factor of 1, and their shares, from whole simulated lives."""
        drivers, m, rng = self.drivers, self.exponent, np.random.default_rng(0)
        mixes = self.trip or rng.dirichlet(drivers.road_mix, _LIVES)
        usual = (
            LIFETIME_KM
            * (mixes @ drivers._road_damage(m))
            * math.exp(m**2 * (drivers.journey_sigma**2 + drivers.drift_sigma**2) / 2)
        )
        met = rng.poisson(LIFETIME_KM / drivers.event_km, (20, _LIVES // 20))
        logs = np.log(usual + np.concatenate([drivers._events(part, m, rng) for part in met])) / m
        at = np.linspace(
            logs.min() - 6 * drivers.channel_sigma, logs.max() + 6 * drivers.channel_sigma, 121
        )
        shares = stats.norm.pdf(at[:, None], logs, drivers.channel_sigma).sum(axis=1)
        return _RANGE_N * np.exp(at), shares / shares.sum()

    def magnitudes(self, factors: FloatArray, rng: np.random.Generator) -> FloatArray:
        """The magnitudes that drivers with these factors reach in a whole life."""
        magnitudes, shares = self._at_factor_1
        return np.asarray(factors * rng.choice(magnitudes, len(factors), p=shares))

    def risk(self, mean_strength: float, cov: float = 0.1) -> float:
        """The probability that a lifetime's magnitude exceeds a normal strength, by quadrature."""
        (magnitudes, shares), z = self._at_factor_1, np.linspace(-9, 9, 91)
        ratios = mean_strength * (1 + cov * z[:, None]) / magnitudes
        with np.errstate(divide="ignore"):
            exceeded = sum(share * law.sf(ratios) for share, law in self.drivers.groups)
        return float(special.softmax(-(z**2) / 2) @ exceeded @ shares)

    def strength_needed(self, risk: float = 1e-6) -> float:
        """The mean strength that has exactly this risk."""
        low = float(self._at_factor_1[0][0])
        return float(
            optimize.brentq(lambda s: np.log(self.risk(s) / risk + 1e-300), low, 1000 * low)
        )


def summed(journeys: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Journeys as rows of `vehicle_damage`, or with the key "segment" of `segment_damage`."""
    groups = journeys.groupby(["vehicle_id", *keys, "context", "exponent"], observed=True)
    return groups[["distance_km", "pseudo_damage"]].sum().reset_index()


def with_fault(
    journeys: pd.DataFrame,
    vehicle_id: str,
    contexts: list[str],
    gain: float = 1.0,
    spike: float = 0.0,
) -> pd.DataFrame:
    """The journeys with a gain on one channel's contexts, or one cycle of range `spike` added."""
    rows = journeys[(journeys["vehicle_id"] == vehicle_id) & journeys["context"].isin(contexts)]
    first = rows["start_time"] == rows["start_time"].min()
    damage = rows["pseudo_damage"] * gain ** rows["exponent"] + first * spike ** rows["exponent"]
    return journeys.assign(
        pseudo_damage=damage.reindex(journeys.index).fillna(journeys["pseudo_damage"])
    )
