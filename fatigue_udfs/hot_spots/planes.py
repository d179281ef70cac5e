"""Planes through a node. The stress on one is a weighted sum of the channels (thesis III.4.2).

A plane is held as six factors on a tensor's components, so its stress is their scalar product.
"""

from functools import cache

import numpy as np

from fatigue_udfs.arrays import FloatArray

_NORMALS, _SHEAR_NORMALS, _SHEAR_DIRECTIONS = 300, 120, 9
_AS_MATRIX = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]
_POLISHING_STEPS = 4


def plane_factors(normals: FloatArray, along: FloatArray) -> FloatArray:
    """The factors for the stress on planes with these normals, in these directions."""
    products = normals[..., :, None] * along[..., None, :]
    both = products + np.swapaxes(products, -1, -2)
    return np.asarray(both[..., [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]] * [0.5, 0.5, 0.5, 1, 1, 1])


def _half_sphere(count: int) -> FloatArray:
    """Directions that are evenly spread, on Fibonacci's spiral."""
    heights, angles = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


@cache
def plane_grid(criterion: str) -> FloatArray:
    """Planes of every orientation, with every direction of shear within each."""
    if criterion == "normal":
        return plane_factors(normals := _half_sphere(_NORMALS), normals)
    normals = _half_sphere(_SHEAR_NORMALS)
    first = np.cross(normals, [0, 0, 1])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    angles = np.linspace(0, np.pi, _SHEAR_DIRECTIONS, endpoint=False)[:, None, None]
    along = np.cos(angles) * first + np.sin(angles) * np.cross(normals, first)
    return plane_factors(np.broadcast_to(normals, along.shape), along).reshape(-1, 6)


def polished(planes: FloatArray, tensors: FloatArray, criterion: str) -> FloatArray:
    """Each node's plane, turned to where the stresses of its `tensors` have the greatest length.

    Each step takes the principal directions of the tensor that now loads the plane the most.
    """
    for _ in range(_POLISHING_STEPS):
        leading = np.einsum("nc,ncs->ns", np.einsum("ncs,ns->nc", tensors, planes), tensors)
        axes = np.linalg.eigh(leading[:, _AS_MATRIX])[1]
        first, last = axes[..., 2], axes[..., 0]
        if criterion == "normal":
            planes = plane_factors(first, first)
        else:
            planes = plane_factors((first + last) / 2**0.5, (first - last) / 2**0.5)
    return planes


def plane_normals(planes: FloatArray, criterion: str) -> FloatArray:
    """The unit normal of each plane. For shear, the plane at right angles has the same stress."""
    axes = np.linalg.eigh((planes * [1, 1, 1, 0.5, 0.5, 0.5])[:, _AS_MATRIX])[1]
    return axes[..., 2] if criterion == "normal" else (axes[..., 2] + axes[..., 0]) / 2**0.5
