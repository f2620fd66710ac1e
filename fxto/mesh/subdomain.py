"""One rank's share of the mesh, with enough overlap to work on its own nodes unaided."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numba import njit
from scipy.spatial import KDTree

from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.mesh.reference import Reference, facing, split_into_simplices
from fxto.mesh.trim import Shards, Trim
from fxto.runtime.chunks import in_chunks
from fxto.runtime.halo import Halo

BAND = 2.5
"""The level set stays within this many cell sizes of zero."""

_SAME_PLACE = 1e-10  # of the smallest cell


@dataclass(frozen=True)
class InteriorFacets:
    """Interior facets, each with the two cells that meet there."""

    cells: np.ndarray  # (facets, 2)
    family: np.ndarray  # (facets,): equal where both cells are translates
    kind: np.ndarray  # (facets,): the row in `orders`
    orders: np.ndarray  # (kinds, 2, vertices) int8

    def order(self, facets: np.ndarray) -> np.ndarray:
        """(n, 2, vertices): list each cell's vertices so that the facet is its facet 0."""
        return self.orders.take(self.kind[facets], axis=0)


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
    triangle: np.ndarray | None = None  # (facets,): on a grid, the envelope's that holds each
    lumping: "Lumping | None" = None


class Lumping(NamedTuple):
    """Facets that are integrated at one place. Their weights w become (w · measure) spread."""

    lumped: np.ndarray  # (facets,) bool
    measure: np.ndarray  # (facets, points)
    spread: np.ndarray  # (facets, points)


@dataclass(frozen=True)
class Subdomain:
    """Local nodes, the owned ones first, and local cells in the order of the whole mesh."""

    comm: MPI.Comm
    halo: Halo
    reference: Reference
    points: np.ndarray  # (nodes, dim)
    node_row: np.ndarray  # (nodes,): the number in this rank's mesh
    node_id: np.ndarray  # (nodes,): the number in the whole mesh
    node_owner: np.ndarray  # (nodes,)
    node_size: np.ndarray  # (nodes,)
    cells: np.ndarray  # (cells, vertices)
    cell_row: np.ndarray  # (cells,), as for the nodes
    cell_id: np.ndarray
    cell_size: np.ndarray  # (cells,)
    cell_volume: np.ndarray  # (cells,): of the whole cell, even if it is trimmed
    owns: np.ndarray  # (cells,) bool: this rank counts the cell in sums
    near: np.ndarray  # (cells,) bool: the cell has an owned node
    split: np.ndarray  # (cells, simplices, dim + 1)
    family: np.ndarray  # (cells,): equal for cells that are translates of each other
    interior: InteriorFacets  # all those of the near cells
    trim: Trim | None

    @property
    def dim(self) -> int:
        return self.reference.dim

    @property
    def owned_nodes(self) -> int:
        return self.halo.owned

    def largest_around(self, by_cell: np.ndarray) -> np.ndarray:
        """For each owned node, the largest value of its cells, or 0."""
        at_nodes = np.zeros(len(self.points))
        np.maximum.at(at_nodes, self.cells, by_cell[:, None])
        return at_nodes[: self.owned_nodes]

    def largest_nearby(self, values: np.ndarray) -> np.ndarray:
        """For each owned node, the largest value at the nodes of its cells. Collective."""
        return _largest_nearby(self.cells, self.halo.extend(values))[: self.owned_nodes]

    def facets(self, mesh: Mesh, chosen: np.ndarray) -> Facets:
        """Those of the `chosen` facets of `mesh.boundary` that lie on near cells."""
        boundary = mesh.boundary
        index = np.flatnonzero(np.isin(boundary.cell[chosen], self.cell_row[self.near]))
        chosen = chosen[index]
        cell, order = np.searchsorted(self.cell_row, boundary.cell[chosen]), boundary.order[chosen]
        area, normal = boundary.area[chosen], boundary.normal[chosen]
        if isinstance(mesh, Grid) and boundary.shards is not None:
            on_grid = boundary.shards.of(chosen), mesh.facet_triangle[chosen]
            nodes, split = self.cells[cell], self.split[cell]
            return Facets(index, cell, order, nodes, split, area, normal, *on_grid)
        nodes = self.cells[cell[:, None], order[:, self.reference.facets[0]]]
        split = split_into_simplices(self.reference.facet, mesh.precedence[self.node_row[nodes]])
        return Facets(index, cell, order, nodes, split, area, normal)


def make_subdomain(mesh: Mesh, ownership: Ownership) -> Subdomain:
    near = ownership.mine[mesh.cells].any(axis=1)
    cell_row = np.flatnonzero(_overlap(mesh, ownership.mine, near)).astype(np.int32)
    node_row, halo = ownership.halo(mesh.cells[cell_row])
    local = np.full(len(mesh.points), -1, np.int32)
    local[node_row] = np.arange(len(node_row))
    cells, points = local[mesh.cells[cell_row]], mesh.points[node_row]

    family, node_id = _families(mesh, points, cells), mesh.node_id[node_row]
    interior = _interior_facets(mesh, near, cell_row, family)
    mesh.forget_tables()
    return Subdomain(
        comm=ownership.comm,
        halo=halo,
        reference=mesh.reference,
        points=points,
        node_row=node_row.astype(np.int32),
        node_id=node_id,
        node_owner=ownership.owner_of(node_id),
        node_size=_rows(mesh.node_size, node_row),
        cells=cells,
        cell_row=cell_row,
        cell_id=mesh.cell_id[cell_row],
        cell_size=_rows(mesh.cell_size, cell_row),
        cell_volume=_rows(mesh.whole_volumes, cell_row),
        owns=cells[:, 0] < halo.owned,
        near=near[cell_row],
        split=_rows(mesh.split, cell_row),
        family=family,
        interior=interior,
        trim=mesh.trim and mesh.trim.of(cell_row, node_row),
    )


def alone_with(mesh: Mesh) -> Subdomain:
    """Make the subdomain of a rank that works on a mesh, or on an excerpt, without the others."""
    return make_subdomain(mesh, Ownership(MPI.COMM_SELF, mesh.node_id, np.zeros_like))


def _rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values[rows]`. One row that stands for all, as on a lattice, is not multiplied."""
    return values[: len(rows)] if values.strides[0] == 0 else values[rows]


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


def _interior_facets(
    mesh: Mesh, near: np.ndarray, rows: np.ndarray, family: np.ndarray
) -> InteriorFacets:
    across, cell = mesh.neighbours, mesh.reference
    wanted = (across > np.arange(len(across))[:, None]) & (near[:, None] | near[across])
    first, side = np.nonzero(wanted)
    pairs = np.column_stack([first.astype(np.int32), across[first, side]])

    def orders(pairs: np.ndarray, side: np.ndarray) -> np.ndarray:
        nodes = mesh.cells[pairs[:, :1], cell.facets[side]]
        return np.stack([facing(cell, mesh.cells[c], nodes) for c in pairs.T], 1).astype(np.int8)

    local = np.zeros(len(across), np.int32)
    local[rows] = np.arange(len(rows))
    if mesh.spacing is None or not len(side):
        order = in_chunks(orders, pairs, side)
        hashes = in_chunks(
            lambda c, o: _hashes(np.hstack([family[c], o[:, 0], o[:, 1]])), local[pairs], order
        )
        _, one, kind = np.unique(hashes, return_index=True, return_inverse=True)
        return InteriorFacets(local[pairs], kind := kind.astype(np.int32), kind, order[one])
    # On a lattice, all interior facets on the same side of their first cell are alike.
    one = np.zeros(len(cell.facets), dtype=int)
    one[side] = np.arange(len(side))
    return InteriorFacets(
        local[pairs], kind := side.astype(np.int8), kind, orders(pairs[one], side[one])
    )


@njit(cache=True)
def _largest_nearby(cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    largest = values.copy()
    for nodes in cells:
        top = values[nodes[0]]
        for node in nodes:
            top = max(top, values[node])
        for node in nodes:
            largest[node] = max(largest[node], top)
    return largest


def _hashes(rows: np.ndarray) -> np.ndarray:
    """A 64-bit number for each row of integers."""
    return rows @ (np.random.default_rng(0).integers(2**62, size=rows.shape[1]) * 2 + 1)


def _ranks(hashes: np.ndarray) -> np.ndarray:
    """One small number for each distinct hash."""
    return np.unique(hashes, return_inverse=True)[1].astype(np.int32)
