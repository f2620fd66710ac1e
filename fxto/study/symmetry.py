"""Whether a problem is its own mirror image: a hint where it is, and a warning where it is not."""

import numpy as np
from scipy.spatial import KDTree

from fxto.design.ties import mirrored
from fxto.mesh.flaws import place
from fxto.mesh.mesh import Mesh
from fxto.physics.domain import Domain
from fxto.problem.problem import Problem
from fxto.problem.rules import Mirror

_ALIKE = 0.9  # cells: how far a facet's image may lie from the nearest facet
_BALANCED = 1e-2  # of a sum, or of the domain's size
_MOST_TRIED = 5000  # facets


def lopsided(problem: Problem, mesh: Mesh) -> list[str]:
    """Warnings of planes of `design.symmetry` in which the domain is not symmetric."""
    warnings, facets = [], np.arange(len(mesh.boundary.cell))
    for i, plane in enumerate(problem.design.symmetry):
        if len(unmatched := _without_image(mesh, plane, facets)):
            warnings.append(
                f"design.symmetry.{i}: the domain has no mirror image near {place(unmatched[0])}, "
                "so the part need not be symmetric there"
            )
    return warnings


def symmetry_hints(domain: Domain) -> list[str]:
    """For each middle plane that mirrors the domain, the supports and the loads. Collective."""
    mesh, design, hints = domain.mesh, domain.problem.design, []
    ruled = {"xyz"[plane.axis] for plane in design.symmetry} | {design.extrude}
    up = design.overhang.direction if design.overhang else (0, 0, 0)
    for name, middle, rise in zip("xyz", mesh.bounds.mean(axis=0).tolist(), up, strict=False):
        if name not in ruled and not rise and _is_symmetric(domain, Mirror(**{name: middle})):
            hints.append(
                f"the problem looks symmetric in the plane {name} = {middle:.6g}; for a part that "
                f"is too, set design.symmetry = [{{ {name} = {middle:.6g} }}]"
            )
    return hints


def _is_symmetric(domain: Domain, plane: Mirror) -> bool:
    """A load may equal its image, or the opposite of that."""
    mesh, supports, boundary = domain.mesh, domain.supports, domain.mesh.boundary
    surfaces = [np.arange(len(boundary.cell))]
    for held in supports.held:
        surfaces += [supports.facets[held[:, i, i] > 0.5] for i in range(mesh.dim)]
    for case in domain.problem.cases:
        loads = [it for it in domain.loads if it.load.case in (None, case)]
        totals = [
            it.density / (np.abs(it.density).sum() or 1.0)
            if it.load.on_body
            else boundary.area[it.where] * it.cover.share @ it.density
            for it in loads
        ]
        force = np.abs(sum(totals, np.zeros(mesh.dim)))
        if _BALANCED * force.sum() < force[plane.axis] < (1 - _BALANCED) * force.sum():
            return False
        loaded = [it.where for it in loads if not it.load.on_body]
        surfaces.append(np.concatenate([np.zeros(0, int), *loaded]))
    if any(len(_without_image(mesh, plane, facets)) for facets in surfaces):
        return False
    arm = mesh.midpoints[:, plane.axis] - plane.position
    for zone in (domain.zones.upper < 0, domain.zones.lower > 0):
        volumes = zone[mesh.cells].mean(axis=1) * mesh.volumes
        allowed = _BALANCED * mesh.extent[plane.axis] * mesh.total(volumes)
        if abs(mesh.total(arm * volumes)) > allowed:
            return False
    return True


def _without_image(mesh: Mesh, plane: Mirror, facets: np.ndarray) -> np.ndarray:
    """The midpoints of those facets whose mirror image is not among them."""
    if not len(facets):
        return np.zeros((0, mesh.dim))
    boundary, tried = mesh.boundary, facets[:: 1 + len(facets) // _MOST_TRIED]
    images = mirrored(mesh, plane, boundary.midpoint[tried])
    gap = KDTree(boundary.midpoint[facets]).query(images)[0]
    return boundary.midpoint[tried][gap > _ALIKE * mesh.cell_size[boundary.cell[tried]]]
