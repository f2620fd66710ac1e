"""Connected bodies of the solid, and which of them the supports hold."""

import itertools

import numpy as np
from mpi4py import MPI
from numba import njit

from fxto.geometry.cut import Cut
from fxto.mesh.subdomain import Subdomain
from fxto.xfem.enrichment import root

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
    return eigenvalues[..., 0] <= 1e-12 * eigenvalues[..., -1]


def label_bodies(subdomain: Subdomain, cut: Cut) -> np.ndarray:
    """(pieces,): the lowest node number, in the whole mesh, of the body that holds each piece."""
    local, anchor = _components(cut.cells, cut.piece_at, len(cut.cell), len(subdomain.points))
    label = subdomain.node_id
    while True:
        lowest = np.full(len(label), np.iinfo(np.int64).max)
        np.minimum.at(lowest, local, label)
        label, before = subdomain.halo.extend(lowest[local]), label
        if subdomain.comm.size == 1 or subdomain.comm.allreduce(
            np.array_equal(label, before), MPI.LAND
        ):
            return label[anchor]


def loose_pieces(
    subdomain: Subdomain, cut: Cut, body: np.ndarray, supported: np.ndarray, restraints: np.ndarray
) -> np.ndarray:
    """(pieces,) bool: the piece's body can move. `supported` pieces have those `restraints`."""
    comm = subdomain.comm
    candidates = np.unique(np.concatenate(comm.allgather(np.unique(body[supported]))))
    total = np.zeros((len(candidates), *restraints.shape[1:]))
    np.add.at(total, np.searchsorted(candidates, body[supported]), restraints)
    counted = np.isin(body, candidates) & subdomain.owns[cut.cell]
    size = np.zeros(len(candidates))
    np.add.at(size, np.searchsorted(candidates, body[counted]), cut.fraction[counted])
    held = ~is_free(comm.allreduce(total)) & (comm.allreduce(size) > _SPECK)
    return ~np.isin(body, candidates[held])


@njit(cache=True)
def _components(
    cells: np.ndarray, piece_at: np.ndarray, pieces: int, nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """A representative of each node's body on this rank, and a solid node of each piece."""
    parent, anchor = np.arange(nodes), np.full(pieces, -1)
    for c in range(len(cells)):
        for v in range(cells.shape[1]):
            piece = piece_at[c, v]
            if piece >= 0 and anchor[piece] < 0:
                anchor[piece] = cells[c, v]
            elif piece >= 0:
                a, b = root(parent, anchor[piece]), root(parent, cells[c, v])
                parent[max(a, b)] = min(a, b)
    for n in range(nodes):
        parent[n] = root(parent, n)
    return parent, anchor
