"""A stored shape at the nodes of another mesh of the same domain."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fxto.design.stored import StoredDesign
from fxto.errors import InputError
from fxto.geometry.cut import Cut, cut_mesh
from fxto.geometry.marching import positions
from fxto.mesh.distance import distance_to
from fxto.mesh.locate import locate
from fxto.mesh.mesh import Mesh

_SAME_DOMAIN = 0.05  # how far the bounding boxes may differ, as a share of the longest side
# In the new mesh's cell sizes:
_DEEP = 0.7  # a member with nothing this far inside it is thin
_LINK = 0.1  # how deep in the solid the nodes along it stay
_PER_CELL = 3  # places at which an edge is followed


@dataclass(frozen=True)
class Transfer:
    """The interpolated level set, and the volume that it should enclose."""

    level_set: np.ndarray  # (nodes,)
    ceiling: np.ndarray  # (nodes,): below zero along the members that are too thin for this mesh
    volume: float  # of the stored solid, with its fixed parts
    theta: np.ndarray | None  # the stored variables, if the mesh is the stored one


def transfer_design(stored: StoredDesign, mesh: Mesh) -> Transfer:
    """Interpolation alone loses volume, most of all from thin members; see `study/restore.py`."""
    source, cut = stored.mesh, cut_mesh(stored.mesh, stored.level_set)
    volume = float(cut.fraction @ source.whole_volumes[cut.cell])
    if np.array_equal(source.points, mesh.points) and np.array_equal(source.cells, mesh.cells):
        return Transfer(stored.level_set, np.full(len(mesh.points), np.inf), volume, stored.theta)
    tolerance = _SAME_DOMAIN * mesh.extent.max()
    if mesh.dim != source.dim or np.abs(mesh.bounds - source.bounds).max() > tolerance:
        raise InputError("the stored design has another domain; use a run of the same part")
    level_set = locate(source, mesh.points).interpolate(stored.level_set)
    return Transfer(level_set, _along_thin_members(source, cut, mesh), volume, None)


def _along_thin_members(source: Mesh, cut: Cut, mesh: Mesh) -> np.ndarray:
    """A member may pass between the new nodes. So those nearest to its edges are kept solid."""
    ceiling, solid = np.full(len(mesh.points), np.inf), np.zeros(len(source.points), dtype=bool)
    solid[cut.vertices_of(np.ones(len(cut.cell), dtype=bool))] = True
    if not len(cut.interface.cell):
        return ceiling
    size = mesh.node_size[KDTree(mesh.points).query(source.points)[1]]
    interface = positions(source.points, cut.level_set, cut.interface.nodes(source.cells))
    deep = solid & (distance_to(interface, source.points, size) > _DEEP * size)
    thin = solid & (
        KDTree(source.points[deep]).query(source.points)[0] > _DEEP * size + source.node_size
    )

    cells = np.flatnonzero(thin[source.cells].any(axis=1))
    simplices = source.cells[cells[:, None, None], source.split[cells]]
    edges = np.unique(
        simplices[..., np.transpose(np.triu_indices(mesh.dim + 1))].reshape(-1, 2), axis=0
    )
    edges = edges[solid[edges].all(axis=1) & thin[edges].any(axis=1)]
    if len(edges):
        first, second = source.points[edges.T]
        steps = np.ceil(
            _PER_CELL * (np.linalg.norm(second - first, axis=1) / size[edges[:, 0]]).max()
        )
        along = np.linspace(0, 1, int(steps) + 1)[:, None, None]
        found = locate(mesh, (first + along * (second - first)).reshape(-1, mesh.dim))
        nearest = found.nodes[np.arange(len(found.nodes)), found.barycentric.argmax(axis=1)]
        ceiling[nearest] = -_LINK * mesh.node_size[nearest]
    return ceiling
