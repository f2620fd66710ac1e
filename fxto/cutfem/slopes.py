"""The first and second derivatives of a field that is given at the vertices of a mesh."""

from functools import cached_property

import numpy as np
from numba import njit
from scipy import sparse

from fxto.mesh.subdomain import Subdomain

_CORRECTIONS = 8  # each about halves the error of a slope where the edges are one-sided
_BALANCED = 1e-10  # of an edge: a smaller third moment of the edges around a node is rounding


class Slopes:
    """Least squares along the edges around each node. All methods are collective."""

    def __init__(self, subdomain: Subdomain) -> None:
        self.subdomain = subdomain
        self._halo, count, dim = subdomain.halo, len(subdomain.points), subdomain.dim
        ends = subdomain.cells[subdomain.near][:, subdomain.reference.edges].reshape(-1, 2)
        graph = sparse.coo_array((np.ones(len(ends), bool), tuple(ends.T)), (count, count)).tocsr()
        self._start, self._end = (graph + graph.T)[: subdomain.owned_nodes].nonzero()
        self._edges = edges = subdomain.points[self._end] - subdomain.points[self._start]
        rows = np.ones(len(edges)), (self._start, np.arange(len(edges)))
        self._sum = sparse.csr_array(rows, (subdomain.owned_nodes, len(edges)))
        weighted = edges / np.sum(edges**2, axis=1, keepdims=True)
        normal = self._sum @ (weighted[:, :, None] * edges[:, None]).reshape(-1, dim**2)
        inverse = np.linalg.inv(normal.reshape(-1, dim, dim))
        self._fit = np.einsum("nij,nj->ni", inverse[self._start], weighted)
        self._plain = self._plain_fit(count)
        self._bias = self._bias_by_curvature(count)

    @cached_property
    def shortest_edge(self) -> np.ndarray:
        """(owned nodes,): the length of the shortest at each."""
        shortest = np.full(self._sum.shape[0], np.inf)
        np.minimum.at(shortest, self._start, np.linalg.norm(self._edges, axis=1))
        return shortest

    def first(self, values: np.ndarray, corrections: int = _CORRECTIONS) -> np.ndarray:
        """(local nodes, dim), from values at the local nodes.

        Where the edges do not balance, curvature spoils a plain fit, and so is taken out of it.
        """
        plain = self._plain @ values
        slopes = self._extended(plain)
        for _ in range(corrections):
            slopes = self._extended(plain - self._bias @ slopes.ravel())
        return slopes

    def transposed(self, by_slopes: np.ndarray) -> np.ndarray:
        """Carry a derivative by the owned nodes' `first` slopes back to their values."""
        total = term = by_slopes.ravel()
        plain, bias = self._transposes
        for _ in range(_CORRECTIONS):
            term = -self._halo.collect((bias @ term).reshape(-1, by_slopes.shape[1])).ravel()
            total = total + term
        return self._halo.collect(plain @ total)

    def second(self, slopes: np.ndarray) -> np.ndarray:
        """(local nodes, dim, dim), from the first derivatives."""
        return np.stack([self._extended(it) for it in (self._plain @ slopes).T], axis=1)

    def sharp_second(self, values: np.ndarray, slopes: np.ndarray, gain: float = 1) -> np.ndarray:
        """(owned nodes, dim, dim): second derivatives that also see a kink at a single node.

        What a node has beyond the mean of its surroundings counts `gain` times.
        """
        wide = self.second(slopes)
        sharp = wide[: self._sum.shape[0]].copy()
        edges = self._start, self._end, self._edges, self._fit
        _add_kinks(sharp, *edges, values, slopes, wide, float(gain))
        return (sharp + sharp.swapaxes(1, 2)) / 2

    @cached_property
    def _transposes(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return self._plain.T, self._bias.T

    def _plain_fit(self, count: int) -> sparse.csr_array:
        """Build the matrix from values at the local nodes to the owned nodes' slopes."""
        dim = self._edges.shape[1]
        rows = np.tile((dim * self._start[:, None] + np.arange(dim)).ravel(), 2)
        columns = np.append(self._end, self._start).repeat(dim)
        entries = np.append(self._fit, -self._fit), (rows, columns)
        matrix = sparse.csr_array(entries, (dim * self._sum.shape[0], count))
        matrix.eliminate_zeros()  # most are, on a lattice
        return matrix

    def _bias_by_curvature(self, count: int) -> sparse.csr_array:
        """Build the matrix from all slopes to what their curvature adds to the plain fit."""
        edges, dim = self._edges, self._edges.shape[1]
        moments = [
            self._sum @ (self._fit * (edges[:, i] * edges[:, j] / 2)[:, None])
            for i, j in np.ndindex(dim, dim)
        ]
        blocks = np.stack(moments, axis=2)  # (owned nodes, dim, dim²)
        nodes = np.flatnonzero(np.abs(blocks).max(axis=(1, 2)) > _BALANCED * self.shortest_edge)
        starts = np.searchsorted(nodes, np.arange(len(blocks) + 1))
        shape = dim * len(blocks), dim**2 * len(nodes)
        lopsided = sparse.bsr_array((blocks[nodes], np.arange(len(nodes)), starts), shape)
        second = self._plain[(dim * nodes[:, None] + np.arange(dim)).ravel()]
        return lopsided.tocsr() @ sparse.kron(second, sparse.eye_array(dim), "csr")

    def _extended(self, slopes: np.ndarray) -> np.ndarray:
        return self._halo.extend(slopes.reshape(-1, self._edges.shape[1]))


@njit(cache=True, error_model="numpy")
def _add_kinks(
    sharp: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    edges: np.ndarray,
    fit: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
    wide: np.ndarray,
    gain: float,
) -> None:
    """Fit the bend that the `wide` second derivatives miss along each edge e from a node n."""
    dim = edges.shape[1]
    for e in range(len(edges)):
        n, square = start[e], 0.0
        missed = 2 * (values[end[e]] - values[n])
        for i in range(dim):
            square += edges[e, i] ** 2
            missed -= 2 * slopes[n, i] * edges[e, i]
            for j in range(dim):
                missed -= edges[e, i] * wide[n, i, j] * edges[e, j]
        for i in range(dim):
            for j in range(dim):
                sharp[n, i, j] += gain * missed / square * fit[e, i] * edges[e, j]
