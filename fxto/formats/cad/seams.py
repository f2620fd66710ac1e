"""Close the gaps that a CAD face leaves if it is too thin or too small to get proper triangles."""

import itertools
from collections import defaultdict

import numpy as np

from fxto.formats.cad.shells import find_edges, rows_by, weld_labels

# Over the part's extent:
_HAIR = 2e-5  # the width of a face that is left out where the surface is open
_PINHOLE = 1e-4
_SEAM = 5e-4  # about how far a chord may lie from its arc
_NARROW = 0.1  # and over the length of the edge beside it


def without_seams(
    points: np.ndarray, triangles: np.ndarray, face: np.ndarray, rows: np.ndarray, areas: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return points, triangles and their faces. `rows` are one solid's; a wide hole stays open.

    `areas` are the true ones of the faces 1, 2 and on.
    """
    if points.shape[1] == 2 or not (find_edges(triangles[rows]).count == 1).any():
        return points, triangles, face
    extent, numbers, triangles = (
        np.ptp(points, axis=0).max(),
        np.arange(len(points)),
        triangles.copy(),
    )
    for own in (rows[some] for some in rows_by(face[rows])):
        length = np.ptp(points[triangles[own]], axis=(0, 1)).max()
        if areas[face[own[0]] - 1] < _HAIR * extent * length:  # its triangles may lie anywhere
            triangles[own] = triangles[own[0], 0]
    edges = find_edges(triangles[rows[_is_proper(triangles[rows])]])
    loose = np.unique(edges.ends[edges.count == 1])
    label = weld_labels(points[loose], _PINHOLE * extent)
    numbers[loose] = loose[np.unique(label, return_index=True)[1][label]]
    triangles, origin = _zipped(points, numbers[triangles], rows, _SEAM * extent)
    kept = _is_proper(triangles)
    used, triangles = np.unique(triangles[kept], return_inverse=True)
    return points[used], triangles.reshape(-1, 3), face[origin[kept]]


def _is_proper(triangles: np.ndarray) -> np.ndarray:
    return (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)


def _zipped(
    points: np.ndarray, triangles: np.ndarray, rows: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Where two open edges leave a point side by side, split the longer at the shorter one's end.

    That closes a seam from its tips. Returns triangles, and the old one that each is part of.
    """
    pieces, origin = triangles.tolist(), list(range(len(triangles)))
    owners: dict[int, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))

    def toggle(row: int) -> None:
        if len(set(pieces[row])) == 3:
            for start, end in itertools.permutations(pieces[row], 2):
                owners[start][end] ^= {row}

    for row in rows.tolist():
        toggle(row)
    waiting = list(owners)
    for _ in range(4 * len(waiting)):
        if not waiting:
            break
        tip = waiting.pop()
        ends = [end for end, own in owners[tip].items() if len(own) == 1]
        ends.sort(key=lambda end: float(np.linalg.norm(points[end] - points[tip])))
        for near, far in itertools.combinations(ends, 2):
            if _is_beside(points[near] - points[tip], points[far] - points[tip], width):
                (row,) = owners[tip][far]
                toggle(row)
                pieces.append([near if corner == tip else corner for corner in pieces[row]])
                pieces[row] = [near if corner == far else corner for corner in pieces[row]]
                origin.append(origin[row])
                toggle(row)
                toggle(len(pieces) - 1)
                waiting += [tip, far, near]
                break
    return np.array(pieces), np.array(origin)


def _is_beside(point: np.ndarray, edge: np.ndarray, width: float) -> bool:
    """Tell whether a point lies close to an edge that starts at the origin."""
    gap = np.linalg.norm(point - np.clip(point @ edge / (edge @ edge), 0, 1) * edge)
    return bool(gap < min(width, _NARROW * float(np.linalg.norm(edge))))
