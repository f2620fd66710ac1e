"""The smooth part as a faceted one on finer cells, from which pictures and files are made."""

import numpy as np

from fxto.cutfem.smooth import Subdivided, subdivided
from fxto.cutfem.subcells import make_subcells
from fxto.mesh.mesh import Mesh
from fxto.mesh.refinement import refine
from fxto.mesh.subdomain import alone_with

RINGS = 2
"""The layers of cells, around those that the interface crosses, on which its surface depends."""

# By whether curves are to be fitted `closely`: the most halvings, and the most cells after them.
_HALVINGS_IN_2D = {False: (2, 320_000), True: (4, 500_000)}


def on_finer_cells(
    mesh: Mesh, level_set: np.ndarray, extrude: str | None = None, closely: bool = False
) -> tuple[Mesh, np.ndarray]:
    """Subdivide φ. Of a lattice, an excerpt with the `RINGS` will do.

    The simplices of a cell are not alike along the axis `extrude`, but the part must be.
    """
    values, (most, cells) = level_set, _HALVINGS_IN_2D[closely]
    affordable = int(np.log(cells / mesh.cell_count) / np.log(4))
    for _ in range(max(min(most, affordable), 1) if mesh.dim == 2 else 1):
        mesh, found = _halved(mesh, values)
        values, level_set = found.values, found.for_cutting
    if extrude is None:
        return mesh, level_set
    section = np.delete(mesh.points, "xyz".index(extrude), axis=1) / mesh.typical_size
    column = np.unique(section.round(6), axis=0, return_inverse=True)[1].ravel()
    return mesh, (np.bincount(column, level_set) / np.bincount(column))[column]


def around_place(
    mesh: Mesh, level_set: np.ndarray, place: np.ndarray, reach: float, halvings: int
) -> tuple[Mesh, np.ndarray]:
    """Subdivide φ several times, on the cells that its surface within `reach` depends on."""
    values = level_set
    for _ in range(halvings):
        distance = np.linalg.norm(mesh.points[mesh.cells].mean(axis=1) - place, axis=1)
        near = mesh.cells[distance < reach + (RINGS + 0.5) * mesh.cell_size]
        used, cells = np.unique(near, return_inverse=True)
        around = Mesh(mesh.cell_type, mesh.points[used], cells.reshape(near.shape))
        mesh, found = _halved(around, values[used])
        values, level_set = found.values, found.for_cutting
    return mesh, level_set


def _halved(mesh: Mesh, values: np.ndarray) -> tuple[Mesh, Subdivided]:
    subcells = make_subcells(mesh, alone_with(mesh), fine := refine(mesh))
    found, cells = subdivided(subcells, values), subcells.cell_id
    del subcells  # the excerpt needs its memory
    return fine.with_cells(cells), found
