"""Splitting, collapsing and flipping the edges of a closed surface, many at a time."""

import numpy as np
from numba import njit

from fxto.geometry.faces import Faced, unit

_TURN = 0.6  # the least cosine between a changed triangle and the surface around it
_FAIR = 0.15  # the quality of a triangle that no collapse need improve on; an even one has 1


def split(surface: Faced, edges: np.ndarray, places: np.ndarray) -> Faced:
    """Put a new point into each of these edges. The points are appended in that order."""
    points = np.vstack([surface.points, places])
    new = np.full(len(surface.edges), -1)
    new[edges] = len(surface.points) + np.arange(len(edges))
    faces, label, middle = surface.faces, surface.label, new[surface.edge_of]
    while (chosen := (middle >= 0).any(axis=1)).any():
        corners = points[faces[chosen]]
        lengths = np.sum((np.roll(corners, -1, axis=1) - corners) ** 2, axis=2)
        turn = (np.where(middle[chosen] >= 0, lengths, -1).argmax(axis=1)[:, None] + range(3)) % 3
        a, b, c = np.take_along_axis(faces[chosen], turn, 1).T
        ab, bc, ca = np.take_along_axis(middle[chosen], turn, 1).T
        none = np.full(len(a), -1)
        faces = np.vstack([faces[~chosen], np.c_[a, ab, c], np.c_[ab, b, c]])
        middle = np.vstack([middle[~chosen], np.c_[none, none, ca], np.c_[none, bc, none]])
        label = np.concatenate([label[~chosen], label[chosen], label[chosen]])
    return Faced(points, faces, label)


def collapsed(
    surface: Faced, edges: np.ndarray, size: np.ndarray, tiny: np.ndarray
) -> tuple[Faced, np.ndarray]:
    """Merge the ends of those edges that allow it, in their order. Also gives the points that stay.

    No edge grows much beyond the `size` at its ends. The faces keep their outlines, but for edges
    that are shorter than `tiny` there.
    """
    order = np.argsort(surface.faces.ravel(), kind="stable")
    first = np.searchsorted(surface.faces.ravel()[order], np.arange(len(surface.points) + 1))
    faces, rank = surface.faces.astype(np.int64), surface.creases_at
    chosen = surface.edges[edges].astype(np.int64), surface.is_crease[edges]
    _collapse(surface.points, faces, surface.label, rank, order, first, *chosen, size, tiny)
    kept = faces[:, 0] >= 0
    used = np.zeros(len(surface.points), dtype=bool)
    used[faces[kept]] = True
    return Faced(
        surface.points[used], (np.cumsum(used) - 1)[faces[kept]], surface.label[kept]
    ), used


def flipped(surface: Faced) -> Faced | None:
    """Turn the edges whose triangles get better by it. None if there is none."""
    sides, points, count = surface.sides[~surface.is_crease], surface.points, len(surface.points)
    pairs, corners = sides // 3, surface.faces.ravel().astype(np.int64)
    (a, b), (c, d) = corners[sides.T], corners[(3 * pairs + (sides + 2) % 3).T]
    gain = _gains(points, np.column_stack([a, b, c, d]))
    rows = np.flatnonzero(gain > 0)
    rows = rows[np.argsort(-gain[rows], kind="stable")]
    keys = np.minimum(c, d)[rows] * count + np.maximum(c, d)[rows]
    is_new = np.zeros(len(rows), dtype=bool)
    is_new[np.unique(keys, return_index=True)[1]] = True
    rows = rows[is_new & ~np.isin(keys, surface.edges @ np.array([count, 1], np.int64))]
    best = np.full(len(surface.faces), len(rows))
    np.minimum.at(best, pairs[rows], np.arange(len(rows))[:, None])
    rows = rows[(best[pairs[rows]] == np.arange(len(rows))[:, None]).all(axis=1)]
    if not len(rows):
        return None
    faces = surface.faces.copy()
    faces[pairs[rows, 0]], faces[pairs[rows, 1]] = np.c_[a, d, c][rows], np.c_[b, c, d][rows]
    return Faced(points, faces, surface.label)


def moved(surface: Faced, points: np.ndarray) -> Faced:
    """Move the points, but for those that would turn a triangle over or make a needle of it."""
    points, before, least = (
        points.copy(),
        unit(surface.normals),
        surface.smallest_angles.clip(max=8),
    )
    while True:
        found = Faced(points, surface.faces, surface.label)
        vars(found).update(sides=surface.sides, edges=surface.edges, edge_of=surface.edge_of)
        wrong = np.sum(unit(found.normals) * before, axis=1) < _TURN
        back = np.unique(surface.faces[wrong | (found.smallest_angles < 0.9 * least)])
        if (points[back] == surface.points[back]).all():
            return found
        points[back] = surface.points[back]


@njit(cache=True)
def _shape(points: np.ndarray, a: int, b: int, c: int) -> tuple[float, float, float, float]:
    """Give twice a triangle's normal times its area, and then its quality."""
    x, y, z = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]
    u, v, w = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1], points[c, 2] - points[a, 2]
    i, j, k = y * w - z * v, z * u - x * w, x * v - y * u
    squares = x * x + y * y + z * z + u * u + v * v + w * w - (x * u + y * v + z * w)
    return i, j, k, (3 * (i * i + j * j + k * k)) ** 0.5 / (squares + 1e-300)


@njit(cache=True)
def _cosine(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    lengths = (a[0] ** 2 + a[1] ** 2 + a[2] ** 2) * (b[0] ** 2 + b[1] ** 2 + b[2] ** 2)
    return (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) / (lengths**0.5 + 1e-300)


@njit(cache=True)
def _gains(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Rate the flips from the edge a b, between the corners c and d, to the edge c d."""
    gain = np.zeros(len(quads))
    for n in range(len(quads)):
        a, b, c, d = quads[n]
        left, right = _shape(points, a, b, c), _shape(points, b, a, d)
        one, two = _shape(points, a, d, c), _shape(points, b, c, d)
        before, both = min(left[3], right[3]), (one[0] + two[0], one[1] + two[1], one[2] + two[2])
        bend, allowed = _cosine(one, two), min(_cosine(left, right), 0.9 if before > _FAIR else 0.5)
        if c != d and bend >= allowed and min(_cosine(one, both), _cosine(two, both)) > _TURN:
            gain[n] = min(one[3], two[3]) - 1.02 * before
    return gain


@njit(cache=True)
def _collapse(
    points: np.ndarray,
    faces: np.ndarray,
    label: np.ndarray,
    rank: np.ndarray,
    corners: np.ndarray,
    first: np.ndarray,
    edges: np.ndarray,
    is_crease: np.ndarray,
    size: np.ndarray,
    tiny: np.ndarray,
) -> None:
    """`corners[first[p] : first[p + 1]]` are those at point p, as 3 t + k.

    A triangle that vanishes gets the corners -1. The points around a collapse sit the others out,
    so that those lists stay true for all the rest.
    """
    touched, seen = np.zeros(len(points), np.bool_), np.full(len(points), -1)
    for n in range(len(edges)):
        a, b = edges[n]
        if touched[a] or touched[b]:
            continue
        around_a, around_b = corners[first[a] : first[a + 1]], corners[first[b] : first[b + 1]]
        for corner in around_a:
            seen[faces[corner // 3, (corner + 1) % 3]] = n
        shared = 0
        for corner in around_b:
            shared += seen[faces[corner // 3, (corner + 1) % 3]] == n
        if shared != 2 or len(around_a) + len(around_b) < 8:
            continue  # it would pinch the surface
        is_tiny = np.sum((points[a] - points[b]) ** 2) < min(tiny[a], tiny[b]) ** 2
        best, gone, kept = 0.0, -1, -1
        for p, q, around in ((a, b, around_a), (b, a, around_b)):
            slides = rank[p] == 2 and is_crease[n] and not _is_ear(faces, label, rank, around, q)
            if rank[p] == 0 or slides or (is_tiny and rank[p] <= rank[q]):
                quality = _after_collapse(points, faces, label, around, q, size, is_tiny)
                if quality > best:
                    best, gone, kept = quality, p, q
        if gone < 0:
            continue
        for corner in around_a if gone == a else around_b:
            triangle = faces[corner // 3]
            touched[triangle[0]] = touched[triangle[1]] = touched[triangle[2]] = True
            if kept in (triangle[0], triangle[1], triangle[2]):
                triangle[:] = -1
            else:
                triangle[corner % 3] = kept


@njit(cache=True)
def _is_ear(
    faces: np.ndarray, label: np.ndarray, rank: np.ndarray, around: np.ndarray, kept: int
) -> bool:
    """Tell whether a point has a single triangle in one face, which a collapse would lose."""
    for corner in around:
        alike = 0
        for other in around:
            alike += label[other // 3] == label[corner // 3]
        if alike == 1:
            ends = faces[corner // 3, (corner + 1) % 3], faces[corner // 3, (corner + 2) % 3]
            return kept in ends and min(rank[ends[0]], rank[ends[1]]) > 2
    return False


@njit(cache=True)
def _after_collapse(
    points: np.ndarray,
    faces: np.ndarray,
    label: np.ndarray,
    around: np.ndarray,
    kept: int,
    size: np.ndarray,
    is_tiny: bool,
) -> float:
    """Give the worst quality once the corners `around` a point move, or 0 to forbid it."""
    before, after = 1.0, 1.0
    for corner in around:
        t = corner // 3
        gone, b, c = faces[t, corner % 3], faces[t, (corner + 1) % 3], faces[t, (corner + 2) % 3]
        old = _shape(points, gone, b, c)
        before = min(before, old[3])
        if kept in (b, c):
            continue
        i, j, k, reach, reached = 0.0, 0.0, 0.0, 0.0, 0.0
        for other in around:
            if label[other // 3] == label[t]:
                shape = _shape(
                    points, faces[other // 3, 0], faces[other // 3, 1], faces[other // 3, 2]
                )
                i, j, k = i + shape[0], j + shape[1], k + shape[2]
        for axis in range(3):
            reach += (points[b, axis] - points[kept, axis]) ** 2
            reached += (points[b, axis] - points[gone, axis]) ** 2
        new = _shape(points, kept, b, c)
        is_long = reach > max((0.7 * (size[kept] + size[b])) ** 2, 1.1 * reached)
        turn = min(_TURN, _cosine(old, (i, j, k))) if old[3] > _FAIR else _TURN
        if (is_long and not is_tiny) or _cosine(new, (i, j, k)) < turn:
            return 0.0
        after = min(after, new[3])
    return after if after >= min(_FAIR, before) * (0.2 if is_tiny else 0.9) else 0.0
