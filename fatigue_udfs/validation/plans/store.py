"""Keeping test plans and their results in the lake, and reading them back. No JVM."""

import hashlib
import json
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from pydantic import TypeAdapter

from fatigue_udfs.errors import ConfigError
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.models import FIT_WARNINGS, MODELS, VEHICLE_SEVERITY
from fatigue_udfs.lake.schemas.plans import TEST_PLANS, TEST_RESULTS
from fatigue_udfs.lake.snapshot import AnyLake, Snapshot, existing_lake, snapshot_of
from fatigue_udfs.lake.transaction import writing
from fatigue_udfs.storage.files import open_file
from fatigue_udfs.storage.locations import locate
from fatigue_udfs.validation.plans.result import ReliabilityPlan, Shown
from fatigue_udfs.validation.plans.study import Continued, Finished, PlanStudy
from fatigue_udfs.validation.schedules.store import schedule_run_id

Row = dict[str, Any]

PLAN_JSON, SHOWN_JSON = TypeAdapter(ReliabilityPlan), TypeAdapter(dict[str, Shown])


def _sha256(path: str) -> str:
    digest = hashlib.sha256()
    with open_file(locate(path)) as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def _data_of(lake: Snapshot, model_id: str | None) -> Row:
    """What the model was fitted on. The lake keeps most of that for its current model only."""

    def rows(table: Table, *columns: str) -> list[Row]:
        stored = lake.read(table, ["model_id", *columns]).to_pylist()
        return [row for row in stored if row["model_id"] == model_id]

    model = next(iter(rows(MODELS, "run_id", "vehicles")), {})
    fitted = [
        row for row in rows(VEHICLE_SEVERITY, "distance_km", "left_out") if not row["left_out"]
    ]
    return {
        "fit_run_id": model.get("run_id"),
        "vehicles": model.get("vehicles"),
        "distance_km": sum(row["distance_km"] or 0 for row in fitted) or None,
        "fit_warnings": sorted({row["kind"] for row in rows(FIT_WARNINGS, "kind")}),
    }


def _plan_row(lake: Snapshot, study: PlanStudy, plan: ReliabilityPlan) -> Row:
    units = {mode.load: mode.unit for mode in plan.modes.values() if mode.unit}
    forces = [
        {"load": load, "force": force, "unit": units.get(load)}
        for load, force in plan.test.test_forces.items()
    ]
    return {
        **vars(plan.test),
        "test_forces": forces,
        "basis": plan.basis,
        **_data_of(lake, plan.model_id),
        "study": study.model_dump_json(exclude_unset=True, exclude={"result"}),
        "plan": PLAN_JSON.dump_json(replace(plan, shown=None, tested=None, next_steps=())).decode(),
    }


def _result_row(lake: Snapshot, test: Finished, plan: ReliabilityPlan) -> Row:
    shown = dict(plan.shown or {})
    kept = {"parts", "failures", "cycles", "force", "failed_at", "cycles_to_failure", "continued"}
    counted = {k: v for k, v in test.model_dump(include=kept).items() if v not in (None, ())}
    added = test.continued or Continued()
    row = {
        "parts": test.parts + added.parts,
        "failures": test.failures + added.failures,
        "meets_objective": all(mode.meets_objective for mode in shown.values()),
        "confidence_in_objective": min(mode.confidence_in_objective for mode in shown.values()),
        "recording_sha256": test.recording and _sha256(test.recording),
        "repeats": test.repeats if test.recording else None,
        "schedule_run_id": test.schedule and schedule_run_id(lake, test.schedule),
        "result": json.dumps(counted | ({"magnitudes": plan.tested} if plan.tested else {})),
        "shown": SHOWN_JSON.dump_json(shown).decode(),
    }
    content = json.dumps([plan.plan_id, row]).encode()
    return row | {"result_id": f"result-{hashlib.sha256(content).hexdigest()[:10]}"}


def stored_rows(lake: Snapshot, table: Table, part: str | None = None) -> list[Row]:
    """The rows of `test_plans` or `test_results`, for one part or all, the earliest first."""
    rows = lake.read(table).sort_by("created_at").to_pylist()
    return [row for row in rows if part in (None, row["part"])]


def store_test_plan(lake: AnyLake, study: PlanStudy, plan: ReliabilityPlan) -> str | None:
    """Add a plan to the lake's `test_plans`, and its result, if any, to `test_results`.

    Nothing is ever replaced. What repeats the part's latest plan or result is not added again.

    Parameters
    ----------
    lake : path, URL or opened lake
        The lake that the plan was made with.
    study : PlanStudy
        The study. Its `name` is the part that `sign_off` is asked for.
    plan : ReliabilityPlan
        From `plan_test(study, lake)`.

    Returns
    -------
    str or None
        The result's id; None if the study has no result. The plan's is `plan.plan_id`.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> weld = {"context": "b4_FZ_f45", "strength": {"cov": 0.1}}
    >>> study = validation.PlanStudy(
    ...     name="arm", failure_probability=1e-6, modes={"weld": weld}, parts=6
    ... )
    >>> plan = validation.plan_test(study, "demo/lake")
    >>> store_test_plan("demo/lake", study, plan)
    >>> validation.sign_off("demo/lake", "arm").verdict
    'not tested'
    """
    if not study.name:
        raise ConfigError("Give the study a `name`: that of the part, under which it is stored.")
    opened = snapshot_of(lake)
    rows = [(TEST_PLANS, "plan_id", _plan_row(opened, study, plan))]
    if study.result:
        rows.append((TEST_RESULTS, "result_id", _result_row(opened, study.result, plan)))
    keys = {"part": study.name, "plan_id": plan.plan_id, "model_id": plan.model_id}
    with writing(existing_lake(lake)) as writer:
        new = [
            (table, keys | row)
            for table, key, row in rows
            if [(keys | row)[key]]
            != [old[key] for old in stored_rows(writer.snapshot, table, study.name)[-1:]]
        ]
        if new:
            with writer.transaction("test-plan", writer.snapshot.config) as transaction:
                run = {"run_id": transaction.run["run_id"], "created_at": datetime.now(UTC)}
                for table, row in new:
                    transaction.stage(table, table.from_rows([row | run]))
    return rows[-1][2].get("result_id")
