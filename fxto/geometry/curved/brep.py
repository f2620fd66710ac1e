"""A solid as CAD programs describe it: faces on surfaces, bounded by loops of curves."""

from dataclasses import dataclass

import numpy as np

from fxto.formats.cad.shells import components, rows_by, winding
from fxto.geometry.curved.patches import Patches, bezier_points
from fxto.geometry.curved.quadrics import Quadric, frame_about
from fxto.geometry.faces import Faced, unit
from fxto.geometry.surface import shell_volumes

_EXACT = 1e-6  # of an edge's length: how far it may stray from a line or a circle


@dataclass(frozen=True)
class Spline:
    """A cubic B-spline that starts and ends at its outer control points."""

    controls: np.ndarray  # (n, 3)
    knots: np.ndarray  # (n + 4,)


@dataclass(frozen=True)
class Circle:
    """It runs anticlockwise about its axis."""

    centre: np.ndarray
    axis: np.ndarray
    radius: float


@dataclass(frozen=True)
class Edge:
    start: int  # a point of the solid
    end: int
    curve: Spline | Circle | None  # None if it is straight


@dataclass(frozen=True)
class Extrusion:
    """The surface that an edge's curve sweeps along z."""

    edge: int


@dataclass(frozen=True)
class Face:
    """Seen from outside, the face lies to the left of its loops."""

    surface: Quadric | Extrusion | np.ndarray  # or the control points of a bicubic Bézier patch
    loops: list[list[tuple[int, bool]]]  # each edge, and whether the loop follows its direction
    outward: bool = True  # whether the surface's own normal points out of the solid
    seam: np.ndarray | None = None  # from the axis, to where a round surface is best cut open


@dataclass(frozen=True)
class Brep:
    points: np.ndarray
    edges: list[Edge]
    faces: list[Face]
    bodies: list[list[np.ndarray]]  # the faces of each one's outer shell, and then of its voids


def as_brep(patches: Patches, quadrics: dict[int, Quadric]) -> Brep:
    """Make one face of each patch, but of all that lie together on one plane, cylinder or cone."""
    flat = patches.flat
    on_quadric, count = np.isin(flat.label, list(quadrics)), len(flat.faces)
    face = np.unique(np.where(on_quadric, flat.region, count + np.arange(count)), False, True)[1]
    faced = Faced(flat.points, flat.faces, face)
    edge, forward, edges = _joined_edges(patches, faced)
    across = np.empty(flat.faces.size, np.int64)
    across[flat.sides] = flat.sides[:, ::-1]
    tensors, members, faces = patches.as_tensors(np.arange(count)), rows_by(face), []
    for rows in members:
        loops = []
        for sides in _loops(rows, face, across):
            own = flat.edge_of.ravel()[sides]
            follows = (flat.sides[own, 0] == sides) == forward[own]
            starts = np.flatnonzero(edge[own] != np.roll(edge[own], 1))
            loops.append(
                [(int(edge[own[i]]), bool(follows[i])) for i in (starts if len(starts) else [0])]
            )
        if quadric := quadrics.get(flat.label[rows[0]]):
            corners = flat.points[flat.faces[rows]]
            facing = np.sum(quadric.gaps(corners.mean(axis=1))[1] * flat.normals[rows])
            faces.append(Face(quadric, loops, bool(facing > 0), _seam(quadric, corners)))
        else:
            faces.append(Face(tensors[rows[0]], loops))
    bodies = [[np.unique(face[shell]) for shell in body] for body in _bodies(flat)]
    return Brep(patches.nodes, edges, faces, bodies)


def _joined_edges(patches: Patches, faced: Faced) -> tuple[np.ndarray, np.ndarray, list[Edge]]:
    """Join the creases from one corner to the next.

    For each edge of the triangles, give the joined one and whether it has the same direction.
    """
    creases = np.flatnonzero(faced.is_crease)
    forward = np.diff(faced.label[faced.sides // 3], axis=1)[:, 0] > 0
    nodes = np.where(forward[:, None], patches.edge_nodes, patches.edge_nodes[:, ::-1])[creases]
    leaving = np.full(len(faced.points), -1)
    leaving[nodes[:, 0]] = np.arange(len(creases))
    following = np.where(faced.creases_at[nodes[:, -1]] == 2, leaving[nodes[:, -1]], -1)
    linked = np.flatnonzero(following >= 0)
    chain = components(np.array([linked, following[linked]]), len(creases))
    controls, edges = bezier_points(patches.nodes[nodes]), []
    for rows in rows_by(chain):
        order = [rows[faced.creases_at[nodes[rows, 0]].argmax()]]
        while len(order) < len(rows):
            order.append(following[order[-1]])
        points = patches.nodes[np.append(nodes[order, :3], nodes[order[-1], 3])]
        curve = _curve(points, controls[order], faced.lengths[creases[order]])
        edges.append(Edge(int(nodes[order[0], 0]), int(nodes[order[-1], 3]), curve))
    edge = np.full(len(forward), -1)
    edge[creases] = chain
    return edge, forward, edges


def _curve(points: np.ndarray, controls: np.ndarray, lengths: np.ndarray) -> Spline | Circle | None:
    """Find the simplest curve through points, which cubic segments join."""
    arms, near = points - points.mean(axis=0), _EXACT * lengths.sum()
    frame = np.linalg.svd(arms, full_matrices=False)[2]
    local = arms @ frame.T
    if np.abs(local[:, 1:]).max() < near:
        return None
    terms = np.column_stack([2 * local[:, :2], np.ones(len(arms))])
    centre = np.linalg.lstsq(terms, np.sum(local**2, axis=1))[0][:2] @ frame[:2]
    radii = np.linalg.norm(arms - centre, axis=1)
    if max(np.ptp(radii), np.ptp(local[:, 2])) < near / 100 and len(lengths) > 1:
        axis = unit(np.cross(arms[:-1] - centre, arms[1:] - centre).sum(axis=0))
        return Circle(points.mean(axis=0) + centre, axis, float(f"{radii.mean():.9g}"))
    breaks = np.append(0, np.cumsum(lengths)) / lengths.sum()
    knots = np.concatenate([[0], breaks.repeat(3), breaks[-1:]])
    return Spline(np.vstack([controls[:, :3].reshape(-1, 3), controls[-1, 3]]), knots)


def _loops(rows: np.ndarray, face: np.ndarray, across: np.ndarray) -> list[np.ndarray]:
    """Walk round the triangles of one face. `across` has the other side of each side's edge."""
    sides = (3 * rows[:, None] + range(3)).ravel()
    left, loops = dict.fromkeys(sides[face[across[sides] // 3] != face[rows[0]]].tolist()), []
    while left:
        loop, side = [], next(iter(left))
        while side in left:
            loop.append(side)
            del left[side]
            side += (side + 1) % 3 - side % 3
            while face[across[side] // 3] == face[rows[0]]:
                side = across[side] + (across[side] + 1) % 3 - across[side] % 3
        loops.append(np.array(loop))
    return loops


def _seam(quadric: Quadric, corners: np.ndarray) -> np.ndarray:
    """Choose the middle of the widest angle about the axis that has no corner in it."""
    frame = frame_about(quadric.axis)[:2]
    x, y = frame @ (corners.reshape(-1, 3) - quadric.origin).T
    angles = np.sort(np.arctan2(y, x))
    widths = np.diff(angles, append=angles[0] + 2 * np.pi)
    angle = (angles + widths / 2)[widths.argmax()] if quadric.radius else 0.0
    return np.array([np.cos(angle), np.sin(angle)]) @ frame


def _bodies(flat: Faced) -> list[list[np.ndarray]]:
    """Group the shells' triangles: each void goes with the smallest body that winds round it."""
    shell, volumes = shell_volumes(flat)
    members = {int(shell[rows[0]]): rows for rows in rows_by(shell)}
    bodies = {k: [members[k]] for k in sorted(members, key=volumes.item) if volumes[k] > 0}
    for void in (rows for k, rows in members.items() if volumes[k] <= 0):
        point = flat.points[flat.faces[void[0], 0]]
        around = (
            it for it in bodies.values() if winding(flat.points[flat.faces[it[0]]] - point) > 0.5
        )
        next(around).append(void)
    return list(bodies.values())
