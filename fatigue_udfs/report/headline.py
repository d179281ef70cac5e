"""The report's first table: a load to design to in each context, and how far to trust it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from fatigue_udfs.config.root import all_contexts
from fatigue_udfs.errors import FleetFatigueError
from fatigue_udfs.hot_spots.result import one_in
from fatigue_udfs.lake.left_out import left_out
from fatigue_udfs.objectives.claims import CLAIMS
from fatigue_udfs.objectives.diagnostics import FEW_VEHICLES
from fatigue_udfs.objectives.doubted_groups import DOUBTED_RECORDINGS
from fatigue_udfs.objectives.explain import causes_of_change
from fatigue_udfs.objectives.influence import SETS_OBJECTIVE
from fatigue_udfs.objectives.lake_study import last_fit
from fatigue_udfs.objectives.trust import CHANCE_IN_WORDS
from fatigue_udfs.report.charts import UNKNOWN_UNIT, number
from fatigue_udfs.report.remedies import without_remedies
from fatigue_udfs.report.source import Frames
from fatigue_udfs.results import significant
from fatigue_udfs.severity.population import CAUTIOUS_BOUND, TOO_SHORT

_WIDE_MARGIN = 0.3
_NOTABLE_CHANGE = 0.005
_MOST_REFITTED = 2000  # a larger fleet takes too long to fit again for each cause
_NAMED_VEHICLES = 3


class Trust(IntEnum):
    """A verdict on an objective. The worst of its reasons decides."""

    GOOD = 0
    CAUTIOUS = 1
    CHECK = 2


class Reason(NamedTuple):
    """One thing that bears on an objective: in a few words for its row, and in full."""

    trust: Trust
    in_short: str
    in_full: str


_DOUBTS = {
    "thin_core": Reason(
        Trust.CAUTIOUS,
        "set by a small group",
        "A small group of hard-driven vehicles decides it. Check that their recordings are sound.",
    ),
    "outliers": Reason(
        Trust.CHECK,
        "drivers beyond the model",
        "The hardest vehicles are too hard for the model. Either their sensors are faulty, or the "
        "load to design to may be too low.",
    ),
    "low_outliers": Reason(
        Trust.CHECK,
        "a sensor may be dead",
        "The mildest vehicle is too mild for the model, which can lower the objective.",
    ),
    SETS_OBJECTIVE: Reason(
        Trust.CHECK,
        "one vehicle moves it",
        "Without one vehicle or journey, it changes by over 10%. The findings name it.",
    ),
}
"""By the kinds in the column `doubts`."""
_FLEET_DOUBTS = {
    "slow_sampling": "signals sampled too slowly",
    "counter_coarse_classes": "counters too coarse",
    "uncalibrated_counters": "counters not calibrated",
    "short_journeys": "journeys may be snippets",
    "lowered_by_extrapolation": "lowered by extrapolation",
    "thesis_recipe": "for comparison only",
}
"""The kinds of warning that make every objective doubtful."""


@dataclass(frozen=True)
class Headline:
    """One context's row. The loads are text, with their unit."""

    context: str
    name: str
    exponent: str
    design_to: str
    validation: str
    typical: str
    trust: str
    verdict: str
    harder_use: str
    reasons: list[str]


class _Assessor:
    """Gathers what bears on each context's objective."""

    def __init__(self, fleet: Frames) -> None:
        self.fleet = fleet
        self.rows: dict[Any, dict[Any, Any]] = fleet.objectives.to_dict("index")
        self.backtests = fleet.rows("backtests").dropna(subset="holds")
        self.weights = {name: each.weights for name, each in all_contexts(fleet.config).items()}
        self.warnings = fleet.model_rows("fit_warnings")
        trips, cohorts = fleet.model_rows("trip_objectives"), fleet.model_rows("cohort_objectives")
        self.trips = last_fit(fleet.lake)[1].severity.trips if len(trips) else {}
        self.others = pd.concat([trips, cohorts])

    def _harder_uses(self, context: str) -> Iterator[tuple[str, str]]:
        """The trips and cohorts that need more than the bound, in short and in full."""
        bound = self.rows[context]["design_strength_upper"]
        others = self.others[self.others["context"] == context]
        harder = others[others["design_strength"] > bound].sort_values("design_strength")[::-1]
        columns = ["trip", "cohort", "design_strength", "vehicles"]
        for trip, cohort, needed, vehicles in harder[columns].to_numpy():
            more = f"{math.ceil(100 * (needed / bound - 1))}%"
            kind, name = ("road mix", trip) if pd.notna(trip) else ("cohort", cohort)
            mix = self.trips.get(trip)
            roads = mix.segments if mix else {}
            shares = ", ".join(
                f"{km / sum(roads.values()):.0%} {road}" for road, km in roads.items()
            )
            yield (
                f"{name}: +{more}",
                f"The {kind} {name}{f' ({shares})' * bool(shares)} needs "
                f"{self.fleet.scale(context).show(needed)} at the best estimate, from "
                f"{vehicles:,} vehicles. That is {more} more than the load to design to, which is "
                "for the fleet's own use. If the part is mainly for such customers, design to "
                "their load.",
            )

    def _of_backtest(self, context: str) -> Iterator[Reason]:
        claims = self.backtests[self.backtests["context"] == context]
        is_current = claims["model_id"].eq(self.rows[context]["model_id"]).any()
        failed = claims[~claims["holds"].astype(bool)]
        trust, which = (Trust.CHECK, "a") if is_current else (Trust.CAUTIOUS, "an earlier")
        for claim, claimed, observed in failed[["claim", "claimed", "found"]].to_numpy():
            in_full = (
                f"It failed {which} backtest, so the model may be too sure of itself here. "
                f"{CLAIMS[claim]}: {observed:.0%}, where {claimed:.0%} is claimed."
            )
            yield Reason(trust, f"failed {which} backtest", in_full)
        if not is_current:
            in_full = "This model has not been checked against the fleet's other driving yet."
            yield Reason(Trust.GOOD, "not backtested", in_full)
        elif failed.empty:
            in_full = f"All {len(claims)} claims of a backtest held for this load."
            yield Reason(Trust.GOOD, "backtested", in_full)

    def _of_warnings(self, context: str) -> Iterator[Reason]:
        doubts = self.rows[context]["doubts"]
        kinds = doubts.split() if isinstance(doubts, str) else []
        for kind, message in self.warnings[["kind", "message"]].to_numpy():
            if kind == DOUBTED_RECORDINGS and kind in kinds:
                yield Reason(Trust.CHECK, "hardest cars in doubt", without_remedies(message))
            elif kind in _FLEET_DOUBTS:
                yield Reason(Trust.CHECK, _FLEET_DOUBTS[kind], without_remedies(message))
        yield from (_DOUBTS[kind] for kind in kinds if kind in _DOUBTS)

    def _of_evidence(self, context: str) -> Iterator[Reason]:
        row, scale = self.rows[context], self.fleet.scale(context)
        if (treatment := row["chance_treatment"]) in (CAUTIOUS_BOUND, TOO_SHORT):
            luck = f"{row['chance_share']:.0%} of the scatter between vehicles is the luck of"
            in_full = f"{luck} their recorded trips. {CHANCE_IN_WORDS[treatment]}"
            yield Reason(Trust.CAUTIOUS, "short records", in_full)
        margin = row["design_strength_upper"] / row["design_strength"] - 1
        in_full = (
            f"The best estimate of the strength needed is {scale.show(row['design_strength'])}. "
            f"The load to design to is {margin:.0%} higher, to allow for the fleet being a sample."
        )
        is_wide = margin > _WIDE_MARGIN
        yield Reason(Trust(is_wide), f"uncertain by {margin:.0%}", in_full)
        if (vehicles := row["effective_vehicles"]) < FEW_VEHICLES:
            in_full = (
                f"It rests on as much as {vehicles:.0f} long records, so it may miss rare uses."
            )
            yield Reason(Trust.CAUTIOUS, "few vehicles", in_full)
        if pd.notna(row["tail_exponent"]):
            in_full = "A few drivers are far harder than the rest, and the design allows for more."
            others = self.others[self.others["context"] == context].dropna(subset="cohort")
            if (most := others["design_strength_upper"].max()) < row["design_strength"]:
                in_full += (
                    f" No cohort alone needs over {scale.show(most)}, so the difference between "
                    "cohorts may have passed for that. A cohort's own figure then serves better."
                )
            yield Reason(Trust.CAUTIOUS, "a few very hard drivers", in_full)
        if isinstance(row["calibrated_on"], str):
            in_full = (
                f"Most vehicles do not measure this load. It is predicted from "
                f"{row['calibrated_on']}, by {row['calibration_vehicles']:.0f} cars that have both."
            )
            yield Reason(Trust.GOOD, "predicted", in_full)

    def _what_sets_it(self, context: str) -> Iterator[str]:
        if len(self.fleet.vehicles):
            largest = self.fleet.magnitudes[context].nlargest(_NAMED_VEHICLES)
            ratios = largest / self.rows[context]["median_magnitude"]
            hardest = ", ".join(f"{name} ({ratio:.2f})" for name, ratio in ratios.items())
            yield f"The hardest vehicles, as multiples of the typical driver's load: {hardest}."
        if lacking := left_out(self.fleet.lake, [context]):
            yield from lacking[:_NAMED_VEHICLES]
            if more := len(lacking[_NAMED_VEHICLES:]):
                yield f"{more:,} more are left out, as listed under Data."
        if len(weights := self.weights.get(context, {})) > 1:
            terms = " + ".join(f"{weight:.3g} {channel}" for channel, weight in weights.items())
            yield f"This load is a weighted sum of channels: {terms.replace('+ -', '- ')}."

    @cached_property
    def _causes(self) -> pd.DataFrame:
        earlier = self.fleet.earlier_fit
        if earlier and len(self.fleet.vehicles) <= _MOST_REFITTED:
            with suppress(FleetFatigueError):  # the earlier state may be vacuumed
                return causes_of_change(self.fleet.lake, earlier.run_id)
        return pd.DataFrame()

    def _why_it_moved(self, context: str) -> Iterator[str]:
        earlier, row = self.fleet.earlier_fit, self.rows[context]
        then = earlier and earlier.objectives.get(context)
        if not (earlier and then) or (then.get("unit") or "") != (self.fleet.stated_unit(context)):
            return
        bound, design = (
            row[name] / then[name] - 1 for name in ("design_strength_upper", "design_strength")
        )
        causes = self._causes.T.get(context, pd.Series(dtype=float))
        notable = [f"{cause} {x:+.1%}" for cause, x in causes.items() if abs(x) > _NOTABLE_CHANGE]
        yield (
            f"Since the fit of {earlier.day} on {earlier.vehicles:,} vehicles, the load to design "
            f"to has moved by {bound:+z.1%}, and the best estimate by {design:+z.1%}"
            + (f": {', '.join(notable)}." if notable else ".")
        )

    def headline(self, context: str) -> Headline:
        """The context's row."""
        sources = (self._of_backtest, self._of_warnings, self._of_evidence)
        reasons = [reason for source in sources for reason in source(context)]
        reasons.sort(key=lambda reason: -reason.trust)
        row, scale = self.rows[context], self.fleet.scale(context)
        harder_uses = dict(self._harder_uses(context))
        in_one_cycle = (
            f"The charts show loads as magnitudes: the range of a single cycle that does a "
            f"lifetime's damage. On that scale the load to design to is "
            f"{number(row['design_strength_upper'])} {self.fleet.magnitude_unit(context)}."
        )
        return Headline(
            context,
            self.fleet.names.get(context, ""),
            f"{row['exponent']:g}",
            scale.show(row["design_strength_upper"]) + scale.remark,
            scale.show(row["validation_magnitude_upper"]),
            scale.show(row["median_magnitude"]),
            reasons[0].trust.name.capitalize(),
            reasons[0].in_short,
            next(iter(harder_uses), ""),
            [
                *harder_uses.values(),
                *(reason.in_full for reason in reasons),
                *self._what_sets_it(context),
                *self._why_it_moved(context),
                *[in_one_cycle] * (not scale.remark),
            ],
        )


def headlines(fleet: Frames) -> list[Headline]:
    """A row for each context, with those of one load together."""
    contexts, assessor = fleet.ordered(fleet.model.contexts), _Assessor(fleet)
    contexts.sort(key=lambda context: fleet.names.get(context, context))
    return [assessor.headline(context) for context in contexts]


def introduction(fleet: Frames) -> list[str]:
    """What the table's loads mean: first for every reader, then in detail."""
    first = fleet.objectives.iloc[0]
    risk, cycles = first["failure_probability"], f"{fleet.equivalent_cycles:,.0f} cycles"
    broken = one_in(fleet.objectives["pass_probability"].max())  # every release stores this one
    detail = (
        "The load to design to is the mean strength that parts need, at its "
        f"{first['confidence']:.0%} upper confidence bound. It takes their strength as "
        f"{first['strength_distribution'] or 'normal'}, with a scatter (coefficient of variation) "
        f"of {100 * first['strength_cov']:g}%. At most {broken} of such parts fails at the "
        "validation load, so a test at that load finds gross faults, and proves no more. A proof "
        "takes a test plan, with a higher load. The exponent is the slope of the part's S-N curve: "
        "about 4 for welds, and 8 for smooth metal."
    )
    if UNKNOWN_UNIT in map(fleet.magnitude_unit, fleet.objectives.index):
        detail += " Where the recordings state no unit, the signal's own is meant."
    return [
        f"Design so that the average part lasts {cycles} of the range below, peak to peak. Then 1 "
        f"in {significant(1 / risk, 2)} or fewer should fail by that load in "
        f"{fleet.lifetime_km:,.0f} km. The risks of a part's several loads add up. Open a row for "
        "its reasons.",
        detail,
    ]
