"""The unknowns that a support's penalty ties together, which the smoother solves for as one."""

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic
from scipy import sparse
from scipy.sparse.linalg import splu

from fxto.runtime.lanes import ROW, buffers
from fxto.runtime.tables import by_solve


class TiedRows:
    """SuperLU factorizes their matrix as L D Lᵀ.

    Its own solve would take a third of a cycle.
    """

    def __init__(self, rows: np.ndarray, elastic: np.ndarray, penalty: sparse.csr_array) -> None:
        """`elastic` has the 3 × 3 block of each of the `rows`.

        Its diagonal will do, with which a clamp's components stay apart and fill in far less.
        """
        flat = (ROW * rows[:, None] + np.arange(3)).ravel()
        matrix = sparse.diags_array(np.einsum("nii->ni", elastic).ravel()) + penalty[flat][:, flat]
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        lower = sparse.tril(factor.L, -1, format="csc")
        self._places, self._pivots = flat[np.argsort(factor.perm_c)], factor.U.diagonal()
        self._triangles = [
            (it.indptr, it.indices.astype(np.uint32), it.data) for it in (lower, lower.tocsr())
        ]

    def relax(
        self, gain: np.ndarray, residual: np.ndarray, x: np.ndarray, change: np.ndarray
    ) -> None:
        """Add gain · K⁻¹ residual to the tables x and `change`. The `gain` is like their rows."""
        tables = by_solve(residual), by_solve(x), by_solve(change)
        work = np.empty((len(self._places), *x.shape[1:-1]))
        _relax(self._places, *self._triangles, self._pivots, gain, *tables, work)


@intrinsic
def _eliminate(context: Any, x: Any, row: Any, column: Any, values: Any, slot: Any) -> Any:
    """x[row] −= values[slot] · x[column]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        x, row, column, values, slot = buffers(context, builder, signature, arguments)
        x.set_row(row, x.row(row) - values.after(slot, 1).spread(0, x.width) * x.row(column))

    return types.void(x, row, column, values, slot), generate


@njit(cache=True, error_model="numpy")
def _relax(
    places: np.ndarray,
    lower: tuple[np.ndarray, ...],
    upper: tuple[np.ndarray, ...],
    pivots: np.ndarray,
    gain: np.ndarray,
    residual: np.ndarray,
    x: np.ndarray,
    change: np.ndarray,
    work: np.ndarray,
) -> None:
    """L and its transpose both come by columns, without their unit diagonals."""
    own = work.reshape(len(places), x.shape[1])
    for n, place in enumerate(places):
        for s in range(x.shape[1]):
            own[n, s] = gain[ROW * s] * residual[place >> 2, s, place & 3]
    start, rows, values = lower
    for n in range(len(places)):
        for slot in range(np.uint64(start[n]), np.uint64(start[n + 1])):
            _eliminate(work, rows[slot], n, values, slot)  # type: ignore[call-arg]
        for s in range(x.shape[1]):
            own[n, s] /= pivots[n]
    start, rows, values = upper
    for n in range(len(places) - 1, -1, -1):
        for slot in range(np.uint64(start[n]), np.uint64(start[n + 1])):
            _eliminate(work, rows[slot], n, values, slot)  # type: ignore[call-arg]
        for s in range(x.shape[1]):
            x[places[n] >> 2, s, places[n] & 3] += own[n, s]
            change[places[n] >> 2, s, places[n] & 3] += own[n, s]
