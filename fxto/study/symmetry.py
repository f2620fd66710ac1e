"""Whether a problem is its own mirror image: a hint where it is, and a warning where it is not."""

import numpy as np
from scipy.spatial import KDTree

from fxto.design.images import generators, moved, reflection
from fxto.mesh.flaws import place
from fxto.mesh.mesh import Mesh
from fxto.physics.domain import Domain
from fxto.physics.supports import ANCHOR
from fxto.problem.problem import Problem

_ALIKE = 0.9  # cells: how far a facet's image may lie from the nearest facet
_BALANCED = 1e-2  # of a sum, or of the domain's size
_MOST_TRIED = 5000  # facets


def lopsided(problem: Problem, mesh: Mesh) -> list[str]:
    """Warnings of the design's symmetries that the domain does not have."""
    warnings, facets = [], np.arange(len(mesh.boundary.cell))
    for key, image in generators(problem.design).items():
        if len(unmatched := _without_image(mesh, image, facets)):
            kind = "turned" if key == "design.cyclic" else "mirror"
            warnings.append(
                f"{key}: the domain has no {kind} image near {place(unmatched[0])}, so the part "
                "need not be symmetric there"
            )
    return warnings


def symmetry_hints(domain: Domain) -> list[str]:
    """For each middle plane that mirrors the domain, the supports and the loads. Collective."""
    mesh, design, hints = domain.mesh, domain.problem.design, []
    if design.cyclic or any(plane.axis is None for plane in design.symmetry):
        return []
    ruled = {"xyz"[plane.axis or 0] for plane in design.symmetry} | {design.extrude}
    one_way = [it for it in (design.overhang, design.draw) if it]
    for axis, (name, middle) in enumerate(
        zip("xyz", mesh.bounds.mean(axis=0).tolist(), strict=False)
    ):
        is_free = name not in ruled and not any(rule.direction[axis] for rule in one_way)
        if is_free and _is_symmetric(domain, axis, middle):
            hints.append(
                f"the problem looks symmetric in the plane {name} = {middle:.6g}; for a part that "
                f"is too, set design.symmetry = [{{ {name} = {middle:.6g} }}]"
            )
    mesh.forget_tables()
    return hints


def _is_symmetric(domain: Domain, axis: int, position: float) -> bool:
    """A load may equal its image, or the opposite of that."""
    mesh, supports, boundary = domain.mesh, domain.supports, domain.mesh.boundary
    surfaces = [np.arange(len(boundary.cell))]
    given = supports.body != ANCHOR
    for held in supports.held:
        surfaces += [supports.facets[given & (held[:, i, i] > 0.5)] for i in range(mesh.dim)]
    for case in domain.problem.cases:
        loads = [it for it in domain.loads if it.load.case in (None, case)]
        totals = [
            it.density / (np.abs(it.density).sum() or 1.0)
            if it.load.on_body
            else boundary.area[it.where] * it.cover.share @ it.density
            for it in loads
        ]
        force = np.abs(sum(totals, np.zeros(mesh.dim)))
        if _BALANCED * force.sum() < force[axis] < (1 - _BALANCED) * force.sum():
            return False
        loaded = [it.where for it in loads if not it.load.on_body]
        surfaces.append(np.concatenate([np.zeros(0, int), *loaded]))
    surfaces += [np.concatenate([*supports.surfaces.values()])] if supports.surfaces else []
    image = reflection(np.eye(3)[axis], position)
    if any(len(_without_image(mesh, image, facets)) for facets in surfaces):
        return False
    arm = mesh.midpoints[:, axis] - position
    for zone in (domain.zones.upper < 0, domain.zones.lower > 0):
        volumes = zone[mesh.cells].mean(axis=1) * mesh.volumes
        allowed = _BALANCED * mesh.extent[axis] * mesh.total(volumes)
        if abs(mesh.total(arm * volumes)) > allowed:
            return False
    return True


def _without_image(mesh: Mesh, image: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """The midpoints of those facets whose image is not among them."""
    if not len(facets):
        return np.zeros((0, mesh.dim))
    boundary, tried = mesh.boundary, facets[:: 1 + len(facets) // _MOST_TRIED]
    images = moved(image, boundary.midpoint[tried])
    gap = KDTree(boundary.midpoint[facets]).query(images)[0]
    return boundary.midpoint[tried][gap > _ALIKE * mesh.cell_size[boundary.cell[tried]]]
