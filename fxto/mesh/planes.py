"""The planes of symmetry that supports stand for, where the mesh is only a piece of the part."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import select_facets
from fxto.problem.structure import Support

_FLAT = 1e-9  # of the part's size: a point this near a plane lies on it
_ROUNDING = 8 * np.finfo(float).eps  # of a coordinate, which is more for a part far from the origin


@dataclass(frozen=True)
class Plane:
    origin: np.ndarray  # (3,)
    normal: np.ndarray  # (3,): of unit length, and pointing away from the piece
    key: str  # the support that it comes from


def symmetry_planes(supports: Sequence[Support], mesh: Mesh) -> list[Plane]:
    """The flat supports marked `symmetry`, and those that hold the normal on a whole face."""
    planes, boundary, near = [], mesh.boundary, nearness(mesh.points)
    for i, support in enumerate(supports):
        facets = select_facets(mesh, support.where, f"support.{i}.where")
        origin, normal = boundary.midpoint[facets[0]], boundary.normal[facets[0]]
        height = (boundary.midpoint - origin) @ normal
        flat = np.abs(height[facets]).max() < near and height.max() < near
        whole = len(facets) == np.sum(np.abs(height) < near)
        along = {axis for axis, n in zip("xyz", normal, strict=False) if abs(n) > 1 - _FLAT}
        holds_normal = set(support.fix or "xyz") == along and not any(support.value or ())
        if flat and (support.symmetry or (whole and holds_normal)):
            in_space = (np.append(vector, 0.0)[:3] for vector in (origin, normal))
            planes.append(Plane(next(in_space), next(in_space), f"support.{i}"))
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
