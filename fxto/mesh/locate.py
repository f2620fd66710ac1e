"""Finding the cell of a mesh that holds a point."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fxto.mesh.mesh import Mesh

_CANDIDATES = 48  # simplices: those of the cells with the nearest midpoints


@dataclass(frozen=True)
class Located:
    """For each point, the simplex that holds it, or else the one that it is least outside."""

    nodes: np.ndarray  # (points, dim + 1)
    barycentric: np.ndarray  # (points, dim + 1); some are negative for a point outside

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """Nodal values at the points. A point outside the mesh takes a value near it."""
        return np.average(values[self.nodes], axis=1, weights=np.maximum(self.barycentric, 0))


def locate(mesh: Mesh, points: np.ndarray) -> Located:
    """The simplices are those of `mesh.split`, on which level sets are linear."""
    count = min(_CANDIDATES // mesh.split.shape[1], len(mesh.cells))
    nearest = KDTree(mesh.midpoints).query(points, k=range(1, count + 1))[1]
    shape = (len(points), mesh.dim + 1)
    found = Located(np.zeros(shape, dtype=np.int64), np.full(shape, -np.inf))
    pending = np.arange(len(points))
    for candidate in nearest.T:
        cell = candidate[pending]
        for simplex in mesh.split[cell].transpose(1, 0, 2):
            nodes = mesh.cells[cell[:, None], simplex]
            corners = mesh.points[nodes]
            edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
            local = np.linalg.solve(edges, (points[pending] - corners[:, 0])[..., None])[..., 0]
            barycentric = np.column_stack([1 - local.sum(axis=1), local])
            deeper = barycentric.min(axis=1) > found.barycentric[pending].min(axis=1)
            found.nodes[pending[deeper]] = nodes[deeper]
            found.barycentric[pending[deeper]] = barycentric[deeper]
        pending = pending[found.barycentric[pending].min(axis=1) < 0]
    return found
