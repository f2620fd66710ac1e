"""The filter: a mean of the variables around each node, with weights max(0, r − distance)."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numba import njit
from scipy import sparse
from scipy.spatial import KDTree

from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.runtime.halo import Halo

_ROWS = 10_000  # of a filter's matrix, which are built at a time


class Linear(Protocol):
    """A linear map between values at the owned nodes. Both methods are collective."""

    def apply(self, values: np.ndarray) -> np.ndarray: ...

    def transposed(self, values: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Matrix:
    """Any such map."""

    matrix: sparse.csr_array  # (owned nodes, the halo's rows)
    halo: Halo

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self.matrix @ self.halo.extend(values)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        return self.halo.collect(self.matrix.T @ values)


@dataclass(frozen=True)
class _Stencil:
    """The filter on a lattice, which stores no matrix. It works in a box around the nodes."""

    halo: Halo
    size: int  # of the box
    at: np.ndarray  # (the halo's rows,): flat places in it
    offsets: np.ndarray  # (weights,)
    weights: np.ndarray
    scale: np.ndarray | float = 1.0  # (owned nodes,), which makes the weights add up to 1

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self.scale * self._sums(values)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        return self._sums(self.scale * values)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        box = np.zeros(self.size)
        box[self.at] = self.halo.extend(values)
        return _weighted_sums(box, self.at[: len(values)], self.offsets, self.weights)


@dataclass(frozen=True)
class Twice:
    """A filter on its own result, which leaves next to nothing of the size of a cell."""

    once: Linear

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self.once.apply(self.once.apply(values))

    def transposed(self, values: np.ndarray) -> np.ndarray:
        return self.once.transposed(self.once.transposed(values))


def make_filter(mesh: Mesh, ownership: Ownership, reach: np.ndarray) -> Linear:
    """`reach` is r at each owned node. Collective."""
    if mesh.excerpt is None:
        return _as_matrix(mesh, ownership, reach)
    sites, radius = mesh.excerpt.sites, max(ownership.comm.allgather(reach.max(initial=0)))
    widths, places = np.floor(radius / sites.spacing).astype(int), sites.places(mesh.node_id)
    own = places[ownership.mine] if len(reach) else places[:1]
    low, high = own.min(axis=0) - widths, own.max(axis=0) + widths
    nodes, halo = ownership.halo(((places >= low) & (places <= high)).all(axis=1))
    strides = np.append(np.cumprod((high - low + 1)[:0:-1])[::-1], 1)
    steps = np.argwhere(np.ones(2 * widths + 1)) - widths
    weights = radius - np.linalg.norm(steps * sites.spacing, axis=1)
    at, size = (places[nodes] - low) @ strides, int((high - low + 1).prod())
    stencil = _Stencil(halo, size, at, steps[weights > 0] @ strides, weights[weights > 0])
    return replace(stencil, scale=1 / stencil.apply(np.ones(len(reach))))


def _as_matrix(mesh: Mesh, ownership: Ownership, reach: np.ndarray) -> Matrix:
    owned = np.flatnonzero(ownership.mine)
    tree, parts = KDTree(mesh.points), [sparse.csr_array((0, len(mesh.points)))]
    for first in range(0, len(owned), _ROWS):
        rows = slice(first, first + _ROWS)
        row, column, distance = _within(tree, mesh.points[owned[rows]], reach[rows])
        weights = reach[rows][row] - distance
        weights /= np.bincount(row, weights)[row]
        index = row.astype(np.int32), column.astype(np.int32)
        parts.append(sparse.csr_array((weights, index), (len(reach[rows]), len(mesh.points))))
    whole = sparse.vstack(parts, format="csr")
    del parts

    nodes, halo = ownership.halo(whole.indices)
    local = np.zeros(len(mesh.points), dtype=whole.indices.dtype)
    local[nodes] = np.arange(len(nodes))
    entries = whole.data, local[whole.indices], whole.indptr
    return Matrix(sparse.csr_array(entries, (len(owned), len(nodes))), halo)


def _within(tree: KDTree, points: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each point, each node of the tree within its reach, and their distance."""
    if reach.max() < 1.01 * reach.min():  # one search serves all
        found = KDTree(points).sparse_distance_matrix(tree, reach.max(), output_type="ndarray")
        found = found[found["v"] <= reach[found["i"]]]
        return found["i"], found["j"], found["v"]
    lists = tree.query_ball_point(points, reach)
    row, column = np.repeat(np.arange(len(points)), list(map(len, lists))), np.concatenate(lists)
    return row, column, np.linalg.norm(points[row] - tree.data[column], axis=1)


@njit(cache=True)
def _weighted_sums(
    box: np.ndarray, at: np.ndarray, offsets: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Nodes that follow each other in the box are taken together, which the compiler vectorizes."""
    sums, first = np.zeros(len(at)), 0
    for end in range(1, len(at) + 1):
        if end == len(at) or at[end] != at[end - 1] + 1:
            row = sums[first:end]
            for k in range(len(weights)):
                start, weight = at[first] + offsets[k], weights[k]
                values = box[start : start + len(row)]
                for n in range(len(row)):
                    row[n] += weight * values[n]
            first = end
    return sums
