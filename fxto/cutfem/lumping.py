"""Facets that are integrated at one place: a support's point, or the centre of a covered share."""

from dataclasses import replace

import numpy as np

from fxto.mesh.cover import Cover
from fxto.mesh.mesh import Mesh
from fxto.mesh.reference import Reference, reference, reference_coordinates, shape_gradients
from fxto.mesh.subdomain import Facets, Lumping, Subdomain


def covered_facets(mesh: Mesh, subdomain: Subdomain, cover: Cover, degree: int = 1) -> Facets:
    """The local facets of a region. A share that acts at its centre keeps its force and moment."""
    place = np.where(cover.partial[:, None], cover.centre, np.nan)
    return lumped_facets(mesh, subdomain, cover.rows, place, cover.share, degree)


def lumped_facets(
    mesh: Mesh,
    subdomain: Subdomain,
    chosen: np.ndarray,
    place: np.ndarray,
    share: np.ndarray,
    degree: int = 1,
) -> Facets:
    """The local ones of some facets. Where a `place` is not NaN, it stands for a `share` of one."""
    facets = subdomain.facets(mesh, chosen)
    place, share = place[facets.index], share[facets.index]
    if np.isnan(place).all():
        return facets
    cell = reference(mesh.cell_type, degree)
    cell = cell.facet if mesh.trim is None else cell
    return replace(facets, lumping=_lumping(cell, subdomain.points[facets.nodes], place, share))


def _lumping(cell: Reference, corners: np.ndarray, place: np.ndarray, share: np.ndarray) -> Lumping:
    """Find what turns fitted weights into those of a value at `place`.

    `corners` (n, vertices, dim) span what the weights belong to.
    """
    some = ~np.isnan(place[:, 0])
    lumping = Lumping(some, *np.zeros((2, len(place), len(cell.weights))))
    corners = corners[some]
    local = reference_coordinates(cell, corners, place[some])
    jacobians = corners.swapaxes(1, 2)[:, None] @ shape_gradients(cell, cell.points)
    measure = cell.weights * np.sqrt(np.linalg.det(jacobians.swapaxes(2, 3) @ jacobians))
    lumping.measure[some] = share[some, None] * measure
    lumping.spread[some] = cell.lagrange_at(local) / measure
    return lumping


def lumped(
    lumping: Lumping | None, facets: np.ndarray, weights: np.ndarray, back: bool = False
) -> np.ndarray:
    """Lump the weights (n, points) of some facets, or carry derivatives by those `back`."""
    if lumping is None:
        return weights
    into, out = (lumping.spread, lumping.measure) if back else (lumping.measure, lumping.spread)
    total = np.sum(weights * into[facets], axis=1, keepdims=True)
    return np.where(lumping.lumped[facets, None], total * out[facets], weights)
