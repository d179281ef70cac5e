"""Multiple factor analysis: one PCA of several groups of variables, none of which dominates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.severity.axis_names import named
from fatigue_udfs.severity.pca import Components, principal_components


@dataclass(frozen=True, eq=False)
class Analysis:
    """Principal axes, numbered from 1.

    `axes` has each one's `name`, `eigenvalue`, `explained_variance` and whether it is `kept`.
    `scores` (individuals) and `loadings` (variables' correlations) have a column per kept axis.
    """

    axes: pd.DataFrame
    scores: pd.DataFrame
    loadings: pd.DataFrame

    @classmethod
    def of(cls, components: Components, loadings: FloatArray, table: pd.DataFrame) -> "Analysis":
        """Components of this table, as tables."""
        eigenvalues, kept = components.eigenvalues, len(components.axes)
        numbers = pd.RangeIndex(1, len(eigenvalues) + 1, name="axis")
        axes = {
            "name": [*components.names, *[None] * (len(numbers) - kept)],
            "eigenvalue": eigenvalues,
            "explained_variance": eigenvalues / eigenvalues.sum(),
            "kept": numbers <= kept,
        }
        return cls(
            pd.DataFrame(axes, numbers),
            pd.DataFrame(components.scores(table.to_numpy(float)), table.index, numbers[:kept]),
            pd.DataFrame(loadings.T, table.columns, numbers[:kept]),
        )

    def correlations(self, variables: pd.DataFrame) -> pd.DataFrame:
        """Loadings of supplementary variables, each on the individuals that have it."""
        shared = variables.reindex(self.scores.index).astype(float)
        shared = shared.loc[:, (shared.count() > 2) & (shared.nunique() > 1)]
        by_axis = {axis: shared.corrwith(scores) for axis, scores in self.scores.items()}
        return pd.DataFrame(by_axis, shared.columns).rename_axis(columns="axis")


@dataclass(frozen=True, eq=False)
class FactorAnalysis:
    """`overall` is the joint analysis, and `separate` each group's own PCA.

    `partial` holds the individuals as each group sees them; their mean is the overall score.
    `contributions` is each group's share of each axis, and `rv` how alike two groups are.
    """

    overall: Analysis
    separate: dict[str, Analysis]
    partial: dict[str, pd.DataFrame]
    contributions: pd.DataFrame
    rv: pd.DataFrame


def _analysed(
    table: pd.DataFrame, most: int, weights: FloatArray | float = 1.0
) -> tuple[Components, Analysis]:
    if most < 1:
        raise ConfigError(f"{most} components were asked for: give 1 or more.")
    numeric = table.select_dtypes("number").shape == table.shape
    if not numeric or len(table) < 3 or not np.isfinite(table.to_numpy(float)).all():
        raise DataError("An analysis needs 3 rows or more, of numbers only, with none missing.")
    if not np.ptp(table.to_numpy(float), axis=0).any():
        raise DataError("All rows are the same, so there is nothing to analyse.")
    analysis, roots = principal_components(table.to_numpy(float), most, weights), np.sqrt(weights)
    variables = [str(name) for name in table.columns.get_level_values(-1)]
    analysis = named(analysis, analysis.loadings / roots, variables, len(table))
    return analysis, Analysis.of(analysis, analysis.loadings / roots, table)


def principal_component_analysis(table: pd.DataFrame, components: int = 5) -> Analysis:
    """Principal axes of a table, after standardising its columns.

    Parameters
    ----------
    table
        A row per individual and a column per variable.
    components
        How many axes to keep.

    Returns
    -------
    Analysis
        The axes, and each individual's and variable's place on them.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 4)), columns=list("abcd"))
    >>> principal_component_analysis(table, components=2).scores.shape
    (50, 2)
    """
    return _analysed(table, components)[1]


def multiple_factor_analysis(
    groups: Mapping[str, pd.DataFrame], components: int = 5
) -> FactorAnalysis:
    """Principal axes of several groups of variables, with no group outweighing another.

    Each table is standardised, and divided by the root of its first eigenvalue.

    Parameters
    ----------
    groups
        Tables with the same index, by name.
    components
        How many axes to keep.

    Returns
    -------
    FactorAnalysis
        The axes, and each individual's and group's place on them.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 4)), columns=list("abcd"))
    >>> groups = {"city": table[["a", "b"]], "highway": table[["c", "d"]]}
    >>> multiple_factor_analysis(groups, components=2).overall.scores.shape
    (50, 2)
    """
    tables = list(groups.values())
    if not tables or any(not table.index.equals(tables[0].index) for table in tables):
        raise DataError("Give one table or more, all with the same individuals in the same order.")
    separate = {name: principal_component_analysis(t, components) for name, t in groups.items()}
    sizes = [table.shape[1] for table in tables]
    weights = np.repeat([1 / one.axes["eigenvalue"].iloc[0] for one in separate.values()], sizes)
    joined = pd.concat(groups, axis="columns", names=["group", "variable"])
    analysis, overall = _analysed(joined, components, weights)
    members = np.repeat(np.eye(len(tables)), sizes, axis=1)
    values, names = analysis.standardised(joined.to_numpy(float)), pd.Index(list(groups))
    partial = {
        name: pd.DataFrame(
            len(tables) * (values @ (analysis.axes * variables).T),
            joined.index,
            overall.scores.columns,
        )
        for name, variables in zip(groups, members, strict=True)
    }
    links = members @ (values.T @ values) ** 2 @ members.T
    rv = links / np.sqrt(np.outer(links.diagonal(), links.diagonal()))
    contributions = pd.DataFrame(members @ analysis.axes.T**2, names, overall.scores.columns)
    return FactorAnalysis(overall, separate, partial, contributions, pd.DataFrame(rv, names, names))
