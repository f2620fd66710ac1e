"""Sharing the nodes of a mesh among ranks."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from fxto.runtime.halo import Halo


@dataclass(frozen=True)
class Ownership:
    """Which rank owns each node of the whole mesh."""

    comm: MPI.Comm
    owner: np.ndarray  # (nodes,)

    @property
    def mine(self) -> np.ndarray:
        return self.owner == self.comm.rank

    def halo(self, needed: np.ndarray) -> tuple[np.ndarray, Halo]:
        """The owned nodes, then the other `needed` ones, and the exchange between them."""
        owned = np.flatnonzero(self.mine)
        wanted = np.zeros(len(self.owner), dtype=bool)
        wanted[needed] = True
        ghosts = np.flatnonzero(wanted & ~self.mine)
        number = np.argsort(np.argsort(self.owner, kind="stable"))
        halo = Halo(self.comm, len(owned), number[ghosts], self.owner[ghosts])
        return np.concatenate([owned, ghosts]), halo


def partition(comm: MPI.Comm, points: np.ndarray, work: np.ndarray) -> Ownership:
    """Halve the nodes across their longest side, again and again, into shares of equal `work`."""
    owner = np.zeros(len(points), dtype=np.int32)
    pending: list[tuple[np.ndarray, int, int]] = [(np.arange(len(points)), 0, comm.size)]
    while pending:
        nodes, first, ranks = pending.pop()
        if ranks == 1 or len(nodes) == 0:
            owner[nodes] = first
            continue
        axis = np.ptp(points[nodes], axis=0).argmax()
        nodes = nodes[np.argsort(points[nodes, axis], kind="stable")]
        total, left = np.cumsum(work[nodes]), ranks // 2
        middle = np.searchsorted(total, total[-1] * left / ranks, side="right")
        pending += [(nodes[:middle], first, left), (nodes[middle:], first + left, ranks - left)]
    return Ownership(comm, owner)
