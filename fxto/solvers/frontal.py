"""Multifrontal Cholesky factors of a stiffness that is whole on this rank.

Each separator of a nested dissection is eliminated in a dense *front*, by LAPACK. In 3D that is
several times as fast as MUMPS, whose symmetric update runs at a fraction of OpenBLAS's speed. The
factor is in single precision, so a solution needs a round or two of iterative refinement.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import sparse
from scipy.linalg.blas import sgemm, ssyrk, strmm
from scipy.linalg.lapack import spotrf, strtri

from fxto.solvers.dissection import dissected


@dataclass(frozen=True)
class _Front:
    """The columns of L for one separator. Its rows go by the order of elimination."""

    own: slice
    later: np.ndarray  # the other rows in which those columns have entries
    inverse: np.ndarray  # of its block on the diagonal, since products are faster than substitution
    below: np.ndarray


@dataclass(frozen=True)
class _Update:
    """The lower half of what eliminating a part adds to the matrix of the unknowns around it."""

    unknowns: np.ndarray
    matrix: np.ndarray


@dataclass(frozen=True)
class Frontal:
    """The factor L, for the unknowns in `order`. All others are held at zero."""

    order: np.ndarray
    fronts: list[_Front]
    unit: float  # of the matrix, which keeps its entries far from the ends of single precision

    def precondition(self, residuals: np.ndarray) -> np.ndarray:
        """Solve for (vectors, unknowns, dim)."""
        results, (count, _, dim) = np.zeros_like(residuals), residuals.shape
        loads = residuals[:, self.order].reshape(count, -1).T
        sizes = np.abs(loads).max(axis=0, initial=np.finfo(float).tiny)
        x = (loads / sizes).astype(np.float32, order="C")
        for it in self.fronts:
            x[it.own] = solved = strmm(1.0, it.inverse, x[it.own], lower=True)
            if len(it.later):
                x[it.later] -= sgemm(1.0, it.below, solved)
        for it in reversed(self.fronts):
            if len(it.later):
                x[it.own] -= sgemm(1.0, it.below, x[it.later], trans_a=True)
            x[it.own] = strmm(1.0, it.inverse, x[it.own], lower=True, trans_a=True)
        results[:, self.order] = (x * (sizes / self.unit)).T.reshape(count, len(self.order), dim)
        return results


def factorize_frontal(
    blocks: sparse.bsr_array, scalars: sparse.csr_array, points: np.ndarray, free: np.ndarray
) -> Frontal | None:
    """Of blocks + scalars ⊗ I, for the `free` unknowns. None if that is not definite."""
    dim, terms, unit = points.shape[1], [blocks, scalars], float(blocks.data.max())
    separators = dissected(terms, points, free)
    order = np.concatenate([it.unknowns for it in separators])
    fronts, updates, end = [], list[_Update](), 0
    for separator in separators:
        own, first = separator.unknowns, end
        end, parts = first + len(own), [updates.pop() for _ in range(separator.parts)]
        later = end + np.flatnonzero(_coupled(terms, own, parts)[order[end:]])
        diagonal, below, rest = _assembled(terms, unit, own, order[later], parts)
        if len(own):
            if spotrf(diagonal, lower=True, clean=False, overwrite_a=True)[1]:
                return None
            strtri(diagonal, lower=True, overwrite_c=True)
            fronts.append(_Front(slice(dim * first, dim * end), _rows(later, dim), diagonal, below))
        if below.size:
            strmm(1.0, diagonal, below, side=True, lower=True, trans_a=True, overwrite_b=True)
            ssyrk(-1.0, below, 1.0, rest, lower=True, overwrite_c=True)
        updates.append(_Update(order[later], rest))
    return Frontal(order, fronts, unit)


def _coupled(terms: list[sparse.sparray], own: np.ndarray, parts: list[_Update]) -> np.ndarray:
    """Mark the unknowns that a separator is coupled to, once its parts are eliminated."""
    reached = np.zeros(len(terms[0].indptr) - 1, dtype=bool)
    for term in terms:
        _mark_columns(reached, own, term.indptr, term.indices)
    for part in parts:
        reached[part.unknowns] = True
    return reached


def _assembled(
    terms: list[sparse.sparray],
    unit: float,
    own: np.ndarray,
    later: np.ndarray,
    parts: list[_Update],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the lower half of a front in three blocks: own by own, later by own, later by later."""
    dim, slot = terms[0].blocksize[0], np.full(len(terms[0].indptr) - 1, -1)
    slot[np.append(own, later)] = np.arange(len(own) + len(later))
    k, m = dim * len(own), dim * len(later)
    diagonal, below, rest = (np.zeros(it, np.float32, order="F") for it in ((k, k), (m, k), (m, m)))
    for term in terms:
        matrix = term.indptr, term.indices, term.data.reshape(len(term.data), -1 if term.nnz else 1)
        _add_columns(diagonal.T, below.T, own, slot, *matrix, 1 / unit, dim)
    for part in parts:
        _add_update(diagonal.T, below.T, rest.T, _rows(slot[part.unknowns], dim), part.matrix.T)
    return diagonal, below, rest


def _rows(unknowns: np.ndarray, dim: int) -> np.ndarray:
    return (dim * unknowns[:, None] + np.arange(dim)).ravel()


@njit(cache=True)
def _mark_columns(
    reached: np.ndarray, rows: np.ndarray, start: np.ndarray, columns: np.ndarray
) -> None:
    for row in rows:
        for at in range(start[row], start[row + 1]):
            reached[columns[at]] = True


@njit(cache=True)
def _add_columns(
    diagonal: np.ndarray,
    below: np.ndarray,
    own: np.ndarray,
    slot: np.ndarray,
    start: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    factor: float,
    dim: int,
) -> None:
    """Add the matrix's own entries to a front, whose blocks are given column by column."""
    for a in range(len(own)):
        for at in range(start[own[a]], start[own[a] + 1]):
            b = slot[columns[at]]
            if b < a:
                continue
            for i in range(dim):
                for k in range(dim):
                    is_block = values.shape[1] > 1
                    value = factor * (
                        values[at, dim * i + k] if is_block else values[at, 0] * (i == k)
                    )
                    if b < len(own):
                        diagonal[dim * a + i, dim * b + k] += value
                    else:
                        below[dim * a + i, dim * (b - len(own)) + k] += value


@njit(cache=True)
def _add_update(
    diagonal: np.ndarray, below: np.ndarray, rest: np.ndarray, rows: np.ndarray, update: np.ndarray
) -> None:
    """Add the lower half of what a part has left, at these rising rows of the front."""
    k, own, u = len(diagonal), 0, np.uint64
    while own < len(rows) and rows[own] < k:
        own += 1
    for j in range(len(rows)):
        source = update[j]
        for i in range(j, own):
            diagonal[u(rows[j]), u(rows[i])] += source[u(i)]
        target = below[rows[j]] if j < own else rest[rows[j] - k]
        for i in range(max(j, own), len(rows)):
            target[u(rows[i] - k)] += source[u(i)]
