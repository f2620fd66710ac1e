"""Finding the cell of a mesh that holds a point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fxto.mesh.mesh import Mesh

_CANDIDATES = 48  # simplices: those of the cells with the nearest midpoints
_ON_FACET = 1e-12  # a barycentric coordinate this far below zero is rounding


@dataclass(frozen=True)
class Located:
    """For each point, the simplex that holds it, or else the one that it is least outside."""

    nodes: np.ndarray  # (points, dim + 1)
    barycentric: np.ndarray  # (points, dim + 1); some are negative for a point outside

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """Nodal values at the points. A point outside the mesh takes a value near it."""
        return np.average(values[self.nodes], axis=1, weights=np.maximum(self.barycentric, 0))


class Locator:
    """Finds points in the simplices of `mesh.split`, on which level sets are linear."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh

    def locate(self, points: np.ndarray) -> Located:
        mesh, shape = self._mesh, (len(points), self._mesh.dim + 1)
        found = Located(np.zeros(shape, dtype=np.int64), np.full(shape, -np.inf))
        pending = np.arange(len(points))
        if mesh.excerpt:
            pending = self._try(found, points, pending, mesh.excerpt.cell_at(points))
        if len(pending):
            count = min(_CANDIDATES // mesh.split.shape[1], len(mesh.cells))
            nearest = np.zeros((len(points), count), np.int64)
            nearest[pending] = self._tree.query(points[pending], k=range(1, count + 1))[1]
            for candidate in nearest.T:
                pending = self._try(found, points, pending, candidate[pending])
        return found

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._mesh.midpoints)

    def _try(
        self, found: Located, points: np.ndarray, pending: np.ndarray, cell: np.ndarray
    ) -> np.ndarray:
        """Look for each pending point in one cell. Returns those that are still pending."""
        mesh = self._mesh
        for simplex in mesh.split[cell].transpose(1, 0, 2):
            nodes = mesh.cells[cell[:, None], simplex]
            corners = mesh.points[nodes]
            edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
            local = np.linalg.solve(edges, (points[pending] - corners[:, 0])[..., None])[..., 0]
            barycentric = np.column_stack([1 - local.sum(axis=1), local])
            deeper = barycentric.min(axis=1) > found.barycentric[pending].min(axis=1)
            found.nodes[pending[deeper]] = nodes[deeper]
            found.barycentric[pending[deeper]] = barycentric[deeper]
        return pending[found.barycentric[pending].min(axis=1) < -_ON_FACET]


def locate(mesh: Mesh, points: np.ndarray) -> Located:
    return Locator(mesh).locate(points)
