"""Searching among many triangles: the nearest point on them, and where they cross each other."""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.spatial import KDTree

from fxto.runtime.polygons import area_vectors

_LEAF = 4  # triangles
_DEEPEST = 128  # boxes that can wait to be opened
_GRAZING = 1e-9  # of a triangle's size: a segment that reaches less far through it only touches


class Nearest(NamedTuple):
    """For each of some points, the nearest place on the triangles."""

    triangle: np.ndarray  # (points,), or -1 if there is none of the wanted label
    weights: np.ndarray  # (points, 3) of its corners
    place: np.ndarray  # (points, 3); the point itself if there is none


class Tree:
    """Boxes, each around two smaller ones. A segment is a triangle with a double corner."""

    def __init__(self, corners: np.ndarray, label: np.ndarray | None = None) -> None:
        label = np.zeros(len(corners), np.int64) if label is None else label
        order = KDTree(corners.mean(axis=1), leafsize=1).indices
        self._order = order = order[np.argsort(label[order], kind="stable")]
        self._corners = np.ascontiguousarray(corners[order], dtype=float)
        self._label, self._normals = label[order].astype(np.int64), area_vectors(self._corners)
        # The label is a fourth coordinate of the boxes. Box b holds the boxes 2b and 2b + 1.
        leaves = 1 << int(np.ceil(np.log2(max(len(corners) / _LEAF, 1))))
        self._boxes = np.tile([[np.inf], [-np.inf]], (2 * leaves, 1, 4))
        for side, (pick, limit) in enumerate(((np.minimum, np.inf), (np.maximum, -np.inf))):
            level = np.full((leaves * _LEAF, 4), limit)
            level[: len(order)] = np.column_stack([pick.reduce(self._corners, axis=1), self._label])
            level = pick.reduce(level.reshape(leaves, _LEAF, 4), axis=1)
            while len(level):
                self._boxes[len(level) : 2 * len(level), side] = level
                level = pick(level[:-1:2], level[1::2])

    def nearest(
        self, points: np.ndarray, label: np.ndarray | None = None, facing: np.ndarray | None = None
    ) -> Nearest:
        """Search the triangles of each point's label, but not those turned away from `facing`."""
        points = np.ascontiguousarray(points, dtype=float)
        label = np.zeros(len(points), np.int64) if label is None else label.astype(np.int64)
        facing = np.zeros_like(points) if facing is None else np.ascontiguousarray(facing)
        own = self._boxes, self._corners, self._normals, self._label
        row, weights = _nearest(*own, points, label, facing)
        place, found = points.copy(), row >= 0
        place[found] = np.einsum("nc,nci->ni", weights[found], self._corners[row[found]])
        row[found] = self._order[row[found]]
        return Nearest(row, weights, place)

    def pierced_by(self, segments: np.ndarray) -> np.ndarray:
        """Find a triangle through which each segment (n, 2, 3) passes, or -1."""
        row = _pierced(self._boxes, self._corners, self._normals, np.ascontiguousarray(segments))
        return np.where(row >= 0, self._order[row], -1)


@njit(cache=True, inline="always")
def _between(a: np.ndarray, b: np.ndarray) -> tuple[float, float, float]:
    return b[0] - a[0], b[1] - a[1], b[2] - a[2]


@njit(cache=True, inline="always")
def _dot(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit(cache=True)
def _on_triangle(corners: np.ndarray, point: np.ndarray) -> tuple[float, float, float]:
    """Give the squared distance, and the weights of the last two corners at the nearest place."""
    e, f = _between(corners[0], corners[1]), _between(corners[0], corners[2])
    g, arm = _between(corners[1], corners[2]), _between(corners[0], point)
    ee, ef, ff, ea, fa = _dot(e, e), _dot(e, f), _dot(f, f), _dot(e, arm), _dot(f, arm)
    area = ee * ff - ef * ef
    u, v = ff * ea - ef * fa, ee * fa - ef * ea
    inside = area > 1e-14 * ee * ff and min(u, v) >= 0 and u + v <= area
    across = min(max(_dot(g, _between(corners[1], point)) / (_dot(g, g) + 1e-300), 0.0), 1.0)
    best = (np.inf, 0.0, 0.0)
    for s, t in (
        (u / area, v / area) if inside else (1 - across, across),
        (min(max(ea / (ee + 1e-300), 0.0), 1.0), 0.0),
        (0.0, min(max(fa / (ff + 1e-300), 0.0), 1.0)),
    ):
        square = 0.0
        for i in range(3):
            square += (arm[i] - s * e[i] - t * f[i]) ** 2
        if square < best[0]:
            best = (square, s, t)
    return best


@njit(cache=True, inline="always")
def _to_box(boxes: np.ndarray, box: int, point: np.ndarray, label: int) -> float:
    if not boxes[box, 0, 3] <= label <= boxes[box, 1, 3]:
        return np.inf
    square = 0.0
    for i in range(3):
        square += max(boxes[box, 0, i] - point[i], point[i] - boxes[box, 1, i], 0.0) ** 2
    return square


@njit(cache=True)
def _nearest(
    boxes: np.ndarray,
    corners: np.ndarray,
    normals: np.ndarray,
    labels: np.ndarray,
    points: np.ndarray,
    wanted: np.ndarray,
    facing: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    row, weights = np.full(len(points), -1), np.zeros((len(points), 3))
    waiting, leaves = np.empty(_DEEPEST, np.int64), len(boxes) // 2
    for n in range(len(points)):
        best, top, waiting[0], point = np.inf, 1, 1, points[n]
        while top:
            top -= 1
            box = waiting[top]
            if _to_box(boxes, box, point, wanted[n]) >= best:
                continue
            if box < leaves:
                first = _to_box(boxes, 2 * box, point, wanted[n])
                nearer = 2 * box + (_to_box(boxes, 2 * box + 1, point, wanted[n]) < first)
                waiting[top], waiting[top + 1], top = nearer ^ 1, nearer, top + 2
                continue
            for t in range(_LEAF * (box - leaves), min(_LEAF * (box - leaves + 1), len(corners))):
                if labels[t] == wanted[n] and _dot(normals[t], facing[n]) >= 0:
                    square, u, v = _on_triangle(corners[t], point)
                    if square < best:
                        best, row[n] = square, t
                        weights[n, 0], weights[n, 1], weights[n, 2] = 1 - u - v, u, v
    return row, weights


@njit(cache=True)
def _pierces(corners: np.ndarray, normal: np.ndarray, ends: np.ndarray) -> bool:
    first = _dot(normal, _between(corners[0], ends[0]))  # type: ignore[arg-type]
    last = _dot(normal, _between(corners[0], ends[1]))  # type: ignore[arg-type]
    least = _GRAZING * _dot(normal, normal) ** 0.75  # type: ignore[arg-type]
    if min(first, last) >= -least or max(first, last) <= least:
        return False
    point = ends[0] + first / (first - last) * (ends[1] - ends[0])
    _, u, v = _on_triangle(corners, point)
    return min(u, v, 1 - u - v) > _GRAZING


@njit(cache=True)
def _pierced(
    boxes: np.ndarray, corners: np.ndarray, normals: np.ndarray, segments: np.ndarray
) -> np.ndarray:
    row, waiting = np.full(len(segments), -1), np.empty(_DEEPEST, np.int64)
    leaves = len(boxes) // 2
    for n in range(len(segments)):
        top, waiting[0], ends = 1, 1, segments[n]
        while top and row[n] < 0:
            top -= 1
            box, apart = waiting[top], False
            for i in range(3):
                apart |= max(ends[0, i], ends[1, i]) < boxes[box, 0, i]
                apart |= min(ends[0, i], ends[1, i]) > boxes[box, 1, i]
            if apart:
                continue
            if box < leaves:
                waiting[top], waiting[top + 1], top = 2 * box, 2 * box + 1, top + 2
                continue
            for t in range(_LEAF * (box - leaves), min(_LEAF * (box - leaves + 1), len(corners))):
                if _pierces(corners[t], normals[t], ends):
                    row[n] = t
    return row
