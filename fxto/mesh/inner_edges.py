"""The sharp inner corners of a domain, where stress is infinite: points in 2D, edges in 3D."""

import numpy as np
from scipy.spatial import KDTree

from fxto.mesh.mesh import Mesh

_SHARP = np.cos(np.radians(40))  # normals that differ by less belong to one curved face
_FACING = -0.5  # the product of two normals, below which they are the two sides of a wall or gap
# By the number of a facet's vertices: those of each of its ridges.
_RIDGES = {2: [[0], [1]], 3: [[0, 1], [1, 2], [0, 2]], 4: [[0, 1], [1, 3], [2, 3], [0, 2]]}


def inner_edge_points(mesh: Mesh, facets: np.ndarray, spacing: float, room: float) -> np.ndarray:
    """Points (n, dim) at most `spacing` apart, on the inner edges between some boundary facets.

    Those with the far side of a wall or a gap within `room` are left out.
    """
    boundary, points = mesh.boundary, mesh.surface_points
    nodes, first = np.unique(boundary.nodes[facets], axis=0, return_index=True)
    normal, centre = boundary.normal[facets[first]], points[nodes].mean(axis=1)
    local = _RIDGES[nodes.shape[1]]
    ridges = np.sort(nodes[:, local], axis=2).reshape(-1, mesh.dim - 1)
    order = np.lexsort(ridges.T)
    twins = np.flatnonzero((ridges[order[1:]] == ridges[order[:-1]]).all(axis=1))
    a, b = order[twins] // len(local), order[twins + 1] // len(local)
    concave = np.sum((centre[b] - centre[a]) * normal[a], axis=1) > 0
    sharp = concave & (np.sum(normal[a] * normal[b], axis=1) < _SHARP)

    tree, found = KDTree(boundary.midpoint), []
    for ends, sides in zip(
        points[ridges[order[twins[sharp]]]], normal[np.stack([a, b], axis=1)[sharp]], strict=True
    ):
        count = int(np.ceil(np.linalg.norm(ends[-1] - ends[0]) / spacing)) + 1
        for point in np.linspace(ends[0], ends[-1], count):
            near = boundary.normal[tree.query_ball_point(point, room)]
            if (near @ sides.T > _FACING).all():
                found.append(point)
    return np.reshape(found, (-1, mesh.dim))
