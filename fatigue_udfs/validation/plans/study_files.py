"""The whole of `Fleet.test_plan`: read a study, change some of its keys, plan it and store it."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fatigue_udfs.config.root import Config
from fatigue_udfs.config.section import load_yaml
from fatigue_udfs.errors import ConfigError, SetupError
from fatigue_udfs.lake.migration import is_format_1
from fatigue_udfs.lake.snapshot import LakeView
from fatigue_udfs.storage.locations import StrPath, is_url
from fatigue_udfs.validation.flags import with_flags
from fatigue_udfs.validation.plans.fleet_plan import plan_test
from fatigue_udfs.validation.plans.result import ReliabilityPlan
from fatigue_udfs.validation.plans.store import store_test_plan
from fatigue_udfs.validation.plans.study import PlanStudy, Scatter

if TYPE_CHECKING:
    from fatigue_udfs.life.strength import StrengthFit

log = logging.getLogger(__name__)


def _read(path: Path) -> PlanStudy:
    """The study, named after its file by default. Its result's recording may lie beside it."""
    study = load_yaml(path, PlanStudy)
    result, name = study.result, study.result.recording if study.result else None
    if result and name and not is_url(name) and (path.parent / name).exists():
        result = result.model_copy(update={"recording": str(path.parent / name)})
    return with_flags(study, name=study.name or path.stem, result=result)


def _with_strength(study: PlanStudy, strength: "StrengthFit | StrPath") -> PlanStudy:
    from fatigue_udfs.life.measured import measured_strength

    measured = measured_strength(strength)
    scatter = Scatter(
        distribution="lognormal", cov=measured.cov, degrees_of_freedom=measured.degrees_of_freedom
    )
    fatigue = {
        name: mode.model_copy(update={"strength": scatter})
        for name, mode in study.modes.items()
        if mode.context or mode.exponent
    }
    if not fatigue:
        raise ConfigError("A measured strength is one of fatigue, and no mode is: leave it out.")
    return with_flags(study, modes=study.modes | fatigue)


def _stored(fleet: LakeView, study: PlanStudy, plan: ReliabilityPlan) -> ReliabilityPlan:
    """A lake that is read-only or busy must not cost the user the plan."""
    lake = fleet.snapshot
    if is_format_1(lake.history):  # its release stores no plans, and could not open it afterwards
        log.warning("Nothing is stored in %s: it has an older format, until the next `fit`.", lake)
        return plan
    try:
        return replace(plan, stored=True, result_id=store_test_plan(fleet, study, plan))
    except (OSError, SetupError) as error:
        log.warning("Nothing is stored in the lake, so `sign-off` will not find it. %s", error)
        return plan


def planned(
    study: PlanStudy | StrPath, fleet: LakeView | None, config: Config | None,
    changes: Mapping[str, Any], strength: "StrengthFit | StrPath | None", *, store: bool,
) -> ReliabilityPlan:  # fmt: skip
    """The plan of a study with these changes. A study that states its usage needs no fleet."""
    study = study if isinstance(study, PlanStudy) else _read(Path(study))
    if study.result and changes.get("result"):
        raise ConfigError("The study has a `result` already: remove it, or give no other.")
    study = with_flags(study, **changes)
    study = study if strength is None else _with_strength(study, strength)
    plan = replace(plan_test(study, fleet, config), name=study.name)
    return _stored(fleet, study, plan) if store and fleet and not fleet.is_read_only else plan
