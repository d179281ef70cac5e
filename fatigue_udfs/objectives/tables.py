"""Analyses as rows of the lake's tables."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.errors import DataError
from fatigue_udfs.severity.hcpc import hcpc
from fatigue_udfs.severity.mfa import Analysis, FactorAnalysis
from fatigue_udfs.severity.missions import severe_missions
from fatigue_udfs.severity.model import SeverityModel
from fatigue_udfs.severity.normality import normality_tests
from fatigue_udfs.severity.scores import how_severe

Tables = dict[str, pd.DataFrame]

_SEGMENT_CLUSTERS = 3  # as in thesis IV.4.3


def concat_tables(*parts: Mapping[str, pd.DataFrame]) -> Tables:
    """The rows of all parts, table by table."""
    rows: dict[str, list[pd.DataFrame]] = {}
    for name, table in (item for part in parts for item in part.items() if len(item[1])):
        rows.setdefault(name, []).append(table.dropna(axis="columns", how="all"))
    return {name: pd.concat(tables, ignore_index=True) for name, tables in rows.items()}


def _long(table: pd.DataFrame, value: str) -> pd.DataFrame:
    return table.melt(value_name=value, ignore_index=False).reset_index()


def axis_tables(
    analysis: Analysis, kind: str, speeds: pd.DataFrame | None, segment: str | None = None
) -> Tables:
    """Rows of `axes` and `axis_loadings`. `speeds` has columns by segment and statistic."""
    keys = ["segment", "variable"][-analysis.loadings.index.nlevels :]
    active = _long(analysis.loadings.rename_axis(keys), "correlation")
    loadings = [{"segment": segment, **active, "supplementary": False}]
    if speeds is not None:
        extra = _long(analysis.correlations(speeds), "correlation")
        extra = extra[extra["segment"] == segment] if segment else extra
        loadings.append({**extra, "supplementary": True})
    return concat_tables(
        {"axes": analysis.axes.reset_index().assign(analysis=kind, segment=segment)},
        *({"axis_loadings": pd.DataFrame(rows).assign(analysis=kind)} for rows in loadings),
    )


def normality_table(scores: FloatArray, clusters: IntArray, kind: str, seed: int) -> Tables:
    """The tests on all vehicles, and on each cluster that is large enough for them."""
    numbers, parts = np.unique(clusters).tolist(), []
    for cluster in [None, *numbers] if len(numbers) > 1 else [None]:
        with suppress(DataError):
            tests = normality_tests(
                scores if cluster is None else scores[clusters == cluster], seed
            )
            rows = tests.reset_index().rename(columns={"individuals": "vehicles"})
            parts.append({"normality_tests": rows.assign(analysis=kind, cluster=cluster)})
    return concat_tables(*parts)


def core_table(model: SeverityModel, vehicles: int) -> Tables:
    """Rows of `mixture_cores`."""
    mixture = model.mixture
    columns = {
        "core": np.arange(len(mixture.weights)) + 1,
        "weight": mixture.weights,
        "vehicles": mixture.weights * vehicles,
        "mean": list(mixture.means),
        "covariance": [covariance.ravel() for covariance in mixture.covariances],
        "power": model.power,
    }
    return {"mixture_cores": pd.DataFrame(columns)}


def mission_table(model: SeverityModel, validation: "pd.Series[float]", quantile: float) -> Tables:
    """Rows of `severe_missions`. One that unloads a context altogether cannot be placed."""
    missions = severe_missions(model, validation, quantile)
    placed = how_severe(model, missions[(missions > 0).all(axis="columns")])
    rows = _long(missions, "magnitude")
    return {"severe_missions": rows.join(placed[["global_severity", "scores"]], on="mission")}


def segment_tables(
    factor_analysis: FactorAnalysis, speeds: pd.DataFrame | None, seed: int
) -> Tables:
    """Rows for the PCA of each segment and the MFA across them."""
    scores = factor_analysis.overall.scores.to_numpy()
    clusters = hcpc(scores, _SEGMENT_CLUSTERS, seed)[-1] + 1
    shared = {"vehicle_id": factor_analysis.overall.scores.index, "cluster": clusters}
    vehicles = [{**shared, "scores": list(scores)}] + [
        {
            **shared,
            "segment": segment,
            "scores": list(factor_analysis.partial[segment].to_numpy()),
            "own_scores": list(analysis.scores.to_numpy()),
        }
        for segment, analysis in factor_analysis.separate.items()
    ]
    rv = factor_analysis.rv.rename_axis(index="segment", columns="other_segment")
    return concat_tables(
        axis_tables(factor_analysis.overall, "mfa", speeds),
        *(
            axis_tables(analysis, "segment", speeds, name)
            for name, analysis in factor_analysis.separate.items()
        ),
        normality_table(scores, clusters, "mfa", seed),
        *({"segment_severity": pd.DataFrame(rows)} for rows in vehicles),
        {
            "segment_contributions": _long(
                factor_analysis.contributions.rename_axis("segment"), "share"
            ),
            "segment_similarity": _long(rv, "rv"),
        },
    )
