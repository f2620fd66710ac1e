"""The surface of a solid that is cut on sub-cells, as corners in their parents' coordinates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from fxto.cutfem.cut import Cut
from fxto.cutfem.marching import clip
from fxto.cutfem.nested_simplices import shards_in
from fxto.cutfem.subcells import Subcells
from fxto.runtime.chunks import in_chunks
from fxto.runtime.polygons import area_vectors


@dataclass(frozen=True)
class Interface:
    """Each corner is the zero of φ on an edge between two nodes. A piece's facets share theirs."""

    piece: np.ndarray  # (corners,)
    nodes: np.ndarray  # (corners, 2): of the element; first the solid one
    level_set: np.ndarray  # (corners, 2)
    local: np.ndarray  # (corners, dim)
    inside: np.ndarray  # (corners,) bool: the edge lies in the envelope
    facets: np.ndarray  # (facets, dim): their corners

    @cached_property
    def area(self) -> np.ndarray:
        """(corners,): that of the facets around each, on the reference cell."""

        def of(facets: np.ndarray) -> np.ndarray:
            normals = area_vectors(self.local[facets])
            return np.sqrt(np.einsum("ni,ni->n", normals, normals))

        areas = in_chunks(of, self.facets).repeat(self.facets.shape[1])
        return np.bincount(self.facets.ravel(), areas, len(self.piece))


def find_interface(
    subcells: Subcells, fine: Cut, piece: np.ndarray, chosen: np.ndarray | None = None
) -> Interface:
    """Find it in some sub-cells, or in all. `piece` is as in `NestedCut`."""
    chosen = np.unique(fine.cell[fine.crossed]) if chosen is None else chosen
    facets = clip(fine.cells, fine.split, fine.level_set, chosen, solid=False)
    facets = facets[fine.piece_of(facets) >= 0]
    owner, points = piece[fine.piece_of(facets)], subcells.element.points
    corners, first = _shared_corners(facets.cell, facets.ends, owner, subcells.node, len(points))
    facet, corner = np.divmod(first, corners.shape[1])
    at = facets.cell[facet, None], facets.ends[facet, corner]
    nodes, edges = subcells.node[at], fine.cells[at]
    phi, start = fine.level_set[edges], points[nodes[:, 0]]
    local = start + phi[:, :1] / (phi[:, :1] - phi[:, 1:]) * (points[nodes[:, 1]] - start)
    inside = np.ones(len(phi), bool) if fine.trim is None else fine.trim.inside[edges].all(axis=1)
    return Interface(owner[facet], nodes, phi, local, inside, corners)


def shard_corners(subcells: Subcells, fine: Cut, chosen: np.ndarray) -> tuple[np.ndarray, ...]:
    """List the solid corners of the envelope's shards, and the zeros of φ on their edges.

    Returns each one's piece of `fine`, its coordinates, and whether it is such a zero.
    """
    shards, phi = shards_in(fine, chosen), fine.level_set[fine.cells[chosen]]
    own = phi, fine.split[chosen], fine.piece_at[chosen], subcells.node[chosen]
    return _shard_corners(
        subcells.element.points, *own, shards.start, shards.parent, shards.corners
    )


@njit(cache=True)
def _shared_corners(
    subcell: np.ndarray, ends: np.ndarray, piece: np.ndarray, node: np.ndarray, nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Number the corners c of the facets f, and give the place where each number first stands."""
    count, found = ends.shape[1], 0
    corners, first = np.empty((len(ends), count), np.int32), np.empty(count * len(ends), np.int64)
    number, holder = np.zeros((nodes, nodes), np.int32), np.full((nodes, nodes), -1)
    for f in range(len(ends)):
        for c in range(count):
            a, b = node[subcell[f], ends[f, c, 0]], node[subcell[f], ends[f, c, 1]]
            if holder[a, b] != piece[f]:
                holder[a, b], number[a, b], first[found] = piece[f], found, count * f + c
                found += 1
            corners[f, c] = number[a, b]
    return corners, first[:found]


@njit(cache=True, error_model="numpy")
def _shard_corners(
    points: np.ndarray,
    phi: np.ndarray,
    split: np.ndarray,
    piece_at: np.ndarray,
    node: np.ndarray,
    start: np.ndarray,
    parent: np.ndarray,
    shards: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Go from each solid corner a of each shard s, in each sub-cell c, to its corners b."""
    dim, most, n = points.shape[1], 4 * len(parent), 0
    piece, local, is_zero = (
        np.empty(most, np.int64),
        np.empty((most, dim)),
        np.empty(most, np.bool_),
    )
    values, places = np.empty(dim), np.empty((dim, dim))
    for c in range(len(phi)):
        for s in range(start[c], start[c + 1]):
            values[:], places[:], owner = 0.0, 0.0, -1
            for v in range(dim + 1):
                vertex = split[c, parent[s], v]
                owner = max(owner, piece_at[c, vertex])
                for a in range(dim):
                    values[a] += shards[s, a, v] * phi[c, vertex]
                    for i in range(dim):
                        places[a, i] += shards[s, a, v] * points[node[c, vertex], i]
            for a in range(dim):
                for b in range(dim):
                    if values[a] < 0 and (a == b or values[b] >= 0):
                        along = 0.0 if a == b else values[a] / (values[a] - values[b])
                        for i in range(dim):
                            local[n, i] = places[a, i] + along * (places[b, i] - places[a, i])
                        piece[n], is_zero[n] = owner, a != b
                        n += 1
    return piece[:n], local[:n], is_zero[:n]
