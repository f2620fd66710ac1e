"""The start design θ on the whole mesh."""

import numpy as np

from fxto.design.seeding import hole_pattern, transfer, void_region
from fxto.design.stored import StoredDesign, read_design
from fxto.errors import InputError
from fxto.geometry.cut import cut_mesh
from fxto.mesh.mesh import Mesh
from fxto.mesh.subdomain import BAND
from fxto.problem.structure import Holes
from fxto.xfem.domain import Domain


def start_design(domain: Domain, seed_holes: bool) -> np.ndarray:
    """If the problem names no start, it is the full solid, or with `seed_holes` a pattern."""
    mesh, design = domain.mesh, domain.problem.design
    band = BAND * mesh.node_size
    voids = [void_region(mesh, r, f"design.void.{i}") for i, r in enumerate(design.void)]
    level_set = -band
    if design.start is not None:
        try:
            stored = read_design(design.start)
            if same_mesh(stored.mesh, mesh) and not voids:
                return stored.theta
            level_set = level_set_on(mesh, stored)
        except InputError as error:
            raise InputError(f"design.start: {error}") from None
    elif design.holes or (seed_holes and not voids):
        level_set = hole_pattern(mesh, design.holes or Holes())
    level_set = np.max([level_set, *voids], axis=0)
    return np.clip(np.clip(level_set, domain.zones.lower, domain.zones.upper) / band, -1, 1)


def near_solid(theta: np.ndarray) -> np.ndarray:
    """The nodes within a cell of the solid, if θ is a signed distance."""
    return theta < 1 / BAND


def check_volume_limit(domain: Domain) -> None:
    """Refuse a limit on the volume that the keep zones alone already break."""
    mesh, zones = domain.mesh, domain.zones
    for i, limit in enumerate(domain.problem.constraint):
        if limit.response != "volume":
            continue
        cuts = (cut_mesh(mesh, zones.upper), cut_mesh(mesh, zones.lower))
        share = mesh.volumes * (domain.part < 0) / domain.volume
        least, most = (cut.fraction @ share[cut.cell] for cut in cuts)
        if limit.relation != "min" and least > limit.limit + 1e-9:
            raise InputError(
                f"constraint.{i}.{limit.relation}: the zones kept solid fill {least:.3g} of the "
                f"domain, which exceeds the volume limit {limit.limit:g}; shrink them or raise it"
            )
        if limit.relation != "max" and most < limit.limit - 1e-9:
            raise InputError(
                f"constraint.{i}.{limit.relation}: the zones kept void leave {most:.3g} of the "
                f"domain, which is below the volume limit {limit.limit:g}; shrink them or lower it"
            )


def level_set_on(mesh: Mesh, stored: StoredDesign) -> np.ndarray:
    """A stored level set at the nodes of a mesh of the same domain."""
    if same_mesh(stored.mesh, mesh):
        return stored.level_set
    boxes = [np.array([m.points.min(axis=0), m.points.max(axis=0)]) for m in (mesh, stored.mesh)]
    if mesh.dim != stored.mesh.dim or np.abs(boxes[0] - boxes[1]).max() > 0.05 * mesh.extent.max():
        raise InputError("the stored design has another domain; use a run of the same part")
    return transfer(stored.mesh, stored.level_set, mesh.points)


def same_mesh(a: Mesh, b: Mesh) -> bool:
    return np.array_equal(a.points, b.points) and np.array_equal(a.cells, b.cells)
