"""Taking boxes, spheres and cylinders out of a closed surface."""

from collections.abc import Sequence

import numpy as np
from manifold3d import Manifold

from fxto.geometry.cad_part import as_solid, as_surface
from fxto.geometry.surface import Surface
from fxto.mesh.distance import in_3d
from fxto.problem.structure import Region

_SEGMENTS = 128  # of a full circle
_NEEDLE = 1e-6  # of the part's size: smaller features are merged


def without_shapes(surface: Surface, shapes: Sequence[Region], dim: int) -> list[Surface]:
    """Subtract simple regions from a 3D surface. Their own surfaces follow the result.

    Those of a 2D problem go right through it.
    """
    centre, far = surface.points.mean(axis=0), 2 * np.linalg.norm(np.ptp(surface.points, axis=0))
    solid = as_solid(Surface(surface.points - centre, surface.faces))
    tools = [_primitive(shape, centre, float(far), dim) for shape in shapes]
    for tool in tools:
        solid -= tool
    found = map(as_surface, (solid.simplify(_NEEDLE * far), *tools))
    return [Surface(it.points + centre, it.faces) for it in found]


def _primitive(shape: Region, origin: np.ndarray, far: float, dim: int) -> Manifold:
    """The shape in coordinates from an origin. Where it has no end, it reaches `far`."""
    if shape.center is None:
        spans = [
            np.subtract(span, at).clip(-far, far) if span else (-far, far)
            for span, at in zip((shape.x, shape.y, shape.z), origin, strict=True)
        ]
        low, high = np.transpose(spans)
        return Manifold.cube(high - low).translate(low)
    assert shape.radius is not None
    centre, radius = in_3d(np.array(shape.center)) - origin, shape.radius
    if shape.axis is None and dim == 3:
        return Manifold.sphere(radius, _SEGMENTS).translate(centre)
    axis = np.array(shape.axis or (0, 0, 1.0)) / np.linalg.norm(shape.axis or 1.0)
    endless = 2 * (far + float(np.linalg.norm(centre)))
    length = endless if shape.length is None or (dim == 2 and axis[2]) else shape.length
    across = np.linalg.svd(axis[None])[2][1]
    frame = np.column_stack([across, np.cross(axis, across), axis, centre])
    if dim == 2 and not axis[2]:  # in the plane, a cylinder is a strip
        frame[:, :2] = np.column_stack([np.cross((0, 0, 1), axis), (0, 0, 1)])
        return Manifold.cube((2 * radius, endless, length), True).transform(frame)
    return Manifold.cylinder(length, radius, radius, _SEGMENTS, True).transform(frame)
