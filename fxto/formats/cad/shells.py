"""Join loose triangles into closed shells that face out of the solids they bound.

In 2D a triangle is a segment, an edge is a point and a shell is a loop.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fxto.errors import InputError
from fxto.formats.refusals import place
from fxto.runtime.polygons import area_vectors

_COPIES = 9  # a point, and the ways in which its three coordinates can be rounded
_PROBES = 32  # points of a shell that are tested against another shell
_PROBE_DEPTH = 1e-4  # how far inside its shell a probe lies, over the shell's extent
_EMPTY = 1e-12  # a volume below this, relative to the shell's extent, is zero


@dataclass(frozen=True)
class Edges:
    """How triangles meet."""

    ends: np.ndarray  # (edges, dim - 1) point numbers
    count: np.ndarray  # (edges,): the triangles on each
    pairs: np.ndarray  # (2, edges that have two): those triangles
    agree: np.ndarray  # (edges that have two,): whether both face the same side


def components(pairs: np.ndarray, count: int) -> np.ndarray:
    """Label what the (2, links) `pairs` connect, in the order of each label's first member."""
    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(count, count))
    labels = connected_components(graph, directed=False)[1]
    first = np.unique(labels, return_index=True)[1]
    return np.argsort(np.argsort(first))[labels]


def pieces_of(triangles: np.ndarray) -> np.ndarray:
    """Label the triangles that hang together by their points."""
    used, own = np.unique(triangles, return_inverse=True)
    own = own.reshape(triangles.shape)
    return components(np.array([own[:, :-1].ravel(), own[:, 1:].ravel()]), len(used))[own[:, 0]]


def weld_labels(points: np.ndarray, tolerance: float) -> np.ndarray:
    """Give close points one label. Each is linked to its nearest few: all could be too many."""
    near = KDTree(points).query(points, _COPIES, distance_upper_bound=tolerance)[1]
    found = near < len(points)
    return components(np.array([np.nonzero(found)[0], near[found]]), len(points))


def weld(corners: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, triangles, and the mask of the (triangles, dim, dim) `corners` that are still one."""
    dim = corners.shape[1]
    points, numbers = np.unique(corners.reshape(-1, dim), axis=0, return_inverse=True)
    label = weld_labels(points, tolerance) if tolerance > 0 else np.arange(len(points))
    triangles = label[numbers.reshape(-1, dim)]
    kept = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    used, triangles = np.unique(triangles[kept].ravel(), return_inverse=True)
    return points[np.unique(label, return_index=True)[1][used]], triangles.reshape(-1, dim), kept


def find_edges(triangles: np.ndarray) -> Edges:
    ends: np.ndarray
    if triangles.shape[1] == 2:
        ends, forward = triangles.reshape(-1, 1), np.tile([True, False], len(triangles))
    else:
        ends = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)
        ends, forward = np.sort(ends, axis=1), ends[:, 0] < ends[:, 1]
    keys = ends[:, 0] * (triangles.max(initial=0) + 1) + ends[:, -1]
    order = np.argsort(keys, kind="stable")
    _, first, count = np.unique(keys[order], return_index=True, return_counts=True)
    sides = order[first[count == 2] + [[0], [1]]]
    agree = forward[sides[0]] != forward[sides[1]]
    return Edges(ends[order[first]], count, sides // triangles.shape[1], agree)


def refuse_edges(points: np.ndarray, ends: np.ndarray, fault: str, mend: str) -> None:
    """Refuse a surface that has any of these edges, and say where the first is."""
    if len(ends):
        where = " to ".join(map(place, points[ends[0]]))
        if ends.shape[1] == 1:
            raise InputError(f"{fault} at {where}; {mend}")
        raise InputError(f"{fault} at {len(ends):,} edges, the first from {where}; {mend}")


def outward_shells(
    points: np.ndarray, triangles: np.ndarray, edges: Edges
) -> tuple[np.ndarray, np.ndarray]:
    """Tell which triangles of a closed surface face into their shell, and give each one's shell."""
    count, (first, second) = len(triangles), edges.pairs
    # Each triangle has two sides here, and a side is linked to those that continue it.
    sides = [[first, second + count * ~edges.agree], [first + count, second + count * edges.agree]]
    front, back = components(np.concatenate(sides, axis=1), 2 * count).reshape(2, count)
    if (front == back).any():
        where = place(points[triangles[np.argmax(front == back)]].mean(axis=0))
        raise InputError(f"has a one-sided surface through {where}; export it again as a solid")
    flipped, shell = front > back, components(edges.pairs, count)
    for rows in rows_by(shell):
        corners = points[turned(triangles[rows], flipped[rows])]
        volume = enclosed_volume(corners)
        if abs(volume) <= _EMPTY * np.ptp(corners, axis=(0, 1)).max() ** points.shape[1]:
            raise InputError(f"has a shell with no volume at {place(corners[0, 0])}; remove it")
        flipped[rows] ^= volume < 0
    return flipped, shell


def orient(points: np.ndarray, triangles: np.ndarray, edges: Edges) -> np.ndarray:
    """Tell which triangles of one CAD solid face into it. A shell inside another is a cavity."""
    flipped, shell = outward_shells(points, triangles, edges)
    around = _nesting([points[turned(triangles[r], flipped[r])] for r in rows_by(shell)])
    return flipped ^ np.array([len(outer) % 2 == 1 for outer in around])[shell]


def rows_by(label: np.ndarray) -> list[np.ndarray]:
    """The rows that have each label, for the labels that occur, in rising order."""
    order = np.argsort(label, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(label[order])) + 1)


def turned(triangles: np.ndarray, flipped: np.ndarray) -> np.ndarray:
    return np.where(flipped[:, None], triangles[:, ::-1], triangles)


def enclosed_volume(corners: np.ndarray) -> float:
    """The volume inside closed shells, negative if they face inward."""
    return float(np.sum(area_vectors(corners) * (corners[:, 0] - corners[0, 0])) / corners.shape[1])


def _nesting(shells: list[np.ndarray]) -> list[list[int]]:
    """For each outward shell, those that enclose it."""
    low = np.array([corners.min(axis=(0, 1)) for corners in shells])
    high = np.array([corners.max(axis=(0, 1)) for corners in shells])
    around: list[list[int]] = [[] for _ in shells]
    for number, corners in enumerate(shells):
        others = np.flatnonzero(((low < high[number]) & (high > low[number])).all(axis=1))
        if len(others) == 1:
            continue
        probes = _just_inside(corners, _PROBE_DEPTH * (high[number] - low[number]).max())
        for other in others[others != number].tolist():
            near = probes[((probes > low[other]) & (probes < high[other])).all(axis=1)]
            chosen = near[:: max(1, len(near) // _PROBES)]
            inside = np.array([winding(shells[other] - probe) > 0.5 for probe in chosen], bool)
            if len(near) == len(probes) and inside.all():
                around[number].append(other)
            elif inside.any():
                raise InputError(
                    f"has shells that pass through each other near {place(chosen[inside][0])}; "
                    "mend the solid, and export it again"
                )
    return around


def _just_inside(corners: np.ndarray, depth: float) -> np.ndarray:
    normals = area_vectors(corners)
    areas = np.linalg.norm(normals, axis=1, keepdims=True)
    return (corners.mean(axis=1) - depth * normals / np.where(areas > 0, areas, 1))[areas[:, 0] > 0]


def winding(corners: np.ndarray) -> float:
    """How often a shell wraps round the origin: the angle that it covers, over the full angle."""
    rays = corners / np.linalg.norm(corners, axis=2, keepdims=True)
    cosines = np.sum(rays * np.roll(rays, 1, axis=1), axis=2)
    base = cosines[:, 0] if corners.shape[1] == 2 else 1 + cosines.sum(axis=1)
    return float(np.arctan2(np.linalg.det(rays), base).sum()) / (2 * math.pi)
