"""Gathering nodes into spots. Neighbours fail together, so a part's risk counts each spot once."""

import numpy as np
from scipy.spatial import KDTree

from fatigue_udfs.arrays import FloatArray, IntArray

_NEIGHBOURS = 12
_RADIUS_SHARE = 0.03  # of the part's diagonal
_LOADED_ALIKE = 0.95  # a cosine
_MOST_PEAKS = 500


def _climbed(uphill: IntArray) -> IntArray:
    while ((further := uphill[uphill]) != uphill).any():
        uphill = further
    return uphill


def peaks_by_place(points: FloatArray, demands: FloatArray, radius: float | None) -> IntArray:
    """For each node, the worst node of its spot: the one reached by always going to a worse one."""
    ranks = np.argsort(np.argsort(-demands, kind="stable"))
    tree, nodes = KDTree(points), np.arange(len(points))
    near = np.column_stack([nodes, tree.query(points, min(_NEIGHBOURS, len(points)))[1]])
    uphill = near[nodes, ranks[near].argmin(axis=1)]
    radius = radius or _RADIUS_SHARE * float(np.linalg.norm(np.ptp(points, axis=0)))
    for peak in np.flatnonzero(uphill == nodes).tolist():
        within = np.array(tree.query_ball_point(points[peak], radius))
        uphill[peak] = within[ranks[within].argmin()]
    return _climbed(uphill)


def peaks_by_loading(directions: FloatArray, demands: FloatArray) -> IntArray:
    """With no coordinates: for each node, the worst one that the channels load alike."""
    peaks, left = np.empty(len(demands), np.int64), np.argsort(-demands, kind="stable")
    for _ in range(_MOST_PEAKS):
        is_alike = np.abs(directions[left] @ directions[left[0]]) >= _LOADED_ALIKE
        is_alike[0] = True
        peaks[left[is_alike]], left = left[0], left[~is_alike]
        if not len(left):
            break
    peaks[left] = left[:1]
    return peaks
