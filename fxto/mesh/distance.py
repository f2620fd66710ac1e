"""The distance from points to the nearest of many segments or triangles.

A few fragments that lie close together make a leaf of an octree. Eight boxes, or eight fragments,
are measured at once.
"""

from typing import Any

import numpy as np
from numba import njit, types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from scipy.spatial import KDTree

from fxto.mesh.octree import DEEPEST, octree
from fxto.runtime.lanes import DOUBLES, Lanes, buffers

_TINY = 1e-300  # keeps a fragment without size from dividing by zero


def distance_to(corners: np.ndarray, points: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """From points (n, dim) to fragments (m, dim, dim), but at most each point's `limit`."""
    if not len(corners):
        return limit.astype(float)
    corners = corners[KDTree(corners.mean(axis=1), leafsize=1).indices]
    columns = np.pad(corners.transpose(1, 2, 0), ((0, 0), (0, 0), (0, DOUBLES - 1)), "edge")
    start = np.append(np.arange(0, len(corners), DOUBLES), len(corners))
    return distance_to_leaves(np.ascontiguousarray(columns, dtype=float), start, points, limit)


def distance_to_leaves(
    columns: np.ndarray, start: np.ndarray, points: np.ndarray, limit: np.ndarray
) -> np.ndarray:
    """The same for fragments (dim, dim, m + 7), the last of which is repeated.

    The leaf n has those from start[n] to start[n + 1].
    """
    if len(start) < 2:
        return limit.astype(float)
    axes, points = (0,) * points.shape[1], np.ascontiguousarray(points, dtype=float)
    tree = octree(_bounds(columns, start))
    return _nearest(axes, points, limit.astype(float), *tree, columns, start)


def in_3d(points: np.ndarray) -> np.ndarray:
    """Coordinates (..., 3), with zeros for the axes that are missing."""
    padded = np.zeros((*points.shape[:-1], 3))
    padded[..., : points.shape[-1]] = points
    return padded


@njit(cache=True)
def _bounds(columns: np.ndarray, start: np.ndarray) -> np.ndarray:
    """(leaves, 2, dim): the lowest and the highest corner around each."""
    dim = len(columns)
    bounds = np.empty((len(start) - 1, 2, dim))
    for n in range(len(bounds)):
        for i in range(dim):
            low, high = np.inf, -np.inf
            for f in range(np.uint64(start[n]), np.uint64(start[n + 1])):
                for c in range(dim):
                    low, high = min(low, columns[c, i, f]), max(high, columns[c, i, f])
            bounds[n, 0, i], bounds[n, 1, i] = low, high
    return bounds


def _dot(a: list[Any], b: list[Any]) -> Any:
    return sum(x * y for x, y in zip(a, b, strict=True))


def _cross(a: list[Any], b: list[Any]) -> list[Any]:
    return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]


def _square_to_fragment(corners: list[list[Lanes]]) -> Lanes:
    """The squared distance of the origin from a segment or a triangle."""
    zero, one, tiny = (corners[0][0].like(number) for number in (0, 1, _TINY))
    pairs = list(zip(corners, corners[1:] + corners[:1], strict=True))[: 2 * len(corners) - 3]
    edges, best = [[y - x for x, y in zip(a, b, strict=True)] for a, b in pairs], zero.like(np.inf)
    for start, edge in zip(corners, edges, strict=False):
        along = ((zero - _dot(start, edge)) / _dot(edge, edge).max(tiny)).max(zero).min(one)
        gap = [x + along * step for x, step in zip(start, edge, strict=True)]
        best = best.min(_dot(gap, gap))
    if len(corners) == 2:
        return best
    normal = _cross(edges[0], edges[1])
    a, b, c = (_dot(normal, _cross(*pair)) for pair in zip(corners, edges, strict=True))
    height = _dot(normal, corners[0])
    to_plane = height * height / _dot(normal, normal).max(tiny)
    return a.min(b).min(c).where(">", zero, to_plane, best)


@intrinsic
def _to_fragments(context: Any, axes: Any, columns: Any, at: Any, points: Any, n: Any) -> Any:
    """The squared distance from point n to the nearest of eight fragments.

    `at` has the first of them, and the length of the columns.
    """
    dim = len(axes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, columns, (first, length), points, n = buffers(context, builder, signature, arguments)
        own, point = columns.after(first, 1), points.after(n, dim)
        corners = [
            [
                own.after(length, dim * c + i).lanes(0, DOUBLES) - point.spread(i, DOUBLES)
                for i in range(dim)
            ]
            for c in range(dim)
        ]
        return _square_to_fragment(corners).fold(Lanes.min)

    return types.float64(axes, columns, at, points, n), generate


@intrinsic
def _to_boxes(
    context: Any, axes: Any, boxes: Any, node: Any, points: Any, n: Any, best: Any, squares: Any
) -> Any:
    """Fill in the squared distances from point n to a node's boxes. Mark those below `best`."""
    dim = len(axes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, boxes, node, points, n, best, squares = buffers(context, builder, signature, arguments)
        own, gaps = boxes.after(node, 2 * dim * DOUBLES), []
        for i in range(dim):
            x = points.after(n, dim).spread(i, DOUBLES)
            low, high = (own.lanes(DOUBLES * k, DOUBLES) for k in (i, dim + i))
            gaps.append((low - x).max(x - high).max(x.like(0)))
        squares.set_lanes(0, found := _dot(gaps, gaps))
        return found.mask("<", best.spread(0, DOUBLES))

    return types.int64(axes, boxes, node, points, n, best, squares), generate


@njit(cache=True)
def _nearest(
    axes: tuple[int, ...],
    points: np.ndarray,
    limit: np.ndarray,
    boxes: np.ndarray,
    children: np.ndarray,
    columns: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """Begin with the leaf that was nearest to the last point, which rules most others out."""
    distance, squares, best = np.empty(len(points)), np.empty(DOUBLES), np.empty(1)
    waiting, gap = np.empty(DEEPEST * DOUBLES, np.int64), np.empty(DEEPEST * DOUBLES)
    nearest, u = -1, np.uint64
    for n in range(len(points)):
        best[0], first, top = limit[n] ** 2, nearest, 2
        waiting[0], waiting[1], gap[0], gap[1] = 0, first, 0.0, 0.0
        while top:
            top -= 1
            node = waiting[u(top)]
            if gap[u(top)] >= best[0]:
                continue
            if node < 0:
                for f in range(start[u(~node)], start[u(~node + 1)], DOUBLES):
                    square = _to_fragments(axes, columns, (f, columns.shape[2]), points, n)  # type: ignore[call-arg]
                    nearest, best[0] = node if square < best[0] else nearest, min(best[0], square)
                continue
            mask, least = _to_boxes(axes, boxes, node, points, n, best, squares), top  # type: ignore[call-arg]
            while mask:
                lane = u(trailing_zeros(mask))
                waiting[u(top)], gap[u(top)] = children[u(node), lane], squares[lane]
                least = top if squares[lane] < gap[u(least)] else least
                top += waiting[u(top)] != first
                mask &= mask - 1
            if least < top:
                a, b = u(least), u(top - 1)
                waiting[a], waiting[b], gap[a], gap[b] = waiting[b], waiting[a], gap[b], gap[a]
        distance[n] = np.sqrt(best[0])
    return distance
