"""Measures of an envelope, taken without the code that made it."""

import math
from collections import Counter

import numpy as np


def solid_triangles(envelope, solid):
    """One solid's triangles, facing out of it."""
    triangles = envelope.triangles
    own, shared = triangles[envelope.behind == solid], triangles[envelope.ahead == solid]
    return np.concatenate([own, shared[:, ::-1]])


def areas(corners):
    sides = corners[:, 1:] - corners[:, :1]
    if corners.shape[2] == 2:
        return np.linalg.norm(sides[:, 0], axis=1)
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2


def volumes(envelope):
    """Each solid's volume, after a check that it is watertight and has no degenerate triangle."""
    assert np.array_equal(np.unique(envelope.face), np.arange(1, envelope.face.max() + 1))
    assert np.array_equal(np.unique(envelope.triangles), np.arange(len(envelope.points)))
    extent = np.ptp(envelope.points, axis=0).max()
    assert areas(envelope.points[envelope.triangles]).min() > 1e-10 * extent ** (envelope.dim - 1)
    result = []
    for solid in range(max(envelope.behind.max(), envelope.ahead.max()) + 1):
        triangles = solid_triangles(envelope, solid)
        if envelope.dim == 2:
            assert sorted(triangles[:, 0]) == sorted(set(triangles[:, 1]))
        else:
            ends = triangles.ravel().tolist(), triangles[:, [1, 2, 0]].ravel().tolist()
            edges = Counter(zip(*ends, strict=True))
            assert all(count == edges[b, a] == 1 for (a, b), count in edges.items())
        cones = np.linalg.det(envelope.points[triangles])
        result.append(cones.sum() / math.factorial(envelope.dim))
    return result
