"""The report's first table: a load to design to in each context, and how far to trust it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from fatigue_udfs.errors import FleetFatigueError
from fatigue_udfs.lake.left_out import left_out
from fatigue_udfs.objectives.claims import CLAIMS
from fatigue_udfs.objectives.diagnostics import FEW_VEHICLES
from fatigue_udfs.objectives.explain import causes_of_change
from fatigue_udfs.objectives.influence import SETS_OBJECTIVE
from fatigue_udfs.objectives.trust import CHANCE_IN_WORDS
from fatigue_udfs.report.charts import UNKNOWN_UNIT, number, significant
from fatigue_udfs.report.source import Frames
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
    test_at: str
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
        self.backtests = fleet.model_rows("backtests").dropna(subset="holds")
        self.findings = fleet.rows("findings", ["vehicle_id", "kind"], stage="count")
        self.warnings = fleet.model_rows("fit_warnings")
        trips, cohorts = fleet.model_rows("trip_objectives"), fleet.model_rows("cohort_objectives")
        self.others = pd.concat(
            [
                trips.assign(use=[f"trip {name}" for name in trips["trip"]]),
                cohorts.assign(use=[f"cohort {name}" for name in cohorts["cohort"]]),
            ]
        )

    def _harder_uses(self, context: str) -> Iterator[tuple[str, str]]:
        """The trips and cohorts that need more than the bound, in short and in full."""
        bound = self.rows[context]["design_strength_upper"]
        others = self.others[self.others["context"] == context]
        harder = others[others["design_strength"] > bound].sort_values("design_strength")[::-1]
        for use, needed, vehicles in harder[["use", "design_strength", "vehicles"]].to_numpy():
            more = f"{math.ceil(100 * (needed / bound - 1))}%"
            yield (
                f"{use}: +{more}",
                f"The {use} needs {self.fleet.scale(context).show(needed)} at the best estimate, "
                f"from {vehicles:,} vehicles. That is {more} more than the load to design to.",
            )

    def _of_backtest(self, context: str) -> Iterator[Reason]:
        claims = self.backtests[self.backtests["context"] == context]
        failed = claims[~claims["holds"].astype(bool)]
        for claim, claimed, observed in failed[["claim", "claimed", "found"]].to_numpy():
            in_full = f"Backtest. {CLAIMS[claim]}: {observed:.0%}, where {claimed:.0%} is claimed."
            yield Reason(Trust.CHECK, "failed a backtest", in_full)
        if len(claims) and failed.empty:
            yield Reason(Trust.GOOD, "backtested", f"All {len(claims)} claims of a backtest held.")

    def _of_warnings(self, context: str) -> Iterator[Reason]:
        for kind, message in self.warnings[["kind", "message"]].to_numpy():
            if kind in _FLEET_DOUBTS:
                yield Reason(Trust.CHECK, _FLEET_DOUBTS[kind], message)
        if isinstance(kinds := self.rows[context]["doubts"], str):
            yield from (_DOUBTS[kind] for kind in kinds.split())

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
        yield Reason(Trust(is_wide), f"{margin:.0%} margin", in_full)
        if (vehicles := row["effective_vehicles"]) < FEW_VEHICLES:
            in_full = f"It rests on the equal of {vehicles:.0f} vehicles, so it may miss rare uses."
            yield Reason(Trust.CAUTIOUS, "few vehicles", in_full)
        if pd.notna(row["tail_exponent"]):
            in_full = "A few drivers are far harder than the rest, and the design allows for more."
            yield Reason(Trust.CAUTIOUS, "a few very hard drivers", in_full)
        if isinstance(row["calibrated_on"], str):
            in_full = (
                f"Most vehicles do not measure this load. It is predicted from "
                f"{row['calibrated_on']}, by {row['calibration_vehicles']:.0f} cars that have both."
            )
            yield Reason(Trust.GOOD, "predicted", in_full)

    def _of_findings(self, context: str) -> Iterator[Reason]:
        if self.fleet.vehicles.empty:
            return
        hardest = self.fleet.magnitudes[context].nlargest(_NAMED_VEHICLES).index
        doubts = self.findings[self.findings["vehicle_id"].isin(hardest)]
        if (count := doubts["vehicle_id"].nunique()) > len(hardest) / 2:
            kinds = ", ".join(sorted({kind.replace("_", " ") for kind in doubts["kind"]}))
            in_full = (
                f"{count} of the {len(hardest)} hardest vehicles have findings about their "
                f"recordings ({kinds}). If their loads are false, so is the objective."
            )
            yield Reason(Trust.CHECK, "hardest cars in doubt", in_full)

    def _what_sets_it(self, context: str) -> Iterator[str]:
        if len(self.fleet.vehicles):
            largest = self.fleet.magnitudes[context].nlargest(_NAMED_VEHICLES)
            ratios = largest / self.rows[context]["median_magnitude"]
            hardest = ", ".join(f"{name} ({ratio:.2f})" for name, ratio in ratios.items())
            yield f"The hardest vehicles, as multiples of the typical driver's load: {hardest}."
        yield from left_out(self.fleet.lake, [context])[:_NAMED_VEHICLES]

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
        sources = (self._of_backtest, self._of_warnings, self._of_findings, self._of_evidence)
        reasons = [reason for source in sources for reason in source(context)]
        reasons.sort(key=lambda reason: -reason.trust)
        row, scale = self.rows[context], self.fleet.scale(context)
        harder_uses = dict(self._harder_uses(context))
        in_one_cycle = (
            f"As one cycle that does a lifetime's damage, the load to design to is "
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
    detail = (
        f"The load to design to is the mean strength that parts need, at its "
        f"{first['confidence']:.0%} upper confidence bound. It takes their strength as "
        f"{first['strength_distribution'] or 'normal'}, with a scatter (coefficient of variation) "
        f"of {100 * first['strength_cov']:g}%. Nearly all such parts pass the test load. The "
        "exponent is the slope of the part's S-N curve: about 4 for welds, and 8 for smooth metal."
    )
    if UNKNOWN_UNIT in map(fleet.magnitude_unit, fleet.objectives.index):
        detail += " Where the recordings state no unit, the signal's own is meant."
    return [
        f"Design so that the average part lasts {cycles} of the range below, peak to peak. Then 1 "
        f"in {significant(1 / risk, 2)} or fewer should fail by that load in "
        f"{fleet.lifetime_km:,.0f} km. Open a row for its reasons.",
        detail,
    ]
