"""Checking the product's claims on the user's own fleet.

It fits on earlier driving and predicts later driving, and fits on half of the vehicles and predicts
the others. Each vehicle is on its own road mix, with its journeys repeated over the lifetime.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.protocol import Lake
from fatigue_udfs.lake.schemas.models import BACKTESTS, OBJECTIVES, VEHICLE_SEVERITY
from fatigue_udfs.lake.schemas.periods import JOURNEY_DAMAGE
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.transaction import writing
from fatigue_udfs.life.later_use import CONFIDENCE, LaterRate, halves
from fatigue_udfs.objectives.claims import CLAIMS, claim_rows
from fatigue_udfs.objectives.confidence import strength_of
from fatigue_udfs.objectives.design import design, drivers_of
from fatigue_udfs.objectives.lake_study import last_fit
from fatigue_udfs.objectives.study import Study, context_channels, study_of_fleet
from fatigue_udfs.progress import with_progress_ahead
from fatigue_udfs.results import Result, plain_dict
from fatigue_udfs.severity.chance import record_noise
from fatigue_udfs.severity.evidence import Evidence
from fatigue_udfs.severity.journeys import JOURNEY_COLUMNS, journey_sums
from fatigue_udfs.severity.population import Population
from fatigue_udfs.severity.road_mix import driving

_MOST_VEHICLES = 1000
_FEWEST_CASES = 10
_SPLITS = 5  # each gives two half-fleets
_EARLIER = 1 / 3  # of a vehicle's journeys
_CHANCE = np.array([0.05, 0.95])
_FALSE_ALARM = 0.02  # for a claim, over all its contexts

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Backtest(Result):
    """Each claim in each context beside what was `found`, and the `limits` of this fleet."""

    model_id: str
    vehicles: int
    rows: pd.DataFrame
    limits: tuple[str, ...]
    left_out: tuple[str, ...]

    @property
    def claims(self) -> pd.DataFrame:
        """A row for each claim, with its means over the contexts and those that it `fails_in`."""
        return claim_rows(self.rows)

    def to_frame(self) -> pd.DataFrame:
        """A row for each claim and context."""
        return self.rows

    def to_dict(self) -> dict[str, Any]:
        """What `backtest --json` prints."""
        names = ("model_id", "vehicles", "rows", "limits", "left_out")
        return plain_dict(
            claims=self.claims.to_dict("index"), **{n: getattr(self, n) for n in names}
        )

    def _heading(self) -> list[str]:
        return [
            f"The claims of model {self.model_id}, on {self.vehicles:,} vehicles.",
            *self.limits,
        ]

    def _shown(self) -> pd.DataFrame:
        return self.claims.rename(index=CLAIMS)


def _of_a_share(claimed: float, found: float, cases: float, *, more_is_better: bool) -> Row:
    """A share beside the binomial range. `chance` is that of a result at least this bad."""
    law, hits = stats.binom(max(round(cases), 1), claimed), found * max(round(cases), 1)
    lower, upper = law.ppf(_CHANCE) / max(round(cases), 1)
    chance = law.cdf(np.ceil(hits - 1e-9)) if more_is_better else law.sf(np.floor(hits + 1e-9) - 1)
    ranges = {"chance_lower": lower, "chance_upper": upper, "chance": chance}
    return {"claimed": claimed, "found": found, "cases": round(cases), **ranges}


def _study(journeys: pd.DataFrame, config: Config) -> Study:
    keys = ["vehicle_id", "context", "exponent"]
    damage = journeys.groupby(keys)[["distance_km", "pseudo_damage"]].sum().reset_index()
    fleet = driving(damage, config.severity)
    rows = pa.Table.from_pandas(journeys[list(JOURNEY_COLUMNS)])
    sums = journey_sums([rows], fleet.whole.vehicles, fleet.whole.exponents)
    # A vehicle may lack a context only because its signal was rejected or withdrawn.
    fleet = replace(
        fleet, withdrawn=dict.fromkeys(fleet.whole.vehicles, tuple(fleet.whole.exponents.index))
    )
    channels = context_channels(fleet.whole.exponents.index, config)
    return study_of_fleet(fleet, Evidence(channels, sums), config)


def _vehicle_intervals(dated: pd.DataFrame, config: Config) -> Iterator[Row]:
    records = dated.groupby(["vehicle_id", "context"])
    is_later = records.cumcount() >= np.ceil(_EARLIER * records["distance_km"].transform("size"))
    earlier, confidence = (
        drivers_of(_study(dated[~is_later], config), config),
        config.objectives.confidence,
    )
    doubts = pd.DataFrame(earlier.uncertainty, earlier.estimates.index, earlier.estimates.columns)
    for (context, exponent), rows in dated[is_later].groupby(["context", "exponent"]):
        later = rows.groupby("vehicle_id")[["distance_km", "pseudo_damage"]].sum()
        later = later[(later["pseudo_damage"] > 0) & later.index.isin(doubts.index)]
        if context not in doubts or len(later) < _FEWEST_CASES:
            continue
        if np.isnan((chance := dict(earlier.chance.loc[context]))["variance"]):
            continue
        km = later["distance_km"].to_numpy(float)
        errors = np.log(later["pseudo_damage"] / km) / exponent
        errors -= np.log(earlier.estimates[context][later.index])
        variances = doubts[context][later.index] + record_noise(chance, exponent, km) / exponent**2
        reach = stats.norm.ppf((1 + confidence) / 2) * np.sqrt(variances)
        held = (errors - errors.median()).abs() <= reach
        row = _of_a_share(confidence, held.mean(), len(held), more_is_better=True)
        yield {"claim": "vehicle_interval", "context": context, **row}


def _later_damage(dated: pd.DataFrame) -> Iterator[Row]:
    for context, rows in dated.groupby("context"):
        records = rows.groupby("vehicle_id")
        past = rows[records.cumcount() < np.ceil(2 / 3 * records["distance_km"].transform("size"))]
        if rate := LaterRate.of(halves(past, "distance_km", "pseudo_damage")):
            parts = halves(rows, "distance_km", "pseudo_damage", 2 / 3)
            low, high = rate.factors(*parts[["earlier", "later"]].to_numpy(float).T)
            held = parts["ratio"].between(low, high)
            # The interval was learned from as many vehicles, which doubles the variance.
            row = _of_a_share(CONFIDENCE, held.mean(), len(held) / 2, more_is_better=True)
            yield {"claim": "later_damage", "context": context, **row, "cases": len(held)}


def _block_scatter(dated: pd.DataFrame, whole: Population) -> Iterator[Row]:
    """Check the claimed scatter, on the longest stretches of which many vehicles have two."""
    for context, rows in dated.groupby("context"):
        driven = rows.groupby("vehicle_id")["distance_km"]
        if context not in whole.chance.index or driven.ngroups < _FEWEST_CASES:
            continue
        block_km = driven.sum().nlargest(max(_FEWEST_CASES, driven.ngroups // 10)).min() / 2.2
        blocks = rows.groupby(["vehicle_id", driven.cumsum() // block_km])
        sums = blocks[["distance_km", "pseudo_damage"]].sum().query("pseudo_damage > 0")
        sums = sums[sums["distance_km"] > 0.7 * block_km]
        logs = np.log(sums["pseudo_damage"] / sums["distance_km"])
        freedom = len(logs) - logs.index.get_level_values(0).nunique()
        chance = dict(whole.chance.loc[str(context)])
        noise = record_noise(chance, rows["exponent"].iloc[0], np.array([block_km]))[0]
        if freedom >= _FEWEST_CASES / 2 and noise > 0:
            variance = ((logs - logs.groupby(level=0).transform("mean")) ** 2).sum() / freedom
            law = stats.chi2(freedom, scale=noise / freedom)
            claimed, found, lower, upper = np.sqrt(np.expm1([noise, variance, *law.ppf(_CHANCE)]))
            yield {
                "claim": "block_scatter", "context": context, "claimed": claimed, "found": found,
                "chance_lower": lower, "chance_upper": upper, "cases": len(logs),
                "chance": law.sf(variance),
            }  # fmt: skip


def _strength_needed(magnitudes: FloatArray, weights: FloatArray, config: Config) -> float:
    """The mean strength at which these very drivers have the target risk."""
    strength, risk = strength_of(config.objectives), config.objectives.failure_probability
    top = float(magnitudes.max())
    return float(
        optimize.brentq(
            lambda mean: weights @ strength.cdf(magnitudes / mean) - risk, top / 100, 1e4 * top
        )
    )


def _held_out(study: Study, whole: Population, config: Config) -> Iterator[Row]:
    """Fit half of the fleet, and check it on the other half as the full fit estimates those."""
    rng, drivers, trials = np.random.default_rng(config.severity.seed), whole.drivers, []
    orders = (rng.permutation(len(drivers.table)) % 2 for _ in range(_SPLITS))
    for is_fitted in with_progress_ahead(
        [o == side for o in orders for side in (0, 1)], "half-fleets"
    ):
        with suppress(DataError):  # too few vehicles
            half = design(study.among(drivers.table.index[is_fitted]), config)
            weights = drivers.weights[~is_fitted] / drivers.weights[~is_fitted].sum()
            for context, sizes in half.objectives.iterrows():
                others, law = (
                    drivers.table[context].to_numpy()[~is_fitted],
                    half.model.marginal(str(context)),
                )
                above = [weights @ (others > law.quantile(level)) for level in (0.9, 0.99)]
                is_safe = sizes["design_strength_upper"] >= _strength_needed(
                    others, weights, config
                )
                trials.append((context, *above, is_safe, sizes["design_strength"]))
    columns = ["context", "above_90", "above_99", "bound", "design"]
    for context, rows in pd.DataFrame(trials, columns=columns).groupby("context"):
        for claim, share in (("above_90", 0.1), ("above_99", 0.01)):
            row = _of_a_share(share, rows[claim].mean(), drivers.size, more_is_better=False)
            yield {"claim": claim, "context": context, **row}
        # The halves overlap, so they say no more than one of each split would.
        row = _of_a_share(
            config.objectives.confidence, rows["bound"].mean(), _SPLITS, more_is_better=True
        )
        yield {"claim": "bound", "context": context, **row, "cases": len(rows)}
        ratio = rows["design"].max() / rows["design"].min()
        yield {"claim": "half_fleets", "context": context, "found": ratio, "cases": len(rows)}


def _limits(rows: pd.DataFrame, size: float, config: Config) -> Iterator[str]:
    yield (
        f"This fleet is as informative as {size:,.0f} vehicles with long records, so it can check "
        f"shares of drivers down to about 1 in {max(size / 3, 1):,.0f}. The target of "
        f"{config.objectives.failure_probability:g} rests on the model's tail and on the assumed "
        "scatter of strength, which no backtest can check."
    )
    for claim in (claim for claim in CLAIMS if claim not in set(rows["claim"])):
        yield f"Not checked, for want of vehicles or of dated journeys: {CLAIMS[claim]}."


def _on_own_roads(config: Config, lifetime_km: float) -> Config:
    severity: dict[str, Any] = {
        "trip": None,
        "trips": {},
        "trip_concentration": None,
        "extrapolation": "direct",
    }
    severity |= {"cohorts": (), "market": {}, "screening": False}
    severity |= {"keep": {}, "leave_out": {}, "leave_out_findings": ()}
    usage = {"service_years": None, "service_km": None, "lifetime_sigma": 0.0}
    return config.model_copy(
        update={
            "severity": config.severity.model_copy(update=severity),
            "objectives": config.objectives.model_copy(update=usage | {"lifetime_km": lifetime_km}),
        }
    )


def backtest(lake: Snapshot) -> Backtest:
    """Check the current model's claims, on up to 1,000 of the lake's vehicles."""
    config, model = last_fit(lake)[1], lake.read(OBJECTIVES).to_pylist()[0]
    config = _on_own_roads(config, model["lifetime_km"])
    fitted = lake.read(VEHICLE_SEVERITY, ["vehicle_id", "weight"]).drop_null()[0].to_pylist()
    chosen = KeyFilter.of("vehicle_id", sorted(fitted)[:: -(-len(fitted) // _MOST_VEHICLES)])
    journeys = lake.read(JOURNEY_DAMAGE, [*JOURNEY_COLUMNS, "exponent"], chosen).to_pandas()
    journeys = journeys.dropna(subset="pseudo_damage").query("distance_km > 0")
    if journeys.empty:
        raise DataError(f"{lake} holds no journeys: run `fleet-fatigue reprocess` to count them.")
    dated = journeys.dropna(subset="start_time").sort_values(["start_time", "vehicle_id"])
    with threadpool_limits(1):
        whole = drivers_of(study := _study(journeys, config), config)
        results = [*_later_damage(dated), *_block_scatter(dated, whole)]
        with suppress(DataError):  # too little earlier driving
            results += _vehicle_intervals(dated, config)
        results += _held_out(study, whole, config)
    columns = [name for name in BACKTESTS.schema.names if name not in ("model_id", "run_id")]
    rows = pd.DataFrame(results, columns=[*columns, "chance"])
    holds = rows["chance"] >= _FALSE_ALARM / max(rows["context"].nunique(), 1)
    rows = rows.assign(holds=holds.astype("boolean").mask(rows["chance"].isna()))[columns]
    limits = tuple(_limits(rows, whole.drivers.size, config))
    return Backtest(model["model_id"], len(whole.estimates), rows, limits, note_left_out(lake))


def store_backtest(lake: Lake, result: Backtest) -> None:
    """Make it the lake's backtest, which leads what `fit`, the report and sign-off say of trust."""
    with (
        writing(lake) as writer,
        writer.transaction("backtest", writer.snapshot.config) as transaction,
    ):
        keys = {"model_id": result.model_id, "run_id": transaction.run["run_id"]}
        rows = (keys | row for row in result.to_dict()["rows"])
        transaction.stage(BACKTESTS, BACKTESTS.from_rows(rows), "all")
