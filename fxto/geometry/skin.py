"""What a picture shows of a design, on any mesh: its surface in 3D, and its area in 2D."""

from dataclasses import dataclass

import numpy as np

from fxto.cutfem.marching import clip, positions
from fxto.geometry.cad_part import cad_part
from fxto.geometry.needles import uncollapsed
from fxto.geometry.surface import Surface, solid_surface
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.runtime.chunks import in_chunks

_PER_SQUARE = 2.6  # triangles, once corners are merged on a lattice


@dataclass(frozen=True)
class Section:
    """A 2D solid."""

    triangles: np.ndarray  # (n, 3, 2)
    outline: np.ndarray  # (m, 2, 2)


def skin(mesh: Mesh, level_set: np.ndarray) -> Surface:
    """The surface of a 3D design.

    An excerpt of the mesh will do, if it has the cells that the interface crosses.
    """
    if isinstance(mesh, Grid):
        return cad_part(mesh, level_set)
    return solid_surface(mesh, level_set)


def section(mesh: Mesh, level_set: np.ndarray) -> Section:
    """The area of a 2D design. On a grid its triangles may be long."""
    if not isinstance(mesh, Grid):
        solid = clip(mesh.cells, mesh.split, level_set, np.arange(len(mesh.cells)), solid=True)
        outline = solid_surface(mesh, level_set)
        triangles = positions(mesh.points, level_set, solid.nodes(mesh.cells))
        return Section(triangles, outline.points[outline.faces])
    prism, outline = cad_part(mesh, level_set), outline_of(mesh, level_set)
    corners = prism.points[prism.faces]
    return Section(
        corners[(corners[..., 2] == 0).all(axis=1), :, :2], outline.points[outline.faces]
    )


def outline_of(mesh: Mesh, level_set: np.ndarray) -> Surface:
    """The boundary of a 2D design."""
    if not isinstance(mesh, Grid):
        return solid_surface(mesh, level_set)
    prism = cad_part(mesh, level_set)
    low = (prism.points[:, 2] == 0)[prism.faces]
    walls = low.sum(axis=1) == 2
    following = (low[walls].argmin(axis=1)[:, None] + [1, 2]) % 3
    used, ends = np.unique(
        np.take_along_axis(prism.faces[walls], following, 1), return_inverse=True
    )
    return Surface(prism.points[used, :2], ends.reshape(-1, 2))


def lighter(surface: Surface, most: int = 1_000_000) -> Surface:
    """For pictures: about `most` triangles at most, by merging the corners that lie close."""
    points, faces = surface.points, surface.faces
    if len(faces) <= most:
        return surface
    low, pitch = points.min(axis=0), np.sqrt(_PER_SQUARE * surface.areas().sum() / most)
    keys = in_chunks(lambda x: ((x - low) / pitch).astype(np.int64) @ [1 << 42, 1 << 21, 1], points)
    group = np.searchsorted(np.unique(keys), keys).astype(np.int32)
    merged = (
        np.column_stack([np.bincount(group, x) for x in points.T]) / np.bincount(group)[:, None]
    )
    kept = [uncollapsed(group[some]) for some in surface.face_chunks()]
    return Surface(merged, np.concatenate(kept))
