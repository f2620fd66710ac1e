"""Labelling the connected bodies of a solid."""

import numpy as np
from mpi4py import MPI
from numba import njit

from fxto.cutfem.cut import Cut
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.space import Space
from fxto.mesh.subdomain import Subdomain
from fxto.runtime.forests import root

_MOST_LEVELS = 1024  # more unknowns than any node has


def label_bodies(subdomain: Subdomain, cut: Cut | NestedCut, space: Space) -> np.ndarray:
    """(pieces,): a number for the body of each piece, which does not depend on the ranks.

    It is right for the pieces of cells that have an owned node. Collective.
    """
    node, comm = space.node, subdomain.comm
    local = _components(space.of_piece[subdomain.near[cut.cell]], len(node))
    level = np.arange(len(node)) - np.searchsorted(node, node)
    label = subdomain.node_id[node] * _MOST_LEVELS + level
    while True:
        lowest = np.full(len(label), np.iinfo(np.int64).max)
        np.minimum.at(lowest, local, label)
        label, before = space.halo.extend(lowest[local]), label
        if comm.size == 1 or comm.allreduce(np.array_equal(label, before), MPI.LAND):
            return label[space.of_piece[:, 0]]


@njit(cache=True)
def _components(groups: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` unknowns, the lowest that a chain of groups g joins it to."""
    parent = np.arange(size)
    for g in range(len(groups)):
        for v in range(1, groups.shape[1]):
            a, b = root(parent, groups[g, 0]), root(parent, groups[g, v])
            parent[max(a, b)] = min(a, b)
    for n in range(size):
        parent[n] = root(parent, n)
    return parent
