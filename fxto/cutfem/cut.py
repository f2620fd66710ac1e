"""Cutting cells into solid pieces, each with quadrature weights and their derivatives."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numba import njit

from fxto.cutfem.fitting import interface_geometry, pull_back
from fxto.cutfem.marching import Fragments, clip
from fxto.cutfem.moments import Simplices, clipped_weights
from fxto.cutfem.subcells import Subcells
from fxto.cutfem.subsimplices import Subsimplices
from fxto.cutfem.trimmed import links_of, reach, shadows, trimmed_weights
from fxto.cutfem.weights import Weights, whole_but_for
from fxto.mesh.mesh import Mesh
from fxto.mesh.reference import Reference
from fxto.mesh.subdomain import Subdomain
from fxto.mesh.trim import Trim
from fxto.runtime.chunks import chunks

_AT_A_TIME = 2000  # pieces, whose simplices stay in the processor's cache


@dataclass(frozen=True)
class Cut:
    """The pieces of some cells. A piece is one connected solid part (φ < 0) of one cell.

    The cells may be the facets of a mesh. Pieces are numbered in the order of their cells.
    """

    reference: Reference
    cells: np.ndarray  # (cells, vertices) node numbers
    split: np.ndarray  # (cells, simplices, dim + 1) local vertices
    level_set: np.ndarray  # (nodes,)
    piece_at: np.ndarray  # (cells, vertices): the piece that holds the vertex, or -1
    cell: np.ndarray  # (pieces,)
    crossed: np.ndarray  # (pieces,) bool: the interface runs through the piece's cell
    trim: Trim | None = None  # on a grid, only what lies inside the envelope is solid
    links: np.ndarray = field(default_factory=lambda: np.zeros((0, 3), np.int64))  # see `links_of`

    @cached_property
    def partial(self) -> np.ndarray:
        """(pieces,) bool: the piece is less than its cell."""
        return self.crossed if self.trim is None else self.crossed | self.trim.trimmed[self.cell]

    @property
    def nodes(self) -> np.ndarray:
        """(pieces, vertices): the nodes of each piece's cell."""
        return self.cells.take(self.cell, axis=0)

    @property
    def holds(self) -> np.ndarray:
        """(pieces, vertices) bool: the vertex lies in the piece."""
        holds = self.piece_at.take(self.cell, axis=0) == np.arange(len(self.cell))[:, None]
        return holds if self.trim is None else holds & self.trim.inside[self.nodes]

    @cached_property
    def cut_pieces(self) -> np.ndarray:
        return np.flatnonzero(self.crossed)

    @cached_property
    def interface(self) -> Fragments:
        """The zero of φ, as simplices of one dimension less."""
        cells = self.cell[self.cut_pieces]
        first = np.diff(cells, prepend=-1) > 0
        fragments = clip(self.cells, self.split, self.level_set, cells[first], solid=False)
        return fragments if self.trim is None else fragments[self.piece_of(fragments) >= 0]

    @cached_property
    def weights(self) -> Weights:
        """Those of the pieces' quadrature."""
        weights = whole_but_for(self.partial, len(self.reference.weights))
        if self.trim is not None:
            whole, trimmed = self.partial & ~self.crossed, self.trim.trimmed
            known = trimmed_weights(self.reference, self.cells, self.split, self.trim)
            weights[whole] = known[(np.cumsum(trimmed) - 1)[self.cell[whole]]]
        for pieces in chunks(self.cut_pieces, _AT_A_TIME):
            weights[pieces] = clipped_weights(self.reference, self._simplices(pieces), len(pieces))
        if self.trim is not None:
            pieces, cones = self._cones
            weights[pieces] += cones.weights()
        return weights

    @cached_property
    def fraction(self) -> np.ndarray:
        """(pieces,): the share of the reference cell that the piece fills."""
        return self.weights @ (self.reference.weights / self.reference.weights.sum())

    @cached_property
    def _moving(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ends, the geometry and the piece of the interface's fragments, for `pull_back`."""
        interface = self._from_inside(self.interface)
        parents, piece = self.split[interface.cell, interface.parent], self.piece_of(interface)
        geometry = interface_geometry(
            self.reference, interface.ends, parents, self._place[piece], self._values
        )
        return interface.ends, geometry, piece

    @property
    def _values(self) -> np.ndarray:
        return self.level_set.take(self.cells.take(self.cell[self.cut_pieces], axis=0))

    def _from_inside(self, fragments: Fragments) -> Fragments:
        """Those that count before the envelope's shadows are added: see `Shards.cones`."""
        if self.trim is None:
            return fragments
        return fragments[self.trim.inside[self.cells[fragments.cell, 0]]]

    @cached_property
    def _cones(self) -> tuple[np.ndarray, Subsimplices]:
        """The pieces that both the envelope and the interface bound, and the shadows in them."""
        assert self.trim is not None
        pieces = np.flatnonzero(self.crossed & self.trim.trimmed[self.cell])
        cells = np.unique(self.cell[pieces])
        owner, parents, corners, size = shadows(self.reference, self.split, self.trim, cells)
        piece = self.piece_at[cells[owner, None], parents].max(axis=1, initial=-1)
        some, values = piece >= 0, self.level_set[self.cells[self.cell[pieces]]]
        rows = np.searchsorted(pieces, piece[some])
        return pieces, Subsimplices(
            self.reference, parents[some], corners[some], size[some], rows, values
        )

    def gradient(self, pieces: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
        """∂J/∂φ at the nodes, from ∂J/∂w (pieces, points) on some of the cut pieces."""
        row, (ends, geometry, piece) = np.full(len(self.cell), -1, np.int32), self._moving
        row[pieces] = np.arange(len(pieces))
        slopes = pull_back(self.reference, ends, geometry, row[piece], sensitivity)
        if self.trim is not None:
            shadowed, derivatives = self._cone_derivatives
            given = row[shadowed] >= 0
            rows = row[shadowed[given]]
            slopes[rows] += np.einsum("pvq,pq->pv", derivatives[given], sensitivity[rows])
        nodes = self.cells.take(self.cell[pieces], axis=0)
        return np.bincount(nodes.ravel(), slopes.ravel(), len(self.level_set)).astype(float)

    @cached_property
    def _cone_derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        pieces, cones = self._cones
        return pieces, cones.derivatives()

    def forget_quadrature(self) -> None:
        """Free the largest arrays, which are computed again if they are needed."""
        for name in ("weights", "interface", "_moving", "_cones", "_cone_derivatives"):
            vars(self).pop(name, None)

    def vertices_of(self, pieces: np.ndarray) -> np.ndarray:
        """The solid nodes of the pieces in a mask, with repeats."""
        return self.cells[np.append(pieces, False)[self.piece_at]]

    def piece_of(self, fragments: Fragments) -> np.ndarray:
        return self.piece_at[fragments.cell, fragments.ends[:, 0, 0]]

    @cached_property
    def _place(self) -> np.ndarray:
        """(pieces,): the place among the cut pieces."""
        return np.cumsum(self.crossed, dtype=np.int32) - 1

    def _simplices(self, pieces: np.ndarray) -> Simplices:
        """List those of the split that some pieces have, and that count as in `_from_inside`."""
        cell, rows = self.cell[pieces], np.arange(len(pieces))
        rows = rows if self.trim is None else rows[self.trim.inside[self.cells[cell, 0]]]
        own = (
            self.level_set[self.cells[cell]],
            self.split[cell],
            self.piece_at[cell] == pieces[:, None],
        )
        corners, phi, row = _split_simplices(np.array(self.reference.vertices), *own, rows)
        return Simplices(corners, phi, np.full(len(row), 1 / self.split.shape[1]), row)


def cut_mesh(mesh: Mesh | Subdomain | Subcells, level_set: np.ndarray) -> Cut:
    """Find the solid pieces of a mesh, a subdomain or its sub-cells, from φ at the nodes."""
    cut = cut_cells(mesh.reference, mesh.cells, mesh.split, level_set)
    if (trim := mesh.trim) is None:
        return cut
    # A piece exists if it holds a node inside the envelope, or a part of its surface.
    solid = cut.cell[np.diff(cut.cell, prepend=-1) > 0]
    reached, own = (
        reach(mesh.reference, mesh.cells, mesh.split, trim, level_set, solid),
        cut.piece_at[solid],
    )
    exists = np.zeros(len(cut.cell) + 1, dtype=bool)
    exists[own[trim.inside[mesh.cells[solid]] | (reached > 0)]] = True
    exists[-1], piece_at = False, cut.piece_at
    piece_at[solid] = np.where(exists, np.cumsum(exists) - 1, -1)[own]
    cell, crossed = cut.cell[exists[:-1]], cut.crossed[exists[:-1]]
    links = links_of(mesh.cells, trim.neighbours, piece_at, solid, reached)
    return replace(cut, piece_at=piece_at, cell=cell, crossed=crossed, trim=trim, links=links)


def cut_cells(cell: Reference, cells: np.ndarray, split: np.ndarray, level_set: np.ndarray) -> Cut:
    """Find the pieces. A node at which φ is exactly zero counts as void."""
    return Cut(cell, cells, split, level_set, *_label_pieces(cells, split, level_set < 0))


@njit(cache=True)
def _split_simplices(
    vertices: np.ndarray, phi: np.ndarray, split: np.ndarray, holds: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the corners, φ and row of each simplex s in which some rows hold a vertex."""
    most, count, n, u = len(rows) * split.shape[1], split.shape[2], 0, np.uint64
    corners, values = np.empty((most, count, count - 1)), np.empty((most, count))
    row = np.empty(most, np.int64)
    for r in rows:
        for s in range(split.shape[1]):
            is_held, row[n] = False, r
            for c in range(count):
                v = u(split[u(r), s, c])
                is_held |= holds[u(r), v]
                values[u(n), c] = phi[u(r), v]
                for i in range(3):
                    if i + 1 < count:
                        corners[u(n), c, i] = vertices[v, i]
            n += is_held
    return corners[:n], values[:n], row[:n]


@njit(cache=True)
def _label_pieces(
    cells: np.ndarray, split: np.ndarray, negative: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Negative vertices of a cell c belong together when they share one of its simplices s."""
    vertices = cells.shape[1]
    piece_at = np.full(cells.shape, -1, np.int32)
    cell = np.empty(cells.size // 2, np.int64)
    partial = np.empty(cells.size, np.bool_)
    joined = np.empty(vertices, np.int64)  # bit masks of vertices
    n = 0
    for c in range(len(cells)):
        solid = 0
        for v in range(vertices):
            solid |= negative[cells[c, v]] * (1 << v)
        whole = solid == (1 << vertices) - 1
        joined[:] = solid if whole else 0
        if solid and not whole:
            for s in range(split.shape[1]):
                group = 0
                for i in range(split.shape[2]):
                    group |= (1 << split[c, s, i]) & solid | joined[split[c, s, i]]
                for v in range(vertices):
                    if group >> v & 1:
                        joined[v] = group
        for v in range(vertices):
            if joined[v] and piece_at[c, v] < 0:
                for other in range(v, vertices):
                    if joined[v] >> other & 1:
                        piece_at[c, other] = n
                cell[n], partial[n] = c, not whole
                n += 1
    return piece_at, cell[:n].copy(), partial[:n].copy()
