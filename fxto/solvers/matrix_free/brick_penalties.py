"""The ghost penalty and Nitsche's terms on bricks, applied to tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic
from scipy import sparse

from fxto.physics.forms import voigt_index
from fxto.physics.materials import Layout
from fxto.runtime.lanes import ROW, buffers
from fxto.runtime.tables import by_solve, solves_in

_ZERO = 1e-13  # of a fixity's largest number; less is the rounding of an exact zero


@dataclass(frozen=True)
class Ghosts:
    """The ghost penalty. On bricks, the jump of a slope is a second difference across a facet."""

    unknowns: np.ndarray  # (facets, 3, 4) uint32: behind the facet, on it, and ahead of it
    factor: np.ndarray  # (facets,): of the facet's mass matrix, taken as 4, 2, 2, 1

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        _add_ghosts(self.unknowns, self.factor, x, y)

    def diagonal(self, size: int) -> np.ndarray:
        """(size,): the same for each component."""
        return _ghosts_diagonal(self.unknowns, self.factor, np.zeros(size, self.factor.dtype))


class SurfaceMatrix:
    """A sparse matrix with few rows, whose number 4 n + i is component i of a table's row n."""

    def __init__(self, matrix: sparse.csr_array, kind: type) -> None:
        self.matrix, self._data = matrix, matrix.data.astype(kind)
        self._rows = np.flatnonzero(np.diff(matrix.indptr))

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        arrays = (self.matrix.indptr, self.matrix.indices, self._data)
        _add_rows(self._rows, *arrays, x, y)


class BrickSupports:
    """The symmetric form: a penalty that all layouts share, less a layout's flux and its transpose.

    The flux is stored as rows of 24 numbers, one for each held component of each vertex.
    """

    def __init__(
        self,
        size: int,
        unknowns: np.ndarray,
        cell: np.ndarray,
        held: np.ndarray,
        normals: np.ndarray,
        mass: np.ndarray,
        products: np.ndarray,
    ) -> None:
        """Of n fixities: `mass` (n, 8, 8) with the penalty's factor, `products` (n, 8, 8, 3)."""
        # A curved support has many fixities in each piece, whose terms are added up.
        order = np.lexsort(unknowns.T)
        piece = np.empty(len(order), np.int64)
        piece[order] = np.cumsum(np.diff(unknowns[order], axis=0, prepend=size).any(axis=1)) - 1
        self.penalty = _penalty(size, unknowns, piece, held, mass)
        self._penalty = SurfaceMatrix(self.penalty, np.float64)

        sizes = np.abs(mass).max(axis=2)
        touches = sizes > _ZERO * sizes.max(axis=1, keepdims=True)
        n, a, i = np.nonzero(touches[:, :, None] & (np.abs(held) > _ZERO).any(axis=2)[:, None])
        self._products, self._fixity, self._component = products[n, a], n, i
        _, first, merged = np.unique(24 * piece[n] + 3 * a + i, True, True)
        self._columns = unknowns[n[first]]
        self._rows = ROW * unknowns[n[first], a[first]].astype(np.int64) + i[first]
        index = (merged, np.arange(len(n)))
        self._merge = sparse.csr_array((np.ones(len(n)), index), (len(first), len(n)))
        self._cell, self._held, self._normals = cell, held, normals

    def flux(self, layout: Layout) -> np.ndarray:
        """(rows, 8, 3): ∫ N_a (P σ n)_i, by the displacement of each vertex."""
        voigt = voigt_index(3)
        stress = np.einsum("nl,njlk->njk", self._normals, layout[self._cell][:, voigt])
        by_slope = (self._held @ stress)[self._fixity, self._component][:, voigt]
        return (self._merge @ (self._products @ by_slope).reshape(-1, 24)).reshape(-1, 8, 3)

    def add_product(
        self, fluxes: list[tuple[np.ndarray, list[int]]], x: np.ndarray, y: np.ndarray
    ) -> None:
        """Each flux comes with the solves that have its layout."""
        self._penalty.add_product(x, y)
        for flux, solves in fluxes:
            own = np.array(solves[: solves_in(x)])
            _take_flux(self._rows, self._columns, flux, own, by_solve(x), by_solve(y))


def _penalty(
    size: int, unknowns: np.ndarray, piece: np.ndarray, held: np.ndarray, mass: np.ndarray
) -> sparse.csr_array:
    """Assemble mass ⊗ held, first within each piece."""
    n, i, j = np.nonzero(np.abs(held) > _ZERO)
    _, first, kind = np.unique(9 * piece[n] + 3 * i + j, True, True)
    sums = sparse.csr_array((held[n, i, j], (kind, n)), (len(first), len(held))) @ mass.reshape(
        -1, 64
    )
    kind, at = np.nonzero(np.abs(sums) > _ZERO * np.abs(sums).max(axis=1, keepdims=True))
    rows, own = ROW * unknowns[n[first]].astype(np.int64), first[kind]
    index = np.array([rows[kind, at // 8] + i[own], rows[kind, at % 8] + j[own]], np.int32)
    return sparse.csr_array((sums[kind, at], tuple(index)), (ROW * size,) * 2)


@njit(cache=True, fastmath=True)
def _take_flux(
    rows: np.ndarray,
    columns: np.ndarray,
    flux: np.ndarray,
    solves: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
) -> None:
    for r in range(len(rows)):
        node, i = divmod(np.uint64(rows[r]), np.uint64(ROW))
        for solve in solves:
            total, own, s = 0.0, x[node, solve, i], np.uint64(solve)
            for b in range(8):
                other = columns[r, b]
                for k in range(3):
                    total += flux[r, b, k] * x[other, s, k]
                    y[other, s, k] -= flux[r, b, k] * own
            y[node, s, i] -= total


@njit(cache=True)
def _add_rows(
    rows: np.ndarray,
    start: np.ndarray,
    columns: np.ndarray,
    data: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
) -> None:
    """A wide table's four sums for a row run side by side."""
    for row in rows:
        a = b = c = d = data.dtype.type(0)
        for slot in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            node, j = divmod(np.uint64(columns[slot]), np.uint64(ROW))
            if x.ndim == 2:
                a += data[slot] * x[node, j]
            else:
                a, b = a + data[slot] * x[node, 0, j], b + data[slot] * x[node, 1, j]
                c, d = c + data[slot] * x[node, 2, j], d + data[slot] * x[node, 3, j]
        if x.ndim == 2:
            y[row // ROW, row % ROW] += a
        else:
            for solve, total in enumerate((a, b, c, d)):
                y[row // ROW, solve, row % ROW] += total


@intrinsic
def _add_facet(context: Any, unknowns: Any, factor: Any, j: Any, x: Any, y: Any) -> Any:
    """For facet j: the jumps along its four edges, times its mass matrix, and spread back."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        unknowns, factor, j, x, y = buffers(context, builder, signature, arguments)
        rows = [[unknowns.after(j, 12).item(4 * layer + e) for e in range(4)] for layer in range(3)]
        jumps = []
        for behind, on, ahead in zip(*rows, strict=True):
            middle = x.row(on)
            jumps.append((x.row(behind) - middle) + (x.row(ahead) - middle))
        for bit in (1, 2):
            jumps = [jump + jump + jumps[e ^ bit] for e, jump in enumerate(jumps)]
        scale = factor.after(j, 1).spread(0, x.width)
        for behind, on, ahead, jump in zip(*rows, jumps, strict=True):
            force = scale * jump
            y.set_row(behind, y.row(behind) + force)
            y.set_row(on, y.row(on) - (force + force))
            y.set_row(ahead, y.row(ahead) + force)

    return types.void(unknowns, factor, j, x, y), generate


@njit(cache=True)
def _ghosts_diagonal(unknowns: np.ndarray, factor: np.ndarray, sums: np.ndarray) -> np.ndarray:
    for j in range(len(factor)):
        for layer in range(3):
            for edge in range(4):
                sums[unknowns[j, layer, edge]] += (16 if layer == 1 else 4) * factor[j]
    return sums


@njit(cache=True)
def _add_ghosts(unknowns: np.ndarray, factor: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    for j in range(len(factor)):
        _add_facet(unknowns, factor, j, x, y)  # type: ignore[call-arg]
