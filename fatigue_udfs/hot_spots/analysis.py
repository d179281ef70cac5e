"""The whole of `Fleet.hot_spots`: screen the nodes, count the worst, fit them, and check a test."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.counting.contexts import Context
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.hot_spots.planes import plane_normals
from fatigue_udfs.hot_spots.proof import (
    SEVERE_SHARE,
    PartTest,
    closing_spots,
    utilisations_under,
    verdict_of,
)
from fatigue_udfs.hot_spots.result import HotSpots
from fatigue_udfs.hot_spots.risks import Risks, SpotLaws, spot_study
from fatigue_udfs.hot_spots.screening import WORST_NODES, NodeSearch, Screened
from fatigue_udfs.hot_spots.settings import PartModel
from fatigue_udfs.hot_spots.spots import peaks_by_loading, peaks_by_place
from fatigue_udfs.hot_spots.stresses import UnitStresses, read_stresses
from fatigue_udfs.hot_spots.usage import PlaneStresses
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.objectives.diagnostics import fit_warnings
from fatigue_udfs.reversals.histories import FleetReversals
from fatigue_udfs.reversals.recount import Sums, most_alike

log = logging.getLogger(__name__)

_SAMPLED_VEHICLES, _MOST_SPOTS = 60, 12
_MOST_LOADINGS, _LOADED_ALIKE, _MOST_FITS = 12, 0.98, 3
_MINOR_SPOT = 0.25  # of the worst spot's demand
_DRIVING_SHARE, _SUGGESTED_SPOTS = 0.1, 3


def _peaks(
    screened: Screened, demands: FloatArray, stresses: UnitStresses, part: PartModel
) -> tuple[IntArray, IntArray]:
    """The worst node of each node's spot, and the worst spots' nodes in order."""
    if stresses.points is None:
        peaks = peaks_by_loading(screened.planes.directions, demands)
    else:
        peaks = peaks_by_place(stresses.points, demands, part.spot_radius)
    worst = np.unique(peaks)
    worst = worst[np.argsort(-demands[worst], kind="stable")][:_MOST_SPOTS]
    return peaks, worst[demands[worst] >= _MINOR_SPOT * demands[worst[0]]]


def _with_other_loadings(screened: Screened, spots: IntArray) -> IntArray:
    """Add a few nodes that are loaded in other ways, so that every node resembles a fitted one."""
    directions, chosen = screened.planes.directions, spots.tolist()
    weights = screened.demands / screened.demands.max()
    likeness = np.abs(directions @ directions[spots].T).max(axis=1)
    while len(chosen) < len(spots) + _MOST_LOADINGS:
        needs = weights * (1 - likeness) * (weights >= _MINOR_SPOT) * (likeness < _LOADED_ALIKE)
        if not needs.any():
            break
        chosen.append(int(needs.argmax()))
        likeness = np.maximum(likeness, np.abs(directions @ directions[chosen[-1]]))
    return np.array(chosen)


def _driving_loads(weights: FloatArray, sizes: FloatArray, channels: Sequence[str]) -> list[str]:
    """Each plane's main channels, with their shares of its stress if each acted alone."""
    shares = np.abs(weights) * sizes
    shares = (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)).round(2)
    distinct, places = np.unique(shares, axis=0, return_inverse=True)
    texts = [
        ", ".join(
            f"{channels[k]} {row[k]:.0%}" for k in np.argsort(-row) if row[k] >= _DRIVING_SHARE
        )
        for row in distinct
    ]
    return [texts[place] for place in places.ravel()]


@dataclass(frozen=True, eq=False)
class _Analysis:
    """A screened part. The drivers are modelled at the `fitted` nodes."""

    part: PartModel
    stresses: UnitStresses
    screened: Screened
    fitted: IntArray
    planes: PlaneStresses

    def scaled_from(self) -> tuple[IntArray, FloatArray]:
        """Each node's most similar fitted node, by position, and their utilisations' ratio."""
        directions, severe = self.screened.planes.directions, self.screened.severe
        places = np.abs(directions @ directions[self.fitted].T).argmax(axis=1)
        places[self.fitted] = np.arange(len(self.fitted))
        return places, severe / severe[self.fitted][places]

    def risks(self, laws: Sequence[SpotLaws]) -> Risks:
        """Every node's. `laws` are by material."""
        spots, scales = self.scaled_from()
        columns = np.empty((len(Risks._fields), len(spots)))
        for place, law in enumerate(laws):
            of_material = self.stresses.materials == place
            columns[:, of_material] = law.risks(spots[of_material], scales[of_material])
        return Risks(*columns)

    def part_risk(
        self, laws: Sequence[SpotLaws], risks: Risks, peaks: IntArray
    ) -> tuple[float, float]:
        """That any spot fails, and its bound. Risks add for unlike scatters and minor spots."""
        peaks, risk = np.unique(peaks), 0.0
        of_fitted = [laws[place] for place in self.stresses.materials[self.fitted]]
        for law in dict.fromkeys(of_fitted):
            spots = [
                k
                for k, node_law in enumerate(of_fitted)
                if node_law is law and self.fitted[k] in peaks
            ]
            risk += law.risk_of_any(spots) if spots else 0
        alone, upper = risks.failure_probability, risks.failure_probability_upper
        risk = min(max(risk + alone[np.setdiff1d(peaks, self.fitted)].sum(), alone.max()), 1.0)
        return risk, min(max(risk * upper[peaks].sum() / alone[peaks].sum(), upper.max()), 1.0)

    def rows(
        self, risks: Risks, peaks: IntArray, sizes: FloatArray, channels: Sequence[str]
    ) -> pd.DataFrame:
        """A row for each node, in the file's order."""
        stresses, median = self.stresses, self.screened.median
        distinct = np.unique(peaks)
        numbers = pd.Series(risks.stress_factor_lower[distinct], distinct).rank(method="first")
        normals = plane_normals(self.screened.planes.factors, self.part.criterion)
        places = () if stresses.points is None else stresses.points.T
        return pd.DataFrame({
            "spot": numbers[peaks].to_numpy(int),
            "node": stresses.nodes,
            "group": np.array(["", *self.part.groups], object)[stresses.materials],
            "magnitude_mpa": median.magnitude,
            "median_damage": median.damage,
            "utilisation": self.screened.severe,
            **risks._asdict(),
            "driven_by": _driving_loads(self.planes.weights, sizes, channels),
            "peak_mpa": median.peak_mpa,
            "is_counted": self.screened.is_counted,
            **dict(zip("xyz", places, strict=False)),
            **dict(zip(("normal_x", "normal_y", "normal_z"), normals.T, strict=True)),
        })  # fmt: skip

    def contexts(self, nodes: IntArray, channels: Sequence[str]) -> dict[str, Context]:
        """The nodes' planes as contexts, with weights of length 1, so in the channels' unit."""
        contexts = {}
        for node in nodes.tolist():
            slope = self.part.materials[self.stresses.materials[node]].curve.slope
            weights = (self.planes.weights[node] / np.linalg.norm(self.planes.weights[node])).round(
                4
            )
            named = {name: w for name, w in zip(channels, weights.tolist(), strict=True) if w}
            contexts[f"b{slope:g}_{self.part.title}_{self.stresses.nodes[node]}"] = Context(
                named, slope
            )
        return contexts

    def doubts(self, config: Config) -> Iterator[str]:
        ultimates = [each.mean_stress.ultimate_mpa or np.inf for each in self.part.materials]
        is_broken = self.screened.median.peak_mpa >= np.array(ultimates)[self.stresses.materials]
        if is_broken.any():
            yield (
                f"Stress peaks reach the ultimate strength at {is_broken.sum():,} nodes, such as "
                f"{self.stresses.nodes[is_broken][0]}, where no fatigue curve holds. Check "
                "`unit_load`, and leave out the nodes at which the model is held or loaded."
            )
        if self.stresses.points is None:
            yield (
                "The nodes have no coordinates, so those that are loaded alike are taken as one "
                "spot. Two such places fail more often than one: give the columns x, y and z."
            )
        if config.severity.trip or config.severity.extrapolation != "direct":
            yield "Each driver keeps their own roads and cycles here, with no trip and no tail."


def _laws(
    lake: Snapshot, fleet: FleetReversals, screen: NodeSearch, analysis: _Analysis, config: Config
) -> list[SpotLaws]:
    """By material, the model of the whole fleet's drivers at the fitted nodes."""
    planes, materials = analysis.planes.at(analysis.fitted), analysis.part.materials
    answers = fleet.each(screen.work(planes))
    names, vehicles = (
        [f"spot {k + 1:02}" for k in range(len(planes.static))],
        pd.Index(list(answers), name="vehicle_id"),
    )
    km = pd.Series([km for km, _ in answers.values()], vehicles).dropna()
    utilisations = pd.DataFrame([usage[0] for _, usage in answers.values()], vehicles, names)
    slopes = np.array([materials[place].curve.slope for place in planes.materials], float)
    alike = most_alike(fleet, Sums(planes.weights, slopes, 0 * slopes))
    stand_ins = dict(zip(names, alike, strict=False))
    study = spot_study(lake, utilisations.loc[km.index], km, slopes.tolist(), stand_ins, config)
    if unloaded := study.magnitudes.unloaded:
        raise DataError(f"No driver loads {first_few(unloaded)} of the part: check its stresses.")
    by_scatter = {each.strength: each for each in materials}
    laws = {key: SpotLaws.of(study, material, config) for key, material in by_scatter.items()}
    return [laws[material.strength] for material in materials]


def _analysed(
    lake: Snapshot, fleet: FleetReversals, screen: NodeSearch, part: PartModel,
    stresses: UnitStresses,
    config: Config,
) -> tuple[_Analysis, list[SpotLaws], IntArray, IntArray]:  # fmt: skip
    """The analysis and its laws, with each node's peak and the worst peaks.

    The drivers scatter more in some loads than in others, so the model may rank the spots in
    another order than the screening did. It is then fitted again, at the new worst ones.
    """
    screen.count_the_worst()
    screened = screen.result()
    peaks, worst = _peaks(screened, screened.demands, stresses, part)
    for _ in range(_MOST_FITS):
        screen.count_nodes(fitted := _with_other_loadings(screened, worst))
        screened = screen.result()
        analysis = _Analysis(part, stresses, screened, fitted, screen.stresses_on(screened.planes))
        laws = _laws(lake, fleet, screen, analysis, config)
        while True:
            demands = 1 / analysis.risks(laws).stress_factor_lower
            peaks, worst = _peaks(screened, demands, stresses, part)
            if screened.is_counted[
                due := np.union1d(worst, np.argsort(-demands)[:WORST_NODES])
            ].all():
                break
            screen.count_nodes(due)
            screened = screen.result()
            analysis = replace(
                analysis, screened=screened, planes=screen.stresses_on(screened.planes)
            )
        if np.isin(worst, fitted).all():
            break
    return analysis, laws, peaks, worst


def find_hot_spots(
    lake: Snapshot, fleet: FleetReversals, part: PartModel, config: Config, test: PartTest | None
) -> HotSpots:
    """`config` gives the lifetime, the target and the confidence."""
    channels, required = fleet.channels, config.objectives
    stresses = read_stresses(part, channels)
    fleet.warn_of_missing_driving()
    sample = fleet.sample(_SAMPLED_VEHICLES)
    screen = NodeSearch(
        part, stresses, sample, required.lifetime_km, config.severity.min_distance_km
    )
    analysis, laws, peaks, worst = _analysed(lake, fleet, screen, part, stresses, config)
    screened, risks, fitted = analysis.screened, analysis.risks(laws), laws[0].design
    nodes = analysis.rows(risks, peaks, screen.channel_sizes, channels)
    spots = nodes.iloc[worst].reset_index(drop=True)
    order = np.argsort(spots["spot"].to_numpy())
    suggested = order[:_SUGGESTED_SPOTS]
    if test:
        under_test = utilisations_under(
            test, analysis.planes.at(worst), part, channels, lake.config
        )
        severe = np.array([each.quantile(SEVERE_SHARE) for each in fitted.model.stress.marginals()])
        alike, scales = analysis.scaled_from()
        ratios = under_test / (test.severity(lake) * severe[alike[worst]] * scales[worst])
        spots = spots.assign(test_ratio=ratios, verdict=list(map(verdict_of, ratios)))
        suggested = order[closing_spots(screened.planes.directions[worst[order]], ratios[order])]
    warnings = (*analysis.doubts(config), *(message for _, message in fit_warnings(fitted, config)))
    for warning in warnings:
        log.warning("%s", warning)
    used = [
        name for name, is_loaded in zip(channels, stresses.is_loaded_by, strict=True) if is_loaded
    ]
    return HotSpots(
        part.title,
        nodes.sort_values("stress_factor_lower", kind="stable", ignore_index=True),
        spots.iloc[order].reset_index(drop=True),
        *analysis.part_risk(laws, risks, peaks),
        required.failure_probability,
        required.confidence,
        float(fitted.objectives["lifetime_km"].iloc[0]),
        len(fitted.population.estimates),
        test.name if test else None,
        analysis.contexts(worst[suggested], channels),
        warnings,
        note_left_out(lake, (), used),
        stresses.mesh,
    )
