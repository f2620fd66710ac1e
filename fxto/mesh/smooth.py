"""The normals of the smooth surface that some flat facets stand for.

Held along the facets' own normals, a bore is a socket that transmits torque, and not a pin.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fxto.mesh.mesh import Mesh

RIDGES = {2: [[0], [1]], 3: [[0, 1], [1, 2], [0, 2]], 4: [[0, 1], [1, 3], [2, 3], [0, 2]]}
"""By the number of a facet's vertices: those of each of its ridges."""

# In degrees. Facets that meet at more than these have a real edge between them.
_ROUND_CREASE = 50.0  # if their corners lie on one quadric, as those of a coarse bore do
_CREASE = 35.0  # otherwise
_FLAT = 1e-5  # radians: normals that differ by less belong to one plane
_ON_QUADRIC = 1e-5  # of the patch's size
_FIT_WEIGHT = 1e7  # of the corners' places, against that of their rough normals


@dataclass(frozen=True)
class SmoothNormals:
    """For some boundary facets."""

    at_corners: np.ndarray  # (facets, corners, dim), of unit length
    at_midpoints: np.ndarray  # (facets, dim), of about unit length and linear in the place
    patch: np.ndarray  # (facets,): equal on one smooth piece of surface, and -1 on a plane


def smooth_normals(mesh: Mesh, facets: np.ndarray) -> SmoothNormals:
    """They are exact on cylinders, cones and spheres, and weighted averages on other surfaces."""
    boundary, points = mesh.boundary, mesh.surface_points
    nodes, first, index = np.unique(boundary.nodes[facets], True, True, axis=0)
    index, flat = index.ravel(), boundary.normal[facets[first]]
    normals = np.repeat(flat[:, None], nodes.shape[1], axis=1)
    patch, pending = np.full(len(nodes), -1), np.arange(len(nodes))
    for crease in (_ROUND_CREASE, _CREASE):
        left = [pending[:0]]
        for rows in _patches(nodes[pending], flat[pending], crease):
            rows = pending[rows]
            if np.ptp(flat[rows], axis=0).max() < _FLAT:
                continue
            used, corner = np.unique(nodes[rows], return_inverse=True)
            corner = corner.reshape(len(rows), -1)
            rough = _averaged(points[used], corner, flat[rows])
            exact = _of_quadric(points[used], rough)
            if exact is None and crease > _CREASE:
                left.append(rows)
            else:
                normals[rows], patch[rows] = (rough if exact is None else exact)[corner], rows[0]
        pending = np.concatenate(left)

    corners = points[nodes][index]
    edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    along = (np.linalg.pinv(edges, 1e-9) @ (boundary.midpoint[facets] - corners[:, 0])[..., None])[
        ..., 0
    ]
    if nodes.shape[1] > mesh.dim:  # a quadrilateral's midpoint is the mean of its corners
        along = np.full_like(along, 1 / nodes.shape[1])
    weights = np.column_stack([1 - along.sum(axis=1), along])
    at_midpoints = np.einsum("fc,fci->fi", weights, normals[index])
    return SmoothNormals(unit(normals[index]), at_midpoints, patch[index])


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors (..., dim), scaled to a length of 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _patches(nodes: np.ndarray, normals: np.ndarray, crease: float) -> list[np.ndarray]:
    """Groups of facets that are joined by edges at which they bend by less than `crease`."""
    if not len(nodes):
        return []
    rows = np.repeat(np.arange(len(nodes)), nodes.shape[1])
    touching = sparse.csr_array((np.ones(len(rows)), (rows, nodes.ravel())))
    a, b = ((touching @ touching.T) >= normals.shape[1] - 1).nonzero()
    gentle = np.sum(normals[a] * normals[b], axis=1) > np.cos(np.radians(crease))
    links = sparse.coo_array((np.ones(gentle.sum()), (a[gentle], b[gentle])), (len(nodes),) * 2)
    label = connected_components(links)[1]
    return np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])


def _averaged(points: np.ndarray, facets: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """At each point. Small facets weigh more, which is exact on a circle."""
    size = np.linalg.norm(np.ptp(points[facets], axis=1), axis=1)
    total = np.zeros_like(points)
    np.add.at(total, facets, (normals / size[:, None])[:, None])
    return _carried_to_rim(points, facets, unit(total))


def _carried_to_rim(points: np.ndarray, facets: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """A point on a patch's rim has facets on one side only, so it mirrors its inner neighbours."""
    ridges = np.sort(facets[:, RIDGES[facets.shape[1]]], axis=2).reshape(-1, points.shape[1] - 1)
    ridges, count = np.unique(ridges, axis=0, return_counts=True)
    on_rim = np.isin(np.arange(len(points)), ridges[count == 1])
    row, a, b = np.nonzero(on_rim[facets][:, :, None] & ~on_rim[facets][:, None])
    outer, inner = facets[row, a], facets[row, b]
    along, total = unit(points[outer] - points[inner]), 1e-9 * normals
    mirrored = normals[inner] - 2 * np.sum(normals[inner] * along, axis=1, keepdims=True) * along
    np.add.at(total, outer, mirrored)
    return unit(total)


def _of_quadric(points: np.ndarray, rough: np.ndarray) -> np.ndarray | None:
    """The gradient of a quadric through all the points, if one has about the `rough` normals."""
    x = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    x = np.column_stack([x, np.ones(len(x))])
    i, j = np.triu_indices(x.shape[1])
    values, axes = x[:, i] * x[:, j], np.arange(points.shape[1])[:, None]
    slopes = (i == axes) * x[:, None, j] + (j == axes) * x[:, None, i]
    system = np.vstack([_FIT_WEIGHT * values, slopes.reshape(-1, len(i))])
    quadric = np.linalg.lstsq(system, np.append(np.zeros(len(x)), rough), rcond=1e-14)[0]
    gradient = slopes @ quadric
    length = np.linalg.norm(gradient, axis=1)
    passes = np.abs(values @ quadric) < _ON_QUADRIC * length
    agrees = np.sum(gradient * rough, axis=1) > np.cos(np.radians(_CREASE)) * length
    if passes.all() and agrees.all() and length.min() > 0.1 * length.max():
        return gradient / length.mean()
    return None
