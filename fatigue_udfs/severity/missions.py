"""Synthetic severe missions: one magnitude per context (thesis VI.5.2)."""

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.severity.axis_names import QUICK_TURNING, SPORTINESS
from fatigue_udfs.severity.model import SeverityModel

_SPORTY = (4.0, 0.8, 0.5)  # global severity, sportiness and quick turning (VI.5.14)


def _along(
    model: SeverityModel, origin: FloatArray, direction: FloatArray, probability: float
) -> FloatArray:
    """The point on a line below which that share of the drivers' projections lies."""
    unit = direction / np.linalg.norm(direction)
    reach = model.mixture.quantile_along(unit, probability) - origin @ unit
    return model.magnitudes(origin + reach * unit)


def _sporty_direction(names: tuple[str | None, ...]) -> FloatArray:
    """On the axes that bear the habits' names, or if none does on the second and third."""
    habits = dict(zip((SPORTINESS, QUICK_TURNING), _SPORTY[1:], strict=True))
    rest = [habits.get(name or "", 0.0) for name in names[1:]]
    if not any(rest):
        rest[:2] = _SPORTY[1 : len(names)]
    return np.array([_SPORTY[0], *rest])


def severe_missions(
    model: SeverityModel, objectives: "pd.Series[float]", probability: float = 0.999
) -> pd.DataFrame:
    """Plausible drivers who are severe in different ways, as targets for tests.

    Parameters
    ----------
    model
        A fitted model, such as `Fit.model` or that of `stored_model`.
    objectives
        Validation magnitudes, by context.
    probability
        How severe the missions are. Each but `objective_collection` lies on a line through the
        model, at the point that this share of drivers stays below, measured along that line.

    Returns
    -------
    DataFrame
        Magnitudes, with a row per mission and a column per context.

    Examples
    --------
    >>> from fatigue_udfs.objectives import stored_model
    >>> model = stored_model("demo/lake")
    >>> from fatigue_udfs.lake import open_tables
    >>> rows = open_tables("demo/lake")["objectives"].set_index("context")
    >>> severe_missions(model, rows["validation_magnitude"]).shape[1]
    26
    """
    if not 0 < probability < 1 or not set(model.contexts) <= set(objectives.index):
        raise ConfigError("Give an objective for every context, and a probability such as 0.999.")
    mixture, size = model.mixture, len(model.components.axes)
    centre, sporty = np.zeros(size), _sporty_direction(model.components.names)
    longest = np.linalg.eigh(mixture.covariances[-1])[1][:, -1]
    longest = np.copysign(1, longest[0]) * longest
    missions = {
        "objective_collection": objectives[list(model.contexts)].to_numpy(float),
        "globally_severe": _along(model, centre, np.eye(size)[0], probability),
        "sporty": _along(model, centre, sporty, probability),
        "severe_core": _along(model, mixture.means[-1], longest, probability),
    }
    table = pd.DataFrame.from_dict(missions, "index", columns=list(model.contexts))
    return table.rename_axis(index="mission", columns="context")
