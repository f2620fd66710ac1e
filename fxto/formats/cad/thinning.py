"""Thin out a surface whose triangles are far finer than a grid can use.

A grid cuts every triangle at every cell, so long thin triangles cost time and memory without end.
Here points are merged into neighbours. No point moves, so planes stay exact, and faces keep their
numbers and their outlines. (manifold3d's `simplify` does neither, and is quadratic on a fan.)
"""

import numpy as np

from fxto.formats.cad.union import Bodies
from fxto.runtime.polygons import area_vectors

TOLERANCE = 1e-3  # in cells: how far the surface may move
# A surface is left alone if it is cut into fewer pieces than the first number, or than the second
# for each cell's face that its area amounts to.
_FEW, _FEW_PER_CELL = 40_000, 20
_TURN = np.cos(np.radians(5))  # of a triangle in one merge, so that small bores stay round
_ROUNDS = 100
_SETTLED = 0.01  # a round that merges a smaller share of the points is the last


def is_too_fine(bodies: Bodies, size: float) -> bool:
    """Tell whether cells of that size would cut the surface into needlessly many pieces."""
    corners = bodies.points[bodies.triangles]
    pieces = len(corners) + np.ptp(corners, axis=1).sum() / size
    area = np.linalg.norm(area_vectors(corners), axis=1).sum()
    return bool(pieces > _FEW and pieces * size * size > _FEW_PER_CELL * area)


def thinned(bodies: Bodies, size: float) -> Bodies:
    """Merge points for as long as the surface stays within the tolerance. The bounds stay."""
    points, triangles = bodies.points, bodies.triangles
    label = bodies.face * (bodies.solid.max() + 1) + bodies.solid
    rows, error, random = np.arange(len(label)), np.zeros(len(label)), np.random.default_rng(0)
    for _ in range(_ROUNDS):
        target, moved = _merges(points, triangles, label[rows], error, random)
        moved[points.argmin(axis=0)] = moved[points.argmax(axis=0)] = np.inf
        chosen = _apart(triangles, moved <= TOLERANCE * size, random)
        error = np.maximum(error, np.where(chosen, moved, 0)[triangles].max(axis=1))
        triangles = np.where(chosen[triangles], target[triangles], triangles)
        kept = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
        used, triangles = np.unique(triangles[kept], return_inverse=True)
        points, triangles = points[used], triangles.reshape(-1, 3)
        rows, error = rows[kept], error[kept]
        if chosen.mean() < _SETTLED:
            break
    return Bodies(points, triangles, bodies.face[rows], bodies.solid[rows])


def _merges(
    points: np.ndarray,
    triangles: np.ndarray,
    label: np.ndarray,
    error: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Propose a near neighbour for each point, and bound the surface's error after that merge.

    The error is infinite where the merge would turn a triangle, or take away a face's corner.
    """
    count = len(points)
    here, ahead, behind = (np.roll(triangles, -k, axis=1).ravel() for k in range(3))
    keys, label = here * count + ahead, np.repeat(label, 3)
    order = np.argsort(keys)
    first, last = (np.searchsorted(keys[order], ahead * count + here, s) for s in ("left", "right"))
    on_outline = (last - first != 1) | (label[order[np.minimum(first, len(keys) - 1)]] != label)
    outlines = np.bincount(here, on_outline, count)

    edge = points[ahead] - points[here]
    length = np.linalg.norm(edge, axis=1)
    score = np.where(on_outline == (outlines[here] > 0), length, np.inf)
    best = np.lexsort([score * random.uniform(1, 3, len(score)), here])
    target = ahead[best[np.searchsorted(here[best], np.arange(count))]]

    step = (points[target] - points)[here]
    normal = np.repeat(_unit(area_vectors(points[triangles])), 3, axis=0)
    off_plane = np.abs(np.sum(normal * step, axis=1))
    off_outline = np.linalg.norm(np.cross(_unit(edge), step), axis=1) * on_outline
    # Each outline runs both ways, so each of its edges starts at this point in one triangle.
    bound = np.repeat(error, 3) + np.maximum(off_plane, off_outline)
    after = _unit(area_vectors(points[np.column_stack([target[here], ahead, behind])]))
    stays = (target[here] != ahead) & (target[here] != behind)
    bound[stays & (np.sum(after * normal, axis=1) < _TURN)] = np.inf
    moved = np.where((outlines == 0) | (outlines == 2), 0, np.inf)
    np.maximum.at(moved, here, bound)
    return target, moved


def _apart(triangles: np.ndarray, free: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Choose many of the `free` points, no two of which share a triangle."""
    chosen, free = np.zeros_like(free), free.copy()
    for _ in range(3):
        ticket = np.where(free, random.permutation(len(free)), -1)[triangles]
        wins = free.copy()
        wins[triangles[ticket < ticket.max(axis=1, keepdims=True)]] = False
        chosen |= wins
        free[triangles[wins[triangles].any(axis=1)]] = False
    return chosen


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
