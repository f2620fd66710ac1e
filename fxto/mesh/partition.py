"""Sharing the nodes of a mesh among ranks, none of which needs to see all of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from mpi4py import MPI

from fxto.mesh.mesh import Mesh
from fxto.runtime.halo import Halo
from fxto.runtime.ranks import Ranks, even_share

_BUSY = 20  # the work at a node in or near the solid, over that at one in the void
_TRIES = 64  # keys, which the ranks weigh at a time in their search for a cut
_LAYERS = 3  # of cells around a rank's nodes, on which their matrix rows depend


@dataclass(frozen=True)
class Ownership:
    """Which rank owns each node."""

    comm: MPI.Comm
    node_id: np.ndarray  # of this rank's mesh: the numbers in the whole one
    owner_of: Callable[[np.ndarray], np.ndarray]  # of any numbers in the whole mesh

    @cached_property
    def mine(self) -> np.ndarray:
        """(nodes,) bool"""
        return self.owner_of(self.node_id) == self.comm.rank

    def halo(self, needed: np.ndarray) -> tuple[np.ndarray, Halo]:
        """The owned nodes, then the other `needed` ones, and the exchange between them."""
        wanted = np.zeros(len(self.node_id), dtype=bool)
        wanted[needed] = True
        ghosts = np.flatnonzero(wanted & ~self.mine)
        return np.append(np.flatnonzero(self.mine), ghosts), self._exchange(self.node_id[ghosts])

    def halo_of(self, ids: np.ndarray) -> tuple[np.ndarray, Halo]:
        """An exchange that reaches any nodes of the whole mesh, and the row that each gets."""
        owned, far = self.node_id[self.mine], self.owner_of(ids) != self.comm.rank
        rows = np.searchsorted(owned, ids)
        ghosts, row = np.unique(ids[far], return_inverse=True)
        rows[far] = len(owned) + row
        return rows, self._exchange(ghosts)

    def fetch(self, values: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """From values at the owned nodes, those at any nodes of the whole mesh. Collective."""
        owned, owners = self.node_id[self.mine], self.owner_of(ids)
        order = np.argsort(owners, kind="stable")
        starts = np.searchsorted(owners[order], range(1, self.comm.size))
        asked = self.comm.alltoall(np.split(ids[order], starts))
        answers = self.comm.alltoall([values[np.searchsorted(owned, some)] for some in asked])
        found = np.empty((len(ids), *values.shape[1:]), values.dtype)
        found[order] = np.concatenate(answers)
        return found

    def deliver(self, values: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """Send values at any nodes of the whole mesh to their owners. Collective.

        Each node must be given by some rank. The result is at the owned nodes.
        """
        owned, owners = self.node_id[self.mine], self.owner_of(ids)
        parts = [(ids[owners == rank], values[owners == rank]) for rank in range(self.comm.size)]
        found = np.full(len(owned), np.nan)
        for some, their_values in self.comm.alltoall(parts):
            found[np.searchsorted(owned, some)] = their_values
        return found

    def _exchange(self, ghosts: np.ndarray) -> Halo:
        owned = int(self.mine.sum())
        numbers = (self.comm.exscan(owned) or 0) + np.arange(owned)
        return Halo(self.comm, owned, self.fetch(numbers, ghosts), self.owner_of(ghosts))


def work_of(nodes: int, busy: int) -> int:
    """What `share_out` makes equal, for some nodes and the `busy` entries among them."""
    return nodes + (_BUSY - 1) * busy


def share_out(mesh: Mesh, ranks: Ranks, busy: np.ndarray, reach: float) -> tuple[Mesh, Ownership]:
    """Give each rank of a group equal work, and an excerpt that has `reach` around its nodes.

    `busy` has the numbers of nodes in or near the solid, each on one rank of the world. A node
    that is there twice has twice the work. Collective.
    """
    parts, group = _Bisection(mesh, ranks.world), ranks.group
    nodes = np.append(even_share(mesh.node_count, ranks.world), busy)
    work = np.repeat([1, _BUSY - 1], [len(nodes) - len(busy), len(busy)])
    parts.divide(nodes, work, 0, group.size)
    if mesh.excerpt:
        low, high = parts.boxes[group.rank]
        margin = np.maximum(reach, (_LAYERS - 0.5) * mesh.excerpt.sites.spacing)
        mesh = mesh.with_cells(mesh.excerpt.sites.cells_within(low - margin, high + margin))
    ownership = Ownership(group, mesh.node_id, parts.owner_of)
    if mesh.excerpt:
        counted = ownership.mine[mesh.cells[:, 0]]
        mesh = replace(mesh, excerpt=replace(mesh.excerpt, comm=group, counted=counted))
    return mesh, ownership


class _Bisection:
    """Halves the nodes across their longest side, again and again."""

    def __init__(self, mesh: Mesh, comm: MPI.Comm) -> None:
        self._mesh, self._comm, self._sites = mesh, comm, mesh.excerpt and mesh.excerpt.sites
        self._order = cache(lambda axis: mesh.points[:, axis].argsort(kind="stable").argsort())
        # The first rank of each part, the first of its upper half, and the axis and key between.
        self._cuts: list[tuple[int, int, int, int]] = []
        self.boxes: dict[int, np.ndarray] = {}  # around each rank's nodes

    def divide(self, nodes: np.ndarray, work: np.ndarray, first: int, ranks: int) -> None:
        """Share out some nodes, of which this rank has seen these. Collective."""
        points = self._sites.points(nodes) if self._sites else self._mesh.points[nodes]
        box = np.array([points.min(axis=0, initial=np.inf), -points.max(axis=0, initial=-np.inf)])
        del points
        self._comm.Allreduce(MPI.IN_PLACE, box, MPI.MIN)
        self.boxes[first] = box * [[1], [-1]]
        if ranks == 1:
            return
        axis, left = int(box.sum(axis=0).argmin()), ranks // 2
        keys = self._keys(nodes, axis)
        key = self._quantile(keys, work, left / ranks)
        self._cuts.append((first, first + left, axis, key))
        self.divide(nodes[keys < key], work[keys < key], first, left)
        self.divide(nodes[keys >= key], work[keys >= key], first + left, ranks - left)

    def owner_of(self, nodes: np.ndarray) -> np.ndarray:
        owner = np.zeros(len(nodes), np.int32)
        for first, second, axis, key in self._cuts:
            rows = np.flatnonzero(owner == first)
            owner[rows[self._keys(nodes[rows], axis) >= key]] = second
        return owner

    def _keys(self, nodes: np.ndarray, axis: int) -> np.ndarray:
        """Distinct integers that rise along an axis."""
        if not self._sites:
            return self._order(axis)[nodes]
        layer = self._sites.nodes.members(nodes) // self._sites.strides[axis]
        return layer % self._sites.shape[axis] * self._mesh.node_count + nodes

    def _quantile(self, keys: np.ndarray, work: np.ndarray, share: float) -> int:
        """The largest key with no more than that share of all ranks' work below it."""
        order = np.argsort(keys, kind="stable")
        keys, below = keys[order], np.append(0, np.cumsum(work[order]))
        wanted = share * self._comm.allreduce(below[-1])
        low, high = 0, self._comm.allreduce(int(keys.max(initial=0)), MPI.MAX) + 1
        while high - low > 1:
            step = -((low - high) // _TRIES)
            found = below[np.searchsorted(keys, np.arange(low, high, step))]
            self._comm.Allreduce(MPI.IN_PLACE, found)
            low += step * (int(np.searchsorted(found, wanted, "right")) - 1)
            high = min(low + step, high)
        return low
