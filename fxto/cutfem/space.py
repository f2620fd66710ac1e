"""Generalized Heaviside enrichment: a node has one unknown per connected solid around it."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from fxto.cutfem.cut import Cut
from fxto.mesh.subdomain import Subdomain
from fxto.runtime.halo import Halo


@dataclass(frozen=True)
class Space:
    """The numbering of the unknowns, each a displacement vector. The owned ones come first."""

    halo: Halo
    of_piece: np.ndarray  # (pieces, vertices)
    node: np.ndarray  # (unknowns,)
    number: np.ndarray  # (unknowns,): the number across all ranks

    @property
    def owned(self) -> int:
        return self.halo.owned


def make_space(subdomain: Subdomain, cut: Cut) -> Space:
    """Nodes without a piece around them get no unknowns."""
    nodes, comm = len(subdomain.points), subdomain.comm
    vertices = cut.nodes
    solid = cut.piece_at.take(cut.cell, axis=0) == np.arange(len(cut.cell))[:, None]
    if cut.trim is not None:
        solid &= cut.trim.inside[vertices]
    pairs = np.ascontiguousarray(cut.links[:, :2])
    linked, places = incidence(pairs, len(cut.cell))
    partners = pairs.ravel()[places ^ 1]
    level, count = _levels(vertices, solid, *incidence(vertices, nodes), linked, partners)

    mine = count[: subdomain.owned_nodes]
    owned = int(mine.sum())
    first = (comm.exscan(owned) or 0) + np.cumsum(mine) - mine
    first, count = subdomain.halo.extend(np.column_stack([first, mine])).T
    start = np.cumsum(count) - count
    node = np.repeat(np.arange(nodes), count)
    number = first[node] + np.arange(len(node)) - start[node]
    halo = Halo(comm, owned, number[owned:], subdomain.node_owner[node[owned:]])
    # At the overlap's rim some cells are missing, so a level may be too high. Nothing reads it.
    np.minimum(level, (count - 1).astype(np.int32).take(vertices), out=level)
    level += start.astype(np.int32).take(vertices)
    return Space(halo, level, node, number)


@njit(cache=True)
def incidence(table: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each value below `size` stands in `table`: flat places, in compressed rows."""
    flat = table.ravel()
    start = np.zeros(size + 2, np.int64)
    for value in flat:
        if value < size:
            start[value + 2] += 1
    start[:] = np.cumsum(start)
    places = np.empty(start[-1], np.int64)
    for place in range(len(flat)):
        if flat[place] < size:
            places[start[flat[place] + 1]] = place
            start[flat[place] + 1] += 1
    return start[:-1], places


@njit(cache=True)
def root(parent: np.ndarray, i: int) -> int:
    """The representative of i in a union-find forest."""
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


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
    parent = np.empty(len(nodes), np.int64)
    for n in range(len(count)):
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
