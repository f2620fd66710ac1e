"""The loads of the problem, resolved to the facets and cells of the mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.mesh.cover import Cover, cover_boundary, cover_cells, cover_facets
from fxto.mesh.distance import in_3d
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import select_boundary
from fxto.mesh.smooth import smooth_normals, unit
from fxto.physics.wrench import LoadedSurface
from fxto.problem.conditions import Load


@dataclass(frozen=True)
class Loading:
    """One load, at its nominal size and direction."""

    load: Load
    cover: Cover  # of boundary facets, or of cells; for an acceleration its shares are of the mass
    density: (
        np.ndarray
    )  # (facets, dim) force per area, or (dim,) per volume or per mass at the origin
    # If the force is not simply even: the surfaces, with their rows in `where` and their shares.
    surfaces: Sequence[tuple[np.ndarray, LoadedSurface, float]] = ()
    centre: tuple[float, ...] = ()  # of the cells of a load on the body

    @property
    def where(self) -> np.ndarray:
        """The numbers of its facets or cells."""
        return self.cover.rows

    def turned(self, turn: np.ndarray) -> np.ndarray:
        """The density, once the load is turned and scaled by a matrix (3, 3)."""
        dim = self.density.shape[-1]
        if not self.surfaces:
            return self.density @ turn[:dim, :dim].T
        force, moment = (
            turn @ in_3d(np.array(v or [0.0])) for v in (self.load.force, self.load.moment)
        )
        density = np.zeros_like(self.density)
        for rows, surface, share in self.surfaces:
            density[rows] += surface.traction(share * force, share * moment)[:, :dim]
        return density


def on_body(load: Load, turn: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Give a load on the body as a + S x: a (dim,), and S (dim, dim). A temperature has none."""
    if load.spin is None:
        given = load.body_force or load.acceleration or np.zeros(dim)
        return turn[:dim, :dim] @ given, np.zeros((dim, dim))
    axis = np.array(load.spin.axis) / np.linalg.norm(load.spin.axis)
    slope = turn[0, 0] * load.spin.rate**2 * (np.eye(3) - np.outer(axis, axis))
    return -(slope @ in_3d(np.array(load.spin.center)))[:dim], slope[:dim, :dim]


def load_turn(load: Load, size: float, angle: float) -> np.ndarray:
    """(3, 3): the load's magnitude times its rotation, at these shares of their ranges."""
    radians = np.radians(load.angle[0] + angle * (load.angle[1] - load.angle[0]))
    x, y, z = np.array(load.axis) / np.linalg.norm(load.axis)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    rotation = np.eye(3) + np.sin(radians) * cross + (1 - np.cos(radians)) * cross @ cross
    return (load.magnitude[0] + size * (load.magnitude[1] - load.magnitude[0])) * rotation


def resolve_loads(mesh: Mesh, loads: Sequence[Load], snap: bool) -> list[Loading]:
    """Collective."""
    return [_loading(mesh, load, f"load.{i}", snap) for i, load in enumerate(loads)]


def _loading(mesh: Mesh, load: Load, key: str, snap: bool) -> Loading:
    _check_dimension(mesh.dim, load, key)
    if load.where is None or load.on_body:
        count = len(mesh.cells)
        cover = Cover(np.arange(count), np.broadcast_to(1.0, count), mesh.midpoints)
        if load.where is not None:
            cover = cover_cells(mesh, load.where, f"{key}.where", snap)
        shares = cover.spread(count)
        centre = tuple(mesh.total(x * shares) / mesh.total(shares) for x in mesh.midpoints.T)
        return Loading(load, cover, on_body(load, np.eye(3), mesh.dim)[0], centre=centre)
    given = np.array(getattr(load, load.kind), dtype=float)
    (cover, spots), boundary = cover_boundary(mesh, load.where, f"{key}.where", snap), mesh.boundary
    facets, is_plain = cover.rows, not load.bearing and load.kind in ("force", "moment")
    if load.where.group is not None and len(facets) and not is_plain:
        spots = []  # the further nodes of a set have no area to press on
    if spots and not (is_plain and (load.where.group is not None or not len(facets))):
        raise InputError(
            f"{key}.where: holds a point or a line, which takes only a plain force or moment, in a "
            "[[load]] without surfaces; give a surface, or split the load"
        )
    if load.kind == "pressure":
        return Loading(load, cover, -given * boundary.normal[facets])
    if not (spots or load.moment or load.at or load.bearing):
        area = boundary.area[facets] @ cover.share if load.kind == "force" else 1.0
        return Loading(load, cover, np.tile(given / area, (len(facets), 1)))

    # Points and lines share the load equally, each at its own place. Beside them, the facets of a
    # set of nodes take the shares of their own nodes.
    original = mesh.original
    nodes = (
        len(np.unique(original.boundary.nodes[select_boundary(original, load.where, key)[0]]))
        if spots
        else 1
    )
    patches: list[tuple[np.ndarray, np.ndarray | None, int]] = []
    patches += [(facets, None, nodes)] if len(facets) else []
    patches += [(s.facets, np.average(s.places, 0, boundary.area[s.facets]), 1) for s in spots]
    cover, surfaces = cover_facets(mesh, load.where, f"{key}.where", snap), []
    for some, place, count in patches:
        at, rows = (
            place if load.at is None else np.array(load.at),
            np.searchsorted(cover.rows, some),
        )
        normals = unit(smooth_normals(mesh, some).at_midpoints) if load.bearing else None
        exact = load.moment is not None or not spots or load.at is not None
        areas = boundary.area[some] * cover.share[rows]
        surface = LoadedSurface(cover.centre[rows], areas, at, normals, key, exact)
        surfaces.append((rows, surface, count / sum(patch[2] for patch in patches)))
    loading = Loading(load, cover, np.zeros((len(cover.rows), mesh.dim)), surfaces)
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
    if dim == 2 and load.spin and any(load.spin.axis[:2]) and load.spin.axis[2]:
        raise InputError(f"{key}.spin.axis: in 2D give z, or an axis in the plane")
    if dim == 2 and any(load.axis[:2]):
        raise InputError(f"{key}.axis: in 2D a load turns about z; remove the axis")
    if dim == 2 and any((load.moment or ())[:2]):
        raise InputError(f"{key}.moment: in 2D a moment is about z; give one number")
