"""Close the cracks that open where two CAD faces divide their common edge at different points."""

import itertools
from collections import defaultdict

import numpy as np

from fxto.formats.cad.shells import find_edges

_NARROW = 0.1  # a point is on a crack if it lies this near the other side's edge, over its length

type _Edge = frozenset[int]


def without_cracks(
    points: np.ndarray, triangles: np.ndarray, face: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Triangles and their faces, with each side of a crack split at the other side's points.

    `rows` are the triangles of one solid. An opening that is no such crack stays open.
    """
    edges = find_edges(triangles[rows])
    if points.shape[1] == 2 or not (edges.count == 1).any():
        return triangles, face
    loose = set(map(frozenset, edges.ends[edges.count == 1].tolist()))
    pieces, faces = triangles.tolist(), face.tolist()
    # Once one side is split, both have the same edges, so an owner is known by its face too.
    owner = {(e, faces[r]): r for r in rows.tolist() for e in _edges(pieces[r]) if e in loose}
    face_of = dict(owner.keys())
    for pair in _sides(face_of):
        for side, other in itertools.permutations(pair):
            chain, number = list(side), face_of[frozenset(side[:2])]
            for point in other[1:-1]:
                if (at := _edge_beside(points[point], points[chain])) is None:
                    continue
                start, end = chain[at : at + 2]
                chain.insert(at + 1, point)
                row = owner[frozenset((start, end)), number]
                pieces.append([point if corner == start else corner for corner in pieces[row]])
                pieces[row] = [point if corner == end else corner for corner in pieces[row]]
                faces.append(number)
                owner |= {(e, number): r for r in (row, len(faces) - 1) for e in _edges(pieces[r])}
    return np.array(pieces), np.array(faces)


def _edges(triangle: list[int]) -> list[_Edge]:
    return [frozenset(ends) for ends in itertools.combinations(triangle, 2)]


def _sides(face_of: dict[_Edge, int]) -> list[list[list[int]]]:
    """Pairs of chains of loose edges, each along one face, that join the same two points."""
    links = defaultdict(list)
    for edge in face_of:
        for point in edge:
            links[point].append(edge)
    inner = {p for p, e in links.items() if len(e) == 2 and face_of[e[0]] == face_of[e[1]]}
    chains = defaultdict(list)
    for start in sorted(links.keys() - inner):
        for edge in links[start]:
            chain = [start, *(edge - {start})]
            while chain[-1] in inner:
                chain += {p for link in links[chain[-1]] for p in link} - set(chain[-2:])
            if start < chain[-1]:
                chains[start, chain[-1]].append(chain)
    return [pair for pair in chains.values() if len(pair) == 2]


def _edge_beside(point: np.ndarray, chain: np.ndarray) -> int | None:
    along, offset = np.diff(chain, axis=0), point - chain[:-1]
    squares = np.sum(along**2, axis=1)
    share = np.sum(along * offset, axis=1) / squares
    gap = np.linalg.norm(np.cross(along, offset), axis=1) / squares
    beside = np.flatnonzero((share > 0) & (share < 1) & (gap < _NARROW))
    return int(beside[0]) if len(beside) else None
