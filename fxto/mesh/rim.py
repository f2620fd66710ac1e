"""Patches of the boundary: their breadth, and their rim, where they meet the rest."""

import numpy as np

from fxto.mesh.distance import distance_to
from fxto.mesh.mesh import Mesh

_TOUCHING = 1e-6  # of a cell


def rim_points(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """Find the corners (n, dim) of some boundary facets that also lie on another facet."""
    corners = np.unique(mesh.simplices_of(facets).reshape(-1, mesh.dim), axis=0)
    return corners[touches(mesh, np.setdiff1d(np.arange(len(mesh.boundary.cell)), facets), corners)]


def touches(mesh: Mesh, facets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The mask of the points that lie on some boundary facets."""
    near = _TOUCHING * mesh.typical_size
    return distance_to(mesh.simplices_of(facets), points, np.full(len(points), 2 * near)) < near


def breadth(mesh: Mesh, facets: np.ndarray) -> float:
    """Measure the breadth of a strip or a ring, as twice its area over the length of its rim.

    A patch of a 2D boundary may be in several pieces, whose mean length is then given.
    """
    area = float(mesh.boundary.area[facets].sum())
    if mesh.dim == 2:
        ends = np.unique(
            np.rint(rim_points(mesh, facets) / (_TOUCHING * mesh.typical_size)), axis=0
        )
        return area / max(len(ends) / 2, 1)
    ends = mesh.simplices_of(facets)[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2, 3)
    others = np.setdiff1d(np.arange(len(mesh.boundary.cell)), facets)
    on_rim = ends[touches(mesh, others, ends.mean(axis=1))]
    return 2 * area / (np.linalg.norm(on_rim[:, 1] - on_rim[:, 0], axis=1).sum() or 1e-300)
