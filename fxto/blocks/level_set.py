"""From design variables to a smooth level set, and its cut."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.blocks.background import make_background
from fxto.blocks.cut import Cut
from fxto.blocks.measures import Notation
from fxto.blocks.regions import as_region, at_points, cells_in
from fxto.blocks.response import checked_variables
from fxto.design.parametrization import parametrize
from fxto.design.seeding import hole_pattern
from fxto.design.zones import Zones, make_zones
from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import is_shape
from fxto.mesh.subdomain import BAND
from fxto.problem.rules import Design, Holes
from fxto.problem.structure import Region
from fxto.runtime.failure import end_all_on_uncaught_errors

_DEPTH = 0.5  # in cell sizes: a smooth φ overshoots by less between the nodes of a kept cell
_CLEAR = 0.01  # of θ: a start keeps this far off the zones' bounds, at which φ has kinks


class LevelSet:
    """Describe a design on a fixed mesh by a smooth level set φ. The solid is where φ < 0.

    There is one design variable θ in [−1, 1] at each vertex. φ is 2.5 cell sizes times the mean of
    θ within the filter's radius, and is interpolated smoothly between the vertices.

    Args:
        mesh: A DOLFINx mesh, or an `fxto.Mesh`: a box, a mesh file, or a grid over a CAD file. To
            name regions by their MeshTags, give `fxto.from_dolfinx(mesh, *tags)`.
        filter_radius: The filter's radius, in cells. It is 1.6 in 2D and 1.8 in 3D by default,
            and 0 turns the filter off.
        keep_solid: A region that stays solid, or a list of them. A region is what a problem takes
            as one, such as `{"x": (0, 1)}` or the value of a tag, or a marker function as in
            DOLFINx. A surface keeps the cells behind it. Keep every loaded surface solid, or the
            optimizer will remove the load.
        keep_void: A region that stays void, or a list of them.
    """

    def __init__(
        self,
        mesh: Any,
        *,
        filter_radius: float | None = None,
        keep_solid: Any = None,
        keep_void: Any = None,
    ) -> None:
        end_all_on_uncaught_errors()
        design = Design(filter_radius=filter_radius)
        self._background = background = make_background(mesh, design)
        given = {"keep_solid": keep_solid, "keep_void": keep_void}
        kept = {key: as_region(it, key) for key, it in given.items() if it not in (None, [], ())}
        zones = _zones(background.mesh, kept)
        self._map = parametrize(design, background.mesh, background.ownership, zones)
        self._notations: dict[int, Notation] = {}

    @property
    def comm(self) -> MPI.Comm:
        """The communicator among whose ranks the variables are shared."""
        return self._background.subdomain.comm

    @property
    def points(self) -> np.ndarray:
        """The coordinates (n, dim) of the vertices whose variables this rank holds."""
        subdomain = self._background.subdomain
        return subdomain.points[: subdomain.owned_nodes].copy()

    def start(self, shape: Holes | Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Make the variables of a first design.

        The optimizer only moves boundaries that exist, so the start must have some.

        Args:
            shape: An `fxto.Holes` pattern, or a function of points x (3, n) that gives their
                signed distance from the boundary, negative in the solid.

        Returns:
            This rank's variables θ, one for each of `points`.
        """
        mesh, mine = self._background.mesh, self._background.ownership.mine
        if isinstance(shape, Holes):
            distance = hole_pattern(mesh, shape)[mine]
        elif callable(shape):
            distance = at_points(shape, self.points, "start", float)
        else:
            raise InputError("start: give fxto.Holes, or a function of the points x (3, n)")
        lower, upper, band = self._map.lower, self._map.upper, self._map.band
        theta = np.clip(distance / band, lower / band + _CLEAR, upper / band - _CLEAR)
        return checked_variables(np.clip(theta, -1, 1), self.comm, len(theta))

    def cut(self, theta: np.ndarray) -> Cut:
        """Cut the mesh with the level set of some variables.

        Args:
            theta: This rank's variables, as from `start` or from an optimizer.

        Returns:
            The solid, on which forms are assembled, solved and differentiated.
        """
        theta = checked_variables(theta, self.comm, len(self._map.band))
        return Cut(self._background, self._map, theta)

    def _notation(self, degree: int) -> Notation:
        if degree not in self._notations:
            self._notations[degree] = Notation(self._background, degree)
        return self._notations[degree]


def _zones(mesh: Mesh, kept: dict[str, Region]) -> Zones:
    """Boxes, balls and cylinders keep their own shape, and other regions their cells."""
    shapes: dict[str, Any] = {key: [] for key in kept}
    nodes = {key: np.zeros(len(mesh.points), dtype=bool) for key in ("keep_solid", "keep_void")}
    for key, region in kept.items():
        for name, member in region.members(key):
            if member.marker is None and is_shape(member):
                shapes[key].append(member)
            else:
                nodes[key][mesh.cells[cells_in(mesh, member, name)]] = True
    zones = make_zones(mesh, Design(**shapes, smooth=True), {}, {}, snap=False)
    depth, band = _DEPTH * mesh.node_size, BAND * mesh.node_size
    upper = np.where(nodes["keep_solid"], np.minimum(zones.upper, -depth), zones.upper)
    lower = np.where(nodes["keep_void"], np.maximum(zones.lower, depth), zones.lower)
    if mesh.anywhere((upper < 0) & (lower > 0)):
        raise InputError("keep_void: touches the cells of keep_solid; move one of them")
    # θ's own bounds keep φ in the band. Clipping it there too would only give it kinks.
    lower, upper = np.where(lower > -band, lower, -np.inf), np.where(upper < band, upper, np.inf)
    return replace(zones, lower=lower, upper=upper)
