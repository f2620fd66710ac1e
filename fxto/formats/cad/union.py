"""Unite bodies that cross or touch, so that their surface has solid on one side only."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from manifold3d import Manifold, Mesh64, OpType

from fxto.errors import InputError
from fxto.formats.cad.ledges import without_ledges
from fxto.formats.cad.shells import enclosed_volume, pieces_of, rows_by
from fxto.formats.refusals import note, place
from fxto.runtime.polygons import area_vectors

# What six printed digits leave between two faces that touch, over the largest coordinate; but at
# most the second share of the extent.
_ROUNDING = 5e-6, 1e-4
_HIDDEN = 1e-9  # a smaller share of the area is lost to arithmetic, not to another body
_STRIP = 50.0  # in roundings: bodies that meet on a narrower strip share only an edge


@dataclass(frozen=True)
class Bodies:
    """Closed surfaces that face out of their solids."""

    points: np.ndarray  # (points, 3)
    triangles: np.ndarray  # (triangles, 3)
    face: np.ndarray  # (triangles,)
    solid: np.ndarray  # (triangles,)

    def only(self, solids: np.ndarray) -> "Bodies":
        """Keep some of the solids."""
        kept = np.isin(self.solid, solids)
        return Bodies(self.points, self.triangles[kept], self.face[kept], self.solid[kept])

    def apart(self) -> "Bodies":
        """Give each solid its own points."""
        count = len(self.points)
        used, own = np.unique(self.triangles + count * self.solid[:, None], return_inverse=True)
        return Bodies(self.points[used % count], own.reshape(-1, 3), self.face, self.solid)

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The first fields of an `Envelope`, with no solid ahead of any triangle."""
        return self.points, self.triangles, self.face, self.solid, np.full(len(self.face), -1)

    @property
    def volume(self) -> float:
        """The sum over the solids, in which an overlap counts twice."""
        return float(cone_volumes(self.points[self.triangles] - self.points[0]).sum())


def joined(bodies: Bodies, area: float | None = None) -> tuple[Bodies, Bodies] | None:
    """Unite a file's bodies, and say so if they overlap. `area` and None are as for `unite`.

    Returns the union's surface, and the bodies with their overlaps shared out.
    """
    if (surface := unite(bodies, area)) is None:
        return None
    overlap = bodies.volume - surface.volume  # negative where cavities overlap
    whole = np.linalg.norm(area_vectors(surface.points[surface.triangles]), axis=1).sum()
    if abs(overlap) <= rounding_of(surface.points) * whole:
        return surface, bodies
    if overlap > 0:
        note(
            f"has bodies that overlap, by a volume of {overlap:.4g}. They were united, and in the "
            "groups the smaller body has the space that two share"
        )
    return surface, _without_overlaps(bodies)


def unite(bodies: Bodies, area: float | None = None) -> Bodies | None:
    """Find the surface of the union, on which each triangle keeps its face and its solid.

    Returns None if nothing touches, that is, if it has the bodies' whole `area`.
    """
    names, label = np.unique([bodies.face, bodies.solid], axis=1, return_inverse=True)
    label, count = label.ravel(), names.shape[1]
    points, triangles, *_ = bodies.apart().arrays()
    if not pieces_of(triangles).any():
        return None
    gap, areas = rounding_of(points), _areas(points, triangles, label, count)

    def union(pushed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        moved = pushed_out(points, triangles, gap * pushed[label]) if pushed.any() else points
        solids = [_solid(moved, triangles[r], label[r]) for r in rows_by(bodies.solid)]
        found = _arrays(Manifold.batch_boolean(solids, OpType.Add))
        return *found, _areas(moved, triangles, label, count) - _areas(*found, count)

    # Faces that rounding has left a hair apart are hidden only once they are pushed outward.
    *surface, hidden = union(np.zeros(count))
    spans = [np.ptp(points[triangles[rows]], axis=(0, 1)).max() for rows in rows_by(label)]
    if (near := union(np.ones(count))[-1] - hidden > _STRIP * gap * np.array(spans)).any():
        *surface, hidden = union(near)
    if hidden.sum() - (areas.sum() - (area or areas.sum())) <= _HIDDEN * areas.sum():
        return None
    points, triangles, label = _cleaned(surface[0], surface[1], surface[2], gap)
    united = Bodies(points, triangles, *names[:, label])
    # Removing the ledges also flattens whatever else is as thin as they are.
    if not len(triangles) or not united.volume > enclosed_volume(surface[0][surface[1]]) / 2 > 0:
        raise InputError("has bodies that are too thin to be united; unite them before the export")
    return united


def _without_overlaps(bodies: Bodies) -> Bodies:
    """Give the space that bodies share to the smallest of them. Each still has its own surface."""
    bodies = bodies.apart()
    members = rows_by(bodies.solid)
    solids = [_solid(bodies.points, bodies.triangles[r], bodies.face[r]) for r in members]
    boxes = np.reshape([solid.bounding_box() for solid in solids], (-1, 2, 3))
    rank = np.argsort(np.argsort([-solid.volume() for solid in solids], kind="stable"))
    gap, parts, count = rounding_of(bodies.points), [], 0
    pushed = pushed_out(bodies.points, bodies.triangles, np.full(len(bodies.face), gap))
    swollen = [_solid(pushed, bodies.triangles[r], bodies.face[r]) for r in members]
    for n, rows in enumerate(members):
        meets = ((boxes[:, 0] < boxes[n, 1] - gap) & (boxes[:, 1] > boxes[n, 0] + gap)).all(axis=1)
        smaller = np.flatnonzero(meets & (rank > rank[n]))
        rest, skinned = (
            Manifold.batch_boolean([solids[n], *(tools[k] for k in smaller)], OpType.Subtract)
            for tools in (solids, swollen)
        )
        span = np.ptp(boxes[n], axis=0).max()
        if rest.surface_area() - skinned.surface_area() > _STRIP * gap * span:
            rest = skinned  # rounding had left a skin over a flush face
        if rest.volume() > gap * rest.surface_area():
            points, triangles, face = _cleaned(*_arrays(rest), gap)
            parts.append(
                (points, triangles + count, face, np.full(len(face), bodies.solid[rows[0]]))
            )
            count += len(points)
    if not count:
        return bodies
    return Bodies(*map(np.concatenate, zip(*parts, strict=True)))


def rounding_of(points: np.ndarray) -> float:
    """The distance within which two faces of a file count as touching."""
    return min(_ROUNDING[0] * np.abs(points).max(), _ROUNDING[1] * np.ptp(points, axis=0).max())


def cone_volumes(corners: np.ndarray) -> np.ndarray:
    """The signed volume between each triangle and the origin."""
    return np.sum(area_vectors(corners) * corners[:, 0], axis=1) / 3


def as_manifold(points: np.ndarray, triangles: np.ndarray, label: np.ndarray) -> Manifold:
    """Hand a closed surface to manifold3d, which carries the labels through its operations."""
    used, own = np.unique(triangles, return_inverse=True)
    numbers = own.reshape(-1, 3).astype(np.uint64)
    solid = Manifold()
    with suppress(Exception):  # manifold3d 4 raises its own error, where 3 returns an empty solid
        solid = Manifold(Mesh64(points[used], numbers, face_id=label.astype(np.uint64)))
    if solid.is_empty():
        raise InputError(
            f"has a body at {place(points[used[0]])} that cannot be united with the others; "
            "unite the bodies before the export"
        )
    return solid


def _solid(points: np.ndarray, triangles: np.ndarray, label: np.ndarray) -> Manifold:
    """Build one solid. Its cavities are subtracted, since they may cross each other."""
    shell = pieces_of(triangles)
    volumes = np.bincount(shell, cone_volumes(points[triangles] - points[triangles[0, 0]]))
    if np.count_nonzero(volumes > 0) != 1:
        return as_manifold(points, triangles, label)
    members = rows_by(shell)
    shells = [
        as_manifold(
            points, triangles[members[n], :: 1 if volumes[n] > 0 else -1], label[members[n]]
        )
        for n in np.argsort(-volumes, kind="stable")
    ]
    return Manifold.batch_boolean(shells, OpType.Subtract)


def _arrays(solid: Manifold) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mesh = solid.to_mesh64()
    triangles, label = np.array(mesh.tri_verts, np.int64), np.array(mesh.face_id, np.int64)
    return np.array(mesh.vert_properties), triangles, label


def _areas(points: np.ndarray, triangles: np.ndarray, label: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(label, np.linalg.norm(area_vectors(points[triangles]), axis=1), count)


def pushed_out(points: np.ndarray, triangles: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Move the points so that each triangle goes outward by about its `distance`."""
    corners = points[triangles]
    normal = area_vectors(corners)
    twice = 2 * np.linalg.norm(normal, axis=1, keepdims=True)
    normal *= 2 / np.where(twice > 0, twice, 1)
    ahead, behind = (np.roll(corners, k, axis=1) - corners for k in (-1, 1))
    weighted = np.arctan2(twice, np.sum(ahead * behind, axis=2))[..., None] * normal[:, None]
    matrix, wanted = np.zeros((len(points), 3, 3)), np.zeros((len(points), 3))
    np.add.at(matrix, triangles, weighted[..., None] * normal[:, None, None])
    np.add.at(wanted, triangles, weighted * distance[:, None, None])
    return points + np.linalg.solve(matrix + 1e-3 * np.eye(3), wanted[..., None])[..., 0]


def _cleaned(
    points: np.ndarray, triangles: np.ndarray, label: np.ndarray, gap: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    points, triangles, origin = without_ledges(points, triangles, 3 * gap)
    return points, triangles, label[origin]
