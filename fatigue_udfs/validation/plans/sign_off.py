"""A part's proof, from the fleet's data to the verdict, and whether it still holds."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from fatigue_udfs.errors import ConfigError, DataError, first_few, suggestion
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.left_out import left_out
from fatigue_udfs.lake.runs import changes_after
from fatigue_udfs.lake.schemas.hot_spots import HOT_SPOTS
from fatigue_udfs.lake.schemas.plans import TEST_PLANS, TEST_RESULTS
from fatigue_udfs.lake.snapshot import AnyLake, Snapshot, snapshot_of
from fatigue_udfs.results import Result, frame_of, plain_dict
from fatigue_udfs.validation.evidence import percent_down
from fatigue_udfs.validation.lake_model import FleetModel, current_model_id, runs_since_fit
from fatigue_udfs.validation.plans.finished import overtested
from fatigue_udfs.validation.plans.histogram_usage import uses_histograms, with_stated_usages
from fatigue_udfs.validation.plans.planner import failure_modes
from fatigue_udfs.validation.plans.result import ReliabilityPlan, Shown
from fatigue_udfs.validation.plans.store import PLAN_JSON, SHOWN_JSON, Row, stored_rows
from fatigue_udfs.validation.plans.study import Finished, PlanStudy
from fatigue_udfs.validation.plans.verdict import judge

if TYPE_CHECKING:
    import pandas as pd

Verdict = Literal["shown", "not shown", "not tested", "outdated"]


@dataclass(frozen=True)
class SignOff(Result):
    """The stored plan and result of one part, held against the lake as it is now.

    `outdated` is whether newer data leaves the plan or the result in doubt, and `since` says what
    has changed. If the usage has, `shown_now` is the same test judged against the current one.
    `plan_row`, `result_row` and `other_results` are rows of `test_plans` and `test_results`.
    """

    part: str
    plan: ReliabilityPlan
    plan_row: Row
    result_row: Row | None
    shown: Mapping[str, Shown] | None
    current_model_id: str | None
    shown_now: Mapping[str, Shown] | None
    outdated: bool
    since: str
    other_results: tuple[Row, ...]
    cautions: tuple[str, ...]
    left_out: tuple[str, ...] = ()
    page: Path | None = None

    def to_frame(self) -> "pd.DataFrame":
        """What the test shows of each failure mode. It is empty before there is a result."""
        return frame_of([{"mode": n, **vars(m)} for n, m in (self.shown or {}).items()], "mode")

    def to_dict(self) -> dict[str, Any]:
        """What `sign-off --json` prints."""
        names = ("part", "verdict", "summary", "outdated", "since", "cautions", "current_model_id")
        return plain_dict(
            **{name: getattr(self, name) for name in (*names, "shown", "shown_now", "left_out")},
            **{name: self.plan_row[name] for name in ("fit_run_id", "model_id", "plan_id")},
            result_id=self.result_row and self.result_row["result_id"],
            basis=self.plan.basis,
            page=self.page,
        )

    def _heading(self) -> list[str]:
        return [f"{self.part}. {self.summary}", self.since, *self.cautions]

    @property
    def verdict(self) -> Verdict:
        """`outdated` is a result that showed the objective, and no longer can be relied on."""
        if self.result_row is None:
            return "not tested"
        if not self.result_row["meets_objective"]:
            return "not shown"
        return "outdated" if self.outdated else "shown"

    @property
    def summary(self) -> str:
        """The verdict in a sentence."""
        wanted = f"{100 * self.plan.confidence_of(self.shown):g}%"
        if (row := self.result_row) is None:
            return f"Not tested: plan {self.plan.plan_id} has no result yet."
        objective = "the objective" + (f" ({self.plan.basis})" if self.plan.basis else "")
        tested = f"Of {row['parts']:,} parts tested, {row['failures']} failed"
        confidence = f"a confidence of {percent_down(row['confidence_in_objective'])}"
        if self.verdict == "not shown":
            return (
                f"Not shown: the test does not prove {objective}. {tested}, which gives "
                f"{confidence}, where {wanted} is required."
            )
        proves = "proved" if self.verdict == "outdated" else "proves"
        basis = " as it stood then" * (self.verdict == "outdated")
        return (
            f"{self.verdict.capitalize()}: the test {proves} {objective}{basis}. {tested}, which "
            f"gives {confidence}, where {wanted} is required."
        )


def _chosen(lake: Snapshot, part: str | None, plan_id: str | None) -> tuple[Row, Row | None]:
    """The latest result with its plan, or with no result the latest plan."""
    plans = stored_rows(lake, TEST_PLANS)
    if not plans:
        raise DataError(f"{lake} holds no test plan: run `fleet-fatigue test-plan STUDY --lake`.")
    for key, wanted, noun in (("part", part, "part"), ("plan_id", plan_id, "plan")):
        known = sorted({row[key] for row in plans})
        if wanted is not None and wanted not in known:
            raise ConfigError(f'{lake} has no {noun} "{wanted}". {suggestion(wanted, known)}')
        plans = [row for row in plans if wanted in (None, row[key])]
    if len(parts := sorted({row["part"] for row in plans})) > 1:
        raise ConfigError(f"{lake} has plans for {first_few(parts, 30)}: name one part.")
    by_id = {row["plan_id"]: row for row in reversed(plans)}  # as it was first stored
    results = [row for row in stored_rows(lake, TEST_RESULTS, parts[0]) if row["plan_id"] in by_id]
    return by_id[(results or plans)[-1]["plan_id"]], results[-1] if results else None


def _judged_now(
    lake: Snapshot, plan: ReliabilityPlan, study: PlanStudy, result: Row | None
) -> dict[str, Shown]:
    """What the result, or else a pass of the planned test, shows under the current usage."""
    test = plan.test
    planned = {"parts": test.parts, "failures": test.allowed_failures, "cycles": test.test_cycles}
    given = json.loads(result["result"]) if result else planned | {"force": test.test_forces}
    finished, fleet = Finished.model_validate(given), FleetModel.of(lake) if plan.model_id else None
    modes = failure_modes(with_stated_usages(study, lake), fleet)
    for mode in modes:
        was = plan.modes[mode.name]
        unit = fleet and fleet.objectives.get(mode.context or "", {}).get("unit")
        if mode.exponent != was.exponent or (unit and was.unit and unit != was.unit):
            raise DataError(f"Mode {mode.name} now has another exponent or unit.")
    return judge(study, modes, finished, finished.magnitudes or {})


def _change_of_usage(
    lake: Snapshot, study: PlanStudy, row: Row, current: str | None
) -> tuple[bool, str]:
    """Whether the usage is no longer the one that the plan rests on, and a sentence on that."""
    if row["model_id"] not in (None, current):
        return True, f"The fleet has been fitted again, as model {current}. "
    if uses_histograms(study) and changes_after(lake.history, row["run_id"]):
        return True, "The fleet's histograms may give another usage now. "
    if row["model_id"]:
        return False, "No fleet data has arrived since the model was fitted."
    if uses_histograms(study):
        return False, "No fleet data has arrived since the test was planned."
    return False, "The study gives its own usage, so fleet data cannot outdate it."


def part_spots(lake: Snapshot, part: str) -> list[Row]:
    """The stored hot spots of the part with this name, the worst first."""
    return list(
        lake.read(HOT_SPOTS, where=KeyFilter.of("part", [part])).sort_by("spot").to_pylist()
    )


def _cautions(lake: Snapshot, row: Row, others: list[Row]) -> list[str]:
    cautions = []
    if failed := [other["result_id"] for other in others if not other["meets_objective"]]:
        cautions.append(
            f"Other results of this part do not show the objective: {first_few(failed)}."
        )
    if (latest := stored_rows(lake, TEST_PLANS, row["part"])[-1]["plan_id"]) != row["plan_id"]:
        cautions.append(f"The part has a later plan: see `sign-off --plan {latest}`.")
    missed = [spot for spot in part_spots(lake, row["part"]) if spot["verdict"] == "under-tested"]
    if missed:
        nodes = first_few(f"{spot['node']} ({spot['test_ratio']:.0%})" for spot in missed)
        cautions.append(
            f"The {missed[0]['test']} gives too little load at nodes {nodes}, so a pass of it "
            "proves nothing of those hot spots. `hot-spots` suggests contexts that close the gap."
        )
    if row["basis"] and not json.loads(row["study"]).get("bound"):
        cautions.append(
            "The plan takes the fleet's point estimate as exact. `test-plan --bound` allows for "
            "the fleet being a sample."
        )
    if json.loads(row["study"]).get("rule", "bayesian") == "bayesian":
        cautions.append(
            "The confidence is the Bayesian rule's, which takes every failing share as equally "
            "likely beforehand. The classical rule assumes nothing, and needs one part more."
        )
    return cautions


def sign_off(lake: AnyLake, part: str | None = None, *, plan_id: str | None = None) -> SignOff:
    """Gather a part's stored plan and result, and check them against the lake's latest data.

    Parameters
    ----------
    lake : path, URL or opened lake
        The lake that `store_test_plan` wrote to.
    part : str, optional
        The study's name. It can be left out if the lake has only one.
    plan_id : str, optional
        One plan of the part. By default, that of its latest result, or else its latest plan.

    Returns
    -------
    SignOff
        Its `verdict` is "shown", "not shown", "not tested" or "outdated".

    Examples
    --------
    >>> sign_off("demo/lake", "strut").verdict
    'not tested'
    """
    opened = snapshot_of(lake)
    row, result = _chosen(opened, part, plan_id)
    plan, shown_now = PLAN_JSON.validate_json(row["plan"]), None
    current = current_model_id(opened)
    study, outdated = PlanStudy.model_validate_json(row["study"]), False
    changed, since = _change_of_usage(opened, study, row, current)
    if changed:
        try:
            shown_now = _judged_now(opened, plan, study, result)
        except (ConfigError, DataError) as error:
            outdated, since = True, f"{since}The test cannot be judged against it. {error}"
        else:
            outdated = not all(mode.meets_objective for mode in shown_now.values())
            least = percent_down(min(m.confidence_in_objective for m in shown_now.values()))
            since += (
                f"Under it, {'this' if result else 'a pass of the planned'} test shows the "
                f"objective with a confidence of {least}"
                + (", which is too low: plan the test again." if outdated else ", which is enough.")
            )
    if plan.model_id and (newer := [run["run_id"] for run in runs_since_fit(opened)]):
        outdated, since = True, f"{since} " if changed else ""
        since += (
            f"The fleet's data has changed since the last fit, in run {first_few(newer, 3)}: run "
            "`fleet-fatigue fit`, and sign off again."
        )
    tested = json.loads(result["result"]).get("magnitudes", {}) if result else {}
    others = {r["result_id"]: r for r in stored_rows(opened, TEST_RESULTS, row["part"])}
    others.pop(result["result_id"] if result else None, None)
    return SignOff(
        row["part"],
        plan,
        row,
        result,
        SHOWN_JSON.validate_json(result["shown"]) if result else None,
        current,
        shown_now,
        outdated,
        since,
        tuple(others.values()),
        (*overtested(plan, tested), *_cautions(opened, row, list(others.values()))),
        left_out(opened, {mode.context for mode in plan.modes.values() if mode.context}),
    )
