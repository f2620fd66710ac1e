"""Sort out the edges of an STL or OBJ at which more than two triangles meet.

They arise where bodies touch, where one body touches itself, and where a triangle is listed twice.
"""

from dataclasses import replace

import numpy as np

from fxto.formats.cad.shells import Edges, components, find_edges, turned
from fxto.runtime.polygons import area_vectors

_TOUCHING = 1e-3  # radians: two triangles that face each other at less than this lie together


def unrepeated(triangles: np.ndarray) -> np.ndarray:
    """Number the triangles that remain once repeats are dropped, if that leaves no odd edge.

    A repeat that faces the other way may belong to a body that fills a cavity. So it goes only if
    the surface is not closed with it, or if every triangle has one.
    """
    start = triangles.argmin(axis=1)[:, None]
    rolled = np.take_along_axis(triangles, (start + np.arange(3)) % 3, axis=1)
    same_way, any_way = (
        np.sort(np.unique(keys, axis=0, return_index=True)[1])
        for keys in (rolled, np.sort(triangles, axis=1))
    )
    for rows in [any_way] * (2 * len(any_way) == len(same_way)) + [same_way, any_way]:
        if not (find_edges(triangles[rows]).count % 2).any():
            return rows
    return np.arange(len(triangles))


def with_walls_doubled(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each of two bodies its own copy of a wall that is listed once between them.

    Returns the triangles, body by body, and the old one that each is a copy of.
    """
    count = len(triangles)
    triangle, forward, first, size = _round_edges(points, triangles, 0.0)
    following = first + (np.arange(len(first)) - first + 1) % size
    # Side t is the front of triangle t, and side t + count its back.
    sides = [triangle + count * ~forward, (triangle + count * forward)[following]]
    room = components(np.array(sides), 2 * count)
    cluster = components(np.array([triangle, triangle[following]]), count)
    walled = np.isin(cluster, cluster[triangle[size % 2 == 1]])
    corners = points[triangles] - points.mean(axis=0)
    cones = np.sum(area_vectors(corners) * corners[:, 0], axis=1)
    is_closed = np.bincount(room, np.append(-cones, cones)) > 0
    kept = np.flatnonzero(is_closed[room] & np.tile(walled, 2))
    kept = np.append(np.flatnonzero(~walled) + count, kept[np.lexsort([kept % count, room[kept]])])
    return turned(triangles[kept % count], kept < count), kept % count


def bodies_apart(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each stretch of the list that is closed by itself its own points.

    Programs write one body after another, so this parts bodies that share edges or faces.
    """
    ends = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2), axis=2)
    edge = np.unique(ends @ [len(points), 1], return_inverse=True)[1].reshape(-1, 3)
    # Each edge has a random mark. The marks so far cancel when every edge has come in pairs.
    marks = np.random.default_rng(0).integers(1 << 62, size=edge.max() + 1)
    closes = np.bitwise_xor.accumulate(np.bitwise_xor.reduce(marks[edge], axis=1)) == 0
    body = np.cumsum(closes) - closes
    used, numbers = np.unique(body[:, None] * len(points) + triangles, return_inverse=True)
    return points[used % len(points)], numbers.reshape(-1, 3)


def paired_edges(points: np.ndarray, triangles: np.ndarray) -> Edges:
    """Find the edges, and pair the two triangles of each wedge of solid round an edge."""
    edges = find_edges(triangles)
    if (edges.count == 2).all():
        return edges
    triangle, forward, first, size = _round_edges(points, triangles, _TOUCHING)
    place = np.arange(len(first)) - first
    opening = np.flatnonzero(place % 2 == forward[first])
    closing = (first + (place + 1) % size)[opening]
    agree = forward[opening] != forward[closing]
    return replace(edges, pairs=triangle[np.array([opening, closing])], agree=agree)


def _round_edges(points: np.ndarray, triangles: np.ndarray, nudge: float) -> tuple[np.ndarray, ...]:
    """List the triangles round each edge by their angle, each turned into its solid by `nudge`.

    For each entry: its triangle, whether that faces the next entry, and its edge's first entry
    and number of entries.
    """
    start, end, tip = (np.roll(triangles, -k, axis=1).ravel() for k in range(3))
    low, high, forward = np.minimum(start, end), np.maximum(start, end), start < end
    along, out = points[high] - points[low], points[tip] - points[low]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    across = np.cross(along, np.eye(3)[np.abs(along).argmin(axis=1)])
    angle = np.arctan2(np.sum(out * np.cross(along, across), axis=1), np.sum(out * across, axis=1))
    keys = low * len(points) + high
    order = np.lexsort([(angle + np.where(forward, -nudge, nudge)) % (2 * np.pi), keys])
    _, first, size = np.unique(keys[order], return_index=True, return_counts=True)
    return order // 3, forward[order], np.repeat(first, size), np.repeat(size, size)
