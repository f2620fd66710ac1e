"""The planes, cylinders and cones of an envelope, recovered from the corners of its triangles."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from fxto.formats.cad.shells import rows_by
from fxto.geometry.faces import Faced, unit

_FIT = 1e-5  # of a face's extent: how far its corners may lie off, as single precision has them
_DIGITS = 9  # that are kept of a radius or a direction; the rest is rounding
_LEAST_CORNERS = 8  # fewer could fit by chance
_BLUNT = 0.02  # of its greatest radius, which a cone must keep; a tip is no surface


@dataclass(frozen=True)
class Quadric:
    """A plane, or a cylinder or cone, which widens along its axis."""

    origin: np.ndarray
    axis: np.ndarray  # of a plane, its normal
    radius: float | None = None  # at the origin; None for a plane
    half_angle: float = 0.0

    def gaps(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the signed distance of points, and its gradient."""
        height = (points - self.origin) @ self.axis
        if self.radius is None:
            return height, np.broadcast_to(self.axis, points.shape)
        arms = points - self.origin - height[:, None] * self.axis
        cos, sin = np.cos(self.half_angle), np.sin(self.half_angle)
        gaps = cos * (np.linalg.norm(arms, axis=1) - self.radius) - sin * height
        return gaps, cos * unit(arms) - sin * self.axis


def quadrics_of(walls: Faced) -> dict[int, Quadric]:
    """Fit each wall, by its label. One of another kind is left out."""
    found = {int(walls.label[rows[0]]): _fitted(walls, rows) for rows in rows_by(walls.label)}
    return {label: quadric for label, quadric in found.items() if quadric}


def onto_quadrics(
    points: np.ndarray, on: np.ndarray, label: np.ndarray, quadrics: dict[int, Quadric]
) -> np.ndarray:
    """Move points the shortest way onto all of theirs: point `on[i]` lies on the wall `label[i]`.

    Walls that are tangent do not say where along them a point is, so it does not slide.
    """
    points, members = points.copy(), {}
    for rows in rows_by(label):
        if label[rows[0]] in quadrics:
            members[label[rows[0]]] = np.unique(on[rows])
    rows = np.unique(np.concatenate([on[:0], *members.values()]))
    for _ in range(2):
        matrix, pull = np.zeros((len(points), 3, 3)), np.zeros((len(points), 3))
        for k, own in members.items():
            gaps, normals = quadrics[k].gaps(points[own])
            matrix[own] += normals[:, :, None] * normals[:, None]
            pull[own] -= gaps[:, None] * normals
        inverse = np.linalg.pinv(matrix[rows], 1e-3, hermitian=True)
        points[rows] += np.einsum("nij,nj->ni", inverse, pull[rows])
    return points


def frame_about(axis: np.ndarray) -> np.ndarray:
    """(3, 3): two unit vectors across a unit axis, and the axis, as right-handed rows."""
    first = unit(np.cross(np.eye(3)[np.abs(axis).argmin()], axis))
    return np.array([first, np.cross(axis, first), axis])


def _fitted(walls: Faced, rows: np.ndarray) -> Quadric | None:
    points, normals = walls.points[np.unique(walls.faces[rows])], walls.normals[rows]
    centre, extent = points.mean(axis=0), np.ptp(points, axis=0).max()
    points = (points - centre) / extent
    flat = unit(normals.sum(axis=0)).round(_DIGITS + 3)
    if flat.any() and np.abs(points @ flat).max() < _FIT:
        return Quadric(centre, unit(flat))
    if len(points) < _LEAST_CORNERS:
        return None
    weights = np.linalg.norm(normals, axis=1)
    for tapers in (False, True):
        spread = unit(normals) - tapers * np.average(unit(normals), 0, weights)
        frame = frame_about(np.linalg.eigh(spread.T * weights @ spread)[1][:, 0])
        found = _revolved(points, frame, tapers)
        assert found.radius is not None
        radii = found.radius + np.tan(found.half_angle) * (points - found.origin) @ found.axis
        if np.abs(found.gaps(points)[0]).max() < _FIT and radii.min() > _BLUNT * radii.max():
            radius = float(f"{extent * found.radius:.{_DIGITS}g}")
            axis = unit(found.axis.round(_DIGITS)) * (-1 if found.half_angle < 0 else 1)
            return Quadric(centre + extent * found.origin, axis, radius, abs(found.half_angle))
    return None


def _revolved(points: np.ndarray, frame: np.ndarray, tapers: bool) -> Quadric:
    """Find the nearest cylinder or cone whose axis is about the last row of `frame`."""
    x, y, z = frame @ points.T
    terms = np.column_stack([2 * x, 2 * y, np.ones(len(x)), tapers * z, tapers * z**2])
    centre = np.linalg.lstsq(terms, x**2 + y**2, rcond=1e-6)[0][:2]
    radii = np.hypot(x - centre[0], y - centre[1])
    radius, slope = np.linalg.lstsq(terms[:, 2:4], radii)[0]

    def quadric(p: np.ndarray) -> Quadric:
        axis = unit(np.append(p[2:4], 1) @ frame)
        return Quadric(p[:2] @ frame[:2], axis, float(p[4]), float(p[5]) if tapers else 0.0)

    start = np.array([*centre, 0, 0, radius, np.arctan(slope)])[: 5 + tapers]
    limits = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "max_nfev": 200}
    return quadric(
        least_squares(lambda p: quadric(p).gaps(points)[0], start, method="lm", **limits).x
    )
