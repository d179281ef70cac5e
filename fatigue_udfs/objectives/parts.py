"""The risk of a part with several contexts, and strengths that meet one target for all of it."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.objectives.confidence import strength_of
from fatigue_udfs.objectives.design import Design
from fatigue_udfs.reliability.interference import check_attainable, design_strengths
from fatigue_udfs.reliability.stress import JointStress
from fatigue_udfs.reliability.system import allowed_context_risk, system_risk
from fatigue_udfs.severity.model import SeverityModel

ALL_CONTEXTS = "all contexts"


def _stress(model: SeverityModel, contexts: list[str]) -> JointStress:
    if not contexts or len(set(contexts)) < len(contexts):
        raise ConfigError("A part needs one context or more, each named once.")
    return model.stress.select([model.position(context) for context in contexts])


def part_risk(
    model: SeverityModel,
    strengths: "Mapping[str, float] | pd.Series[float]",
    config: Config | None = None,
) -> pd.DataFrame:
    """The risk of a part that fails if any of its contexts does.

    Parameters
    ----------
    model
        A fitted model, such as `Fit.model` or that of `stored_model`.
    strengths
        Mean strengths by context, as magnitudes in the channels' unit.
    config
        The settings. The default is `Config()`.

    Returns
    -------
    DataFrame
        A row per context has its `strength`, its own `context_risk` and its `share` of the
        failures. `part_risk` and its standard error, `part_risk_error`, are the same in every row.

    Examples
    --------
    >>> from fatigue_udfs.objectives import stored_model
    >>> model = stored_model("demo/lake")
    >>> risk = part_risk(model, {"b4_FZ_f45": 600_000, "b4_FZ_f135": 400_000})
    >>> round(float(risk["share"].sum()), 6)
    1.0
    """
    config, given = config or Config(), dict(strengths.items())
    contexts, means = [str(context) for context in given], np.array(list(given.values()), float)
    stress = _stress(model, contexts)
    if not all(0 < mean < math.inf for mean in means):
        raise DataError("Give a positive mean strength for each of the part's contexts.")
    risk = system_risk(stress, means, strength_of(config.objectives), config.severity.seed)
    columns = {
        "strength": means,
        "context_risk": risk.alone,
        "share": risk.shares,
        "part_risk": risk.probability,
        "part_risk_error": risk.standard_error,
    }
    return pd.DataFrame(columns, pd.Index(contexts, name="context"))


def part_strengths(
    model: SeverityModel, contexts: Iterable[str] | None = None, config: Config | None = None
) -> pd.DataFrame:
    """The strengths that give a whole part the configured failure probability.

    Every context is allowed the same risk.

    Parameters
    ----------
    model
        A fitted model, such as `Fit.model` or that of `stored_model`.
    contexts
        The part's contexts. The default is all of the model's.
    config
        The settings. The default is `Config()`.

    Returns
    -------
    DataFrame
        The columns of `part_risk`.

    Examples
    --------
    >>> from fatigue_udfs.objectives import stored_model
    >>> model = stored_model("demo/lake")
    >>> found = part_strengths(model, ["b4_FZ_f45", "b4_FZ_f135"])
    >>> f"{found['part_risk'].iloc[0]:.0e}"
    '1e-06'
    """
    config, names = config or Config(), list(model.contexts if contexts is None else contexts)
    stress, strength = _stress(model, names), strength_of(config.objectives)
    target = config.objectives.failure_probability
    check_attainable(target / len(names), strength)
    # Other draws than those of `part_risk`, so that its figure is a check.
    allowed = allowed_context_risk(stress, target, strength, config.severity.seed + 1)
    strengths = design_strengths(stress.marginals(), allowed, strength)
    return part_risk(model, pd.Series(strengths, names), config)


def configured_parts(design: Design, config: Config) -> tuple[pd.DataFrame, list[str]]:
    """Rows of `part_risk`, and the parts for which no strengths meet the target."""
    model, required, tables, hopeless = design.model, config.objectives, {}, []
    for part, contexts in (required.parts or {ALL_CONTEXTS: model.contexts}).items():
        positions = [model.position(context) for context in contexts]
        of_part = design.objectives.iloc[positions]
        tables[part, "per_context"] = part_risk(model, of_part["design_strength"], config).assign(
            strength_upper=of_part["design_strength_upper"]
        )
        if strength_of(required).cdf(0.0) * len(contexts) >= required.failure_probability:
            hopeless.append(part)
            continue
        solved = part_strengths(model, contexts, config)
        upper = design.bounds.upper(solved["context_risk"].iloc[0], positions)
        tables[part, "whole_part"] = solved.assign(strength_upper=upper)
    return pd.concat(tables, names=["part", "design"]).reset_index(), hopeless
