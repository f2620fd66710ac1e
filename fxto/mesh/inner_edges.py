"""The inner edges of a domain, which are points in 2D. Stress is infinite in the sharp ones."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.mesh.smooth import RIDGES

# Normals that differ by less belong to one curved face. Where two faces of a CAD file meet, the
# triangles of a grid's envelope are fine enough to tell a slighter bend.
_SHARP, _SHARP_BETWEEN_FACES = np.radians(40), np.radians(15)
_STRAIGHT = 1e-4  # radians
_FACING = -0.5  # the product of two normals, below which they are the two sides of a wall or gap


@dataclass(frozen=True)
class InnerEdges:
    """Where two facets of the boundary meet at a re-entrant angle."""

    ends: np.ndarray  # (edges, 2, dim)
    facets: np.ndarray  # (edges, 2): on a grid, one part of each of the envelope's triangles
    normals: np.ndarray  # (edges, 2, dim): of those facets
    angle: np.ndarray  # (edges,): between the normals
    sharp: np.ndarray  # (edges,) bool: it is a corner, and not a bend of a curved face
    radius: np.ndarray  # (edges,): of that curved face


def inner_edges(mesh: Mesh) -> InnerEdges:
    boundary, points = mesh.boundary, mesh.surface_points
    nodes, first = np.unique(boundary.nodes, axis=0, return_index=True)
    local = RIDGES[nodes.shape[1]]
    ridges = np.sort(nodes[:, local], axis=2).reshape(-1, mesh.dim - 1)
    order = np.lexsort(ridges.T)
    twins = np.flatnonzero((ridges[order[1:]] == ridges[order[:-1]]).all(axis=1))
    pairs = np.column_stack([order[twins], order[twins + 1]]) // len(local)
    ends, normals = points[ridges[order[twins]][:, [0, -1]]], boundary.normal[first[pairs]]
    arms = points[nodes[pairs]] - ends[:, None, :1]  # (edges, 2 facets, corners, dim)
    angle = 2 * np.arcsin(np.linalg.norm(normals[:, 1] - normals[:, 0], axis=1).clip(max=2) / 2)
    rise = np.einsum("nfci,nfi->nf", arms, normals[:, ::-1])
    inner = (rise.sum(axis=1) > 0) & (angle > _STRAIGHT)

    along = ends[:, 1] - ends[:, 0]
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-300
    arms -= np.einsum("nfci,ni,nj->nfcj", arms, along, along)
    width, sharp = np.linalg.norm(arms, axis=3).max(axis=(1, 2)), angle > _SHARP
    if isinstance(mesh, Grid):
        face = mesh.envelope.face[mesh.facet_triangle[first[pairs]]]
        sharp |= (face[:, 0] != face[:, 1]) & (angle > _SHARP_BETWEEN_FACES)
    radius = width[inner] / angle[inner]
    return InnerEdges(
        ends[inner], first[pairs[inner]], normals[inner], angle[inner], sharp[inner], radius
    )


def inner_corner_points(mesh: Mesh, spacing: float, room: float) -> np.ndarray:
    """List points (n, dim) at most `spacing` apart, on the edges that bend by over 40°.

    Those with the far side of a wall or a gap within `room` are left out.
    """
    edges, boundary = inner_edges(mesh), mesh.boundary
    tree, found, corner = KDTree(boundary.midpoint), [], edges.angle > _SHARP
    for ends, sides in zip(edges.ends[corner], edges.normals[corner], strict=True):
        count = int(np.ceil(np.linalg.norm(ends[-1] - ends[0]) / spacing)) + 1
        for point in np.linspace(ends[0], ends[-1], count):
            near = boundary.normal[tree.query_ball_point(point, room)]
            if (near @ sides.T > _FACING).all():
                found.append(point)
    return np.reshape(found, (-1, mesh.dim))
