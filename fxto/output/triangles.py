"""The triangles of an STL or 3MF file, which keep the exact symmetries of the design."""

import numpy as np

from fxto.geometry.cad_part import as_solid, as_surface
from fxto.geometry.faces import Faced
from fxto.geometry.remeshing.even import evened
from fxto.geometry.surface import Surface
from fxto.geometry.tree import Tree
from fxto.mesh.planes import Plane, nearness, on_planes
from fxto.output.mirror import mirrored
from fxto.output.part import ExportedPart
from fxto.problem.rules import Design

_ALIKE = 0.01  # cells: how far the image of a symmetric part may lie from it


def even_triangles(part: ExportedPart, rules: Design) -> Surface | None:
    """Remesh a smooth part, or one half of it and mirror that. None if the triangles would cross.

    A faceted part and a prism keep their own facets.
    """
    if not part.smooth or part.height is not None or rules.extrude:
        return part.surface
    across_axes = (it for it in rules.symmetry if it.axis is not None)
    planes = [Plane(it.position * it.across, it.across, "design.symmetry") for it in across_axes]
    if not (planes := [plane for plane in planes if _is_symmetric(part, plane)]):
        return evened(part.faced, part.cell_size)
    solid = as_solid(part.surface)
    for plane in planes:
        solid = solid.trim_by_plane(-plane.normal, -plane.normal @ plane.origin)
    half = part.in_faces(as_surface(solid))
    label, near = half.label.copy(), nearness(half.points)
    for k, plane in enumerate(planes, part.walls.label.max() + 1):
        label[on_planes([plane], half.points, near)[half.faces].all(axis=1)] = k
    even = evened(Faced(half.points, half.faces, label), part.cell_size)
    return even and mirrored(even, planes)


def _is_symmetric(part: ExportedPart, plane: Plane) -> bool:
    """The design is, but its envelope need not be."""
    points = part.surface.points
    images = points - 2 * np.outer((points - plane.origin) @ plane.normal, plane.normal)
    gaps = np.linalg.norm(Tree(points[part.surface.faces]).nearest(images).place - images, axis=1)
    return bool((gaps < _ALIKE * part.cell_size(points)).all())
