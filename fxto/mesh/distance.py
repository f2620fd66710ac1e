"""The distance from points to the nearest of many segments or triangles.

The fragments lie in a tree of bounding boxes. Each box holds eight boxes or eight fragments, which
are measured at once.
"""

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic
from scipy.spatial import KDTree

from fxto.runtime.lanes import DOUBLES, Lanes, buffers

_TINY = 1e-300  # keeps a fragment without size from dividing by zero
_DEEPEST = 16 * DOUBLES  # boxes that can wait to be opened, in a tree of any size


def distance_to(corners: np.ndarray, points: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """From points (n, dim) to fragments (m, dim, dim), but at most each point's `limit`."""
    if not len(corners):
        return limit.astype(float)
    corners = corners[KDTree(corners.mean(axis=1), leafsize=1).indices]
    leaves = _in_eights(corners.reshape(len(corners), -1))
    return distance_to_leaves(leaves.reshape(-1, *corners.shape[1:], DOUBLES), points, limit)


def distance_to_leaves(leaves: np.ndarray, points: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """The same for fragments (groups, dim, dim, 8), in an order that keeps close ones together."""
    if not len(leaves):
        return limit.astype(float)
    levels = [_in_eights(_bounds(leaves))]
    while len(levels[0]) > 1:
        levels.insert(0, _in_eights(_bounds(levels[0].reshape(-1, 2, points.shape[1], DOUBLES))))
    first = np.cumsum([0, *map(len, levels), len(leaves)])
    axes, points = (0,) * points.shape[1], np.ascontiguousarray(points, dtype=float)
    return _nearest(axes, points, limit.astype(float), np.concatenate(levels), first, leaves)


def in_3d(points: np.ndarray) -> np.ndarray:
    """Coordinates (..., 3), with zeros for the axes that are missing."""
    padded = np.zeros((*points.shape[:-1], 3))
    padded[..., : points.shape[-1]] = points
    return padded


@njit(cache=True)
def _in_eights(rows: np.ndarray) -> np.ndarray:
    """(groups, columns, 8). The last row fills up the last group."""
    groups = np.empty((-(-len(rows) // DOUBLES), rows.shape[1], DOUBLES))
    for n in range(len(groups) * DOUBLES):
        for k in range(rows.shape[1]):
            groups[n // DOUBLES, k, n % DOUBLES] = rows[min(n, len(rows) - 1), k]
    return groups


@njit(cache=True)
def _bounds(groups: np.ndarray) -> np.ndarray:
    """(groups, 2 · dim): the lowest and the highest corner around points (groups, n, dim, 8)."""
    dim = groups.shape[2]
    bounds = np.empty((len(groups), 2 * dim))
    for g in range(len(groups)):
        for i in range(dim):
            low = high = groups[g, 0, i, 0]
            for n in range(groups.shape[1]):
                for lane in range(DOUBLES):
                    low, high = min(low, groups[g, n, i, lane]), max(high, groups[g, n, i, lane])
            bounds[g, i], bounds[g, dim + i] = low, high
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
def _to_leaf(context: Any, axes: Any, leaves: Any, leaf: Any, points: Any, n: Any) -> Any:
    """The squared distance from point n to the nearest of a leaf's fragments."""
    dim = len(axes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, leaves, leaf, points, n = buffers(context, builder, signature, arguments)
        own, point = leaves.after(leaf, dim * dim * DOUBLES), points.after(n, dim)
        corners = [
            [
                own.lanes(DOUBLES * (dim * c + i), DOUBLES) - point.spread(i, DOUBLES)
                for i in range(dim)
            ]
            for c in range(dim)
        ]
        return _square_to_fragment(corners).fold(Lanes.min)

    return types.float64(axes, leaves, leaf, points, n), generate


@intrinsic
def _to_boxes(
    context: Any, axes: Any, boxes: Any, group: Any, points: Any, n: Any, squares: Any
) -> Any:
    """Fill in the squared distances from point n to a group's eight boxes."""
    dim = len(axes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, boxes, group, points, n, squares = buffers(context, builder, signature, arguments)
        own, gaps = boxes.after(group, 2 * dim * DOUBLES), []
        for i in range(dim):
            x = points.after(n, dim).spread(i, DOUBLES)
            low, high = (own.lanes(DOUBLES * k, DOUBLES) for k in (i, dim + i))
            gaps.append((low - x).max(x - high).max(x.like(0)))
        squares.set_lanes(0, _dot(gaps, gaps))

    return types.void(axes, boxes, group, points, n, squares), generate


@njit(cache=True)
def _nearest(
    axes: tuple[int, ...],
    points: np.ndarray,
    limit: np.ndarray,
    boxes: np.ndarray,
    first: np.ndarray,
    leaves: np.ndarray,
) -> np.ndarray:
    """Open the nearest box first. Box b of a level is group b of the next; see `first`."""
    distance, squares, bottom = np.empty(len(points)), np.empty(DOUBLES), len(first) - 2
    group, level, gap = (
        np.empty(_DEEPEST, np.int64),
        np.empty(_DEEPEST, np.int64),
        np.empty(_DEEPEST),
    )
    for n in range(len(points)):
        best = limit[n] ** 2
        group[0], level[0], gap[0], top = 0, 0, 0.0, 1
        while top:
            top -= 1
            g, depth = group[top], level[top]
            if gap[top] >= best:
                continue
            if depth == bottom:
                best = min(best, _to_leaf(axes, leaves, g, points, n))  # type: ignore[call-arg]
                continue
            _to_boxes(axes, boxes, first[depth] + g, points, n, squares)  # type: ignore[call-arg]
            below, nearest = first[depth + 2] - first[depth + 1], top
            for lane in range(min(DOUBLES, below - DOUBLES * g)):
                group[top], level[top], gap[top] = DOUBLES * g + lane, depth + 1, squares[lane]
                nearest = top if squares[lane] < gap[nearest] else nearest
                top += squares[lane] < best
            if nearest < top:
                group[nearest], group[top - 1] = group[top - 1], group[nearest]
                gap[nearest], gap[top - 1] = gap[top - 1], gap[nearest]
        distance[n] = np.sqrt(best)
    return distance
