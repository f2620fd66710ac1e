"""A solid and its whole surface as simplices, whose corners move with the level set.

It serves integrands that are too steep for fitted weights, such as a stress to the power of 30. A
field is read at the corners, and taken as linear between them.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numba import njit

from fxto.cutfem.carving import Carving, carving_of
from fxto.cutfem.cut import Cut
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Patch
from fxto.cutfem.samples import Points, interpolated
from fxto.cutfem.simplex_parts import Parts, inside_envelope
from fxto.cutfem.surface_rule import area_slopes
from fxto.mesh.reference import shape_values
from fxto.mesh.subdomain import Facets
from fxto.runtime.chunks import chunks, in_chunks
from fxto.runtime.polygons import area_vectors

_AT_A_TIME = 1000  # cells
# Corners are the same if these multiples of their reference coordinates have the same sum.
_MIXING = np.sqrt([2.0, 3.0, 5.0]) * 2.0**36
_PER_PIECE = 2**40


@dataclass(frozen=True)
class _Corners:
    """Distinct corners. One on the interface lies `along` an edge, by a share that follows φ."""

    piece: np.ndarray  # (n,)
    local: np.ndarray  # (n, dim)
    moves: np.ndarray  # (n,) bool
    edge: np.ndarray  # (moving, dim): in reference coordinates
    nodes: np.ndarray  # (moving, dim + 1): of the carving, whose φ decides that share
    rates: np.ndarray  # (moving, dim + 1): its derivatives by those


class Tessellation:
    """That of some pieces. Simplices are rows of the numbers of their corners."""

    def __init__(self, pieces: Patch, boundary: Facets) -> None:
        """`boundary` has all facets of the mesh on the pieces' cells. A grid needs none."""
        assert isinstance(pieces.cut, Cut | NestedCut)
        self._pieces, self._cut, subdomain = pieces, pieces.cut, pieces.subdomain
        carving, dim = carving_of(subdomain, pieces.cut), subdomain.dim
        chosen = np.isin(carving.piece, pieces.piece)
        found: list[tuple[_Corners, np.ndarray, np.ndarray]] = []
        solid, surface, count = [], [], 0
        for cells in list(chunks(np.unique(pieces.cell), _AT_A_TIME)) or [pieces.cell]:
            found.append(_tessellated(carving, chosen, cells, boundary))
            solid.append(found[-1][1] + count)
            surface.append(found[-1][2] + count)
            count += len(found[-1][0].piece)
        self._corners = corners = _Corners(
            *(np.concatenate([getattr(it[0], f.name) for it in found]) for f in fields(_Corners))
        )
        self.simplices = np.concatenate(solid), np.concatenate(surface)  # the solid's first
        self.cell = pieces.cut.cell[corners.piece]
        # Second order in 3D has many corners and nodes, and is never asked for a gradient.
        element, kind = (
            pieces.space.element,
            np.float32 if dim + pieces.space.element.degree == 5 else float,
        )
        self._shapes = in_chunks(lambda local: element.values(local).astype(kind), corners.local)
        self._node_points = pieces.space.points[pieces.space.of_piece]
        self.places = Points(corners.piece, corners.local).values(pieces.space, pieces.space.points)
        self.measures = [in_chunks(self._measures, it) for it in self.simplices]

    def values(self, nodal: np.ndarray) -> np.ndarray:
        """(corners, k), of a field (pieces, nodes, k) that is given on each piece's element."""
        return interpolated(nodal, self._corners.piece, self._shapes)

    def by_nodal(self, by_values: np.ndarray) -> np.ndarray:
        """Carry a derivative by `values` back to that field."""
        return _spread(by_values, self._corners.piece, self._shapes, len(self._cut.cell))

    def by_motion(self, nodal: np.ndarray, by_values: np.ndarray) -> np.ndarray:
        """Turn the same into one by the motion of each moving corner along its edge."""
        moves = self._corners.moves
        slopes = interpolated(nodal, self._corners.piece[moves], self._shape_slopes)
        return np.sum(slopes * by_values[moves], axis=1)

    def gradient(self, by_motion: np.ndarray, by_measures: list[np.ndarray]) -> np.ndarray:
        """Give ∂J/∂φ at the owned nodes. Collective."""
        corners, cut, subdomain = self._corners, self._cut, self._pieces.subdomain
        by_place = np.zeros(self.places.shape)
        for simplices, by_measure in zip(self.simplices, by_measures, strict=True):
            rows = np.flatnonzero(corners.moves[simplices].any(axis=1) & (by_measure != 0))
            slopes = by_measure[rows, None, None] * _measure_slopes(self.places[simplices[rows]])
            for axis, total in enumerate(by_place.T):
                total += np.bincount(simplices[rows].ravel(), slopes[..., axis].ravel(), len(total))
        by_nodes = (by_motion + self.by_motion(self._node_points, by_place))[
            :, None
        ] * corners.rates
        piece = corners.piece[corners.moves, None]
        if isinstance(cut, Cut):
            nodes, owned = cut.cells[cut.cell[piece], corners.nodes], subdomain.owned_nodes
            return np.bincount(nodes.ravel(), by_nodes.ravel(), owned)[:owned].astype(float)
        slopes = np.zeros((len(cut.cell), len(cut.subcells.element.points)))
        np.add.at(slopes, (piece, corners.nodes), by_nodes)
        return cut.pull_back(moved := np.unique(piece), slopes[moved])

    @cached_property
    def _shape_slopes(self) -> np.ndarray:
        """(moving, nodes): the derivatives of the shape functions along each corner's edge."""
        corners, gradients = self._corners, self._pieces.space.element.gradients

        def slopes(local: np.ndarray, edge: np.ndarray) -> np.ndarray:
            return np.einsum("nai,ni->na", gradients(local), edge)

        return in_chunks(slopes, corners.local[corners.moves], corners.edge)

    def _measures(self, simplices: np.ndarray) -> np.ndarray:
        places, dim = self.places[simplices], self.places.shape[1]
        if simplices.shape[1] == dim:
            return np.linalg.norm(area_vectors(places), axis=1)
        return np.abs(np.sum(area_vectors(places[:, 1:]) * (places[:, 1] - places[:, 0]), 1)) / dim


def _measure_slopes(places: np.ndarray) -> np.ndarray:
    """Differentiate the areas or volumes of simplices by their corners (n, corners, dim)."""
    if places.shape[1] == (dim := places.shape[2]):
        return area_slopes(places)
    slopes = np.empty(places.shape)
    for corner in range(dim + 1):
        base = np.delete(places, corner, axis=1)
        normal = area_vectors(base)
        side = np.sign(np.sum(normal * (places[:, corner] - base[:, 0]), axis=1, keepdims=True))
        slopes[:, corner] = side * normal / dim
    return slopes


def _tessellated(
    carving: Carving, chosen: np.ndarray, cells: np.ndarray, boundary: Facets
) -> tuple[_Corners, np.ndarray, np.ndarray]:
    """Give the corners, solid and surface of the carving's `chosen` pieces in some cells."""
    cut, dim = carving.cut, carving.local.shape[1]
    own = np.unique(cut.cell[chosen & np.isin(carving.parent[cut.cell], cells)])
    cell, vertices = own.repeat(cut.split.shape[1])[:, None], cut.split[own].reshape(-1, dim + 1)
    part = cut.piece_at[cell, vertices].max(axis=1, initial=-1)
    counts, piece = np.append(chosen, False)[part], np.append(carving.piece, -1)[part]
    nodes, phi = carving.node[cell, vertices], cut.level_set[cut.cells[cell, vertices]]
    local, inside = carving.local[nodes], Parts.whole(np.arange(len(cell)), dim)
    if cut.trim is None:
        walls = _on_boundary(carving, carving.parent[cell[:, 0]], nodes, boundary)
    else:
        shards = cut.trim.shards.of(own)
        walls = Parts(shards.owner * cut.split.shape[1] + shards.parent, shards.corners)
        is_whole = cut.trim.inside[cut.cells[cell[:, 0], vertices[:, 0]]]
        trimmed = inside_envelope(local, shards, walls.parent, is_whole)
        is_whole[walls.parent] = False
        inside = inside[is_whole] + trimmed
    inside, walls = inside[counts[inside.parent]], walls[counts[walls.parent]]

    columns = []
    for parts, is_solid in ((inside, True), (inside, False), (walls, True)):
        row, ends, along = parts.crossings(phi, is_solid)
        edges = parts.corners[row[:, None, None], ends].reshape(-1, 2, dim + 1)
        columns.append((parts.parent[row].repeat(along.shape[1]), edges, along.ravel()))
    parent, edges, along = map(np.concatenate, zip(*columns, strict=True))
    shares = edges[:, 0] + along[:, None] * (edges[:, 1] - edges[:, 0])
    keys = np.rint(np.einsum("nv,nv->n", shares, (local @ _MIXING[:dim])[parent])).astype(np.int64)
    keys += _PER_PIECE * (piece[parent] - piece[counts].min(initial=0))
    _, one, number = np.unique(keys, return_index=True, return_inverse=True)

    moves = along[one] > 0
    edges, around = edges[one[moves]], parent[one[moves]]
    ends = np.einsum("nkv,nv->nk", edges, phi[around])
    rates = np.einsum("nk,nkv->nv", ends[:, ::-1] * [-1, 1] / np.diff(ends) ** 2, edges)
    places = np.einsum("nv,nvi->ni", shares[one], local[parent[one]])
    edge = np.einsum("nv,nvi->ni", edges[:, 1] - edges[:, 0], local[around])
    solid, surface = np.split(number.astype(np.int32), [len(columns[0][0])])
    corners = _Corners(piece[parent[one]], places, moves, edge, nodes[around], rates)
    return corners, solid.reshape(-1, dim + 1), surface.reshape(-1, dim)


def _on_boundary(carving: Carving, cell: np.ndarray, nodes: np.ndarray, boundary: Facets) -> Parts:
    """List the faces on the mesh's boundary, of simplices with these `nodes` in these cells."""
    reference, dim = carving.cut.reference, carving.local.shape[1]
    shares, found = (
        shape_values(reference, carving.local),
        Parts(cell[:0], np.zeros((0, dim, dim + 1))),
    )
    on_facet = np.sort(boundary.order[:, reference.facets[0]], axis=1)
    for vertices in reference.facets:
        lies_on = (shares[:, vertices].sum(axis=1) > 1 - 1e-9)[nodes]
        is_outer = np.isin(cell, boundary.cell[(on_facet == np.sort(vertices)).all(axis=1)])
        rows = np.flatnonzero(is_outer & (lies_on.sum(axis=1) == dim))
        found += Parts(rows, np.eye(dim + 1)[np.nonzero(lies_on[rows])[1].reshape(-1, dim)])
    return found


@njit(cache=True)
def _spread(values: np.ndarray, piece: np.ndarray, shapes: np.ndarray, count: int) -> np.ndarray:
    """The transpose of `interpolated`, for so many pieces."""
    nodal = np.zeros((count, shapes.shape[1], values.shape[1]))
    for n in range(len(piece)):
        for a in range(shapes.shape[1]):
            for k in range(values.shape[1]):
                nodal[piece[n], a, k] += shapes[n, a] * values[n, k]
    return nodal
