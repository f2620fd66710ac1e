"""The unknowns that a support's penalty ties together, which the smoother solves for as one."""

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.linalg import splu

from fxto.runtime.lanes import ROW


class TiedRows:
    """SuperLU factorizes their matrix as L D Lᵀ.

    Its own solve reads both triangles in double precision, and would take a third of a cycle.
    """

    def __init__(self, rows: np.ndarray, elastic: np.ndarray, penalty: sparse.csr_array) -> None:
        """`elastic` has the 3 × 3 block of each of the `rows`."""
        flat, count = (ROW * rows[:, None] + np.arange(3)).ravel(), np.arange(len(rows) + 1)
        matrix = sparse.bsr_array((elastic, count[:-1], count)) + penalty[flat][:, flat]
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        lower = sparse.tril(factor.L, -1, format="csc")
        self._places = flat[np.argsort(factor.perm_c)]
        self._lower = lower.indptr, lower.indices.astype(np.uint32), lower.data.astype(np.float32)
        self._pivots = factor.U.diagonal()

    def relax(self, gain: float, residual: np.ndarray, x: np.ndarray, change: np.ndarray) -> None:
        """Add gain · K⁻¹ residual to x and to `change`. All are tables (rows, 4)."""
        solution = gain * residual.take(self._places).astype(float)
        _solve(*self._lower, self._pivots, solution)
        x.reshape(-1)[self._places] += solution
        change.reshape(-1)[self._places] += solution


@njit(cache=True, fastmath=True)
def _solve(
    start: np.ndarray, rows: np.ndarray, values: np.ndarray, pivots: np.ndarray, x: np.ndarray
) -> None:
    """In place, with the columns of L below its unit diagonal."""
    for column in range(len(x)):
        known = x[column]
        for slot in range(np.uint64(start[column]), np.uint64(start[column + 1])):
            x[rows[slot]] -= values[slot] * known
    for column in range(len(x) - 1, -1, -1):
        total = x[column] / pivots[column]
        for slot in range(np.uint64(start[column]), np.uint64(start[column + 1])):
            total -= values[slot] * x[rows[slot]]
        x[column] = total
