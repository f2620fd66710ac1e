"""One level of the multigrid: its stiffness in single precision, and its smoother."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.runtime.lanes import ROW, buffers
from fxto.runtime.shared import SharedRows
from fxto.solvers.matrix_free.brick_penalties import Ghosts, SurfaceMatrix
from fxto.solvers.matrix_free.bricks import Bricks, packed
from fxto.solvers.matrix_free.chebyshev import chebyshev_steps, eigenvalue_bound, random_start
from fxto.solvers.matrix_free.tied import TiedRows

_SPAN = 10  # of the eigenvalues that the smoother damps


@dataclass(frozen=True)
class Level:
    """What all layouts share on one level. Its rows lie on a lattice."""

    keys: np.ndarray  # (rows,): the same on every rank that has the row
    sharing: SharedRows
    bricks: Bricks
    penalty: SurfaceMatrix
    penalty_cuts_cells: bool  # some support runs through cells, and not along their faces
    ghosts: Ghosts | None = None


class Smoother:
    """Chebyshev's iteration on a level with given tensors, around each unknown's 3 × 3 block.

    A support that runs through cells ties their nodes together far more stiffly than the material
    does. There the penalty is inverted as a whole.
    """

    def __init__(self, level: Level, stiffness: np.ndarray, entry: np.ndarray) -> None:
        self.level, self._tensors, self._entry = level, packed(stiffness, np.float32), entry
        size, sharing, penalty = len(level.keys), level.sharing, level.penalty.matrix.tocoo()
        elastic = level.bricks.diagonal(stiffness, entry, size)
        if level.ghosts is not None:
            elastic[:, range(3), range(3)] += level.ghosts.diagonal(size)[:, None]
        (row, i), (column, j) = np.divmod(penalty.row, ROW), np.divmod(penalty.col, ROW)
        blocks, own = elastic.copy(), row == column
        blocks[row[own], i[own], j[own]] += penalty.data[own]
        for table in blocks.swapaxes(0, 1):
            sharing.add_up(table)
        self._inverse = _inverses(blocks)

        self._tied: TiedRows | None = None
        if level.penalty_cuts_cells and len(tied := np.setdiff1d(row, sharing.shared)):
            self._tied = TiedRows(tied, elastic[tied], level.penalty.matrix)
            self._inverse[tied] = 0
        self._top = self._eigenvalue_bound()

    def apply(self, x: np.ndarray) -> np.ndarray:
        y, level = np.zeros(x.shape, x.dtype), self.level
        level.bricks.add_product(self._tensors, self._entry, x, y)
        level.penalty.add_product(x, y)
        if level.ghosts is not None:
            level.ghosts.add_product(x, y)
        return level.sharing.add_up(y)

    def smooth(self, x: np.ndarray, residual: np.ndarray, degree: int) -> np.ndarray:
        """Improve x in place. The last change is returned, and not yet taken off `residual`."""
        change = np.zeros(x.shape, x.dtype)
        for step, (kept, gain) in enumerate(chebyshev_steps(self._top, _SPAN, degree)):
            if step:
                residual -= self.apply(change)
            self._relax(x, residual, change, kept, gain)
        return change

    def _relax(
        self, x: np.ndarray, residual: np.ndarray, change: np.ndarray, kept: float, gain: float
    ) -> None:
        """change ← kept · change + gain · D⁻¹ residual, and x ← x + change."""
        _relax(self._inverse, x, residual, change, np.array([kept, gain], np.float32))
        if self._tied:
            self._tied.relax(gain, residual, x, change)

    def _eigenvalue_bound(self) -> float:
        """Of D⁻¹K."""
        dot, keys = self.level.sharing.dot, self.level.keys
        residual = random_start(keys, np.float32)
        # Even in the scale of D, so that stiff and soft unknowns count alike.
        scale = np.einsum("nii->n", self._inverse[:, :, :3])
        residual /= np.sqrt(np.where(scale > 0, scale, 1), dtype=np.float32)[:, None]

        def relaxed(residual: np.ndarray) -> np.ndarray:
            z = np.zeros_like(residual)
            self._relax(z, residual, np.zeros_like(z), 0.0, 1.0)
            return z

        return eigenvalue_bound(self.apply, relaxed, dot, residual)


@njit(cache=True, error_model="numpy")
def _inverses(blocks: np.ndarray) -> np.ndarray:
    """(n, 3, 4): those of symmetric blocks, by their cofactors."""
    inverse = np.zeros((len(blocks), 3, ROW), np.float32)
    for n in range(len(blocks)):
        a, b, c = (
            np.float64(blocks[n, 0, 0]),
            np.float64(blocks[n, 1, 1]),
            np.float64(blocks[n, 2, 2]),
        )
        d, e, f = (
            np.float64(blocks[n, 1, 2]),
            np.float64(blocks[n, 0, 2]),
            np.float64(blocks[n, 0, 1]),
        )
        rows = (
            (b * c - d * d, d * e - c * f, d * f - b * e),
            (d * e - c * f, a * c - e * e, e * f - a * d),
            (d * f - b * e, e * f - a * d, a * b - f * f),
        )
        determinant = a * rows[0][0] + f * rows[0][1] + e * rows[0][2]
        for i in range(3):
            for j in range(3):
                inverse[n, i, j] = rows[i][j] / determinant
    return inverse


@intrinsic
def _relax_row(
    context: Any, inverse: Any, x: Any, residual: Any, change: Any, factors: Any, n: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        inverse, x, residual, change, factors, n = buffers(context, builder, signature, arguments)
        own = residual.after(n, ROW)
        z = sum(inverse.row(n, 3 * ROW, ROW * i) * own.spread(i, ROW) for i in range(3))
        new = factors.spread(0, ROW) * change.row(n) + factors.spread(1, ROW) * z
        change.set_row(n, new)
        x.set_row(n, x.row(n) + new)

    return types.void(inverse, x, residual, change, factors, n), generate


@njit(cache=True)
def _relax(
    inverse: np.ndarray,
    x: np.ndarray,
    residual: np.ndarray,
    change: np.ndarray,
    factors: np.ndarray,
) -> None:
    for n in range(len(x)):
        _relax_row(inverse, x, residual, change, factors, n)  # type: ignore[call-arg]
