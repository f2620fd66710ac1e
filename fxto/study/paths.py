"""The shortest way through the mesh between two sets of nodes, on any number of ranks."""

import heapq

import numpy as np
from mpi4py import MPI
from numba import njit
from scipy.spatial import KDTree

from fxto.cutfem.space import incidence
from fxto.mesh.subdomain import Subdomain
from fxto.micro.layouts import independent

_UNEVEN = 1e-3  # costs differ at random by this share, so that one way is the shortest


def shortest_path(
    subdomain: Subdomain, sources: np.ndarray, targets: np.ndarray, cost: np.ndarray
) -> np.ndarray:
    """Mask of its nodes, which is empty if there is none. All arrays are for the owned nodes.

    It runs along the edges of the cells' simplices, at a `cost` for each length. Collective.
    """
    comm, halo, owned = subdomain.comm, subdomain.halo, len(cost)
    cost = halo.extend(cost * (1 + _UNEVEN * independent((0, 3), subdomain.node_id[:owned])))
    mesh = (
        subdomain.points,
        subdomain.cells,
        subdomain.split,
        *incidence(subdomain.cells, len(cost)),
    )

    def distances(begin: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, float]:
        distance, best = halo.extend(np.where(begin, 0.0, np.inf)), np.inf
        while True:
            before = distance[:owned].copy()
            _spread(*mesh, cost, distance, ends, best)
            best = comm.allreduce(distance[:owned][ends].min(initial=np.inf), MPI.MIN)
            distance = halo.extend(distance)
            if comm.size == 1 or comm.allreduce(np.array_equal(before, distance[:owned]), MPI.LAND):
                return distance[:owned], best

    there, length = distances(sources, targets)
    if np.isinf(length):
        return np.zeros(owned, dtype=bool)
    back = distances(targets & (there == length), sources)[0]
    return there + back <= length * (1 + 1e-12)


def distance_from(subdomain: Subdomain, nodes: np.ndarray, reach: float) -> np.ndarray:
    """Of the owned nodes from a few in a mask. Beyond `reach` it is infinite. Collective."""
    points = subdomain.points[: len(nodes)]
    chosen = np.concatenate(subdomain.comm.allgather(points[nodes]))
    return KDTree(chosen).query(points, distance_upper_bound=reach)[0]


@njit(cache=True)
def _spread(
    points: np.ndarray,
    cells: np.ndarray,
    split: np.ndarray,
    start: np.ndarray,
    places: np.ndarray,
    cost: np.ndarray,
    distance: np.ndarray,
    ends: np.ndarray,
    best: float,
) -> None:
    """Dijkstra's method from all known distances, as far as the nearest of the `ends`."""
    heap = [(distance[n], n) for n in np.flatnonzero(distance < np.inf)]
    heapq.heapify(heap)
    while heap:
        here, n = heapq.heappop(heap)
        if here > best * (1 + 1e-9):
            return
        if here > distance[n]:
            continue
        if n < len(ends) and ends[n]:
            best = min(best, here)
        for place in places[start[n] : start[n + 1]]:
            c, v = divmod(place, cells.shape[1])
            for simplex in split[c]:
                for w in simplex if v in simplex else simplex[:0]:
                    m, square = np.int64(cells[c, w]), 0.0
                    for i in range(points.shape[1]):
                        square += (points[m, i] - points[n, i]) ** 2
                    there = here + np.sqrt(square) * (cost[m] + cost[n]) / 2
                    if there < distance[m]:
                        distance[m] = there
                        heapq.heappush(heap, (there, m))
