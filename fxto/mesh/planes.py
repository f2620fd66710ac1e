"""The planes of symmetry that supports stand for, where the mesh is only a piece of the part."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fxto.mesh.distance import in_3d
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import select_boundary
from fxto.problem.conditions import Support

_FLAT = 1e-9  # of the part's size: a point this near a plane lies on it
_MOST_PLANES = 6  # in one simple region; more are the facets of a curved surface
_ROUNDING = 8 * np.finfo(float).eps  # of a coordinate, which is more for a part far from the origin


@dataclass(frozen=True)
class Plane:
    origin: np.ndarray  # (3,)
    normal: np.ndarray  # (3,): of unit length, and pointing away from the piece
    key: str  # the support that it comes from
    facets: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # that it holds there


def symmetry_planes(supports: Sequence[Support], mesh: Mesh) -> list[Plane]:
    """The flat supports marked `symmetry`, and those that hold the normal on a whole face."""
    return [
        plane
        for i, table in enumerate(supports)
        for plane in planes_of(table, mesh, f"support.{i}")
    ]


def planes_of(support: Support, mesh: Mesh, key: str) -> list[Plane]:
    """The same for one support, whose region may span several planes."""
    if support.holds_mean or support.stiffness:
        return []
    planes, boundary, near = [], mesh.boundary, nearness(mesh.points)
    for name, member in support.where.members(f"{key}.where"):
        left, found = select_boundary(mesh, member, name)[0], []
        for _ in range(_MOST_PLANES):
            if not len(left):
                break
            first = left[boundary.area[left].argmax()]
            origin, normal = boundary.midpoint[first], boundary.normal[first]
            height = (boundary.midpoint - origin) @ normal
            on = (np.abs(height) < near) & (boundary.normal @ normal > 0.5)
            facets, left = left[on[left]], left[~on[left]]
            along = {axis for axis, n in zip("xyz", normal, strict=False) if abs(n) > 1 - _FLAT}
            holds_normal = set(support.fix or "xyz") == along and not any(support.value or ())
            whole = len(facets) == on.sum()
            if height.max() < near and (support.symmetry or (whole and holds_normal)):
                found.append(Plane(in_3d(origin), in_3d(normal), key, facets))
        planes += [] if len(left) else found
    return planes


def symmetry_facets(supports: Sequence[Support], mesh: Mesh) -> np.ndarray:
    """Mask of the boundary facets that lie in those planes."""
    return on_planes(symmetry_planes(supports, mesh), mesh.boundary.midpoint, nearness(mesh.points))


def on_planes(planes: Sequence[Plane], points: np.ndarray, near: float) -> np.ndarray:
    """Mask of the points that are `near` any of the planes."""
    found, dim = np.zeros(len(points), dtype=bool), points.shape[1]
    for plane in planes:
        found |= np.abs((points - plane.origin[:dim]) @ plane.normal[:dim]) < near
    return found


def nearness(points: np.ndarray) -> float:
    return _FLAT * np.ptp(points, axis=0).max() + _ROUNDING * np.abs(points).max()
