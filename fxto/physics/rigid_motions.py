"""Rigid motions, and the bodies that the supports leave free to make them."""

import itertools
from dataclasses import dataclass

import numpy as np

from fxto.cutfem.cut import Cut
from fxto.cutfem.nested_cut import NestedCut
from fxto.mesh.mesh import Mesh
from fxto.mesh.subdomain import Subdomain

FREE = 1e-12
"""A rigid motion is free if it is resisted by less than this share of the most."""
_SPECK = 0.01  # a body of less than this share of a cell is too frail for Nitsche's method


def rigid_modes(points: np.ndarray) -> np.ndarray:
    """(points, dim, modes): the translations, then the rotations about the origin."""
    dim = points.shape[1]
    planes = list(itertools.combinations(range(dim), 2))
    modes = np.zeros((len(points), dim, dim + len(planes)))
    modes[:, range(dim), range(dim)] = 1
    for mode, (i, j) in enumerate(planes, start=dim):
        modes[:, i, mode], modes[:, j, mode] = -points[:, j], points[:, i]
    return modes


@dataclass(frozen=True)
class Frame:
    """Coordinates for rigid motions: a translation, and a rotation about a centre times a length.

    With a length of the size of the region in question, the two weigh alike.
    """

    centre: np.ndarray  # (dim,)
    length: float

    @staticmethod
    def of(mesh: Mesh) -> "Frame":
        return Frame(mesh.bounds.mean(axis=0), float(mesh.extent.max()))

    def modes(self, points: np.ndarray) -> np.ndarray:
        """(points, dim, modes)"""
        return rigid_modes((points - self.centre) / self.length)

    def to(self, other: "Frame") -> np.ndarray:
        """Give the matrix from a motion's coordinates to those in another frame."""
        dim, at_centre = len(self.centre), self.modes(other.centre[None])[0]
        return np.vstack([at_centre, other.length / self.length * np.eye(at_centre.shape[1])[dim:]])

    def affine(self, motion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give a motion as a + S x: a (dim,), and S (dim, dim)."""
        dim = len(self.centre)
        slope = (rigid_modes(np.eye(dim))[:, :, dim:] @ motion[dim:]).T / self.length
        return motion[:dim] - slope @ self.centre, slope


def about(axis: np.ndarray, dim: int) -> np.ndarray:
    """Give the rotation's coordinates among the `rigid_modes`, from a vector along its axis."""
    return np.array([axis[2], -axis[1], axis[0]])[: 2 * dim - 3]


def axis_of(rotation: np.ndarray) -> np.ndarray:
    """(3,): the inverse of `about`."""
    z, y, x = np.pad(rotation, (0, 3 - len(rotation)))
    return np.array([x, -y, z]) + 0.0


def restraint(corners: np.ndarray, held: np.ndarray) -> np.ndarray:
    """(facets, modes, modes): how each facet's support resists the rigid motions."""
    modes = rigid_modes(corners.reshape(-1, corners.shape[2]))
    modes = modes.reshape(*corners.shape, modes.shape[2])
    return np.sum(modes.swapaxes(2, 3) @ held[:, None] @ modes, axis=1)


def is_free(restraints: np.ndarray) -> np.ndarray:
    """Whether summed restraints (…, modes, modes) leave a motion free. Lengths are of order 1."""
    eigenvalues = np.linalg.eigvalsh(restraints)
    return eigenvalues[..., 0] <= FREE * eigenvalues[..., -1]


def loose_pieces(
    subdomain: Subdomain,
    cut: Cut | NestedCut,
    body: np.ndarray,
    supported: np.ndarray,
    restraints: np.ndarray,
    weigh_specks: bool,
) -> np.ndarray:
    """(pieces,) bool: the piece's body can move, in any load case.

    The `supported` pieces have the `restraints` (n, sets of supports, modes, modes).
    """
    comm = subdomain.comm
    candidates = np.unique(np.concatenate(comm.allgather(np.unique(body[supported]))))
    total = np.zeros((len(candidates), *restraints.shape[1:]))
    np.add.at(total, np.searchsorted(candidates, body[supported]), restraints)
    counted = np.isin(body, candidates) & subdomain.owns[cut.cell]
    place = np.searchsorted(candidates, body[counted])
    shares = ~cut.partial[counted] if weigh_specks else np.ones(len(place))
    size = comm.allreduce(np.bincount(place, shares, len(candidates)))
    if weigh_specks and not size.all():  # only a body without a whole cell needs its fractions
        shares = cut.fraction[counted] if not size[place].all() else shares
        size = comm.allreduce(np.bincount(place, shares, len(candidates)))
    held = ~is_free(comm.allreduce(total)).any(axis=1) & (size > _SPECK)
    return ~np.isin(body, candidates[held])
