"""The cut for second-order elements: made on the sub-cells, and added up in their parents."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numba import njit

from fxto.cutfem.cut import Cut, cut_mesh
from fxto.cutfem.moments import Simplices, clipped_weights
from fxto.cutfem.moving import MovingInterface, moving_interface
from fxto.cutfem.nested_interface import Interface, find_interface
from fxto.cutfem.nested_simplices import crossed_simplices, solid_simplices, whole_weights
from fxto.cutfem.smooth import Subdivided
from fxto.cutfem.subcells import Subcells
from fxto.cutfem.weights import Weights, whole_but_for
from fxto.mesh.reference import Reference, reference
from fxto.mesh.trim import Trim
from fxto.runtime.chunks import chunks, spans
from fxto.runtime.forests import unite
from fxto.runtime.shared import add_rows

_AT_A_TIME = 1000  # cells, whose simplices are in memory together


@dataclass(frozen=True, eq=False)
class NestedCut:
    """Like a `Cut`. A piece is made of those pieces of one cell's sub-cells that hang together."""

    subcells: Subcells
    fine: Cut  # of the sub-cells
    piece: np.ndarray  # (pieces of `fine`,): the piece that each is a part of
    cell: np.ndarray  # (pieces,)
    level_set: Subdivided
    second_order: "NestedCut | None" = None  # if this one is for first-order elements
    degree: int = 2  # of the elements, unless it is that

    @property
    def reference(self) -> Reference:
        cell = self.subcells.reference
        return cell if self.second_order else reference(cell.name, self.degree)

    def first_order(self) -> "NestedCut":
        """Give the same solid, with weights for first-order elements."""
        return replace(self, second_order=self)

    def of_degree(self, degree: int) -> "NestedCut":
        """Give the same solid, with weights for elements of any degree."""
        return self.first_order() if degree == 1 else replace(self, degree=degree)

    @property
    def trim(self) -> Trim | None:
        return self.subcells.subdomain.trim

    @cached_property
    def crossed(self) -> np.ndarray:
        """(pieces,) bool: the interface runs through the piece's cell."""
        if self.second_order:
            return self.second_order.crossed
        place, subcells = self.subcells_of(self.cell)
        void = (self.fine.level_set[self.fine.cells[subcells]] >= 0).any(axis=1)
        return np.bincount(place[void], minlength=len(self.cell)) > 0

    @cached_property
    def partial(self) -> np.ndarray:
        """(pieces,) bool: the piece is less than its cell."""
        return self.crossed if self.trim is None else self.crossed | self.trim.trimmed[self.cell]

    @cached_property
    def holds(self) -> np.ndarray:
        """(pieces, nodes of the element) bool: the node lies in the piece."""
        holds = np.zeros((len(self.cell), len(self.subcells.element.points)), dtype=bool)
        part, vertex = np.nonzero(self.fine.holds)
        holds[self.piece[part], self.subcells.node[self.fine.cell[part], vertex]] = True
        return holds

    @cached_property
    def piece_at(self) -> np.ndarray:
        """(cells, vertices): the piece in the sub-cell at each solid vertex, or −1."""
        fine, subcells, count = self.fine, self.subcells, len(self.reference.vertices)
        subcell, vertex = np.nonzero((subcells.node < count) & (fine.level_set < 0)[fine.cells])
        own = fine.piece_at[subcell, vertex]
        part = np.where(own < 0, fine.piece_at[subcell].max(axis=1, initial=-1), own)
        found = np.full(subcells.subdomain.cells.shape, -1)
        at = subcells.parent[subcell], subcells.node[subcell, vertex]
        found[at] = np.append(self.piece, -1)[part]
        return found

    def vertices_of(self, pieces: np.ndarray) -> np.ndarray:
        """List the solid nodes of the pieces in a mask, with repeats."""
        return self.subcells.subdomain.cells[np.append(pieces, False)[self.piece_at]]

    @property
    def links(self) -> np.ndarray:
        """(links, 2): pieces whose solids meet on the envelope's surface."""
        pairs = self.piece[self.fine.links[:, :2]]
        keys = np.unique(pairs[pairs[:, 0] != pairs[:, 1]] @ (len(self.cell), 1))
        return np.column_stack(np.divmod(keys, len(self.cell) or 1))

    @cached_property
    def weights(self) -> Weights:
        """Those of the pieces' quadrature."""
        if (finer := self.second_order) and "weights" in vars(finer):
            return replace(finer.weights, table=finer.weights.table @ self._from_second_order)
        weights = whole_but_for(self.partial, len(self.reference.weights))
        for cells in chunks(np.unique(self.cell[self.partial]), _AT_A_TIME):
            pieces = np.arange(*np.searchsorted(self.cell, [cells[0], cells[-1] + 1]))
            pieces, subcells = pieces[self.partial[pieces]], self.subcells_of(cells)[1]
            simplices = solid_simplices(self.subcells, self.fine, subcells)
            simplices = replace(simplices, row=np.searchsorted(pieces, self.piece[simplices.row]))
            weights[pieces] = clipped_weights(self.reference, simplices, len(pieces))
            part, own = whole_weights(self.reference, self.subcells, self.fine, subcells)
            add_rows(weights.table, weights.row[self.piece[part]], own)
        return weights

    @cached_property
    def fraction(self) -> np.ndarray:
        """(pieces,): the share of the reference cell that the piece fills."""
        return self.weights @ (self.reference.weights / self.reference.weights.sum())

    @cached_property
    def cut_pieces(self) -> np.ndarray:
        return np.flatnonzero(self.crossed)

    def gradient(self, pieces: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
        """∂J/∂φ at the owned nodes, from ∂J/∂w (pieces, points) on some cut pieces. Collective."""
        slopes = np.zeros((len(pieces), len(self.subcells.element.points)))
        for facets in self._moving:
            rows = np.flatnonzero(np.isin(pieces, facets.row))
            slopes[rows] += facets.gradient(pieces[rows], sensitivity[rows], slopes.shape[1])
        return self.pull_back(pieces, slopes)

    def pull_back(self, pieces: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The same from ∂J/∂φ at the nodes of some pieces' elements. Collective."""
        return self.level_set.pull_back(self.subcells, self.cell[pieces], slopes)

    @cached_property
    def interface(self) -> Interface:
        """Its facets, with the corners that they share."""
        if self.second_order:
            return self.second_order.interface
        return find_interface(self.subcells, self.fine, self.piece)

    def subcells_of(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """List the sub-cells of some cells: the place of each one's parent, and its number."""
        return spans(self.subcells.first, cells)

    def crossed_simplices(self) -> Simplices:
        """List the simplices of the sub-cells that the interface runs through, by piece."""
        found = crossed_simplices(
            self.subcells, self.fine, np.unique(self.fine.cell[self.fine.crossed])
        )
        return replace(found, row=self.piece[found.row])

    def within(self, subcell: np.ndarray, vertices: np.ndarray) -> tuple[np.ndarray, ...]:
        """Look at simplices of the sub-cells' splits, given by their vertices (n, corners).

        Returns the piece in each, or −1; their corners' nodes in the element; and φ there.
        """
        fine, rows = self.fine, subcell[:, None]
        piece = np.append(self.piece, -1)[fine.piece_at[rows, vertices].max(axis=1, initial=-1)]
        return piece, self.subcells.node[rows, vertices], fine.level_set[fine.cells[rows, vertices]]

    @cached_property
    def _from_second_order(self) -> np.ndarray:
        """The matrix from the weights of second-order elements to those of first-order ones."""
        finer = self.subcells.element.reference
        return (
            finer.weights[:, None]
            * self.reference.lagrange_at(finer.points)
            / self.reference.weights
        )

    @cached_property
    def _moving(self) -> list[MovingInterface]:
        found = []
        for subcells in chunks(np.unique(self.fine.cell[self.fine.crossed]), 8 * _AT_A_TIME):
            simplices = crossed_simplices(self.subcells, self.fine, subcells)
            found.append(moving_interface(self.reference, simplices))
        return [replace(it, row=self.piece[it.row]) for it in found]


def cut_nested(subcells: Subcells, level_set: Subdivided) -> NestedCut:
    """Find the pieces."""
    fine = cut_mesh(subcells, level_set.for_cutting)
    parent, nodes = subcells.parent[fine.cell], len(subcells.element.points)
    links = np.ascontiguousarray(fine.links[:, :2])
    piece, first = _joined(parent, subcells.node[fine.cell], fine.holds, links, nodes)
    return NestedCut(subcells, fine, piece, parent[first], level_set)


@njit(cache=True)
def _joined(
    parent: np.ndarray, node: np.ndarray, holds: np.ndarray, links: np.ndarray, nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Group the parts p of one parent that hold the same of its `nodes`, or that are linked.

    Returns each part's group, and a mask of the first parts, in whose order groups are numbered.
    """
    leader, holder = np.arange(len(parent)), np.full(nodes, -1)
    for p in range(len(parent)):
        for v in range(node.shape[1]):
            if holds[p, v]:
                other, holder[node[p, v]] = holder[node[p, v]], p
                if other >= 0 and parent[other] == parent[p]:
                    unite(leader, other, p)
    for n in range(len(links)):
        if parent[links[n, 0]] == parent[links[n, 1]]:
            unite(leader, links[n, 0], links[n, 1])
    group, is_first, count = np.empty_like(leader), np.empty(len(leader), np.bool_), 0
    for p in range(len(leader)):
        is_first[p] = leader[p] == p
        group[p] = count if is_first[p] else group[leader[p]]
        count += is_first[p]
    return group, is_first
