"""The rim of a patch of the boundary: where it meets the rest."""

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
