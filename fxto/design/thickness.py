"""A least thickness. A loop on the facets analyses an eroded *core*, and weighs the whole part.

The filter limits how fast φ can fall. So φ reaches the core's level only inside a member that is
thick enough. A thinner one costs volume and carries nothing, and the optimizer gives it up.
"""

from dataclasses import dataclass

import numpy as np

from fxto.mesh.distance import distance_to
from fxto.mesh.mesh import Mesh
from fxto.mesh.subdomain import BAND, Subdomain
from fxto.problem.rules import Design
from fxto.runtime.chunks import compact

LARGEST_FILTER = 24.0  # cells
_FILTER_RADIUS = {2: (1.6, 4.8), 3: (1.8, 2.4)}  # cells, for one pass and for two
_VARIANCE = {2: 3 / 20, 3: 2 / 15}  # of a cone with a radius of 1
FILTER_PER_THICKNESS = 1.6  # a larger one erodes less, and blurs more
_STANDOFF = 0.27  # of the thickness: how far the core stays from the domain's free faces
_NARROW = 0.5  # a support with less of it clear of those faces
_BEYOND_BALL = 0.6  # cells, since that void must be more than a node at the ball's rim
_LEFT = 0.5  # cells: the depth of core that is left in a wall too thin for that


@dataclass(frozen=True)
class Erosion:
    """From the part's φ to the core's, at the owned nodes."""

    depth: np.ndarray  # what is added to φ
    floor: np.ndarray  # above zero at free faces, against which a wall could be half as thick
    band: np.ndarray

    def core(
        self, level_set: np.ndarray, share: float, kept: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The core's φ with a `share` of the erosion, and the mask where it follows the part's."""
        eroded = level_set + share * self.depth
        core = np.minimum(np.maximum(eroded, self.floor - (1 - share) * self.band), kept)
        return core, core == eroded


def filter_reach(design: Design, dim: int, size: np.ndarray) -> np.ndarray:
    """The filter's radius as a length, where cells have these sizes."""
    if design.filter_radius is not None:
        return max(design.filter_radius, 1e-6) * size
    wanted = np.minimum(FILTER_PER_THICKNESS * (design.min_thickness or 0), LARGEST_FILTER * size)
    return np.maximum(_FILTER_RADIUS[dim][design.filter_passes == 2] * size, wanted)


def filter_width(design: Design, dim: int, size: np.ndarray) -> np.ndarray:
    """The standard deviation of the filter's weights along an axis, and at least half a cell."""
    variance = _VARIANCE[dim] * (design.filter_passes or 1) * filter_reach(design, dim, size) ** 2
    return np.maximum(np.sqrt(variance), size / 2)


def ball_reach(max_thickness: float, size: np.ndarray) -> np.ndarray:
    """The radius in which the rule on a greatest thickness seeks void, for cells of these sizes."""
    return max_thickness / 2 + _BEYOND_BALL * size


def make_erosion(
    design: Design, mesh: Mesh, subdomain: Subdomain, free: np.ndarray, lower: np.ndarray
) -> Erosion | None:
    """`free` numbers the facets that the core stands off, and `lower` is the zones'. Collective."""
    thickness, owned = design.min_thickness, subdomain.owned_nodes
    if not thickness:
        return None
    size = subdomain.node_size[:owned]
    band, standoff = BAND * size, _STANDOFF * thickness
    # Across a wall of that thickness, the filter lets φ fall at most this far below zero.
    depth = band * np.minimum(thickness / filter_reach(design, mesh.dim, size), 1) ** 2 / 2
    inward = depth_in_domain(mesh, subdomain, free, standoff + band)
    room = inward
    for _ in range(int(np.ceil(standoff / mesh.typical_size)) + 2):
        room = subdomain.largest_nearby(room)
    floor = np.minimum(standoff, room - _LEFT * size) - inward
    floor = np.maximum(floor, np.where(lower > -band, lower + standoff, lower))
    return Erosion(compact(depth), floor, compact(band))


def clear_of_narrow_supports(
    mesh: Mesh, free: np.ndarray, supports: list[np.ndarray], thickness: float
) -> np.ndarray:
    """The `free` facets, less those beside a support that a core standing off them would miss."""
    standoff = _STANDOFF * thickness
    for facets in supports if thickness else ():
        held = mesh.simplices_of(np.unique(facets))
        corners = held.reshape(-1, mesh.dim)
        depth = distance_to(mesh.simplices_of(free), corners, np.full(len(corners), 2 * standoff))
        if np.mean(depth > standoff) < _NARROW:
            reach = standoff + 1.5 * mesh.cell_size[mesh.boundary.cell[free]]
            free = free[distance_to(held, mesh.boundary.midpoint[free], 2 * reach) > reach]
    return free


def depth_in_domain(
    mesh: Mesh, subdomain: Subdomain, free: np.ndarray, limit: np.ndarray
) -> np.ndarray:
    """The owned nodes' distance from the free facets: negative for those in front of one."""
    points = subdomain.points[: len(limit)]
    depth = distance_to(mesh.simplices_of(free), points, limit)
    if subdomain.trim is not None:
        outside = np.flatnonzero(~subdomain.trim.inside[: len(limit)])
        others = mesh.simplices_of(np.setdiff1d(np.arange(len(mesh.boundary.cell)), free))
        nearest = distance_to(others, points[outside], limit[outside]) >= depth[outside] * (
            1 - 1e-9
        )
        depth[outside[nearest]] *= -1
    return depth
