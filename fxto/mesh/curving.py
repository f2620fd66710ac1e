"""Moving the new nodes of a refined mesh out to the curved faces that its facets stand for."""

from collections.abc import Callable

import numpy as np

from fxto.mesh.mesh import Mesh
from fxto.mesh.reference import split_into_simplices
from fxto.mesh.smooth import smooth_normals, unit

NodeOf = Callable[[np.ndarray], np.ndarray]
"""From the old nodes (n, k) between which new ones lie, to those."""

# By the number of a facet's vertices: those between which it gets a new node.
_PARENTS = {
    2: [[0, 1]],
    3: [[0, 1], [1, 2], [0, 2]],
    4: [[0, 1], [1, 3], [2, 3], [0, 2], [0, 1, 2, 3]],
}
_DISTINCT = 0.02  # below this share, the normals of two faces at an edge count as one
_SQUASHED = 0.3  # of its volume: no cell may be left with less


def curved_points(
    coarse: Mesh, points: np.ndarray, cells: np.ndarray, node_of: NodeOf
) -> np.ndarray:
    """Place a refined mesh's `points` on the file's own arcs, or else on the smooth boundary."""
    shifts = (_onto_surface if coarse.arcs is None else _onto_arcs)(coarse, points, node_of)
    cells = cells[shifts.any(axis=1)[cells].any(axis=1)]
    simplices = np.take_along_axis(cells[:, None], split_into_simplices(coarse.reference, cells), 2)
    before = np.linalg.det(np.diff(points[simplices], axis=2))
    while True:
        after = np.linalg.det(np.diff((points + shifts)[simplices], axis=2))
        if not (squashed := (after / before < _SQUASHED).any(axis=1)).any():
            return points + shifts
        shifts[cells[squashed]] = 0


def _onto_arcs(coarse: Mesh, points: np.ndarray, node_of: NodeOf) -> np.ndarray:
    """The centres of faces and cells follow their edges, as in a serendipity element."""
    assert coarse.arcs is not None
    cell, shifts = coarse.reference, np.zeros_like(points)
    edges = node_of(coarse.cells[:, cell.edges].reshape(-1, 2))
    shifts[node_of(coarse.arcs.ends)] = coarse.arcs.sagitta
    of_edges = shifts[edges].reshape(len(coarse.cells), len(cell.edges), -1)
    faces = cell.facets if cell.dim == 3 else ()
    for vertices in () if cell.is_simplex else (*faces, np.arange(len(cell.vertices))):
        around = of_edges[:, np.isin(cell.edges, vertices).all(axis=1)]
        shifts[node_of(coarse.cells[:, vertices])] = around.sum(axis=1) * 2 / len(vertices)
    return shifts


def _onto_surface(coarse: Mesh, points: np.ndarray, node_of: NodeOf) -> np.ndarray:
    """Each node rises along the normal by a circle's sagitta; on an edge, for both faces."""
    boundary, dim = coarse.boundary, coarse.dim
    normals = boundary.normal[:, None].repeat(boundary.nodes.shape[1], axis=1)
    curved = np.zeros(len(normals), dtype=bool)
    faces = [it for it in coarse.boundary_faces.values() if len(it)]
    for facets in faces or [np.arange(len(normals))]:
        smooth = smooth_normals(coarse, facets)
        normals[facets], curved[facets] = smooth.at_corners, smooth.patch >= 0
    if not curved.any():
        return np.zeros_like(points)

    products, rises = np.zeros((len(points), dim, dim)), np.zeros((len(points), dim))
    for parents in _PARENTS[boundary.nodes.shape[1]]:
        nodes, at_parents = boundary.nodes[:, parents], normals[:, parents]
        arms = coarse.points[nodes] - coarse.points[nodes].mean(axis=1, keepdims=True)
        normal, cosine = unit(at_parents.sum(axis=1)), np.linalg.norm(at_parents.mean(1), axis=1)
        rise = np.sum(arms * at_parents, axis=2).mean(axis=1) / (1 + cosine)
        np.add.at(products, node_of(nodes), normal[:, :, None] * normal[:, None])
        np.add.at(rises, node_of(nodes), (curved * rise)[:, None] * normal)
    moved, shifts = np.flatnonzero(rises.any(axis=1)), np.zeros_like(points)
    inverse = np.linalg.pinv(products[moved], _DISTINCT, hermitian=True)
    shifts[moved] = np.einsum("nij,nj->ni", inverse, rises[moved])

    return shifts
