"""The interface in physical space: its area, and the distance from it."""

import numpy as np
from numba import njit

from fxto.geometry.cut import Cut
from fxto.geometry.marching import crossing, positions
from fxto.mesh.subdomain import BAND, Subdomain

_LEAF = 4


def interface_area(subdomain: Subdomain, cut: Cut) -> tuple[float, np.ndarray]:
    """The area in the owned cells, and the whole area's derivative by φ at the owned nodes."""
    phi, points = cut.level_set, subdomain.points
    ends = cut.interface.nodes(cut.cells)
    area, slopes = _areas(_corners(points, phi, ends))

    inner, outer = ends[..., 0], ends[..., 1]
    edges = points[outer] - points[inner]
    rate = np.einsum("fci,fci->fc", slopes[:, : subdomain.dim, : subdomain.dim], edges)
    rate /= phi[inner] - phi[outer]
    along = crossing(phi, ends)
    gradient = np.bincount(inner.ravel(), (rate * (1 - along)).ravel(), len(phi))
    gradient += np.bincount(outer.ravel(), (rate * along).ravel(), len(phi))
    return area @ subdomain.owns[cut.interface.cell], gradient[: subdomain.owned_nodes]


def truncated_distance(subdomain: Subdomain, cut: Cut) -> np.ndarray:
    """The exact signed distance of the local nodes from the interface, clipped to the band."""
    fragments = cut.interface[np.argsort(subdomain.place[cut.interface.cell], kind="stable")]
    corners = _corners(subdomain.points, cut.level_set, fragments.nodes(cut.cells))
    owned = subdomain.owned_nodes
    points = np.zeros((owned, 3))
    points[:, : subdomain.dim] = subdomain.points[:owned]
    distance = _nearest(points, BAND * subdomain.node_size[:owned], corners, _box_tree(corners))
    return subdomain.halo.extend(np.where(cut.level_set[:owned] < 0, -distance, distance))


def _corners(points: np.ndarray, level_set: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(fragments, corners, 3): segments or triangles, always in three coordinates."""
    corners = np.zeros((*ends.shape[:2], 3))
    corners[..., : points.shape[1]] = positions(points, level_set, ends)
    return corners


Triple = tuple[float, float, float]


@njit(cache=True, inline="always")
def _from_to(a: np.ndarray, b: np.ndarray) -> Triple:
    return b[0] - a[0], b[1] - a[1], b[2] - a[2]


@njit(cache=True, inline="always")
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit(cache=True, inline="always")
def _cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@njit(cache=True)
def _areas(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The measure of each fragment f, and its derivative by the position of each corner c."""
    area, slopes = np.zeros(len(corners)), np.zeros(corners.shape)
    for f in range(len(corners)):
        x = corners[f]
        edge = _from_to(x[0], x[1])
        vector = edge if len(x) == 2 else _cross(edge, _from_to(x[0], x[2]))
        size = np.sqrt(_dot(vector, vector))
        area[f] = size / (len(x) - 1)
        for c in range(len(x) if size > 0 else 0):
            if len(x) == 2:
                slope = _from_to(x[1 - c], x[c])
            else:
                slope = _cross(vector, _from_to(x[(c + 1) % 3], x[(c + 2) % 3]))
            for i in range(3):
                slopes[f, c, i] = slope[i] / (size * (len(x) - 1))
    return area, slopes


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
        normal = _cross(_from_to(x[0], x[1]), _from_to(x[0], x[2]))
        height, size = _dot(normal, _from_to(x[0], p)) ** 2, _dot(normal, normal)
        if height > best * size:
            return best
        above = size > 0
        for c in range(3):
            above &= _dot(normal, _cross(_from_to(x[c - 1], x[c]), _from_to(x[c], p))) >= 0
        if above:
            return height / size
    for c in range(2 * len(x) - 3):
        edge, to_p = _from_to(x[c], x[c - 1]), _from_to(x[c], p)
        t = min(max(_dot(edge, to_p) / max(_dot(edge, edge), 1e-300), 0.0), 1.0)
        gap = to_p[0] - t * edge[0], to_p[1] - t * edge[1], to_p[2] - t * edge[2]
        best = min(best, _dot(gap, gap))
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
