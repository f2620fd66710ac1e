"""Nodal values at other places than the nodes, as a sparse matrix."""

import numpy as np
from scipy import sparse

from fxto.design.filter import Matrix
from fxto.mesh.locate import Locator
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.mesh.sites import Sites

_SNAP = 1e-5  # cells: a point this close to a plane of a lattice lies on it
_OUTSIDE = 0.3  # how far a barycentric coordinate may fall below zero, as at a curved face


def weights_at(mesh: Mesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes of the whole mesh and their weights, both (points, k). Outside it they are all 0."""
    if mesh.excerpt:
        return _on_lattice(mesh.excerpt.sites, points)
    found = Locator(mesh).locate(points)
    weights = np.where(found.barycentric > 1e-9, found.barycentric, 0)
    weights /= weights.sum(axis=1, keepdims=True)
    return found.nodes, weights * (found.barycentric.min(axis=1, keepdims=True) > -_OUTSIDE)


def as_matrix(ownership: Ownership, nodes: np.ndarray, weights: np.ndarray) -> Matrix:
    """With a row for each point. Collective."""
    used = weights > 0
    columns, halo = ownership.halo_of(nodes[used])
    start = np.append(0, np.cumsum(used.sum(axis=1)))
    width = max(halo.owned, columns.max(initial=0) + 1)
    return Matrix(sparse.csr_array((weights[used], columns, start), (len(nodes), width)), halo)


def _on_lattice(sites: Sites, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    site, weights = np.zeros((len(points), 1), np.int64), np.ones((len(points), 1))
    for x, step, stride, p in zip(sites.axes, sites.spacing, sites.strides, points.T, strict=True):
        place = (p - x[0]) / step
        place = np.where(np.abs(place - np.rint(place)) < _SNAP, np.rint(place), place)
        low = np.floor(place)[:, None]
        index = low + np.arange(1 if (place == low[:, 0]).all() else 2)
        share = (1 - np.abs(index - place[:, None])) * ((index >= 0) & (index < len(x)))
        width = site.shape[1] * index.shape[1]
        site = (site[:, :, None] + stride * index.astype(np.int64)[:, None]).reshape(-1, width)
        weights = (weights[:, :, None] * share[:, None]).reshape(-1, width)
    weights *= sites.nodes.holds(site)
    total = weights.sum(axis=1, keepdims=True)
    weights = np.divide(weights, total, out=np.zeros_like(weights), where=total > 1 - _OUTSIDE)
    return sites.nodes.numbers(np.where(weights > 0, site, sites.nodes.first[0])), weights
