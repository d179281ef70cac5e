"""Where a vector of magnitudes lies in a fitted model."""

import numpy as np
import pandas as pd
from scipy import special

from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.severity.model import SeverityModel


def _checked(model: SeverityModel, magnitudes: "pd.DataFrame | pd.Series[float]") -> pd.DataFrame:
    table = magnitudes.to_frame().T if isinstance(magnitudes, pd.Series) else magnitudes
    if missing := [context for context in model.contexts if context not in table]:
        raise DataError(f"No magnitude is given for {first_few(missing)}, which the model needs.")
    table = pd.DataFrame(
        table[list(model.contexts)].apply(pd.to_numeric, errors="coerce"), dtype=float
    )
    for row, column in np.argwhere(~((table > 0) & (table < np.inf)).to_numpy())[:1]:
        raise DataError(
            f"{table.index[row]} has no positive magnitude in {table.columns[column]}: give one "
            "in every context of the model."
        )
    return table


def how_severe(model: SeverityModel, magnitudes: "pd.DataFrame | pd.Series[float]") -> pd.DataFrame:
    """Place drivers or tests among the drivers of a model.

    Parameters
    ----------
    model
        A fitted model, such as `Fit.model` or that of `stored_model`.
    magnitudes
        A row per driver or test, and a column per context, over the model's lifetime and in its
        unit.

    Returns
    -------
    DataFrame
        `harder_drivers` is the share of drivers with a higher `global_severity`. `off_model` is the
        root mean square of what the kept axes miss, in the contexts' standard deviations.

    Examples
    --------
    >>> from fatigue_udfs.objectives import stored_model
    >>> model = stored_model("demo/lake")
    >>> import pandas as pd
    >>> median = pd.Series({c: model.marginal(c).quantile(0.5) for c in model.contexts})
    >>> bool(how_severe(model, 2 * median)["harder_drivers"].iloc[0] < 0.01)
    True
    """
    table, components, mixture = _checked(model, magnitudes), model.components, model.mixture
    values = model.scaled(table.to_numpy())
    scores = components.scores(values)
    missed = components.standardised(values) - scores @ components.axes
    memberships, (means, stds) = (
        mixture.memberships(scores),
        mixture.along(np.eye(len(scores.T))[0]),
    )
    columns = {
        "global_severity": scores[:, 0] / np.sqrt(components.eigenvalues[0]),
        "harder_drivers": special.ndtr((means - scores[:, :1]) / stds) @ mixture.weights,
        "scores": list(scores),
        "core": memberships.argmax(axis=1) + 1,
        "severe_probability": memberships[:, -1] if len(means) > 1 else np.nan,
        "off_model": np.sqrt((missed**2).mean(axis=1)),
    }
    return pd.DataFrame(columns, table.index)


def exceedances(
    model: SeverityModel, magnitudes: "pd.DataFrame | pd.Series[float]"
) -> pd.DataFrame:
    """For each row and context, the share of drivers with a higher magnitude.

    Parameters
    ----------
    model
        A fitted model, such as `Fit.model` or that of `stored_model`.
    magnitudes
        A row per driver or test, and a column per context, over the model's lifetime and in its
        unit.

    Returns
    -------
    DataFrame
        Shares from 0 to 1, with a column for each of the model's contexts and a row for each row
        of `magnitudes`. A Series gives one row.

    Examples
    --------
    >>> from fatigue_udfs.objectives import stored_model
    >>> model = stored_model("demo/lake")
    >>> import pandas as pd
    >>> median = pd.Series({c: model.marginal(c).quantile(0.5) for c in model.contexts})
    >>> round(float(exceedances(model, median)["b4_FZ_f45"].iloc[0]), 6)
    0.5
    """
    table = _checked(model, magnitudes)
    return pd.DataFrame(
        {c: model.marginal(c).exceedance(table[c]) for c in model.contexts}, table.index
    )
