"""A finite-element model of an invented bracket, for `fleet-fatigue hot-spots`.

    pip install scikit-fem meshio
    python notebooks/bracket.py plate
    fleet-fatigue hot-spots plate/plate.yaml --lake demo/lake

The bracket is a steel plate with a hole. Its left edge is held, and the front left wheel's forces
act on the other edges. The script writes each force's stresses for 1 kN, at the nodes of a mesh.
"""

import sys
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import Delaunay
from skfem import (
    Basis,
    ElementTriP1,
    ElementTriP2,
    ElementVector,
    LinearForm,
    MeshTri,
    condense,
    solve,
)
from skfem.helpers import sym_grad
from skfem.models.elasticity import linear_elasticity, linear_stress

LENGTH, HEIGHT, THICKNESS, RADIUS = 120.0, 60.0, 18.0, 15.0  # mm
MODULUS_MPA, POISSON = 210_000.0, 0.3
LAME = MODULUS_MPA * POISSON / (1 - POISSON**2), MODULUS_MPA / (2 + 2 * POISSON)  # plane stress

LOADS = {
    "fx_fl": (lambda x: x[0] > LENGTH - 1e-6, (1, 0)),
    "fy_fl": (lambda x: (x[1] > HEIGHT / 2 - 1e-6) & (x[0] > LENGTH / 2), (-1, 0)),
    "fz_fl": (lambda x: x[0] > LENGTH - 1e-6, (0, 1)),
}
"""Each force's edge and direction."""

PART = """\
stresses: plate.vtu
unit_load: 1000
curve: {measure: amplitude, stress_mpa: 140, cycles: 2000000, slope: 5}
strength_cov: 0.1
"""


def plate(size):
    """Triangles of about this size, in mm."""
    counts = round(LENGTH / size) + 1, round(HEIGHT / size) + 1
    grid = np.meshgrid(
        np.linspace(0, LENGTH, counts[0]), np.linspace(-1, 1, counts[1]) * HEIGHT / 2
    )
    grid, centre = np.reshape(grid, (2, -1)).T, np.array([LENGTH / 2, 0])
    angles = np.linspace(0, 2 * np.pi, round(2 * np.pi * RADIUS / size), endpoint=False)
    hole = centre + RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([hole, grid[np.linalg.norm(grid - centre, axis=1) > RADIUS + size / 2]])
    triangles = Delaunay(points).simplices
    return MeshTri(points.T.copy(), triangles[triangles.max(axis=1) >= len(hole)].T.copy())


def unit_stresses(mesh):
    """By force, the six components of stress at each node."""
    basis = Basis(mesh, ElementVector(ElementTriP2()))
    stiffness = linear_elasticity(*LAME).assemble(basis)
    held, at_nodes = basis.get_dofs(lambda x: x[0] < 1e-6), basis.with_element(ElementTriP1())
    stresses = {}
    for name, (edge, direction) in LOADS.items():
        loaded = basis.boundary(edge)
        traction = 1000 / THICKNESS / loaded.dx.sum() * np.array(direction)
        forces = LinearForm(lambda v, _, t=traction: t[0] * v[0] + t[1] * v[1]).assemble(loaded)
        strain = sym_grad(basis.interpolate(solve(*condense(stiffness, forces, D=held))))
        stress = linear_stress(*LAME)(strain)
        xx, yy, xy = (at_nodes.project(stress[place]) for place in ((0, 0), (1, 1), (0, 1)))
        stresses[name] = np.column_stack([xx, yy, 0 * xx, xy, 0 * xx, 0 * xx])
    return stresses


def write_part(folder, size=2.0):
    """Write the mesh with its stresses and the part's file, and return the path of that."""
    mesh = plate(size)
    folder.mkdir(parents=True, exist_ok=True)
    points = np.column_stack([*mesh.p, np.zeros(mesh.nvertices)])
    meshio.Mesh(points, [("triangle", mesh.t.T)], unit_stresses(mesh)).write(folder / "plate.vtu")
    (folder / "plate.yaml").write_text(PART)
    return folder / "plate.yaml"


if __name__ == "__main__":
    print(write_part(Path(sys.argv[1] if sys.argv[1:] else "plate")))
