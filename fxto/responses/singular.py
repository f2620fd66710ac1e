"""Where linear elasticity has no finite stress, and a peak is therefore not looked for."""

import numpy as np

from fxto.mesh.distance import distance_to
from fxto.mesh.planes import symmetry_facets
from fxto.xfem.domain import Domain

_MARGIN = 2.0  # cells


def stress_margin(domain: Domain) -> float:
    """The distance that is left out. A refined mesh keeps that of the one that it came from."""
    mesh, given = domain.mesh, domain.problem.verify.stress_margin
    return (
        _MARGIN * (mesh.origin.mesh if mesh.origin else mesh).typical_size
        if given is None
        else given
    )


def clearance(domain: Domain, points: np.ndarray) -> np.ndarray:
    """How far points lie beyond the margin of supports, and of the rims of loaded patches.

    Planes of symmetry and pressures are not singular, and neither is the middle of a patch.
    """
    mesh, margin = domain.mesh, stress_margin(domain)
    far = np.full(len(points), margin + 2 * mesh.cell_size.max())
    if not margin:
        return far
    held = np.zeros(len(mesh.boundary.cell), dtype=bool)
    held[domain.supports.facets] = True
    held &= ~symmetry_facets(domain.problem.support, mesh)
    distance = distance_to(mesh.simplices_of(np.flatnonzero(held)), points, far)
    for loading in domain.loads:
        if not loading.load.on_body and loading.load.kind != "pressure":
            others = np.setdiff1d(np.arange(len(held)), loading.where)
            to_patch = distance_to(mesh.simplices_of(loading.where), points, far)
            near = np.flatnonzero(to_patch < far)
            to_rim = np.maximum(
                to_patch[near], distance_to(mesh.simplices_of(others), points[near], far[near])
            )
            distance[near] = np.minimum(distance[near], to_rim)
    return distance - margin
