"""The first and second derivatives of a field that is given at the vertices of a mesh."""

import numpy as np
from scipy import sparse

from fxto.mesh.subdomain import Subdomain

_CORRECTIONS = 8  # each about halves the error of a slope where the edges are one-sided


class Slopes:
    """Least squares along the edges around each node. All methods are collective."""

    def __init__(self, subdomain: Subdomain) -> None:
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

    @property
    def shortest_edge(self) -> np.ndarray:
        """(owned nodes,): the length of the shortest at each."""
        shortest = np.full(self._sum.shape[0], np.inf)
        np.minimum.at(shortest, self._start, np.linalg.norm(self._edges, axis=1))
        return shortest

    def first(self, values: np.ndarray, corrections: int = _CORRECTIONS) -> np.ndarray:
        """(local nodes, dim), from values at the local nodes.

        Where the edges do not balance, curvature spoils a plain fit, and so is taken out of it.
        """
        rises, edges = values[self._end] - values[self._start], self._edges
        slopes = self._fitted(rises)
        for _ in range(corrections):
            curving = np.einsum("ni,nij,nj->n", edges, self.second(slopes)[self._start], edges)
            slopes = self._fitted(rises - curving / 2)
        return slopes

    def second(self, slopes: np.ndarray) -> np.ndarray:
        """(local nodes, dim, dim), from the first derivatives."""
        changes = slopes[self._end] - slopes[self._start]
        return np.stack([self._fitted(it) for it in changes.T], axis=1)

    def sharp_second(self, values: np.ndarray, slopes: np.ndarray, gain: float = 1) -> np.ndarray:
        """(owned nodes, dim, dim): second derivatives that also see a kink at a single node.

        What a node has beyond the mean of its surroundings counts `gain` times.
        """
        start, edges, wide = self._start, self._edges, self.second(slopes)
        rises = values[self._end] - values[start] - np.sum(slopes[start] * edges, axis=1)
        missed = 2 * rises - np.einsum("ni,nij,nj->n", edges, wide[start], edges)
        missed *= gain / np.sum(edges**2, axis=1)
        added = (missed[:, None] * self._fit)[:, :, None] * edges[:, None]
        owned, dim = self._sum.shape[0], edges.shape[1]
        sharp = wide[:owned] + (self._sum @ added.reshape(-1, dim**2)).reshape(-1, dim, dim)
        return (sharp + sharp.swapaxes(1, 2)) / 2

    def _fitted(self, rises: np.ndarray) -> np.ndarray:
        return self._halo.extend(self._sum @ (self._fit * rises[:, None]))
