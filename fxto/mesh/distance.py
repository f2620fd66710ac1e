"""The distance from points to the nearest of many segments or triangles."""

import numpy as np
from numba import njit
from scipy.spatial import KDTree

_LEAF = 4  # fragments in a leaf of the tree of boxes

Triple = tuple[float, float, float]


def distance_to(
    corners: np.ndarray, points: np.ndarray, limit: np.ndarray, ordered: bool = False
) -> np.ndarray:
    """From points (n, dim) to fragments (m, dim, dim), but at most each point's `limit`.

    Fragments that are `ordered` already follow a path that keeps close ones together.
    """
    if not ordered:
        corners = corners[KDTree(corners.mean(axis=1), leafsize=1).indices]
    corners = in_3d(corners)
    return _nearest(in_3d(points), limit, corners, _box_tree(corners))


def in_3d(points: np.ndarray) -> np.ndarray:
    """Coordinates (..., 3), with zeros for the axes that are missing."""
    padded = np.zeros((*points.shape[:-1], 3))
    padded[..., : points.shape[-1]] = points
    return padded


@njit(cache=True, inline="always")
def from_to(a: np.ndarray, b: np.ndarray) -> Triple:
    return b[0] - a[0], b[1] - a[1], b[2] - a[2]


@njit(cache=True, inline="always")
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit(cache=True, inline="always")
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@njit(cache=True)
def _box_tree(corners: np.ndarray) -> np.ndarray:
    """Bounding boxes (low, high) of runs of fragments. Box b holds boxes 2b and 2b + 1."""
    leaves = 1
    while leaves * _LEAF < len(corners):
        leaves *= 2
    boxes = np.empty((2 * leaves, 2, 3))
    boxes[:, 0], boxes[:, 1] = np.inf, -np.inf
    for f in range(len(corners)):
        b = leaves + f // _LEAF
        for c in range(corners.shape[1]):
            for i in range(3):
                boxes[b, 0, i] = min(boxes[b, 0, i], corners[f, c, i])
                boxes[b, 1, i] = max(boxes[b, 1, i], corners[f, c, i])
    for b in range(leaves - 1, 0, -1):
        for i in range(3):
            boxes[b, 0, i] = min(boxes[2 * b, 0, i], boxes[2 * b + 1, 0, i])
            boxes[b, 1, i] = max(boxes[2 * b, 1, i], boxes[2 * b + 1, 1, i])
    return boxes


@njit(cache=True, inline="always")
def _square_to_box(p: np.ndarray, boxes: np.ndarray, b: int) -> float:
    square = 0.0
    for i in range(3):
        square += max(boxes[b, 0, i] - p[i], p[i] - boxes[b, 1, i], 0.0) ** 2
    return square


@njit(cache=True, inline="always", error_model="numpy")
def _square_to_fragment(p: np.ndarray, x: np.ndarray, best: float) -> float:
    """The squared distance from p to a segment or triangle x, if below `best`."""
    if len(x) == 3:
        normal = cross(from_to(x[0], x[1]), from_to(x[0], x[2]))
        height, size = dot(normal, from_to(x[0], p)) ** 2, dot(normal, normal)
        if height > best * size:
            return best
        above = size > 0
        for c in range(3):
            above &= dot(normal, cross(from_to(x[c - 1], x[c]), from_to(x[c], p))) >= 0
        if above:
            return height / size
    for c in range(2 * len(x) - 3):
        edge, to_p = from_to(x[c], x[c - 1]), from_to(x[c], p)
        t = min(max(dot(edge, to_p) / max(dot(edge, edge), 1e-300), 0.0), 1.0)
        gap = to_p[0] - t * edge[0], to_p[1] - t * edge[1], to_p[2] - t * edge[2]
        best = min(best, dot(gap, gap))
    return best


@njit(cache=True, error_model="numpy")
def _nearest(
    points: np.ndarray, limit: np.ndarray, corners: np.ndarray, boxes: np.ndarray
) -> np.ndarray:
    """For each point, the distance to the nearest fragment, but at most its `limit`."""
    leaves = len(boxes) // 2
    distance = np.empty(len(points))
    stack, gaps = np.empty(64, np.int64), np.empty(64)
    for n in range(len(points)):
        p, best = points[n], limit[n] ** 2
        stack[0], gaps[0], top = 1, 0.0, 1
        while top:
            top -= 1
            b = stack[top]
            if gaps[top] >= best:
                continue
            if b >= leaves:
                first = (b - leaves) * _LEAF
                for f in range(first, min(first + _LEAF, len(corners))):
                    best = _square_to_fragment(p, corners[f], best)
                continue
            left, right = _square_to_box(p, boxes, 2 * b), _square_to_box(p, boxes, 2 * b + 1)
            stack[top], gaps[top] = 2 * b + (right > left), max(left, right)
            stack[top + 1], gaps[top + 1] = 2 * b + (right <= left), min(left, right)
            top += 2
        distance[n] = np.sqrt(best)
    return distance
