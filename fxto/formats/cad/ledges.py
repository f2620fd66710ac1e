"""Remove the hair-thin ledges that a union leaves where faces were meant to be flush."""

from collections import defaultdict

import numpy as np

from fxto.formats.cad.shells import find_edges, weld
from fxto.runtime.polygons import area_vectors

_ROUNDS = 8
_SHARP = np.cos(np.radians(29))
_LONG = 0.1  # an edge of a thin triangle runs along it if it has this share of its length
_FLAT = 0.3  # a triangle is thin only if it is lower than this share of its shortest edge


def without_ledges(
    points: np.ndarray, triangles: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return points, triangles, and the old triangle that each is part of. It all stays closed."""
    points, triangles, kept = weld(points[triangles], width)
    origin = np.flatnonzero(kept)
    for _ in range(_ROUNDS):
        if not len(triangles) or not len(ledges := _ledges(points, triangles, width)):
            break
        triangles, rows = _split(triangles, ledges)
        origin = origin[rows]
    rows = _unfolded(triangles)
    used, triangles = np.unique(triangles[rows], return_inverse=True)
    return points[used], triangles.reshape(-1, 3), origin[rows]


def _ledges(points: np.ndarray, triangles: np.ndarray, width: float) -> np.ndarray:
    """List the thin triangles along sharp edges, longest first, each from its middle corner.

    Those of a finely divided round face are as thin, but only their ends are sharp.
    """
    corners, edges = points[triangles], find_edges(triangles)
    opposite = np.linalg.norm(corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]], axis=2)
    normals, longest = area_vectors(corners), opposite.max(axis=1)
    areas, (a, b) = np.linalg.norm(normals, axis=1), edges.pairs
    is_smooth = np.sum(normals[a] * normals[b], axis=1) > _SHARP * areas[a] * areas[b]
    lengths = np.linalg.norm(np.diff(points[edges.ends[edges.count == 2]], axis=1)[:, 0], axis=1)
    smooth = np.bincount(edges.pairs.ravel(), np.tile(lengths * is_smooth, 2), len(triangles))
    thin = 2 * areas < longest * np.minimum(width, _FLAT * opposite.min(axis=1))
    rows = np.flatnonzero(thin & (opposite.sum(axis=1) - smooth > _LONG * longest))
    rows = rows[np.argsort(-longest[rows], kind="stable")]
    order = (opposite[rows].argmax(axis=1)[:, None] + np.arange(3)) % 3
    return np.take_along_axis(triangles[rows], order, axis=1)


def _split(triangles: np.ndarray, ledges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split each ledge's long edge at its middle corner, in all triangles on that edge."""
    is_near = np.isin(triangles, ledges).sum(axis=1) >= 2
    origin = np.flatnonzero(is_near).tolist()
    pieces = dict(enumerate(triangles[is_near].tolist()))
    around = defaultdict(set)
    for row, corners in pieces.items():
        for point in corners:
            around[point].add(row)
    for middle, start, end in ledges.tolist():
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
    changed = np.array(list(pieces.values()), np.int64).reshape(-1, 3)
    rows = np.append(np.flatnonzero(~is_near), np.array(origin)[list(pieces)])
    return np.vstack([triangles[~is_near], changed]), rows


def _unfolded(triangles: np.ndarray) -> np.ndarray:
    """Number the triangles that remain once those that lie back to back have cancelled."""
    _, first, same = np.unique(np.sort(triangles, axis=1), True, True, axis=0)
    sign = np.where((triangles < np.roll(triangles, -1, axis=1)).sum(axis=1) == 2, 1, -1)
    net = np.bincount(same.ravel(), sign, len(first)).astype(np.int64)[same.ravel()]
    rows = np.flatnonzero(net * sign > 0)
    rows = rows[np.unique(same.ravel()[rows], return_index=True)[1]]
    return np.sort(np.repeat(rows, np.abs(net[rows])))
