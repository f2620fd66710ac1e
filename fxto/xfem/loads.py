"""The loads of the problem, resolved to the facets and cells of the mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.mesh.distance import in_3d
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import select_boundary, select_cells
from fxto.mesh.smooth import smooth_normals, unit
from fxto.problem.structure import Load
from fxto.xfem.wrench import LoadedSurface


@dataclass(frozen=True)
class Loading:
    """One load, at its nominal size and direction."""

    load: Load
    where: np.ndarray  # numbers of boundary facets, or a mask of cells for a load on the body
    density: np.ndarray  # (facets, dim) force per area, or (dim,) per volume or per mass
    # If the force is not simply even: the surfaces that share it, with their rows in `where`.
    surfaces: Sequence[tuple[np.ndarray, LoadedSurface]] = ()
    centre: tuple[float, ...] = ()  # of the cells of a load on the body

    def turned(self, turn: np.ndarray) -> np.ndarray:
        """The density, once the load is turned and scaled by a matrix (3, 3)."""
        dim = self.density.shape[-1]
        if not self.surfaces:
            return self.density @ turn[:dim, :dim].T
        force, moment = (
            turn @ in_3d(np.array(v or [0.0])) for v in (self.load.force, self.load.moment)
        )
        density, count = np.zeros_like(self.density), len(self.surfaces)
        for rows, surface in self.surfaces:
            density[rows] += surface.traction(force / count, moment / count)[:, :dim]
        return density


def load_turn(load: Load, size: float, angle: float) -> np.ndarray:
    """(3, 3): the load's magnitude times its rotation, at these shares of their ranges."""
    radians = np.radians(load.angle[0] + angle * (load.angle[1] - load.angle[0]))
    x, y, z = np.array(load.axis) / np.linalg.norm(load.axis)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    rotation = np.eye(3) + np.sin(radians) * cross + (1 - np.cos(radians)) * cross @ cross
    return (load.magnitude[0] + size * (load.magnitude[1] - load.magnitude[0])) * rotation


def resolve_loads(mesh: Mesh, loads: Sequence[Load]) -> list[Loading]:
    return [_loading(mesh, load, f"load.{i}") for i, load in enumerate(loads)]


def _loading(mesh: Mesh, load: Load, key: str) -> Loading:
    _check_dimension(mesh.dim, load, key)
    given = np.array(getattr(load, load.kind), dtype=float)
    if load.where is None or load.on_body:
        cells = np.ones(len(mesh.cells), dtype=bool)
        cells = cells if load.where is None else select_cells(mesh, load.where, f"{key}.where")
        centre = tuple(mesh.total(x * cells) / mesh.total(cells) for x in mesh.midpoints.T)
        return Loading(load, cells, given, centre=centre)
    (facets, spots), boundary = select_boundary(mesh, load.where, f"{key}.where"), mesh.boundary
    if spots and (len(facets) or load.bearing or load.kind not in ("force", "moment")):
        raise InputError(
            f"{key}.where: holds a point or a line, which takes only a plain force or moment, in a "
            "[[load]] without surfaces; give a surface, or split the load"
        )
    if load.kind == "pressure":
        return Loading(load, facets, -given * boundary.normal[facets])
    if not (spots or load.moment or load.at or load.bearing):
        area = boundary.area[facets].sum() if load.kind == "force" else 1.0
        return Loading(load, facets, np.tile(given / area, (len(facets), 1)))

    # Points and lines share the load equally, and each part acts at its own place.
    patches = [(s.facets, np.average(s.places, 0, boundary.area[s.facets])) for s in spots]
    where, surfaces = np.unique(np.concatenate([facets, *(f for f, _ in patches)])), []
    whole: list[tuple[np.ndarray, np.ndarray | None]] = [(facets, None)]
    for some, place in patches or whole:
        at = place if load.at is None else np.array(load.at)
        normals = unit(smooth_normals(mesh, some).at_midpoints) if load.bearing else None
        exact = load.moment is not None or not spots or load.at is not None
        surface = LoadedSurface(
            boundary.midpoint[some], boundary.area[some], at, normals, key, exact
        )
        surfaces.append((np.searchsorted(where, some), surface))
    loading = Loading(load, where, np.zeros((len(where), mesh.dim)), surfaces)
    for angle in (0.0, 1.0):  # so that what cannot be carried is refused now
        loading.turned(load_turn(load, 0.5, angle))
    loading.density[:] = loading.turned(load_turn(load, 1.0, 0.5))  # for pictures
    return loading


def _check_dimension(dim: int, load: Load, key: str) -> None:
    for name in ("force", "traction", "body_force", "acceleration", "at"):
        if (vector := getattr(load, name)) is not None and len(vector) != dim:
            raise InputError(
                f"{key}.{name}: the mesh is {dim}D; give {dim} components, "
                "with decimal points, not commas"
            )
    if dim == 2 and any(load.axis[:2]):
        raise InputError(f"{key}.axis: in 2D a load turns about z; remove the axis")
    if dim == 2 and any((load.moment or ())[:2]):
        raise InputError(f"{key}.moment: in 2D a moment is about z; give one number")
