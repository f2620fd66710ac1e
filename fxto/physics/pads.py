"""A pad: a surface through which a joint, a mass or a rigid body acts on the part as a whole.

Its *mean motion* is the rigid one that fits its displacement best. A force and a couple are spread
over it as the traction that does the same work on that motion, so the pad stiffens nothing. In a
bore they are spread as a pin's pressure instead, which has the same resultants.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from fxto.mesh.cover import Cover, cover_boundary, cover_facets
from fxto.mesh.distance import in_3d
from fxto.mesh.mesh import Mesh
from fxto.mesh.planes import Plane, on_planes
from fxto.mesh.smooth import smooth_normals, unit
from fxto.physics.rigid_motions import Frame, about
from fxto.physics.wrench import pin_pressure
from fxto.problem.structure import Region

_TOUCHING = 0.02  # cells, from a plane of symmetry
_ROUND = 0.01  # the most that turning about its axis may press on a bore, as a mean square
_CURVED = 0.1  # the least mean square of its normals along any direction across it
_CLOSED = 0.3  # a bore whose normals add up to less than this share of its area goes all round


@dataclass(frozen=True, eq=False)
class Pad:
    """Its motions, and the resultants that work on them, are in the coordinates of its frame."""

    cover: Cover
    areas: np.ndarray  # (facets,): of the covered shares
    frame: Frame
    allowed: np.ndarray  # (modes, m): the motions that the planes of symmetry through it leave
    axis: np.ndarray | None = None  # (3,), if it is a cylinder
    inward: np.ndarray | None = None  # (facets, dim): how a pin presses, if it is a whole bore

    @cached_property
    def motions(self) -> np.ndarray:
        """(facets, dim, modes)"""
        return self.frame.modes(self.cover.centre)

    @cached_property
    def inertia(self) -> np.ndarray:
        """(modes, modes): the mean products of the motions."""
        products = np.einsum("f,fik,fil->kl", self.areas, self.motions, self.motions)
        return products / self.areas.sum()

    @cached_property
    def even(self) -> np.ndarray:
        """(facets, dim, modes): the linear traction for each unit resultant.

        Its work on a displacement is that coordinate of the mean motion.
        """
        inverse = np.linalg.pinv(self.allowed.T @ self.inertia @ self.allowed, 1e-10)
        return self.motions @ (self.allowed @ inverse @ self.allowed.T) / self.areas.sum()

    def spread(self, resultant: np.ndarray) -> np.ndarray:
        """Give the like for resultants near one that a joint exerts on the part."""
        if self.inward is None or not resultant.any():
            return self.even
        entering = np.einsum("fi,fik->fk", self.inward, self.motions @ self.allowed)
        pressure, _ = pin_pressure(entering, self.areas, resultant @ self.allowed)
        pressed = self.inward[:, :, None] * (pressure @ self.allowed.T)[:, None]
        carried = np.einsum("f,fik,fil->kl", self.areas, self.motions, pressed)
        return pressed + self.even @ (np.eye(len(carried)) - carried)  # as a thrust is


def make_pad(
    mesh: Mesh, region: Region, key: str, planes: Sequence[Plane], snap: bool, on_axis: bool = False
) -> Pad:
    """Its centre is the region's centroid, or the nearest point `on_axis` if it is a cylinder."""
    cover, dim = cover_facets(mesh, region, key, snap), mesh.dim
    areas, (surfaces, spots) = (
        mesh.boundary.area[cover.rows] * cover.share,
        cover_boundary(mesh, region, key, snap),
    )
    centre = np.average(cover.centre, axis=0, weights=areas)
    if spots and not len(surfaces.rows):
        places = [np.average(it.places, 0, mesh.boundary.area[it.facets]) for it in spots]
        centre = np.mean(places, axis=0)
    corners, near = mesh.simplices_of(cover.rows).reshape(-1, dim), _TOUCHING * mesh.typical_size
    planes = [it for it in planes if on_planes([it], corners, near).any()]
    across = np.reshape([it.normal[:dim] for it in planes], (-1, dim))
    heights = [it.normal[:dim] @ (it.origin[:dim] - centre) for it in planes]
    centre = centre + np.linalg.pinv(across) @ np.array(heights)
    length = np.sqrt(np.average(np.sum((cover.centre - centre) ** 2, axis=1), weights=areas))
    frame = Frame(centre, max(float(length), 1e-3 * mesh.typical_size))
    allowed = _symmetric_motions(across)

    normals = unit(smooth_normals(mesh, cover.rows).at_midpoints)
    axis, middle = _cylinder(frame, cover.centre, normals, areas)
    imbalance = np.linalg.norm(areas @ normals @ allowed[:dim]) / areas.sum()
    inward = -normals if axis is not None and imbalance < _CLOSED else None
    if axis is not None and on_axis:
        frame = Frame(middle - np.linalg.pinv(across) @ across @ (middle - centre), frame.length)
    return Pad(cover, areas, frame, allowed, axis, inward)


def _symmetric_motions(normals: np.ndarray) -> np.ndarray:
    """List those that are their own images in planes through the centre."""
    dim, modes = normals.shape[1], 3 * normals.shape[1] - 3
    origin, rows = Frame(np.zeros(dim), 1.0), [np.zeros((1, modes))]
    for normal in normals:
        rows.append(normal @ origin.modes(np.vstack([0 * normal, null_space(normal[None]).T])))
    return null_space(np.vstack(rows), 1e-6)


def _cylinder(
    frame: Frame, places: np.ndarray, normals: np.ndarray, areas: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray]:
    """Find the axis about which a surface can turn in itself, or None; and a point on it."""
    dim, weights = places.shape[1], areas / areas.sum()
    spreads, directions = np.linalg.eigh(weights * in_3d(normals).T @ in_3d(normals))
    if spreads[0] > _ROUND or spreads[1] < _CURVED:
        return None, frame.centre
    axis = directions[:, 0] * np.sign(directions[np.abs(directions[:, 0]).argmax(), 0])
    pressing = np.sum(normals * (frame.modes(places)[:, :, dim:] @ about(axis, dim)), axis=1)
    shift = -np.linalg.pinv(weights * normals.T @ normals, _ROUND) @ (weights * pressing @ normals)
    if weights @ (pressing + normals @ shift) ** 2 > _ROUND:
        return None, frame.centre
    return axis, frame.centre + frame.length * np.cross(axis, in_3d(shift))[:dim]
