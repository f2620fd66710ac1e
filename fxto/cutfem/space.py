"""Enriched spaces of any order, and their numbering across ranks.

This is the generalized Heaviside enrichment: a node has one unknown per connected solid around it.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from fxto.cutfem.cut import Cut
from fxto.cutfem.element import Element, element
from fxto.cutfem.nested_cut import NestedCut
from fxto.mesh.subdomain import Subdomain
from fxto.runtime.forests import root
from fxto.runtime.halo import Halo


@dataclass(frozen=True)
class Space:
    """The unknowns, each with as many components as the field has. The owned ones come first."""

    element: Element
    halo: Halo
    of_piece: np.ndarray  # (pieces, nodes of the element)
    # (unknowns,): the vertex of the mesh that each goes with, and whose rank owns it. For the
    # centre of an edge, face or cell, that is its vertex of lowest number.
    node: np.ndarray
    number: np.ndarray  # (unknowns,): the number across all ranks
    points: np.ndarray  # (unknowns, dim)
    is_curved: bool = False  # all nodes shape a cell, and not its vertices alone

    @property
    def owned(self) -> int:
        return self.halo.owned

    def corners(self, unknowns: np.ndarray) -> np.ndarray:
        """(…, n, dim): the points that shape the cells which have these unknowns (…, nodes)."""
        count = None if self.is_curved else len(self.element.reference.vertices)
        return self.points.take(unknowns[..., :count], axis=0)


def make_space(subdomain: Subdomain, cut: Cut | NestedCut) -> Space:
    """Number the unknowns, for elements of the cut's degree. Collective.

    Nodes without a piece around them get none.
    """
    chosen, vertices = element(cut.reference.name, cut.reference.degree), subdomain.cells[cut.cell]
    if isinstance(cut, Cut):
        level, count = _levels_of(vertices, len(subdomain.points), cut.holds, cut.links[:, :2])
    else:
        vertices, level, count = _by_vertex(subdomain, cut, chosen)

    mine, comm = count[: subdomain.owned_nodes], subdomain.comm
    owned = int(mine.sum())
    first = (comm.exscan(owned) or 0) + np.cumsum(mine) - mine
    first, count = subdomain.halo.extend(np.column_stack([first, mine])).T
    start = np.cumsum(count) - count
    node = np.repeat(np.arange(len(count), dtype=np.int32), count)
    number = first[node] + np.arange(len(node)) - start[node]
    halo = Halo(comm, owned, number[owned:], subdomain.node_owner[node[owned:]])
    # At the overlap's rim some cells are missing, so a level may be too high. Nothing reads it.
    np.minimum(level, (count - 1).astype(np.int32).take(vertices), out=level)
    level += start.astype(np.int32).take(vertices)
    points = subdomain.points.take(node, axis=0)
    if isinstance(cut, Cut) or chosen.degree == 1:
        return Space(chosen, halo, level, node, number, points)
    if chosen.degree > 2:  # on straight cells
        points[level] = chosen.from_vertices @ subdomain.points[subdomain.cells[cut.cell]]
        return Space(chosen, halo, level, node, number, points)
    points[level] = cut.subcells.node_points(cut.cell)
    return Space(chosen, halo, level, node, number, points, cut.subcells.is_curved)


def _levels_of(
    nodes: np.ndarray, size: int, holds: np.ndarray, links: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find which of its nodes' unknowns each piece has, and how many each of `size` nodes has."""
    pairs = np.ascontiguousarray(links)
    linked, places = incidence(pairs, len(nodes))
    return _levels(nodes, holds, *incidence(nodes, size), linked, pairs.ravel()[places ^ 1])


def _by_vertex(subdomain: Subdomain, cut: NestedCut, chosen: Element) -> tuple[np.ndarray, ...]:
    """For each node of each piece, find its vertex, and its place among that vertex's unknowns.

    Also returns how many each vertex has. They are ordered by their first piece, as on every rank.
    """
    keys, holds, width = cut.subcells.keys[cut.cell], cut.holds, len(chosen.points)
    if chosen.degree > 2:  # the sub-cells' nodes follow, to say which pieces are joined
        keys = np.hstack([_node_keys(subdomain, cut.cell, chosen), keys])
        holds = np.pad(holds, ((0, 0), (width, 0)))
    distinct, nodes = np.unique(keys, return_inverse=True)
    nodes = nodes.reshape(holds.shape).astype(np.int32)
    level, count = _levels_of(nodes, len(distinct), holds, cut.links)
    unknowns = ((np.cumsum(count) - count)[nodes] + level)[:, :width]
    _, first, unknowns = np.unique(unknowns, return_index=True, return_inverse=True)
    piece, node = np.divmod(first, width)
    around = subdomain.cells[cut.cell[piece]]
    numbers = np.where(chosen.from_vertices[node] > 0, subdomain.node_id[around], np.iinfo(int).max)
    vertex = around[np.arange(len(around)), numbers.argmin(axis=1)]
    count = np.bincount(vertex, minlength=len(subdomain.points))
    place = np.lexsort([first, vertex]).argsort() - (np.cumsum(count) - count)[vertex]
    unknowns = unknowns.reshape(-1, width)
    return vertex[unknowns], place.astype(np.int32)[unknowns], count


def _node_keys(subdomain: Subdomain, cells: np.ndarray, chosen: Element) -> np.ndarray:
    """(cells, nodes of the element): negative numbers, equal where cells share the node."""
    shares = np.rint(chosen.from_vertices * chosen.degree**subdomain.dim).astype(np.int64)
    marks = np.random.default_rng(0).integers(2**62, size=len(subdomain.points))
    return (marks[subdomain.cells[cells]] @ shares.T) | np.iinfo(np.int64).min


@njit(cache=True)
def incidence(table: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each value below `size` stands in `table`: flat places, in compressed rows."""
    flat = table.ravel()
    start = np.zeros(size + 2, np.int64)
    for value in flat:
        if value < size:
            start[value + 2] += 1
    for value in range(size):  # a slice's assignment would take two seconds to compile
        start[value + 2] += start[value + 1]
    places = np.empty(start[-1], np.int64)
    for place in range(len(flat)):
        if flat[place] < size:
            places[start[flat[place] + 1]] = place
            start[flat[place] + 1] += 1
    return start[:-1], places


@njit(cache=True)
def _levels(
    nodes: np.ndarray,
    solid: np.ndarray,
    start: np.ndarray,
    places: np.ndarray,
    linked: np.ndarray,
    partners: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Group the pieces i around each node n: they are joined by the solid vertices they share.

    On a grid they are also joined to their `partners`, which `linked` gives in compressed rows.
    Groups are numbered by their first piece, which is the same on every rank.
    """
    vertices = nodes.shape[1]
    level, count = np.zeros(nodes.size, np.int32), np.zeros(len(start) - 1, np.int64)
    seen_from, seen_in = np.full(len(count), -1), np.zeros(len(count), np.int64)
    parent, flat = np.empty(len(nodes), np.int64), solid.ravel()
    for n in range(len(count)):
        held = 0
        for place in range(start[n], start[n + 1]):
            held += flat[places[place]]
        if held == start[n + 1] - start[n]:  # the node itself joins them all
            count[n] = min(held, 1)
            continue
        around = places[start[n] : start[n + 1]]
        for i in range(len(around)):
            parent[i], piece = i, around[i] // vertices
            for v in range(vertices):
                if solid[piece, v]:
                    other = nodes[piece, v]
                    if seen_from[other] == n:
                        a, b = root(parent, i), root(parent, seen_in[other])
                        parent[max(a, b)] = min(a, b)
                    seen_from[other], seen_in[other] = n, i
            for link in range(linked[piece], linked[piece + 1]):
                for earlier in range(i):
                    if around[earlier] // vertices == partners[link]:
                        a, b = root(parent, i), root(parent, earlier)
                        parent[max(a, b)] = min(a, b)
        for i in range(len(around)):
            first = root(parent, i)
            level[around[i]] = count[n] if first == i else level[around[first]]
            count[n] += first == i
    return level.reshape(nodes.shape), count
