"""A test plan as a table of targets, which `rig` and `schedule` read."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from pydantic import ValidationError

from fatigue_udfs.config.fit import StrengthDistribution
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.reliability.strength import Strength
from fatigue_udfs.spreadsheets import Sheet
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.table_files import write_table
from fatigue_udfs.validation.evidence import (
    POINT_ESTIMATE,
    UPPER_BOUND,
    Claim,
    Objective,
    PartSample,
)
from fatigue_udfs.validation.plans.result import ReliabilityPlan

log = logging.getLogger(__name__)

_MARGIN = 1e-6  # a drive that is stored or counted in single precision must still reach the level


def write_targets(plan: ReliabilityPlan, path: StrPath) -> None:
    """Write the magnitude in each context that proves the plan's objectives, as a CSV file.

    Each row also holds the strength and the sample, so a schedule or a rig programme made from the
    file says what its own level shows. Modes of wear or overload have no magnitude, and are named.

    Parameters
    ----------
    plan : ReliabilityPlan
        From `plan_test`, with at least one mode of fatigue.
    path : path
        The file, which `read_targets` reads. Magnitudes are in the unit of the test's force.

    Examples
    --------
    >>> from fatigue_udfs.validation import PlanStudy, plan_test, read_targets
    >>> mode = {"force": 10, "cycles": 10_000, "exponent": 4, "strength": {"cov": 0.1}}
    >>> plan = plan_test(PlanStudy(modes={"weld": mode}, failure_probability=0.001))
    >>> write_targets(plan, path := getfixture("tmp_path") / "targets.csv")
    >>> round(read_targets(path).magnitudes["b4_force"], 1)
    125.7
    """
    test, rows = plan.test, dict[str, dict[str, Any]]()
    others = [name for name, mode in plan.modes.items() if not mode.context]
    if len(others) == len(plan.modes):
        raise ConfigError(
            "No mode has a `context` or an `exponent`, so no magnitude stands for this test: run "
            "its cycles and force as they are printed."
        )
    if others:
        log.warning(
            "%s has no magnitude for %s. The test must still have the plan's cycles and force.",
            *(path, ", ".join(others)),
        )
    for context in {mode.context for mode in plan.modes.values() if mode.context}:
        of_context = (mode for mode in plan.modes.values() if mode.context == context)
        *lower, mode = sorted(of_context, key=lambda mode: mode.magnitude(mode.test_level))
        strengths = (
            f"{m.magnitude(m.mean_strength)} {m.strength_cov} {m.distribution}" for m in lower
        )
        rows[context] = {
            "context": context,
            "magnitude": mode.magnitude(mode.test_level) * (1 + _MARGIN),
            "exponent": mode.exponent,
            "unit": mode.unit,
            "measure": "range" if mode.is_range else "as in the study",
            "mean_strength": mode.magnitude(mode.mean_strength),
            "strength_cov": mode.strength_cov,
            "strength_distribution": mode.distribution,
            "other_strengths": " and ".join(strengths) or None,
            "fleet_largest_range": mode.fleet_largest_range,
            "cycles": math.ceil(test.test_cycles - 1e-6),
            **{name: getattr(test, name) for name in PartSample.model_fields},
            **{n: getattr(plan, n) for n in ("basis", "lifetime_km", "model_id", "plan_id")},
            "other_modes": " or ".join(f"mode {name}" for name in others) or None,
        }
    ordered = [rows[context] for context in sorted(rows)]
    write_table(path, list(ordered[0]), (list(row.values()) for row in ordered))


def _objective(mean: float | str, cov: float | str, distribution: str) -> Objective:
    if not 0 < float(mean) < math.inf:
        raise ValueError(mean)
    return Objective(float(mean), Strength(float(cov), cast(StrengthDistribution, distribution)))


def _row_objective(sheet: Sheet, context: str, row: dict[str, str], column: str) -> Objective:
    mean, cov = (sheet.number(row, name, context) for name in (column, "strength_cov"))
    try:
        texts = filter(None, row.get("other_strengths", "").split(" and "))
        return replace(
            _objective(mean, cov, row.get("strength_distribution") or "normal"),
            others=tuple(_objective(*text.split()) for text in texts),
        )
    except (TypeError, ValueError):
        raise sheet.error(f"the strength of {context} is not as `test-plan` wrote it") from None


def read_carried_claim(sheet: Sheet, rows: Mapping[str, dict[str, str]], bound: bool) -> Claim:
    """The next model's objectives in a table from `carry-over`, which the lake's are not."""
    column = "design_strength_upper" if bound else "design_strength"
    if not {"bound_factor", "strength_cov", column} <= {*sheet.columns}:
        return Claim()
    objectives = {name: _row_objective(sheet, name, row, column) for name, row in rows.items()}
    return Claim(objectives, UPPER_BOUND if bound else POINT_ESTIMATE)


def read_claim(sheet: Sheet, rows: Mapping[str, dict[str, str]]) -> Claim:
    """What a table from `write_targets` is meant to show. Any other table claims nothing."""
    if not {"plan_id", "mean_strength", "strength_cov", *PartSample.model_fields} <= {
        *sheet.columns
    }:
        return Claim()
    planned = {context: row for context, row in rows.items() if row["plan_id"]}
    if len({row["plan_id"] for row in planned.values()}) != 1:
        raise sheet.error("its rows are not those of one test plan, so plan all modes in one study")
    objectives = {}
    for context, row in planned.items():
        objectives[context] = _row_objective(sheet, context, row, "mean_strength")
    counts = {n: sheet.number(row, n, context) for n in ("parts", "allowed_failures", "confidence")}
    try:
        sample = PartSample.model_validate({**counts, "rule": row["rule"]})
    except ValidationError:
        raise sheet.error("its parts, allowed_failures, confidence or rule is not valid") from None
    cycles = sheet.number(row, "cycles", context) if row.get("cycles") else None
    basis, others = row.get("basis") or None, row.get("other_modes") or None
    return Claim(objectives, basis, sample, row["plan_id"], cycles, others)
