"""One rank's share of the mesh, with enough overlap to work on its own nodes unaided."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.mesh.reference import Reference, facing, split_into_simplices
from fxto.mesh.trim import Shards, Trim
from fxto.runtime.chunks import in_chunks
from fxto.runtime.collective import any_size
from fxto.runtime.halo import Halo

BAND = 2.5
"""The level set stays within this many cell sizes of zero."""

_SAME_PLACE = 1e-10  # of the smallest cell


@dataclass(frozen=True)
class Joints:
    """Interior facets, each with the two cells that meet there."""

    cells: np.ndarray  # (joints, 2)
    order: np.ndarray  # (joints, 2, vertices) int8: each cell's vertices, with the joint as facet 0
    family: np.ndarray  # (joints,): equal where both cells are translates


@dataclass(frozen=True)
class Facets:
    """Some boundary facets of a subdomain."""

    index: np.ndarray  # (facets,): the place in the list that they were chosen from
    cell: np.ndarray  # (facets,)
    order: np.ndarray  # (facets, vertices): the cell's vertices, with this facet as facet 0
    nodes: np.ndarray  # (facets, vertices of a facet)
    split: np.ndarray  # (facets, simplices, dim)
    area: np.ndarray  # (facets,)
    normal: np.ndarray  # (facets, dim)
    shards: Shards | None = None  # by facet, on a grid; `nodes` and `split` are then the cell's
    lumping: np.ndarray | None = None  # (facets, points, points): from fitted weights to those used


@dataclass(frozen=True)
class Subdomain:
    """Local nodes, the owned ones first, and local cells in the order of the whole mesh."""

    comm: MPI.Comm
    halo: Halo
    reference: Reference
    points: np.ndarray  # (nodes, dim)
    node_id: np.ndarray  # (nodes,): the number in the whole mesh
    node_owner: np.ndarray  # (nodes,)
    node_size: np.ndarray  # (nodes,)
    cells: np.ndarray  # (cells, vertices)
    cell_id: np.ndarray  # (cells,)
    cell_size: np.ndarray  # (cells,)
    cell_volume: np.ndarray  # (cells,): of the whole cell, even if it is trimmed
    owns: np.ndarray  # (cells,) bool: this rank counts the cell in sums
    near: np.ndarray  # (cells,) bool: the cell has an owned node
    split: np.ndarray  # (cells, simplices, dim + 1)
    family: np.ndarray  # (cells,): equal for cells that are translates of each other
    place: np.ndarray  # (cells,): the position on a path that keeps close cells together
    joints: Joints  # all those of the near cells
    trim: Trim | None

    @property
    def dim(self) -> int:
        return self.reference.dim

    @property
    def owned_nodes(self) -> int:
        return self.halo.owned

    def facets(self, mesh: Mesh, chosen: np.ndarray) -> Facets:
        """Those of the `chosen` facets of `mesh.boundary` that lie on near cells."""
        boundary = mesh.boundary
        index = np.flatnonzero(np.isin(boundary.cell[chosen], self.cell_id[self.near]))
        chosen = chosen[index]
        cell, order = np.searchsorted(self.cell_id, boundary.cell[chosen]), boundary.order[chosen]
        area, normal = boundary.area[chosen], boundary.normal[chosen]
        if boundary.shards is not None:
            nodes, shards = self.cells[cell], boundary.shards.of(chosen)
            return Facets(index, cell, order, nodes, self.split[cell], area, normal, shards)
        nodes = self.cells[cell[:, None], order[:, self.reference.facets[0]]]
        split = split_into_simplices(self.reference.facet, self.node_id[nodes])
        return Facets(index, cell, order, nodes, split, area, normal)

    def whole(self, values: np.ndarray) -> np.ndarray:
        """On rank 0, the owned rows of all ranks in the whole mesh's order. Elsewhere empty."""
        share = (self.node_id[: self.owned_nodes], values[: self.owned_nodes])
        shares = any_size(self.comm).gather(share)
        if shares is None:
            return values[:0]
        ids, rows = (np.concatenate(column) for column in zip(*shares, strict=True))
        return rows[np.argsort(ids)]


def make_subdomain(mesh: Mesh, ownership: Ownership) -> Subdomain:
    near = ownership.mine[mesh.cells].any(axis=1)
    cell_id = np.flatnonzero(_overlap(mesh, ownership.mine, near))
    node_id, halo = ownership.halo(mesh.cells[cell_id])
    local = np.full(len(mesh.points), -1, np.int32)
    local[node_id] = np.arange(len(node_id))
    cells, points = local[mesh.cells[cell_id]], mesh.points[node_id]

    family = _families(mesh, points, cells)
    return Subdomain(
        comm=ownership.comm,
        halo=halo,
        reference=mesh.reference,
        points=points,
        node_id=node_id,
        node_owner=ownership.owner[node_id],
        node_size=mesh.node_size[node_id],
        cells=cells,
        cell_id=cell_id,
        cell_size=mesh.cell_size[cell_id],
        cell_volume=mesh.whole_volumes[cell_id],
        owns=cells[:, 0] < halo.owned,
        near=near[cell_id],
        split=split_into_simplices(mesh.reference, mesh.cells[cell_id]),
        family=family,
        place=np.argsort(KDTree(mesh.midpoints[cell_id], leafsize=4).indices).astype(np.int32),
        joints=_joints(mesh, near, cell_id, family),
        trim=mesh.trim and mesh.trim.of(cell_id, node_id),
    )


def _overlap(mesh: Mesh, mine: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The cells that the matrix rows and the signed distance of the owned nodes depend on."""
    if mine.all():
        return near
    # The ghost penalty reaches one cell further, and that cell's nodes need all their cells.
    across = mesh.neighbours[near]
    reached = np.zeros(len(mesh.points), dtype=bool)
    reached[mesh.cells[near]] = reached[mesh.cells[across[across >= 0]]] = True
    needed = reached[mesh.cells].any(axis=1)

    radius = in_chunks(
        lambda c, x: np.linalg.norm(mesh.points[c] - x[:, None], axis=2).max(axis=1),
        mesh.cells,
        mesh.midpoints,
    )
    grade = np.rint(3 * np.log2(mesh.node_size))
    for value in np.unique(grade[mine]):
        nodes, others = mine & (grade == value), np.flatnonzero(~needed)
        band = BAND * mesh.node_size[nodes].max()
        tree = KDTree(mesh.points[nodes])
        distance, _ = tree.query(mesh.midpoints[others], distance_upper_bound=band + radius.max())
        needed[others] = distance <= band + radius[others]
    return needed


def _families(mesh: Mesh, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    if mesh.spacing is not None:
        return np.zeros(len(cells), np.int32)
    grain = _SAME_PLACE * mesh.cell_size.min()

    def hashes(cells: np.ndarray) -> np.ndarray:
        digits = np.rint((points[cells[:, 1:]] - points[cells[:, :1]]) / grain).astype(np.int64)
        return _hashes(digits.reshape(len(cells), (cells.shape[1] - 1) * mesh.dim))

    return _ranks(in_chunks(hashes, cells))


def _joints(mesh: Mesh, near: np.ndarray, cell_id: np.ndarray, family: np.ndarray) -> Joints:
    across, cell = mesh.neighbours, mesh.reference
    wanted = (across > np.arange(len(across))[:, None]) & (near[:, None] | near[across])
    first, side = np.nonzero(wanted)
    pairs = np.column_stack([first.astype(np.int32), across[first, side]])

    def orders(pairs: np.ndarray, side: np.ndarray) -> np.ndarray:
        nodes = mesh.cells[pairs[:, :1], cell.facets[side]]
        return np.stack([facing(cell, mesh.cells[c], nodes) for c in pairs.T], 1).astype(np.int8)

    local = np.zeros(len(across), np.int32)
    local[cell_id] = np.arange(len(cell_id))
    if mesh.spacing is None or not len(side):
        order = in_chunks(orders, pairs, side)
        hashes = in_chunks(
            lambda c, o: _hashes(np.hstack([family[c], o[:, 0], o[:, 1]])), local[pairs], order
        )
        return Joints(local[pairs], order, _ranks(hashes))
    # On a lattice, all joints on the same side of their first cell are alike.
    one = np.zeros(len(cell.facets), dtype=int)
    one[side] = np.arange(len(side))
    return Joints(local[pairs], orders(pairs[one], side[one])[side], side.astype(np.int8))


def _hashes(rows: np.ndarray) -> np.ndarray:
    """A 64-bit number for each row of integers."""
    return rows @ (np.random.default_rng(0).integers(2**62, size=rows.shape[1]) * 2 + 1)


def _ranks(hashes: np.ndarray) -> np.ndarray:
    """One small number for each distinct hash."""
    return np.unique(hashes, return_inverse=True)[1].astype(np.int32)
