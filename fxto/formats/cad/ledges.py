"""Remove the hair-thin ledges that a union leaves where faces were meant to be flush."""

import heapq
from collections import defaultdict

import numpy as np

from fxto.formats.cad.shells import weld
from fxto.runtime.polygons import area_vectors

_SPLITS = 50  # for each thin triangle at the start, which bounds the work on a hopeless surface


def without_ledges(
    points: np.ndarray, triangles: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return points, triangles, and the old triangle that each is part of. It all stays closed."""
    points, triangles, kept = weld(points[triangles], width)
    triangles, origin = _split_at_slivers(points, triangles, width)
    rows = _unfolded(triangles)
    used, triangles = np.unique(triangles[rows], return_inverse=True)
    return points[used], triangles.reshape(-1, 3), np.flatnonzero(kept)[origin[rows]]


def _split_at_slivers(
    points: np.ndarray, triangles: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Split each thin triangle's long edge at its third corner, in all triangles on that edge."""
    waiting = _thin(points, triangles, width)
    if not waiting:
        return triangles, np.arange(len(triangles))
    heapq.heapify(waiting)
    pieces, origin = dict(enumerate(triangles.tolist())), list(range(len(triangles)))
    around = defaultdict(set)
    for row, corners in pieces.items():
        for point in corners:
            around[point].add(row)
    for _ in range(_SPLITS * len(waiting)):
        if not waiting:
            break
        _, middle, start, end = heapq.heappop(waiting)
        on_edge = around[start] & around[end]
        for row in sorted(on_edge) if on_edge & around[middle] else ():
            corners = pieces.pop(row)
            for point in corners:
                around[point].remove(row)
            for gone in () if middle in corners else (start, end):
                pieces[len(origin)] = half = [middle if p == gone else p for p in corners]
                for point in half:
                    around[point].add(len(origin))
                origin.append(origin[row])
                for sliver in _thin(points, np.array([half]), width):
                    heapq.heappush(waiting, sliver)
    return np.array(list(pieces.values()), np.int64).reshape(-1, 3), np.array(origin)[list(pieces)]


def _thin(
    points: np.ndarray, triangles: np.ndarray, width: float
) -> list[tuple[float, int, int, int]]:
    """For each triangle lower than `width`: its negative length, middle corner, and two ends."""
    corners = points[triangles]
    opposite = np.linalg.norm(corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]], axis=2)
    heights = 2 * np.linalg.norm(area_vectors(corners), axis=1) / opposite.max(axis=1)
    # A small triangle is low without being flat, and splitting it would only make more.
    low = (heights < width) & (heights < 0.3 * opposite.min(axis=1))
    return [
        (-opposite[row].max(), *np.roll(triangles[row], -opposite[row].argmax()).tolist())
        for row in np.flatnonzero(low)
    ]


def _unfolded(triangles: np.ndarray) -> np.ndarray:
    """Number the triangles that remain once those that lie back to back have cancelled."""
    _, first, same = np.unique(np.sort(triangles, axis=1), True, True, axis=0)
    sign = np.where((triangles < np.roll(triangles, -1, axis=1)).sum(axis=1) == 2, 1, -1)
    net = np.bincount(same.ravel(), sign, len(first)).astype(np.int64)[same.ravel()]
    rows = np.flatnonzero(net * sign > 0)
    rows = rows[np.unique(same.ravel()[rows], return_index=True)[1]]
    return np.sort(np.repeat(rows, np.abs(net[rows])))
