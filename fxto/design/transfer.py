"""A stored shape at the nodes of another mesh of the same domain."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from fxto.cutfem.cut import Cut, cut_mesh
from fxto.cutfem.marching import positions
from fxto.design.stored import DesignFile
from fxto.errors import InputError
from fxto.mesh.distance import distance_to
from fxto.mesh.locate import Locator, locate
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.runtime.chunks import in_chunks
from fxto.runtime.ranks import even_share

_SAME_DOMAIN = 0.05  # how far the bounding boxes may differ, as a share of the longest side
_AROUND = 4  # cells of the coarser mesh, within which a node depends on the stored shape
# In the new mesh's cell sizes:
_DEEP = 0.7  # a member with nothing this far inside it is thin
_LINK = 0.1  # how deep in the solid the nodes along it stay
_PER_CELL = 3  # places at which an edge is followed


@dataclass(frozen=True)
class Transfer:
    """The interpolated level set at the owned nodes, and the volume that it should enclose."""

    level_set: np.ndarray
    ceiling: np.ndarray  # below zero along the members that are too thin for this mesh
    volume: float  # of the stored solid, with its fixed parts
    theta: np.ndarray | None  # the stored variables, if the mesh is the stored one


def transfer_design(file: DesignFile, mesh: Mesh, ownership: Ownership) -> Transfer:
    """Interpolation alone loses volume, most of all from thin members; see `study/restore.py`.

    Of a design on a lattice, each rank reads only what lies near its own nodes. Collective.
    """
    tolerance = _SAME_DOMAIN * mesh.extent.max()
    if mesh.dim != file.mesh.dim or np.abs(mesh.bounds - file.mesh.bounds).max() > tolerance:
        raise InputError("the stored design has another domain; use a run of the same part")
    volume, points = file.volume or _volume(file, ownership.comm), mesh.points[ownership.mine]
    margin = _AROUND * max(mesh.typical_size, file.mesh.typical_size)
    low, high = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
    stored = file.within(low - margin, high + margin)
    source = stored.mesh
    if (rows := _same_nodes(source, mesh, ownership)) is not None:
        return Transfer(
            stored.level_set[rows], np.full(len(rows), np.inf), volume, stored.theta[rows]
        )
    level_set = in_chunks(partial(_interpolated, Locator(source), stored.level_set), points)
    ceiling = _along_thin_members(source, cut_mesh(source, stored.level_set), mesh)
    return Transfer(level_set, ceiling[ownership.mine], volume, None)


def _interpolated(locator: Locator, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return locator.locate(points).interpolate(values)


def _volume(file: DesignFile, comm: MPI.Comm) -> float:
    share = even_share(file.mesh.cell_count, comm)
    stored = file.read(share)
    mesh, cut = stored.mesh, cut_mesh(stored.mesh, stored.level_set)
    volumes = mesh.whole_volumes * np.isin(mesh.cell_id, share)
    return comm.allreduce(float(cut.fraction @ volumes[cut.cell]))


def _same_nodes(source: Mesh, mesh: Mesh, ownership: Ownership) -> np.ndarray | None:
    """The rows in `source` of the owned nodes, if both are the same mesh. Collective."""
    if (source.node_count, source.cell_count) != (mesh.node_count, mesh.cell_count):
        return None
    rows = np.searchsorted(source.node_id, mesh.node_id[ownership.mine])
    rows = rows.clip(max=len(source.points) - 1)
    same = np.array_equal(source.points[rows], mesh.points[ownership.mine])
    if source.excerpt is None and mesh.excerpt is None:
        same = same and np.array_equal(source.cells, mesh.cells)
    return rows if ownership.comm.allreduce(same, MPI.LAND) else None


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
