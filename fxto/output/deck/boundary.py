"""The curved boundary of a deck's mesh: fine where it is asked to be, and cut along regions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fxto.geometry.curved.outline import Body, Side
from fxto.geometry.curved.patches import Patches
from fxto.geometry.faces import FREE, Faced
from fxto.geometry.remeshing.edits import split

type Field = Callable[[np.ndarray], np.ndarray]
"""Gives a number at each of some points (n, dim)."""

_LONG = 1.3  # of the wanted size
_SNAP = 0.3  # of an edge: a corner this near a cut is moved onto it
_ON_CUT, _NEEDLE = 1e-6, 0.02  # of an edge: no edge is split nearer to its end than the latter
_PER_EDGE = 20  # samples of a curve, from which its edges are placed
_MOST_TURN = 0.2  # radians, along an edge of an outline


@dataclass(frozen=True)
class Cut:
    """A bound of a region, which the mesh should follow."""

    side: Field  # changes its sign there
    distance: Field  # from the region


@dataclass(frozen=True)
class Boundary:
    """Quadratic triangles or segments, with the solid behind them."""

    points: np.ndarray  # (points, dim)
    faces: np.ndarray  # (faces, dim) corners
    middles: np.ndarray  # (faces, edges, dim); edge k runs from corner k to the next
    label: np.ndarray  # (faces,)
    loop: np.ndarray  # (faces,); these two only in 2D, where holes come after their outer loop
    body: np.ndarray


def on_patches(patches: Patches, size: Field, cuts: Sequence[Cut]) -> Boundary:
    flat = patches.flat
    while len(edges := _to_halve(flat, size)):
        flat = split(flat, edges, flat.points[flat.edges[edges]].mean(axis=1))
    fixed = np.zeros(len(flat.points), dtype=bool)
    for cut in cuts:
        flat, fixed = _cut(patches, flat, cut, fixed)
    label = flat.label[flat.sides[:, 0] // 3]
    middles = patches.over(flat.points[flat.edges].mean(axis=1), label)[flat.edge_of]
    none = np.zeros(0, np.int64)
    return Boundary(patches.lifted(flat).points, flat.faces, middles, flat.label, none, none)


def _to_halve(flat: Faced, size: Field) -> np.ndarray:
    """Choose the long edges, and the longest of each triangle with one, which keeps its angles."""
    chosen = flat.lengths > _LONG * size(flat.points[flat.edges].mean(axis=1))
    longest = np.take_along_axis(
        flat.edge_of, flat.lengths[flat.edge_of].argmax(axis=1)[:, None], 1
    )
    while not chosen[needed := longest[chosen[flat.edge_of].any(axis=1)]].all():
        chosen[needed] = True
    return np.flatnonzero(chosen)


def _cut(patches: Patches, flat: Faced, cut: Cut, fixed: np.ndarray) -> tuple[Faced, np.ndarray]:
    """Bring edges onto a cut. The mask `fixed` has the points that lie on earlier ones."""
    edges, share, places, on_cut = _crossed(patches, flat, cut)
    nearer, way = flat.edges[edges, 1 * (share > 0.5)], np.minimum(share, 1 - share)
    slides = flat.creases_at[nearer] == 2 * flat.is_crease[edges]
    rows = np.flatnonzero((way < _SNAP) & slides & ~fixed[nearer])
    ending = on_cut | np.isin(range(len(on_cut)), nearer[rows])
    rows = rows[~np.isin(nearer[rows], flat.faces[ending[flat.faces].all(axis=1)])]  # or it is flat
    rows, points = rows[np.argsort(-way[rows])], flat.points.copy()
    points[nearer[rows]], on_cut[nearer[rows]] = places[rows], True
    flat = Faced(points, flat.faces, flat.label)
    edges, share, places, _ = _crossed(patches, flat, cut)
    wanted = (np.minimum(share, 1 - share) > _NEEDLE) & ~on_cut[flat.edges[edges]].any(axis=1)
    fixed = np.append(fixed | on_cut, np.ones(wanted.sum(), dtype=bool))
    return split(flat, edges[wanted], places[wanted]), fixed


def _crossed(patches: Patches, flat: Faced, cut: Cut) -> tuple[np.ndarray, ...]:
    """Find the edges in walls that a cut crosses, the shares and places, and the points on it."""
    points, on_wall = patches.lifted(flat).points, flat.label[flat.sides // 3].max(axis=1) != FREE
    values, on_cut = cut.side(points)[flat.edges], np.zeros(len(points), dtype=bool)
    near = on_wall & (cut.distance(points)[flat.edges].min(axis=1) < flat.lengths)
    touches = np.abs(values) <= _ON_CUT * flat.lengths[:, None]
    edges = np.flatnonzero(near & (values.prod(axis=1) < 0) & ~touches.any(axis=1))
    # A cut that is the wall itself fixes no point.
    leaves = near & (touches.sum(axis=1) == 1) & ~flat.is_crease
    on_cut[flat.edges[touches & leaves[:, None]]] = True
    share = values[edges, 0] / (values[edges, 0] - values[edges, 1])
    start, end = flat.points[flat.edges[edges].T]
    return edges, share, start + share[:, None] * (end - start), on_cut


def on_outline(bodies: list[Body], size: Field, cuts: Sequence[Cut]) -> Boundary:
    points: list[np.ndarray] = []
    middles, faces, tags = [], [], []
    loops = [(loop, k) for k, body in enumerate(bodies) for loop in body]
    for number, (loop, body) in enumerate(loops):
        first = sum(map(len, points))
        for side in loop:
            shares = _divided(side, size, () if side.label == FREE else cuts)
            points.append(side.at(shares[:-1])[:, :2])
            middles.append(side.at((shares[:-1] + shares[1:]) / 2)[:, None, :2])
            tags.append(np.tile([side.label, number, body], (len(shares) - 1, 1)))
        ring = np.arange(first, sum(map(len, points)))
        faces.append(np.column_stack([ring, np.roll(ring, -1)]))
    return Boundary(np.vstack(points), np.vstack(faces), np.vstack(middles), *np.vstack(tags).T)


def _divided(side: Side, size: Field, cuts: Sequence[Cut]) -> np.ndarray:
    """Choose the parameters, from 0 to 1, of the corners on a curve."""
    rough = side.at(np.linspace(0, 1, 200))[:, :2]
    length = np.linalg.norm(np.diff(rough, axis=0), axis=1).sum()
    shares = np.linspace(0, 1, _PER_EDGE * (int(length / size(rough).min()) + 1))
    points = side.at(shares)[:, :2]
    steps, sizes = np.diff(points, axis=0) @ [1, 1j], size(points)
    turns = np.append(0, np.abs(np.angle(steps[1:] / steps[:-1])))
    counts = np.append(0, np.cumsum(np.maximum(np.abs(steps) / sizes[1:], turns / _MOST_TURN)))
    stops = [0.0, counts[-1]]
    for cut in cuts:
        values, near = cut.side(points), cut.distance(points) < sizes
        for i in np.flatnonzero(near[1:] & ((values[1:] > 0) != (values[:-1] > 0))):
            stop = counts[i] + (counts[i + 1] - counts[i]) * values[i] / (values[i] - values[i + 1])
            if (
                np.ptp(values[i : i + 2]) > _ON_CUT * abs(steps[i])
                and np.abs(stop - stops).min() > _NEEDLE
            ):
                stops.append(stop)
    pairs = zip(sorted(stops), sorted(stops)[1:], strict=False)
    chosen = np.concatenate([np.linspace(a, b, int(b - a) + 2)[:-1] for a, b in pairs])
    return np.interp(np.append(chosen, counts[-1]), counts, shares)
