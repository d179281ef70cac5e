"""A part's hot spots as a result, and its files."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from fatigue_udfs.counting.contexts import Context
from fatigue_udfs.errors import first_few
from fatigue_udfs.results import Result, drawn, plain_dict
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.table_files import write_table

if TYPE_CHECKING:
    from fatigue_udfs.report import Chart

_ON_THE_MESH = (
    "spot", "magnitude_mpa", "median_damage", "failure_probability", "failure_probability_upper",
    "stress_factor", "stress_factor_lower", "is_counted",
)  # fmt: skip


def one_in(probability: float) -> str:
    """A probability in words.

    >>> one_in(0.25), one_in(2.3e-5), one_in(1e-14)
    ('25%', '1 in 43,000', 'under 1 in a billion')
    """
    if probability < 1e-9:
        return "under 1 in a billion"
    return (
        f"{probability:.0%}"
        if probability >= 0.02
        else f"1 in {float(f'{1 / probability:.2g}'):,.0f}"
    )


@dataclass(frozen=True, eq=False)
class HotSpots(Result):
    """Where a part may fail in the fleet, and how likely that is. `Fleet.hot_spots` gives one.

    Attributes
    ----------
    part
        Its name.
    nodes
        A row for each node, the worst first. The manual's page on hot spots has the columns.
    spots
        The rows of the worst node of each of the worst spots. With a `test`, they also have its
        `test_ratio` and `verdict`.
    risk, risk_upper
        The probability that any spot fails over the lifetime, and its upper bound.
    target
        The probability of failure that the stress factors aim at.
    contexts
        By name, the weighted sums that stand for the spots: those that a test missed, or else the
        worst. `Fleet.fit` takes them, and then a test can aim at them.

    Examples
    --------
    >>> from fatigue_udfs import Fleet
    >>> Fleet("demo/lake").hot_spots("demo/bracket.yaml", store=False).part
    'bracket'
    """

    part: str
    nodes: pd.DataFrame = field(repr=False)
    spots: pd.DataFrame = field(repr=False)
    risk: float
    risk_upper: float
    target: float
    confidence: float
    lifetime_km: float
    vehicles: int
    test: str | None
    contexts: Mapping[str, Context]
    warnings: tuple[str, ...]
    left_out: tuple[str, ...]
    _mesh: Any = field(default=None, repr=False)

    @property
    def summary(self) -> list[str]:
        """The answer, in sentences."""
        worst = self.spots.iloc[0]
        change = worst["stress_factor_lower"] - 1
        advice = f"must fall by {-change:.0%}" if change < 0 else f"may rise by {change:.0%}"
        said = [
            f"Over {self.lifetime_km:,.0f} km, the share of {self.part} parts that fail is "
            f"{one_in(self.risk)}, and at most {one_in(self.risk_upper)} at {self.confidence:.0%} "
            f"confidence, from {self.vehicles:,} vehicles.",
            f"The worst spot is at node {worst['node']}. For a risk of {one_in(self.target)}, its "
            f"stress {advice}.",
        ]
        if self.test:
            nodes = self.spots["node"].astype(str).groupby(self.spots["verdict"]).agg(first_few)
            missed = [
                f"{word} at nodes {listed}" for word, listed in nodes.items() if word != "matched"
            ]
            said.append(
                f"Under the {self.test}, it is {'; '.join(missed) or 'matched at every spot'}."
            )
        return said

    def _heading(self) -> list[str]:
        return self.summary

    def _shown(self) -> pd.DataFrame:
        return self.spots

    def to_frame(self) -> pd.DataFrame:
        """Every node, the worst first."""
        return self.nodes

    def to_dict(self) -> dict[str, Any]:
        """What `hot-spots --json` prints. It has the spots, and not every node."""
        names = ["part", "summary", "risk", "risk_upper", "target", "confidence", "lifetime_km"]
        names += ["vehicles", "test", "spots", "warnings", "left_out"]
        return plain_dict(**{name: getattr(self, name) for name in names}) | plain_dict(
            nodes=len(self.nodes),
            counted_nodes=self.nodes["is_counted"].sum(),
            contexts=self._context_settings(),
        )

    def plot(self) -> "Chart":
        """The part with its stress factors, and the worst spots marked."""
        return drawn("hot_spots", "plot_hot_spots", self.part, self.nodes, self.spots)

    def _context_settings(self) -> dict[str, Any]:
        return {
            name: {"weights": dict(context.weights), "exponent": context.exponent}
            for name, context in self.contexts.items()
        }

    def write(self, folder: StrPath) -> list[Path]:
        """Write the ranked nodes and spots, the picture, the contexts and any mesh for ParaView."""
        (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
        paths = [folder / name for name in ("nodes.csv", "spots.csv", "spots.png", "contexts.yaml")]
        for path, rows in zip(paths, (self.nodes, self.spots), strict=False):
            write_table(path, list(rows.columns), rows.itertuples(index=False))
        self.plot().save(paths[2])
        lines = (
            f"    {json.dumps(k)}: {json.dumps(v)}\n" for k, v in self._context_settings().items()
        )
        paths[3].write_text("reversals:\n  contexts:\n" + "".join(lines), encoding="utf-8")
        if self._mesh is not None:
            mesh, in_order = self._mesh.copy(), self.nodes.sort_values("node")
            mesh.point_data |= {name: in_order[name].to_numpy(float) for name in _ON_THE_MESH}
            paths.append(folder / "spots.vtu")
            mesh.write(paths[-1])
        return paths
