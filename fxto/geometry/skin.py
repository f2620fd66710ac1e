"""What a picture shows of a design, on any mesh: its surface in 3D, and its area in 2D."""

from dataclasses import dataclass

import numpy as np

from fxto.geometry.cad_part import cad_part
from fxto.geometry.marching import clip, positions
from fxto.geometry.surface import Surface, solid_surface
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh, area_vectors
from fxto.runtime.chunks import in_chunks

_PER_SQUARE = 2.6  # triangles, once corners are merged on a lattice


@dataclass(frozen=True)
class Section:
    """A 2D solid."""

    triangles: np.ndarray  # (n, 3, 2)
    outline: np.ndarray  # (m, 2, 2)


def skin(mesh: Mesh, level_set: np.ndarray, fine: bool = False) -> Surface:
    """The surface of a 3D design. A `fine` one has no triangle much larger than a cell.

    An excerpt of the mesh will do, if it has the cells that the interface crosses.
    """
    if isinstance(mesh, Grid):
        return cad_part(mesh, level_set, longest_edge=mesh.lattice.spacing if fine else None)
    return solid_surface(mesh, level_set)


def section(mesh: Mesh, level_set: np.ndarray) -> Section:
    """The area of a 2D design. On a grid its triangles may be long."""
    if not isinstance(mesh, Grid):
        solid = clip(mesh.cells, mesh.split, level_set, np.arange(len(mesh.cells)), solid=True)
        outline = solid_surface(mesh, level_set)
        triangles = positions(mesh.points, level_set, solid.nodes(mesh.cells))
        return Section(triangles, outline.points[outline.faces])
    prism = cad_part(mesh, level_set)
    corners = prism.points[prism.faces]
    low = corners[..., 2] == 0
    walls = low.sum(axis=1) == 2
    return Section(
        corners[low.all(axis=1), :, :2], corners[walls][low[walls], :2].reshape(-1, 2, 2)
    )


def lighter(surface: Surface, most: int) -> Surface:
    """For pictures: about `most` triangles at most, by merging the corners that lie close."""
    points, faces = surface.points, surface.faces
    if len(faces) <= most:
        return surface
    area = in_chunks(lambda f: np.linalg.norm(area_vectors(points[f]), axis=1), faces).sum()
    places = ((points - points.min(axis=0)) / np.sqrt(_PER_SQUARE * area / most)).astype(np.int64)
    group = np.unique(places @ [1 << 42, 1 << 21, 1], return_inverse=True)[1].astype(np.int32)
    merged = (
        np.column_stack([np.bincount(group, x) for x in points.T]) / np.bincount(group)[:, None]
    )
    faces = group[faces]
    return Surface(merged, faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)])
