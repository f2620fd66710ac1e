"""The signed simplices that add up to the solid in some sub-cells.

They are those of each sub-cell's split, and on a grid the cones of `Shards.cones`. Their corners
are in the reference coordinates of the parent cell, and their rows are pieces of the sub-cells.
"""

import numpy as np
from numba import njit

from fxto.cutfem.cut import Cut
from fxto.cutfem.fitting import determinant
from fxto.cutfem.moments import Simplices
from fxto.cutfem.subcells import Subcells
from fxto.mesh.reference import Reference, shape_values
from fxto.mesh.trim import Shards


def solid_simplices(subcells: Subcells, fine: Cut, chosen: np.ndarray) -> Simplices:
    """List those that have any solid. What `whole_weights` gives is left out."""
    return Simplices(*_listed(subcells, fine, chosen, crossed=False)[:4])


def crossed_simplices(subcells: Subcells, fine: Cut, chosen: np.ndarray) -> Simplices:
    """List those that the interface runs through."""
    return Simplices(*_listed(subcells, fine, chosen, crossed=True))


def whole_weights(
    cell: Reference, subcells: Subcells, fine: Cut, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the sub-cells whose whole split counts. Give their pieces, and their weights."""
    is_solid = (fine.level_set[fine.cells[chosen]] < 0).all(axis=1)
    whole = chosen[is_solid & _starts_inside(fine, chosen)]
    nodes, element = subcells.node[whole], subcells.element
    keys = nodes @ len(element.points) ** np.arange(nodes.shape[1])
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    points = shape_values(cell, cell.points) @ element.points[nodes[first]]
    shares = cell.lagrange_at(points.reshape(-1, cell.dim)).reshape(-1, *cell.lagrange.shape)
    return fine.piece_at[whole, 0], (cell.weights @ shares / cell.weights / 2**cell.dim)[kind]


def shards_in(fine: Cut, chosen: np.ndarray) -> Shards:
    """Give the envelope's shards in some cells. Off a grid there are none."""
    if fine.trim is not None:
        return fine.trim.shards.of(chosen)
    dim, none = fine.reference.dim, np.zeros(0, np.int8)
    start = np.zeros(len(chosen) + 1, np.int64)
    return Shards(start, none, np.zeros((0, dim, dim + 1)), np.zeros(0), none)


def _starts_inside(fine: Cut, chosen: np.ndarray) -> np.ndarray:
    if fine.trim is None:
        return np.ones(len(chosen), dtype=bool)
    return fine.trim.inside[fine.cells[chosen, 0]]


def _listed(
    subcells: Subcells, fine: Cut, chosen: np.ndarray, crossed: bool
) -> tuple[np.ndarray, ...]:
    shards, phi = shards_in(fine, chosen), fine.level_set[fine.cells[chosen]]
    has_split = _starts_inside(fine, chosen) & (phi >= 0).any(axis=1)
    own = phi, fine.split[chosen], fine.piece_at[chosen], subcells.node[chosen], has_split
    envelope = shards.start, shards.parent, shards.corners, shards.sign
    return _list((0,) * fine.reference.dim, subcells.element.points, *own, *envelope, crossed)


@njit(cache=True, error_model="numpy")
def _list(
    axes: tuple[int, ...],
    points: np.ndarray,
    phi: np.ndarray,
    split: np.ndarray,
    piece_at: np.ndarray,
    node: np.ndarray,
    has_split: np.ndarray,
    start: np.ndarray,
    parent: np.ndarray,
    shards: np.ndarray,
    sign: np.ndarray,
    crossed: bool,
) -> tuple[np.ndarray, ...]:
    """Go through each sub-cell c: its split for t < 0, and then two cones for each shard.

    A cone has the barycentric coordinates `own` in the simplex s of the split.
    """
    dim, count = len(axes), split.shape[1]
    most = len(phi) * count + 2 * len(parent)  # pages that stay unused cost no memory
    corners, values = np.empty((most, dim + 1, dim)), np.empty((most, dim + 1))
    size, row = np.empty(most), np.empty(most, np.int64)
    nodes, mix = np.empty((most, dim + 1), np.int8), np.empty((most, dim + 1, dim + 1))
    own, unit, n = np.zeros((dim + 1, dim + 1)), np.zeros((4, 3)), 0
    for c in range(len(phi)):
        for t in range(-count * has_split[c], 2 * (start[c + 1] - start[c])):
            shard, is_far = start[c] + t // 2, t % 2
            s, piece, solid = t + count if t < 0 else parent[shard], -1, 0
            for v in range(dim + 1):
                piece = max(piece, piece_at[c, split[c, s, v]])
                solid += phi[c, split[c, s, v]] < 0
            if piece < 0 or (crossed and solid > dim):
                continue
            if t < 0:
                for k in range(dim + 1):
                    vertex = split[c, s, k]
                    values[n, k], nodes[n, k] = phi[c, vertex], node[c, vertex]
                    for i in range(dim):
                        corners[n, k, i] = points[node[c, vertex], i]
                    for v in range((dim + 1) * crossed):
                        mix[n, k, v] = k == v
                size[n], row[n] = 1 / (count << dim), piece
                n += 1
                continue
            solid = 0
            for k in range(dim + 1):
                if k == 0:
                    for v in range(dim + 1):
                        own[k, v] = k == v
                else:
                    away = 0.0
                    for v in range(1, dim + 1):
                        away += shards[shard, k - 1, v]
                    for v in range(dim + 1):
                        own[k, v] = shards[shard, k - 1, v] * ((v > 0) / away if is_far else 1.0)
                value = 0.0
                for v in range(dim + 1):
                    value += own[k, v] * phi[c, split[c, s, v]]
                values[n, k] = value
                solid += value < 0
            if solid == 0 or (crossed and solid > dim):
                continue
            for k in range(dim + 1):
                for i in range(dim):
                    place = 0.0
                    for v in range(dim + 1):
                        place += own[k, v] * points[node[c, split[c, s, v]], i]
                    corners[n, k, i], unit[k, i] = place, own[k, i + 1]
                if crossed:
                    nodes[n, k] = node[c, split[c, s, k]]
                    for v in range(dim + 1):
                        mix[n, k, v] = own[k, v]
            share = determinant(unit, dim) * sign[shard] * (2 * is_far - 1)
            size[n], row[n] = share / (count << dim), piece
            n += 1
    return corners[:n], values[:n], size[:n], row[:n], nodes[:n], mix[:n]
