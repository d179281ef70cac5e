"""Counting in full only the nodes that could matter, and estimating the others.

A plane's *score* is the ellipsoid's guess at its utilisation. The true one is at most `excess`
times the score. By the triangle inequality, it also cannot be far above what the nearest counted
direction shows. A plane is counted unless one of these limits keeps it out of the worst nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.errors import DataError
from fatigue_udfs.hot_spots.ellipsoid import Ellipsoid, fit_ellipsoid
from fatigue_udfs.hot_spots.planes import plane_grid, polished
from fatigue_udfs.hot_spots.settings import Material, PartModel
from fatigue_udfs.hot_spots.stresses import UnitStresses
from fatigue_udfs.hot_spots.usage import (
    LifetimeUsage,
    PlaneLoading,
    PlaneStresses,
    reversed_ranges,
    severe_level,
)
from fatigue_udfs.reversals.histories import FleetReversals, VehicleReversals
from fatigue_udfs.reversals.recount import Correction

WORST_NODES = 50
"""So many of the worst nodes are sure to be counted in full."""

_PLANES_PER_NODE, _ALIKE_PLANES = 6, 0.97  # a cosine between two planes' stretched weights
_PLANES_PER_ROUND, _CELLS_AT_ONCE = 200, 2_000_000
_SAFETY, _TOLERANCE = 1.1, 1.005
_TYPICAL_CYCLES = 1e5  # at which a lifetime's damage is taken to be done, for the mean's effect
_LEAST_MEAN_FACTOR = 0.3
_RIVAL_PLANE = 0.7  # of the best score at its node
_WEAK_PART = 1e-3


class Planes(NamedTuple):
    """Planes of nodes, with their scores. `directions` are their stretched weights, of length 1.

    `mean_effects` are the logarithms of the factors that the scores have for mean stress.
    """

    nodes: IntArray
    factors: FloatArray
    scores: FloatArray
    directions: FloatArray
    mean_effects: FloatArray

    def at(self, places: np.ndarray) -> "Planes":
        """The planes at these positions."""
        return Planes._make(column[places] for column in self)

    @classmethod
    def joined(cls, parts: Sequence["Planes"]) -> "Planes":
        """Several sets of planes as one."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Screened:
    """Each node's critical plane and its usage, by a severe driver and by the median one.

    `demands` are the utilisations over a weak part's strength, by which groups can be compared.
    """

    planes: Planes
    demands: FloatArray
    severe: FloatArray
    median: PlaneLoading
    is_counted: BoolArray


def _mean_loads(history: VehicleReversals) -> FloatArray:
    loads = history.loads[~np.isnan(history.loads).any(axis=1)]
    return np.asarray(loads.mean(axis=0, dtype=float) if len(loads) else np.nan * history.gates)


class NodeSearch:
    """The search for a part's worst nodes, on a sample of the fleet."""

    def __init__(
        self, part: PartModel, stresses: UnitStresses, sample: FleetReversals, lifetime_km: float,
        least_km: float,
    ) -> None:  # fmt: skip
        self._part, self._stresses, self._sample, self._least_km = part, stresses, sample, least_km
        self._materials, self._used = part.materials, stresses.is_loaded_by
        self.work = partial(
            LifetimeUsage, materials=self._materials, criterion=part.criterion,
            lifetime_km=lifetime_km, correction=Correction.of(sample),
        )  # fmt: skip
        self._weak = np.array([1 / each.strength.quantile(_WEAK_PART) for each in self._materials])
        self._ellipsoids = {k: self._ellipsoid(k) for k in np.unique(stresses.materials).tolist()}
        means = np.nan_to_num(list(sample.each(_mean_loads).values()))
        self._mean_tensors = stresses.static + np.median(means, axis=0) @ stresses.tensors
        self._best = self._candidates(np.arange(len(stresses.nodes)), 1)
        self._counted: list[tuple[Planes, FloatArray, FloatArray]] = []
        self._is_searched = np.zeros(len(stresses.nodes), bool)

    def _usage(self, planes: PlaneStresses) -> tuple[FloatArray, FloatArray]:
        """The sample's distances, and its usage, of shape (vehicles, fields, planes)."""
        answers = self._sample.each(self.work(planes)).values()
        if not (usable := [each for each in answers if each[0] >= self._least_km]):
            raise DataError(
                f"No vehicle has {self._least_km:g} km with all of the part's loads: ingest more "
                "driving, or lower `severity.min_distance_km`."
            )
        return np.array([km for km, _ in usable]), np.array([usage for _, usage in usable])

    def _ellipsoid(self, material: int) -> Ellipsoid:
        def magnitudes_of(probes: FloatArray) -> FloatArray:
            weights = np.zeros((len(probes), len(self._used)))
            weights[:, self._used] = probes
            places = np.full(len(probes), material)
            km, usage = self._usage(PlaneStresses(weights, np.zeros(len(probes)), places))
            return severe_level(usage[:, PlaneLoading._fields.index("magnitude")], km)

        return fit_ellipsoid(magnitudes_of, self._sample.gates[self._used])

    @property
    def channel_sizes(self) -> FloatArray:
        """Each channel's magnitude by itself, for a severe driver. It is 0 if the part has none."""
        sizes = np.zeros(len(self._used))
        sizes[self._used] = np.linalg.norm(next(iter(self._ellipsoids.values())).stretch, axis=1)
        return sizes

    def stresses_on(self, planes: Planes) -> PlaneStresses:
        """What each plane takes from the channels and from the static stress."""
        stresses, nodes = self._stresses, planes.nodes
        weights = np.einsum("ncs,ns->nc", stresses.tensors[nodes], planes.factors)
        static = (stresses.static[nodes] * planes.factors).sum(axis=1)
        return PlaneStresses(weights, static, stresses.materials[nodes])

    def _mean_factors(
        self, material: Material, lengths: FloatArray, means: FloatArray
    ) -> FloatArray:
        if material.mean_stress.method == "none":
            return np.ones_like(lengths)
        ranges = np.maximum(lengths / _TYPICAL_CYCLES ** (1 / material.curve.slope), 1e-30)
        equivalents = reversed_ranges(material, ranges, means, self._part.criterion)
        return np.asarray(np.maximum(equivalents / ranges, _LEAST_MEAN_FACTOR))

    def _candidates_of(self, nodes: IntArray, place: int, count: int) -> list[Planes]:
        """The best plane of each node, then the best that is unlike it, and so on."""
        material, criterion, rows = (
            self._materials[place],
            self._part.criterion,
            np.arange(len(nodes)),
        )
        stretch, grid = self._ellipsoids[place].stretch, plane_grid(criterion)
        tensors = np.einsum("ncs,ck->nks", self._stresses.tensors[nodes][:, self._used], stretch)
        stretched, mean_tensors = tensors @ grid.T, self._mean_tensors[nodes]
        lengths = np.sqrt(np.einsum("nkp,nkp->np", stretched, stretched))
        scores = lengths * self._mean_factors(material, lengths, mean_tensors @ grid.T)

        def planes_of(factors: FloatArray) -> Planes:
            vectors = np.einsum("nks,ns->nk", tensors, factors)
            sizes = np.maximum(np.linalg.norm(vectors, axis=1), 1e-30)
            effects = self._mean_factors(material, sizes, (mean_tensors * factors).sum(axis=1))
            demands = sizes * effects / material.failing_magnitude * self._weak[place]
            return Planes(nodes, factors, demands, vectors / sizes[:, None], np.log(effects))

        coarse = planes_of(grid[scores.argmax(axis=1)])
        fine = planes_of(polished(coarse.factors, tensors, criterion))
        is_finer = (fine.scores >= coarse.scores)[:, None]
        chosen = [planes_of(np.where(is_finer, fine.factors, coarse.factors))]
        while len(chosen) < count:
            overlaps = np.einsum("nk,nkp->np", chosen[-1].directions, stretched)
            if material.mean_stress.method == "none":  # then a stress's sign does not matter
                overlaps = np.abs(overlaps)
            scores[overlaps >= _ALIKE_PLANES * lengths] = 0
            best = scores.argmax(axis=1)
            chosen.append(planes_of(grid[best]))
            chosen[-1].scores[scores[rows, best] == 0] = 0
        return chosen

    def _candidates(self, nodes: IntArray, count: int) -> Planes:
        """The planes that could be critical, in order of node, with each node's worst first."""
        step = _CELLS_AT_ONCE // len(plane_grid(self._part.criterion)) // int(self._used.sum()) + 1
        parts = [
            planes
            for place in self._ellipsoids
            for alike in [nodes[self._stresses.materials[nodes] == place]]
            for start in range(0, len(alike), step)
            for planes in self._candidates_of(alike[start : start + step], place, count)
        ]
        planes = Planes.joined(parts)
        return planes.at(np.argsort(planes.nodes, kind="stable"))

    def _count(self, planes: Planes) -> None:
        km, usage = self._usage(self.stresses_on(planes))
        demands = severe_level(usage[:, 0], km) * self._weak[self._stresses.materials[planes.nodes]]
        medians = np.median(usage, axis=0)
        medians[-1] = usage[:, -1].max(axis=0)
        self._counted.append((planes, demands, medians.T))

    def _all_counted(self) -> tuple[Planes, FloatArray, FloatArray]:
        planes, demands, medians = zip(*self._counted, strict=True)
        return Planes.joined(planes), np.concatenate(demands), np.concatenate(medians)

    def _nearest(self, planes: Planes, counted: Planes) -> tuple[IntArray, FloatArray]:
        """For each plane, the most alike of the counted ones of its material, and how far off."""
        materials = self._stresses.materials
        places, cosines = np.zeros(len(planes.nodes), np.int64), np.zeros(len(planes.nodes))
        step = _CELLS_AT_ONCE // len(counted.nodes) + 1
        for rows in (slice(at, at + step) for at in range(0, len(places), step)):
            likeness = np.abs(planes.directions[rows] @ counted.directions.T)
            likeness[materials[planes.nodes[rows], None] != materials[counted.nodes]] = -1
            places[rows], cosines[rows] = likeness.argmax(axis=1), likeness.max(axis=1)
        apart = np.abs(planes.mean_effects - counted.mean_effects[places])
        return places, np.sqrt((2 - 2 * cosines).clip(0)) + apart

    def _level_and_excess(self) -> tuple[float, float]:
        """The least demand among the worst nodes so far, and the most that one is over a score."""
        counted, demands, _ = self._all_counted()
        by_node = np.zeros(len(self._stresses.nodes))
        np.maximum.at(by_node, counted.nodes, demands)
        seen = (each.excess for each in self._ellipsoids.values())
        excess = _SAFETY * max(*seen, (demands / np.maximum(counted.scores, 1e-300)).max())
        return float(np.sort(by_node)[-WORST_NODES:][0]), excess

    def count_nodes(self, nodes: IntArray) -> None:
        """Count these nodes on all the planes that could be their critical one."""
        if len(nodes := nodes[~self._is_searched[nodes]]):
            self._is_searched[nodes] = True
            planes = self._candidates(nodes, _PLANES_PER_NODE)
            self._count(planes.at(planes.scores >= _RIVAL_PLANE * self._best.scores[planes.nodes]))

    def count_the_worst(self) -> None:
        """Count planes, the most threatening first, until no other can be among the worst."""
        order, materials = np.argsort(-self._best.scores, kind="stable"), self._stresses.materials
        of_groups = order[np.unique(materials[order], return_index=True)[1]]
        self.count_nodes(np.union1d(order[:WORST_NODES], of_groups))
        waiting, is_listed = self._best.at(order[:0]), self._is_searched.copy()
        limits = np.empty(0)
        while True:
            level, excess = self._level_and_excess()
            compared = self._counted[-1][:2]
            if len(new := np.flatnonzero(~is_listed & (excess * self._best.scores > level))):
                is_listed[new], compared = True, self._all_counted()[:2]
                waiting = Planes.joined([waiting, self._candidates(new, _PLANES_PER_NODE)])
                limits = np.append(limits, np.full(len(waiting.nodes) - len(limits), np.inf))
            counted, demands = compared
            places, distances = self._nearest(waiting, counted)
            near = (demands / np.maximum(counted.scores, 1e-300))[places] + excess * distances
            limits = np.minimum(limits, waiting.scores * np.minimum(near, excess))
            order = np.argsort(-limits, kind="stable")[
                : np.count_nonzero(limits > _TOLERANCE * level)
            ]
            if not len(order):
                return
            self._count(waiting.at(order[:_PLANES_PER_ROUND]))
            waiting, limits = (
                waiting.at(order[_PLANES_PER_ROUND:]),
                limits[order[_PLANES_PER_ROUND:]],
            )

    def result(self) -> Screened:
        """A node that was not counted is scaled from the most alike plane that was."""
        counted, demands, medians = self._all_counted()
        places, _ = self._nearest(self._best, counted)
        scales = self._best.scores / np.maximum(counted.scores[places], 1e-300)
        order = np.lexsort((-demands, counted.nodes))
        nodes, firsts = np.unique(counted.nodes[order], return_index=True)
        is_own = demands[order[firsts]] * _TOLERANCE**4 >= (scales * demands[places])[nodes]
        is_own |= self._is_searched[nodes]
        nodes, best_planes = nodes[is_own], order[firsts][is_own]
        places[nodes], scales[nodes] = best_planes, 1.0
        planes = Planes._make(column.copy() for column in self._best)
        for column, of_counted in zip(planes, counted, strict=True):
            column[nodes] = of_counted[best_planes]
        materials = self._stresses.materials
        slopes = np.array([material.curve.slope for material in self._materials])[materials]
        of_ranges = scales * np.exp(counted.mean_effects[places] - planes.mean_effects)
        factors = [scales, scales**slopes, of_ranges, of_ranges]
        median = PlaneLoading(*(medians[places].T * factors))
        demands, is_counted = demands[places] * scales, np.isin(planes.nodes, nodes)
        return Screened(planes, demands, demands / self._weak[materials], median, is_counted)
