"""A 2D part's outline as lines, arcs and splines, and the solid that it sweeps along z."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, make_lsq_spline

from fxto.formats.cad.shells import winding
from fxto.geometry.curved.brep import Brep, Circle, Edge, Extrusion, Face, Spline
from fxto.geometry.curved.quadrics import Quadric, onto_quadrics
from fxto.geometry.faces import Faced, unit
from fxto.runtime.polygons import area_vectors

# In cells:
_TINY = 0.03  # a shorter stretch of one face is given to the one before it
_SPAN = 0.3  # between a spline's knots, at first
_AIM = 0.002  # the gap at which they are halved no more
_HALVINGS, _SAMPLES = 3, 8  # the latter in each span
_MOST_SPANS = 24  # of one spline
_UP = np.eye(3)[2]


@dataclass(frozen=True)
class Side:
    """The outline from one corner to the next, in the plane z = 0. The solid is on its left."""

    start: np.ndarray
    end: np.ndarray
    curve: Spline | Circle | None  # None if it is straight
    label: int
    gap: float = 0.0  # the widest, to the outline that it was fitted to

    def at(self, shares: np.ndarray) -> np.ndarray:
        """(n, 3): the points at parameters from 0 to 1, which are about evenly spaced."""
        match self.curve:
            case Spline(controls, knots):
                return BSpline(knots, controls, 3)(shares)
            case Circle(centre, axis, _):
                arm, last = self.start - centre, self.end - centre
                turn = np.arctan2(np.cross(arm, last) @ axis, arm @ last) % (2 * np.pi)
                angles = shares[:, None] * (2 * np.pi if (arm == last).all() else turn)
                return centre + np.cos(angles) * arm + np.sin(angles) * np.cross(axis, arm)
        return self.start + shares[:, None] * (self.end - self.start)


type Body = list[list[Side]]
"""Its outer loop, and then those of its holes."""


def fit_outline(prism: Faced, quadrics: dict[int, Quadric], cell: float) -> list[Body]:
    """Follow the upright faces of an extruded part."""
    low = (prism.points[:, 2] == 0)[prism.faces]
    upright = np.flatnonzero(low.sum(axis=1) == 2)
    ends = np.take_along_axis(
        prism.faces[upright], (low[upright].argmin(axis=1)[:, None] + [1, 2]) % 3, 1
    )
    rings = _rings(ends)
    polygons = [prism.points[ends[ring], :2] for ring in rings]
    areas = np.array([np.sum(area_vectors(it) * it[:, 0]) for it in polygons])
    loops = [
        _loop(prism.points[ends[it, 0]], prism.label[upright[it]], quadrics, cell) for it in rings
    ]
    bodies = {k: [loops[k]] for k in np.argsort(areas) if areas[k] > 0}
    for hole in np.flatnonzero(areas <= 0):
        point = polygons[hole][0].mean(axis=0)
        next(bodies[k] for k in bodies if winding(polygons[k] - point) > 0.5).append(loops[hole])
    return list(bodies.values())


def swept(bodies: list[Body], thickness: float) -> Brep:
    """Extrude an outline from z = 0."""
    points: list[np.ndarray] = []
    edges: list[Edge] = []
    faces: list[Face] = []
    shells, lift = [], thickness * _UP
    for body in bodies:
        first, bottom, top = len(faces), [], []
        for loop in body:
            # Each side brings its start and the point above that, and three edges.
            numbers = len(points) // 2 + np.arange(len(loop))
            for side, n, m in zip(
                loop, numbers.tolist(), np.roll(numbers, -1).tolist(), strict=True
            ):
                points += [side.start, side.start + lift]
                edges += [
                    Edge(2 * n, 2 * m, side.curve),
                    Edge(2 * n + 1, 2 * m + 1, _shifted(side.curve, lift)),
                    Edge(2 * n, 2 * n + 1, None),
                ]
                around = [(3 * n, True), (3 * m + 2, True), (3 * n + 1, False), (3 * n + 2, False)]
                faces.append(_upright(side, 3 * n, around))
            bottom.append([(3 * n, False) for n in numbers[::-1].tolist()])
            top.append([(3 * n + 1, True) for n in numbers.tolist()])
        faces += [Face(Quadric(0 * lift, -_UP), bottom), Face(Quadric(lift, _UP), top)]
        shells.append([np.arange(first, len(faces))])
    return Brep(np.array(points), edges, faces, shells)


def _upright(side: Side, edge: int, loop: list[tuple[int, bool]]) -> Face:
    match side.curve:
        case Spline():
            return Face(Extrusion(edge), [loop])
        case Circle(centre, axis, radius):
            return Face(Quadric(centre, _UP, radius), [loop], axis[2] > 0, side.start - centre)
    return Face(Quadric(side.start, unit(np.cross(side.end - side.start, _UP))), [loop])


def _shifted(curve: Spline | Circle | None, step: np.ndarray) -> Spline | Circle | None:
    if isinstance(curve, Spline):
        return replace(curve, controls=curve.controls + step)
    return curve and replace(curve, centre=curve.centre + step)


def _rings(ends: np.ndarray) -> list[np.ndarray]:
    """Order directed segments into closed rings."""
    leaving: dict[int, list[int]] = {}
    for row, start in enumerate(ends[:, 0].tolist()):
        leaving.setdefault(start, []).append(row)
    rings = []
    for first, rows in leaving.items():
        while rows:
            ring = [rows.pop()]
            while ends[ring[-1], 1] != first:
                ring.append(leaving[ends[ring[-1], 1]].pop())
            rings.append(np.array(ring))
    return rings


def _loop(
    points: np.ndarray, label: np.ndarray, quadrics: dict[int, Quadric], cell: float
) -> list[Side]:
    """Fit a closed polygon, whose sides have labels."""
    lengths, label = np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1), label.copy()
    for rows in _runs(label):
        if lengths[rows].sum() < _TINY * cell:
            label[rows] = label[rows[0] - 1]
    runs = _runs(label)
    starts, labels = np.array([rows[0] for rows in runs]), label[[rows[0] for rows in runs]]
    on, walls = np.tile(np.arange(len(runs)), 2), np.append(labels, np.roll(labels, 1))
    corners, sides = onto_quadrics(points[starts], on, walls, quadrics) * [1, 1, 0], []
    for rows, start, end in zip(runs, corners, np.roll(corners, -1, axis=0), strict=True):
        own, quadric = np.vstack([start, points[rows[1:]], end]), quadrics.get(label[rows[0]])
        side = Side(start, end, None, int(label[rows[0]]))
        if quadric is None:
            sides += _in_pieces(_spline(side, own, cell, closed=len(runs) == 1))
            continue
        if quadric.radius:
            centre = quadric.origin * [1, 1, 0]
            turn = np.cross(own[:-1] - centre, own[1:] - centre).sum(axis=0)
            side = replace(side, curve=Circle(centre, np.sign(turn[2]) * _UP, quadric.radius))
        sides.append(side)
    return sides


def _runs(label: np.ndarray) -> list[np.ndarray]:
    """Split a ring where its labels change."""
    starts = np.flatnonzero(label != np.roll(label, 1))
    if not len(starts):
        return [np.arange(len(label))]
    return np.split(np.roll(np.arange(len(label)), -starts[0]), starts[1:] - starts[0])


def _spline(side: Side, points: np.ndarray, cell: float, closed: bool) -> Side:
    """Fit a polygon by least squares, with knots that are halved where it strays."""
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    spans = max(round(along[-1] / (_SPAN * cell)), 6 if closed else 1)
    breaks = np.linspace(0, 1, spans + 1)
    for _ in range(_HALVINGS + 1):
        shares = _samples(breaks)
        samples = np.column_stack([np.interp(shares * along[-1], along, x) for x in points.T])
        wanted = samples
        if closed:  # in the middle of three rounds, the fit closes smoothly
            rounds = [np.concatenate([it[:-1] - 1, it[:-1], it + 1]) for it in (shares, breaks)]
            thrice = np.vstack([samples[:-1], samples[:-1], samples])
            wanted = make_lsq_spline(rounds[0], thrice, np.pad(rounds[1], 3, "edge"))(shares)
        weights = np.where((shares > 0) & (shares < 1), 1, 1e3)
        spline = make_lsq_spline(shares, wanted, np.pad(breaks, 3, "edge"), w=weights)
        gaps = np.linalg.norm(spline(shares) - samples, axis=1)
        astray = gaps[:-1].reshape(-1, _SAMPLES).max(axis=1) > _AIM * cell
        if not astray.any():
            break
        breaks = np.union1d(breaks, (breaks[:-1] + breaks[1:])[astray] / 2)
    ends = [spline.c[0]] * 2 if closed else [side.start, side.end]
    controls = np.vstack([ends[0], spline.c[1:-1], ends[1]])
    return Side(ends[0], ends[1], Spline(controls, spline.t), side.label, float(gaps.max()))


def _in_pieces(side: Side) -> list[Side]:
    """Cut a long spline at some of its knots. CAD kernels integrate badly over very many."""
    assert isinstance(side.curve, Spline)
    breaks = side.curve.knots[3:-3]
    stops = (
        np.linspace(0, len(breaks) - 1, -(-(len(breaks) - 1) // _MOST_SPANS) + 1)
        .round()
        .astype(int)
    )
    corners, pieces = [side.start, *side.at(breaks[stops[1:-1]]), side.end], []
    for k, (first, last) in enumerate(pairwise(stops)):
        own = breaks[first : last + 1]
        shares, knots = _samples(own), np.pad(own, 3, "edge")
        controls = make_lsq_spline(shares, side.at(shares), knots).c
        controls[[0, -1]] = corners[k : k + 2]
        curve = Spline(controls, (knots - own[0]) / (own[-1] - own[0]))
        pieces.append(replace(side, start=corners[k], end=corners[k + 1], curve=curve))
    return pieces


def _samples(breaks: np.ndarray) -> np.ndarray:
    steps = np.arange(_SAMPLES * (len(breaks) - 1) + 1) / _SAMPLES
    return np.interp(steps, range(len(breaks)), breaks)
