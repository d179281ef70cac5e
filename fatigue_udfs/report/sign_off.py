"""A part's sign-off page: one HTML file, in which each step names the one that it rests on."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fatigue_udfs.config.root import context_names
from fatigue_udfs.counting.context_names import with_names
from fatigue_udfs.lake.lifetime import lifetime_km
from fatigue_udfs.lake.runs import COUNTING_COMMANDS
from fatigue_udfs.lake.schemas.ledger import WITHDRAWALS
from fatigue_udfs.lake.schemas.models import FIT_WARNINGS, MODELS
from fatigue_udfs.lake.schemas.schedules import SCHEDULES
from fatigue_udfs.lake.snapshot import AnyLake, Snapshot, snapshot_of
from fatigue_udfs.lake.withdrawals import described
from fatigue_udfs.objectives.claims import backtest_statement
from fatigue_udfs.report.charts import number
from fatigue_udfs.report.listings import TextTable, listing
from fatigue_udfs.report.page import check_page_path, write_page
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.evidence import percent_down
from fatigue_udfs.validation.plans.histogram_usage import uses_histograms
from fatigue_udfs.validation.plans.result import Shown, rounded_up
from fatigue_udfs.validation.plans.sign_off import SignOff, part_spots
from fatigue_udfs.validation.plans.study import PlanStudy

_MOST_RUNS = 10


@dataclass(frozen=True)
class _Step:
    """A link of the chain. `key` identifies it in the lake's `table`."""

    title: str
    key: str | None
    table: str
    lines: list[str]
    listings: list[TextTable]
    warnings: list[str]


def _when(row: Mapping[str, Any], column: str = "created_at") -> str:
    return f"{row[column]:%Y-%m-%d %H:%M} UTC"


def _withdrawals(lake: Snapshot, signed: SignOff) -> list[TextTable]:
    """What users have taken out of the data, and whether the plan was made before or after."""
    plan, run_ids = signed.plan_row, [run["run_id"] for run in lake.history]
    last_run = plan["fit_run_id"] or plan["run_id"]
    earlier = run_ids[: run_ids.index(last_run)] if last_run in run_ids else []
    rows = [
        (
            described(row),
            row["reason"],
            _when(row),
            "left out" if row["run_id"] in earlier else "included",
        )
        for row in lake.read(WITHDRAWALS).sort_by("created_at").to_pylist()
    ]
    headers = ["Withdrawn", "Reason", "On", "In this plan's data"]
    return [listing("", "Withdrawn from the lake by its users:", headers, rows)] if rows else []


def _data(lake: Snapshot, signed: SignOff) -> _Step:
    step = _counts(lake, signed)
    return replace(step, listings=[*step.listings, *_withdrawals(lake, signed)])


def _counts(lake: Snapshot, signed: SignOff) -> _Step:
    row, run_ids = signed.plan_row, [run["run_id"] for run in lake.history]
    if not row["model_id"]:
        has_histograms = uses_histograms(PlanStudy.model_validate_json(row["study"]))
        source = "The fleet's histograms give the" if has_histograms else "The study gives its own"
        return _Step("Data", None, "", [f"{source} usage: see the objective."], [], [])
    before = (
        lake.history[: run_ids.index(row["fit_run_id"])] if row["fit_run_id"] in run_ids else []
    )
    runs = [
        run
        for run in before
        if run["command"] in COUNTING_COMMANDS and run["status"] == "succeeded" and run["vehicles"]
    ]
    if not (runs and row["distance_km"]):
        line = f"A table of the lifetime magnitudes of {row['vehicles']:,} drivers."
        return _Step("Data", row["fit_run_id"], "runs", [line], [], [])
    line = (
        f"{row['vehicles']:,} vehicles with {number(row['distance_km'])} km of recordings, as they "
        f"stood after the last of {len(runs):,} counts."
    )
    rows = (
        (
            run["run_id"],
            run["command"],
            _when(run, "finished_at"),
            run["files_counted"],
            run["samples"],
        )
        for run in runs[-_MOST_RUNS:]
    )
    headers = ["Run", "Command", "Finished", "Files", "Samples"]
    return _Step("Data", runs[-1]["run_id"], "runs", [line], [listing("", "", headers, rows)], [])


def _model(lake: Snapshot, signed: SignOff) -> _Step:
    row = signed.plan_row
    if not row["model_id"]:
        return _Step("Model", None, "", ["No fitted model is used."], [], [])
    models = {each["model_id"]: each for each in lake.read(MODELS).to_pylist()}
    objectives = json.loads(models[row["model_id"]]["objectives"])
    lines = [
        f"Fitted in run {run['run_id']}, on {_when(run, 'finished_at')}, by fleet-fatigue "
        f"{run['package_version']}, for a lifetime of "
        f"{number(lifetime_km(lake, row['model_id']))} km."
        for run in lake.history
        if run["run_id"] == row["fit_run_id"] and run["finished_at"]
    ]
    lines[:0] = backtest_statement(lake, row["model_id"])
    columns = {
        "unit": "Unit",
        "median_magnitude": "Median driver",
        "largest_magnitude": "Largest in the fleet",
        "design_strength": "Design strength",
        "design_strength_upper": "Its upper bound",
        "confidence": "Bound's confidence",
        "failure_probability": "For a risk of",
    }
    contexts = sorted({mode.context or "" for mode in signed.plan.modes.values()} & {*objectives})
    names = context_names(lake.config)
    rows = (
        [with_names(c, names), *(objectives[c].get(column) for column in columns)] for c in contexts
    )
    reading = "Magnitudes: the range of one cycle with a lifetime's damage."
    warnings = [
        each["message"]
        for each in lake.read(FIT_WARNINGS).to_pylist()
        if each["model_id"] == row["model_id"]
    ]
    if row["fit_warnings"] and not warnings:  # the lake keeps only the current model's words
        warnings = [f"That fit warned of: {', '.join(row['fit_warnings'])}."]
    table = listing("", reading, ["Context", *columns.values()], rows)
    return _Step("Model", row["model_id"], "models", lines, [table], warnings)


def _objective(signed: SignOff) -> _Step:
    plan, study = signed.plan, json.loads(signed.plan_row["study"])

    def usage(name: str) -> str:
        mode = study["modes"][name]
        given = (f"{key}: {json.dumps(mode[key])}" for key in ("cycles", "force") if mode.get(key))
        return str(mode.get("context") or "; ".join(given))

    rows = (
        (
            *(name, usage(name), m.failure_probability, m.distribution, m.strength_cov),
            *(m.mean_strength, m.strength_in, m.context and m.magnitude(m.mean_strength)),
        )
        for name, m in plan.modes.items()
    )
    headers = [
        "Mode",
        "Usage",
        "Failure probability",
        "Strength",
        "Its CoV",
        "Mean strength needed",
    ]
    line = "Each mode may fail in service with no more than its probability"
    line += f", under the model's {plan.basis}." if plan.basis else "."
    table = listing("", "", [*headers, "In", "As a magnitude"], rows)
    return _Step("Objective", plan.plan_id, "test_plans", [line], [table], [])


def _test(lake: Snapshot, signed: SignOff) -> _Step:
    plan, test = signed.plan, signed.plan.test
    lines = [
        f"Planned on {_when(signed.plan_row)}: {plan.instruction}. With {test.allowed_failures} "
        f"failures at most, that shows the objective at {100 * test.confidence:g}% confidence "
        f"({test.rule} rule)."
    ]
    lines += [
        f"Schedule {row['run_id']} was made for this plan: {row['laps']:,} laps. {row['shows']}"
        for row in lake.read(SCHEDULES).sort_by("created_at").to_pylist()
        if row["plan_id"] == plan.plan_id
    ][-_MOST_RUNS:]
    rows = (
        (
            *(name, f"{rounded_up(m.test_level):,.10g}", m.strength_in),
            *(m.context and m.magnitude(m.test_level), m.fleet_largest_range),
        )
        for name, m in plan.modes.items()
    )
    headers = ["Mode", "Least level", "In", "As a magnitude", "Fleet's largest range"]
    table = listing("", "", headers, rows)
    return _Step("Test", plan.plan_id, "test_plans", lines, [table], list(plan.warnings))


def _load_of(row: Mapping[str, Any]) -> Iterable[str]:
    given = json.loads(row["result"])
    if digest := row["recording_sha256"]:
        yield f"Each part saw {row['repeats']:,} passes of the file whose SHA-256 is {digest}."
    if row["schedule_run_id"]:
        yield f"Each part was driven through schedule {row['schedule_run_id']}."
    if then := given.get("continued"):
        yield (
            f"The test had two stages. After {given['failures']} of {given['parts']:,} parts had "
            f"failed, the survivors and {then['parts']:,} new parts ran to {then['length']:g} "
            "times the first stage's length. The confidence allows for that second chance."
        )
    for key in ("magnitudes", "cycles", "force"):
        if isinstance(value := given.get(key), dict):
            yield f"{key.capitalize()}: " + ", ".join(f"{k} {v:,.6g}" for k, v in value.items())
        elif value:
            yield f"{key.capitalize()}: {value:,.10g}"


def _result(signed: SignOff) -> _Step:
    row, lines, listings = signed.result_row, ["None is stored for this plan."], []
    if row:
        lines = [f"Stored on {_when(row)}: {row['failures']} of {row['parts']:,} parts failed."]
        lines += _load_of(row)
    if signed.other_results:
        rows = (
            (
                *(r["result_id"], r["plan_id"], _when(r), r["parts"], r["failures"]),
                "shown" if r["meets_objective"] else "not shown",
            )
            for r in signed.other_results
        )
        headers = ["Result", "Plan", "Stored", "Parts", "Failures", "Objective"]
        listings.append(listing("", "The part's other results:", headers, rows))
    return _Step("Result", row["result_id"] if row else None, "test_results", lines, listings, [])


def _shown(reading: str, shown: Mapping[str, Shown], signed: SignOff) -> TextTable:
    rows = (
        (
            *(name, signed.plan.modes[name].failure_probability, s.failure_probability),
            percent_down(s.confidence_in_objective),
            "shown" if s.meets_objective else "not shown",
        )
        for name, s in shown.items()
    )
    at = f"Failure probability shown at {100 * signed.plan.confidence_of(shown):g}%"
    return listing("", reading, ["Mode", "Objective", at, "Confidence in it", "Verdict"], rows)


def _hot_spots(lake: Snapshot, signed: SignOff) -> list[_Step]:
    if not (spots := part_spots(lake, signed.part)):
        return []
    names = ("spot", "node", "failure_probability_upper", "driven_by", "test_ratio", "verdict")
    headers = ["Spot", "Node", "Fails, at most", "Driven by", "Test over need", "Verdict"]
    table = listing("", "", headers, ([spot[name] for name in names] for spot in spots))
    untested = [] if spots[0]["test"] else ["No test has been counted at these spots."]
    return [
        _Step("Spots", spots[0]["run_id"], "hot_spots", [spots[0]["summary"]], [table], untested)
    ]


def _verdict(signed: SignOff) -> _Step:
    listings = [_shown("", signed.shown, signed)] if signed.shown else []
    if signed.shown_now:
        reading = f"Under the current model, {signed.current_model_id}:"
        reading = reading if signed.plan.model_id else "Under the fleet's current histograms:"
        listings.append(_shown(reading, signed.shown_now, signed))
    return _Step("Verdict", None, "", [signed.summary, signed.since], listings, [])


def write_sign_off(lake: AnyLake, found: SignOff, path: StrPath) -> Path:
    """Write a part's data, model, objective, test, result and verdict as one HTML page.

    Parameters
    ----------
    lake : path, URL or opened lake
        The lake that holds the plan.
    found : SignOff
        From `validation.sign_off(lake, part)`.
    path : path
        A local file. The page has no script, and nothing to fetch.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> from fatigue_udfs.validation import sign_off
    >>> write_sign_off("demo/lake", sign_off("demo/lake", "strut"), "strut.html").name
    'strut.html'
    """
    check_page_path(path)
    opened = snapshot_of(lake)
    steps = [_data(opened, found), _model(opened, found), _objective(found)]
    steps += [_test(opened, found), _result(found), *_hot_spots(opened, found), _verdict(found)]
    return write_page("sign_off.html", path, lake=str(opened), found=found, steps=steps)
