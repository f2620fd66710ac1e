"""Start designs: a pattern of holes, voids that the user names, or another mesh's level set."""

import numpy as np
from scipy.spatial import KDTree

from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import select_cells, signed_distance
from fxto.mesh.subdomain import BAND
from fxto.problem.structure import Holes, Region

_CELLS_PER_HOLE = 7.0
_RADIUS_PER_PITCH = {2: 0.36, 3: 0.38}


def hole_pattern(mesh: Mesh, holes: Holes) -> np.ndarray:
    """r − ‖x − centre‖₁₀ for the nearest hole. Two counts in 3D give holes along z."""
    if holes.count is not None and len(holes.count) > mesh.dim:
        raise InputError("design.holes.count: the mesh is 2D; give two counts")
    if holes.count is None:
        typical = np.average(mesh.cell_size, weights=mesh.volumes)
        spacing = holes.spacing or min(_CELLS_PER_HOLE * typical, np.sort(mesh.extent)[-2] / 2)
        count = np.maximum(np.rint(mesh.extent / spacing), 1)
    else:
        count = np.array(holes.count)
    axes = len(count)
    pitch = mesh.extent[:axes] / count
    offset = np.abs((mesh.points - mesh.points.min(axis=0))[:, :axes] % pitch - pitch / 2)
    if holes.radius is None:  # holes in proportion to the pattern's cells
        offset *= pitch.min() / pitch
    radius = holes.radius or _RADIUS_PER_PITCH[axes] * pitch.min()
    return radius * (1 - np.linalg.norm(offset / radius, ord=10, axis=1))


def void_region(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """A level set that is positive in the region."""
    if region.group is not None:
        outside = np.zeros(len(mesh.points), dtype=bool)
        outside[mesh.cells[~select_cells(mesh, region, key)]] = True
        return np.where(outside, -1.0, 1.0) * BAND * mesh.node_size
    level_set = -signed_distance(region, mesh.points, key)
    if level_set.max() <= 0:
        raise InputError(f"{key}: selects nothing; move or widen it to hold a node of the mesh")
    return level_set


def transfer(source: Mesh, level_set: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The level set of another mesh at `points`, linear on the simplices of that mesh."""
    candidates = range(1, min(48 // source.split.shape[1], len(source.cells)) + 1)
    nearest = KDTree(source.midpoints).query(points, k=candidates)[1]
    values, depth = np.zeros(len(points)), np.full(len(points), -np.inf)
    for cell in nearest.T:
        for simplex in source.split[cell].transpose(1, 0, 2):
            nodes = source.cells[cell[:, None], simplex]
            corners = source.points[nodes]
            edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
            local = np.linalg.solve(edges, (points - corners[:, 0])[..., None])[..., 0]
            bary = np.column_stack([1 - local.sum(axis=1), local])
            deeper = bary.min(axis=1) > depth
            depth[deeper] = bary.min(axis=1)[deeper]
            inside = np.maximum(bary[deeper], 0)  # a point outside the mesh takes a value near it
            values[deeper] = np.average(level_set[nodes[deeper]], axis=1, weights=inside)
    return values
