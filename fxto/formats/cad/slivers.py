"""Remove triangles whose three corners lie on a line, without opening the surface."""

import numpy as np

from fxto.runtime.polygons import area_vectors

_FLAT = 1e-9  # a height below this, over the triangle's length, is zero
_PASSES = 100  # a sliver that borders only on slivers waits for the next pass


def without_slivers(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """New triangles, and the old one that each is part of.

    A sliver goes, and the triangle across its long edge is split at its middle corner.
    """
    triangles, origin = triangles.copy(), np.arange(len(triangles))
    for _ in range(_PASSES if points.shape[1] == 3 else 0):
        corners = points[triangles]
        opposite = np.linalg.norm(corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]], axis=2)
        areas = np.linalg.norm(area_vectors(corners), axis=1)
        flat = 2 * areas <= _FLAT * opposite.max(axis=1) ** 2
        if not flat.any():
            break
        busy, mended = flat.copy(), 0
        by_point = np.argsort(triangles.ravel(), kind="stable")
        first = np.append(0, np.cumsum(np.bincount(triangles.ravel())))
        for sliver in np.flatnonzero(flat):
            middle, start, end = np.roll(triangles[sliver], -opposite[sliver].argmax())
            rarer = min(start, end, key=lambda point: first[point + 1] - first[point])
            near = by_point[first[rarer] : first[rarer + 1]] // 3
            on_edge = (triangles[near] == start).any(axis=1) & (triangles[near] == end).any(axis=1)
            across = near[on_edge & (near != sliver)]
            if len(across) == 1 and not busy[across[0]]:
                other = triangles[across[0]].copy()
                triangles[sliver] = np.where(other == start, middle, other)
                triangles[across[0]] = np.where(other == end, middle, other)
                origin[sliver], busy[across], mended = origin[across[0]], True, mended + 1
        if not mended:
            break
    return triangles, origin
