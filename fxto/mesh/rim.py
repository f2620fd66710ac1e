"""The rim of a patch of the boundary, where it meets the rest."""

import numpy as np
from scipy.spatial import KDTree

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
    cells, row = np.unique(mesh.boundary.cell[facets], return_inverse=True)
    corners = mesh.points[mesh.cells[cells]]
    reach = np.linalg.norm(corners - corners[:, :1], axis=2).max(axis=1) + near
    distance = KDTree(points).query(corners[:, 0], distance_upper_bound=reach.max(initial=0))[0]
    facets = facets[(distance <= reach)[row]]
    return distance_to(mesh.simplices_of(facets), points, np.full(len(points), 2 * near)) < near


def rim_edges(mesh: Mesh, facets: np.ndarray, apart_from: np.ndarray) -> np.ndarray:
    """Find the ends (n, 2, dim) of the edges between some facets and the others but `apart_from`.

    In 2D an edge is a point.
    """
    sides = [[0, 0], [1, 1]] if mesh.dim == 2 else [[0, 1], [1, 2], [2, 0]]
    ends = mesh.simplices_of(facets)[:, sides].reshape(-1, 2, mesh.dim)
    others = np.setdiff1d(np.arange(len(mesh.boundary.cell)), np.append(facets, apart_from))
    return ends[touches(mesh, others, ends.mean(axis=1))]


def rim_length(mesh: Mesh, rim: np.ndarray) -> float:
    """Measure the edges of a rim. In 2D that is the number of its points."""
    if mesh.dim == 2:
        return len(np.unique(np.rint(rim[:, 0] / (_TOUCHING * mesh.typical_size)), axis=0))
    return float(np.linalg.norm(rim[:, 1] - rim[:, 0], axis=1).sum())
