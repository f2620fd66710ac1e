"""Rigid motions, and the bodies that the supports leave free to make them."""

import itertools

import numpy as np

from fxto.cutfem.cut import Cut
from fxto.cutfem.nested_cut import NestedCut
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
    size = np.zeros(len(candidates))
    np.add.at(
        size,
        np.searchsorted(candidates, body[counted]),
        cut.fraction[counted] if weigh_specks else 1.0,
    )
    held = ~is_free(comm.allreduce(total)).any(axis=1) & (comm.allreduce(size) > _SPECK)
    return ~np.isin(body, candidates[held])
