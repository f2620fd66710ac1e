"""Start designs: a pattern of holes, and voids that the user names."""

import numpy as np

from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import select_cells, signed_distance, skin_distance
from fxto.mesh.subdomain import BAND
from fxto.problem.rules import Holes
from fxto.problem.structure import Region

_CELLS_PER_HOLE = 7.0
_RADIUS_PER_PITCH = {2: 0.36, 3: 0.38}
_THIN = 3.5  # cells: a plate thinner than this has no room for closed holes, so they go through


def hole_pattern(mesh: Mesh, holes: Holes, size: float = 1.0, every: int = 1) -> np.ndarray:
    """r − ‖x − centre‖₁₀ for the nearest hole. Two counts in 3D give holes along z.

    `size` scales the radius, unless the table gives one. Each axis has one hole in `every`.
    """
    if holes.count is not None and len(holes.count) > mesh.dim:
        raise InputError("design.holes.count: the mesh is 2D; give two counts")
    if holes.count is None:
        typical = mesh.typical_size
        spacing = holes.spacing or min(_CELLS_PER_HOLE * typical, np.sort(mesh.extent)[-2] / 2)
        axes = np.arange(mesh.dim)
        if mesh.dim == 3 and holes == Holes() and mesh.extent.min() < _THIN * typical:
            axes = np.delete(axes, mesh.extent.argmin())
        count = np.maximum(np.rint(mesh.extent[axes] / spacing), 1)
    else:
        count, axes = np.array(holes.count), np.arange(len(holes.count))
    pitch = mesh.extent[axes] / count
    offset = np.abs((mesh.points - mesh.bounds[0])[:, axes] % pitch - pitch / 2)
    if holes.radius is None:  # holes in proportion to the pattern's cells
        offset *= pitch.min() / pitch
    radius = holes.radius or size * _RADIUS_PER_PITCH[len(axes)] * pitch.min()
    made = ((mesh.points - mesh.bounds[0])[:, axes] // pitch % every == 0).all(axis=1)
    return np.where(made, radius * (1 - np.linalg.norm(offset / radius, ord=10, axis=1)), -np.inf)


def void_region(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """A level set that is positive in the region."""
    if region.union is not None:
        return np.max([void_region(mesh, member, name) for name, member in region.members(key)], 0)
    if region.thickness is not None:
        return -skin_distance(mesh, region, mesh.points, key)
    if region.group is not None or region.faces is not None:
        outside = np.zeros(len(mesh.points), dtype=bool)
        outside[mesh.cells[~select_cells(mesh, region, key)]] = True
        return np.where(outside, -1.0, 1.0) * BAND * mesh.node_size
    level_set = -signed_distance(region, mesh.points, key)
    if not mesh.anywhere(level_set > 0):
        raise InputError(f"{key}: selects nothing; move or widen it to hold a node of the mesh")
    return level_set
