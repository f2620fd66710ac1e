"""The whole part from the piece between its planes of symmetry."""

import itertools
import logging
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fxto.errors import InputError
from fxto.geometry.faces import Faced
from fxto.geometry.surface import Surface
from fxto.mesh.planes import Plane, nearness

log = logging.getLogger("fxto")

_SAME_ANGLE = 1e-5  # radians


def mirrored(surface: Surface, planes: Sequence[Plane], quietly: bool = False) -> Surface:
    """A 3D surface joined with all of its mirror images, without the faces between them.

    Two planes that face each other repeat the part without end. It is mirrored once across each.
    The images of labelled faces get labels of their own.
    """
    distinct: list[Plane] = []
    for plane in planes:  # the piece lies behind them all, so one normal means one plane
        if all(_wedge(plane, other) < np.pi - _SAME_ANGLE for other in distinct):
            distinct.append(plane)
    facing = []
    for a, b in itertools.combinations(distinct, 2):
        others = [plane for plane in distinct if plane is not a and plane is not b]
        if _wedge(a, b) < _SAME_ANGLE and all(_order(b, other) == 2 for other in others):
            facing.append(b)
    meeting = [plane for plane in distinct if all(plane is not other for other in facing)]
    surface = _kaleidoscope(surface, meeting)
    for plane in facing:
        log.log(
            logging.DEBUG if quietly else logging.WARNING,
            "%s: faces another symmetry plane, so the part repeats without end; it was mirrored "
            "once across each",
            plane.key,
        )
        surface = _kaleidoscope(surface, [plane])
    return surface


def _wedge(a: Plane, b: Plane) -> float:
    """The angle between two planes, on the side of the piece."""
    return np.arctan2(np.linalg.norm(np.cross(a.normal, b.normal)), -a.normal @ b.normal)


def _order(a: Plane, b: Plane) -> float:
    """How often the wedge between two planes goes into 180°."""
    angle = _wedge(a, b)
    if angle < _SAME_ANGLE:
        return np.inf
    if abs(angle - np.pi / round(np.pi / angle)) > _SAME_ANGLE:
        raise InputError(
            f"--mirror: the planes of {a.key} and {b.key} meet at {np.degrees(angle):.6g}°, which "
            "does not divide 180°, so the mirror images would overlap; model a sector such as "
            "90°, 60° or 45°, or leave out --mirror"
        )
    return round(np.pi / angle)


def _kaleidoscope(surface: Surface, planes: Sequence[Plane]) -> Surface:
    """The images under every product of the reflections, with their points on the planes merged."""
    neighbours = _neighbours(planes)
    points, near = surface.points, nearness(surface.points)
    on_plane = np.array([np.abs((points - p.origin) @ p.normal) <= near for p in planes])
    kept = ~on_plane[:, surface.faces].all(axis=2).any(axis=0)
    faces = surface.faces[kept]

    # About a point of the piece, so that no digits are lost far from the origin.
    centre, motions = points[0], {0: np.eye(4)}
    for image, side in np.ndindex(neighbours.shape):
        motion = motions[image] @ _reflection(planes[side], centre)
        motions.setdefault(int(neighbours[image, side]), motion)
    all_points, all_faces = [], []
    for image, motion in motions.items():
        moved = centre + ((points - centre) @ motion[:3, :3].T + motion[:3, 3])
        all_points.append(moved if image else points)
        all_faces.append(
            image * len(points) + (faces if np.linalg.det(motion) > 0 else faces[:, ::-1])
        )

    plane, point = np.nonzero(on_plane)
    here = (np.arange(len(neighbours))[:, None] * len(points) + point).ravel()
    there = (neighbours[:, plane] * len(points) + point).ravel()
    size = len(neighbours) * len(points)
    links = sparse.coo_matrix((np.ones(len(here)), (here, there)), shape=(size, size))
    _, merged = connected_components(links, directed=False)
    corners = np.concatenate(all_faces).ravel()
    _, first, index = np.unique(merged[corners], return_index=True, return_inverse=True)
    whole = Surface(np.concatenate(all_points)[corners[first]], index.reshape(-1, 3))
    if not isinstance(surface, Faced):
        return whole
    label = surface.label[kept] + surface.label.max() * np.arange(len(motions))[:, None]
    return Faced(whole.points, whole.faces, label.ravel())


def _reflection(plane: Plane, centre: np.ndarray) -> np.ndarray:
    """(4, 4), on homogeneous coordinates that count from `centre`."""
    equation = np.append(plane.normal, (centre - plane.origin) @ plane.normal)
    return np.eye(4) - 2 * np.outer(np.append(plane.normal, 0), equation)


def _neighbours(planes: Sequence[Plane]) -> np.ndarray:
    """(images, planes): the image that adjoins each one across each of its sides.

    An image is known by where it takes one point, among mirrors at the exact angles.
    """
    cosines = np.eye(len(planes))
    for i, j in itertools.combinations(range(len(planes)), 2):
        cosines[i, j] = cosines[j, i] = -np.cos(np.pi / _order(planes[i], planes[j]))
    if np.linalg.eigvalsh(cosines).min() < _SAME_ANGLE**2:  # only then is their number infinite
        raise InputError(
            f"--mirror: the planes of {', '.join(plane.key for plane in planes)} repeat the part "
            "without end; leave out --mirror"
        )
    normals = np.linalg.cholesky(cosines)
    # At a distance of 1 from each mirror, so that its images are at least 2 apart.
    spots, table = [np.linalg.solve(normals, np.ones(len(planes)))], []
    for spot in spots:  # grows until no reflection gives a new image
        for normal in normals:
            reflected = spot - 2 * (spot @ normal) * normal
            (same,) = np.nonzero(np.linalg.norm(np.array(spots) - reflected, axis=1) < 1)
            table.append(same[0] if len(same) else len(spots))
            if not len(same):
                spots.append(reflected)
    return np.reshape(table, (-1, len(planes)))
