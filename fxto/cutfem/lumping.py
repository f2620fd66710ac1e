"""Facets that are integrated at one place: a support's point, or the centre of a covered share."""

from dataclasses import replace

import numpy as np

from fxto.mesh.cover import Cover
from fxto.mesh.mesh import Mesh
from fxto.mesh.reference import Reference, reference_coordinates, shape_gradients
from fxto.mesh.subdomain import Facets, Subdomain


def covered_facets(mesh: Mesh, subdomain: Subdomain, cover: Cover) -> Facets:
    """The local facets of a region. A share that acts at its centre keeps its force and moment."""
    place = np.where(cover.partial[:, None], cover.centre, np.nan)
    return lumped_facets(mesh, subdomain, cover.rows, place, cover.share)


def lumped_facets(
    mesh: Mesh, subdomain: Subdomain, chosen: np.ndarray, place: np.ndarray, share: np.ndarray
) -> Facets:
    """The local ones of some facets. Where a `place` is not NaN, it stands for a `share` of one."""
    facets = subdomain.facets(mesh, chosen)
    place, share = place[facets.index], share[facets.index]
    if np.isnan(place).all():
        return facets
    cell = mesh.reference.facet if mesh.trim is None else mesh.reference
    return replace(facets, lumping=_lumping(cell, subdomain.points[facets.nodes], place, share))


def _lumping(
    cell: Reference, corners: np.ndarray, place: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """Matrices (n, points, points) that turn fitted weights into those of a value at `place`.

    `corners` (n, vertices, dim) span what the weights belong to. Without a place, nothing changes.
    """
    matrices = np.tile(np.eye(len(cell.weights)), (len(place), 1, 1))
    some = ~np.isnan(place[:, 0])
    corners = corners[some]
    local = reference_coordinates(cell, corners, place[some])
    jacobians = corners.swapaxes(1, 2)[:, None] @ shape_gradients(cell, cell.points)
    measure = cell.weights * np.sqrt(np.linalg.det(jacobians.swapaxes(2, 3) @ jacobians))
    lagrange = np.prod(local[:, None] ** cell.exponents, axis=2) @ cell.lagrange
    matrices[some] = share[some, None, None] * measure[:, :, None] * (lagrange / measure)[:, None]
    return matrices
