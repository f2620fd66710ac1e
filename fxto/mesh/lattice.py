"""A closed surface on the integer lattice: the nodes inside it, and its shards in each cell.

No node, edge or face of the lattice may touch a vertex, edge or face of the surface other than by
crossing it. `grid.py` shifts the lattice a little to see to that.
"""

import numpy as np
from numba import njit

from fxto.mesh.runs import Runs, union

_MOST_CORNERS = 16  # of a triangle that has been clipped by the ten planes of a cell and a simplex


def inside_nodes(triangles: np.ndarray, counts: np.ndarray) -> Runs:
    """Their sites, from closed triangles (n, dim, dim) in lattice coordinates.

    The lattice has these `counts` of cells, and need not cover the surface.
    """
    crossings = np.sort(_cross_columns(triangles, counts)) // 2
    return union(crossings[::2], crossings[1::2])


def miswound_nodes(triangles: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Find sites that the surface encloses twice or inside out, because it cuts itself."""
    sites, leaves = np.divmod(np.sort(_cross_columns(triangles, counts)), 2)
    winding = np.cumsum(1 - 2 * leaves)[:-1]
    return sites[:-1][(np.diff(sites) > 0) & ((winding < 0) | (winding > 1))]


def shatter(
    triangles: np.ndarray, counts: np.ndarray, to_barycentric: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Cut triangles (n, dim, dim) at the cells' faces, and at those of the cells' simplices.

    `to_barycentric` (simplices, dim + 1, dim + 1) takes (x, 1) in the unit cell to each simplex.
    Returns each shard's triangle, cell (dim,), simplex and barycentric corners (dim, dim + 1).
    """
    room = 0
    while True:  # the first pass only counts
        dim = triangles.shape[1]
        labels, corners = np.empty((room, 2 + dim), np.int32), np.empty((room, dim, dim + 1))
        needed = _shatter(triangles, counts, to_barycentric, labels, corners)
        if needed <= room:
            return labels[:, 0], labels[:, 2:], labels[:, 1].astype(np.int8), corners
        room = needed


@njit(cache=True)
def _cross_columns(triangles: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """On each line of nodes (i, j) along the last axis, the first site past each crossing.

    It is doubled, and 1 is added where the line leaves the solid.
    """
    crossings, column = [], counts[-1] + 1
    for x in triangles:
        for i in range(*_lines(x[:, 0], counts[0])):
            if len(x) == 2:
                height = x[0, 1] + (i - x[0, 0]) / (x[1, 0] - x[0, 0]) * (x[1, 1] - x[0, 1])
                site = i * column + min(max(int(np.ceil(height)), 0), column)
                crossings.append(2 * site + (x[1, 0] < x[0, 0]))
                continue
            for j in range(*_lines(x[:, 1], counts[1])):
                # Twice the areas that the column makes with each edge. Two triangles get exactly
                # opposite values for the edge that they share.
                a = (x[1, 0] - i) * (x[2, 1] - j) - (x[2, 0] - i) * (x[1, 1] - j)
                b = (x[2, 0] - i) * (x[0, 1] - j) - (x[0, 0] - i) * (x[2, 1] - j)
                c = (x[0, 0] - i) * (x[1, 1] - j) - (x[1, 0] - i) * (x[0, 1] - j)
                if min(a, b, c) > 0 or max(a, b, c) < 0:
                    height = (a * x[0, 2] + b * x[1, 2] + c * x[2, 2]) / (a + b + c)
                    site = (i * (counts[1] + 1) + j) * column
                    site += min(max(int(np.ceil(height)), 0), column)
                    crossings.append(2 * site + (a > 0))
    return np.array(crossings)


@njit(cache=True)
def _lines(coordinates: np.ndarray, count: int) -> tuple[int, int]:
    """The range of the lattice's lines that lie between some coordinates."""
    return max(int(np.ceil(coordinates.min())), 0), min(int(np.floor(coordinates.max())), count) + 1


@njit(cache=True)
def _clip(
    source: np.ndarray, n: int, dim: int, axis: int, level: float, side: float, target: np.ndarray
) -> int:
    """Keep the part of a polygon, or in 2D of a segment, where side · (x[axis] − level) ≥ 0.

    Returns its number of corners. New corners lie exactly on the plane.
    """
    kept = 0
    for i in range(n):
        j = (i + 1) % n
        here, there = side * (source[i, axis] - level), side * (source[j, axis] - level)
        if here >= 0:
            for k in range(source.shape[1]):
                target[kept, k] = source[i, k]
            kept += 1
        if here * there < 0 and (dim == 3 or i == 0):
            along = here / (here - there)
            for k in range(source.shape[1]):
                target[kept, k] = source[i, k] + along * (source[j, k] - source[i, k])
            target[kept, axis] = level
            kept += 1
    return kept if kept >= dim else 0


@njit(cache=True)
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy into the first rows and columns of `target`. With slices, that compiles slowly."""
    for i in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[i, k] = source[i, k]


@njit(cache=True)
def _slab(work: np.ndarray, n: int, dim: int, axis: int, index: int) -> int:
    """From the polygon work[axis] to its part work[axis + 1] between `index` and the next plane."""
    if axis == dim:
        _copy(work[axis], work[axis + 1])
        return n
    n = _clip(work[axis], n, dim, axis, float(index), 1.0, work[-1])
    return _clip(work[-1], n, dim, axis, index + 1.0, -1.0, work[axis + 1])


@njit(cache=True)
def _span(polygon: np.ndarray, n: int, counts: np.ndarray, axis: int) -> tuple[int, int]:
    """The layers of cells that a polygon reaches along an axis."""
    if n == 0 or axis == len(counts):
        return 0, min(n, 1)
    low = high = polygon[0, axis]
    for c in range(n):
        low, high = min(low, polygon[c, axis]), max(high, polygon[c, axis])
    return max(int(np.floor(low)), 0), min(int(np.floor(high)) + 1, counts[axis])


@njit(cache=True)
def _shatter(
    triangles: np.ndarray,
    counts: np.ndarray,
    to_barycentric: np.ndarray,
    labels: np.ndarray,
    corners: np.ndarray,
) -> int:
    """Fill in as many shards as there is room for, and return how many there are."""
    dim, count = triangles.shape[1], 0
    work, inner = np.zeros((5, _MOST_CORNERS, 3)), np.zeros((2, _MOST_CORNERS, dim + 1))
    x, y, z = np.int64(0), np.int64(1), np.int64(2)  # for each literal, Numba would compile anew
    for t in range(len(triangles)):
        _copy(triangles[t], work[0])
        for i in range(*_span(work[0], dim, counts, x)):
            in_layer = _slab(work, dim, dim, x, i)
            for j in range(*_span(work[1], in_layer, counts, y)):
                in_row = _slab(work, in_layer, dim, y, j)
                for k in range(*_span(work[2], in_row, counts, z)):
                    in_cell, cell = _slab(work, in_row, dim, z, k), (i, j, k)
                    for s in range(len(to_barycentric)):
                        n = _in_simplex(work[3], in_cell, cell, to_barycentric[s], inner)
                        polygon = inner[(dim + 1) % 2]
                        for fan in range(n - dim + 1 if n else 0):
                            if count < len(labels):
                                labels[count, 0], labels[count, 1] = t, s
                                for axis in range(dim):
                                    labels[count, 2 + axis] = cell[axis]
                                _copy(polygon[:1], corners[count])
                                _copy(polygon[fan + 1 : fan + dim], corners[count, 1:])
                            count += 1
    return count


@njit(cache=True)
def _in_simplex(
    polygon: np.ndarray, n: int, cell: tuple[int, int, int], matrix: np.ndarray, inner: np.ndarray
) -> int:
    """Clip a polygon to one simplex, in barycentric coordinates, to and fro in `inner`."""
    dim = len(matrix) - 1
    for c in range(n):
        for v in range(dim + 1):
            inner[0, c, v] = matrix[v, dim]
            for axis in range(dim):
                inner[0, c, v] += matrix[v, axis] * (polygon[c, axis] - cell[axis])
    for v in range(dim + 1):
        n = _clip(inner[v % 2], n, dim, v, 0.0, 1.0, inner[1 - v % 2])
    return n
