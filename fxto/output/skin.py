"""What a picture shows of a design, on any mesh: its surface in 3D, and its area in 2D."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fxto.geometry.marching import clip, positions
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.output.cad_part import cad_part
from fxto.output.solid import Solid
from fxto.output.surface import Surface, solid_surface
from fxto.runtime.chunks import in_chunks


@dataclass(frozen=True)
class Section:
    """A 2D solid."""

    triangles: np.ndarray  # (n, 3, 2)
    outline: np.ndarray  # (m, 2, 2)


def skin(mesh: Mesh, level_set: np.ndarray, fine: bool = False) -> Surface:
    """The surface of a 3D design. A `fine` one has no triangle much larger than a cell."""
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


def nearest_simplices(solid: Solid, places: np.ndarray) -> np.ndarray:
    """For each place, the simplex of the solid whose fields it should show."""
    centres = in_chunks(lambda some: solid.points[some].mean(axis=1), solid.simplices)
    return KDTree(centres).query(places)[1]
