"""Finding every region in which a limit state fails, where a search from the medians finds one.

Probes are scattered so widely that any region near enough to matter holds several, however many
variables there are. Only their signs are used, so a limit state's scale in one region cannot hide
another. FORM then starts from each failed probe that no known region accounts for.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm
from scipy import special

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import DataError
from fatigue_udfs.optimisation.sampling import spread_evenly
from fatigue_udfs.optimisation.searches import ConvergenceError, Form, Stopping, nearest_failure
from fatigue_udfs.optimisation.variables import Function, Space

log = logging.getLogger(__name__)

_SAME_WITHIN, _PLANE_MARGIN = 0.5, 0.3  # standard deviations
_MOST_IN_VAIN = 4
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Regions:
    """Each region's most probable point, the nearest first.

    `complete` is False if there are too many to list, as where the limit curves round the medians.
    """

    found: list[Form]
    complete: bool = True


def _probes(variables: int, beta: float, count: int, seed: int) -> FloatArray:
    """A plane at beta + 1 has about 8% of them behind it."""
    reach = max(beta, 1) + 1
    return np.clip(reach / 1.4 * spread_evenly(variables, count, seed), -reach - 1, reach + 1)


def _where_it_runs(limit: Function, points: FloatArray) -> FloatArray:
    """The limit state, or NaN: a model need not work so far beyond the target."""
    with suppress(DataError):
        return limit(points)
    values = np.full(len(points), np.nan)
    for k in range(len(points)):
        with suppress(DataError):
            values[k] = limit(points[[k]])[0]
    log.warning(
        "The model gave no result at %d of %d probes far from the means, so a failure region "
        "there would be missed.",
        *(np.isnan(values).sum(), len(points)),
    )
    return values


def _edge(limit: Function, space: Space, design: FloatArray, failed: FloatArray) -> FloatArray:
    """A failed point next to the limit, on the way from this one to the medians."""
    safe = np.zeros_like(failed)
    with suppress(DataError):
        while norm(failed - safe) > 0.1:
            middle = (safe + failed) / 2
            fails = limit(space.points(design, middle[None]))[0] < 0
            safe, failed = (safe, middle) if fails else (middle, failed)
    return failed


def _plane(form: Form) -> FloatArray:
    """A unit normal and a distance. Points behind the plane count as this region's."""
    return np.append(form.deviations / (form.beta or 1.0), form.beta - _PLANE_MARGIN)


def find_regions(
    limit: Function,
    space: Space,
    design: FloatArray,
    known: Sequence[Form],
    beta: float,
    probes: int,
    seed: int,
    stopping: Stopping,
) -> Regions:
    """Add to the `known` regions those that matter beside a reliability index of `beta`."""
    design_points, planes, in_vain = list[Form](), list[FloatArray](), 0

    def add(region: Form) -> bool:
        new = all(
            norm(region.deviations - other.deviations) > _SAME_WITHIN for other in design_points
        )
        design_points.extend([region] * new)
        planes.extend([_plane(region)] * new)
        return new

    for region in known:
        add(region)
    if any(
        region.beta <= 0 for region in design_points
    ):  # the medians fail, so plain sampling sees all
        return Regions(sorted(design_points, key=lambda region: region.beta))
    wide = _probes(len(space.random), beta, probes, seed)
    failed = wide[_where_it_runs(limit, space.points(design, wide)) < 0]
    failed, most = failed[np.argsort(norm(failed, axis=1))], 6 + 2 * len(space.random)
    while len(failed) and in_vain < _MOST_IN_VAIN and len(design_points) < most:
        behind = [failed @ plane[:-1] - plane[-1] for plane in planes]
        depths = np.max(behind, axis=0) if planes else np.full(len(failed), -1.0)
        if depths.min() >= 0:
            break
        start = _edge(limit, space, design, failed[depths.argmin()])
        failed = np.delete(failed, depths.argmin(), axis=0)
        try:
            region = nearest_failure(limit, space, design, start, stopping)
        except (ConvergenceError, DataError):  # a step or a corner has no slope to follow
            distance, point = float(norm(start)), space.points(design, start[None])[0]
            region = Form(distance, float(special.ndtr(-distance)), space.named(point), start, {})
        in_vain += not add(region)
    design_points.sort(key=lambda region: region.beta)
    kept = [
        each
        for each in design_points
        if each.probability >= _NEGLIGIBLE * design_points[0].probability
    ]
    smooth = all(each.importance for each in kept)
    return Regions(kept, len(design_points) < most and (smooth or len(space.random) == 1))
