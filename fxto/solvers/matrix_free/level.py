"""One level of the multigrid: its stiffness in single precision, and its smoother."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.physics.forms import voigt_index
from fxto.physics.materials import Layout
from fxto.runtime.lanes import ROW, buffers
from fxto.runtime.shared import SharedRows
from fxto.runtime.tables import ABREAST, as_row, by_solve, zeros, zeros_like
from fxto.solvers.matrix_free.brick_penalties import Ghosts, SurfaceMatrix
from fxto.solvers.matrix_free.bricks import Bricks
from fxto.solvers.matrix_free.chebyshev import chebyshev_steps, eigenvalue_bound, random_start
from fxto.solvers.matrix_free.tensors import tensors_of
from fxto.solvers.matrix_free.tied import TiedRows

_VOIGT = voigt_index(3)
_SPAN = 10  # of the eigenvalues that the smoother damps


@dataclass(frozen=True)
class Level:
    """What all layouts share on one level. Its rows lie on a lattice."""

    keys: np.ndarray  # (rows,): the same on every rank that has the row
    sharing: SharedRows
    bricks: Bricks
    cells: np.ndarray  # (blocks, 16): where a layout has the entry of each brick
    penalty: SurfaceMatrix
    penalty_cuts_cells: bool  # some support runs through cells, and not along their faces
    ghosts: Ghosts | None = None


class Smoother:
    """Chebyshev's iteration on a level with given tensors, around each unknown's 3 × 3 block.

    A support that runs through cells ties their nodes together far more stiffly than the material
    does. There the penalty is inverted as a whole.
    """

    def __init__(self, level: Level, layouts: Sequence[Layout], modulus: float) -> None:
        """One layout serves any table, and four a wide one. They have the level's cells."""
        self.level, self._tensors = level, tensors_of(layouts, level.cells, np.float32, modulus)
        size, sharing, penalty = len(level.keys), level.sharing, level.penalty.matrix.tocoo()
        (row, i), (column, j) = np.divmod(penalty.row, ROW), np.divmod(penalty.col, ROW)
        own, tied = (row == column) & (i <= j), np.setdiff1d(row, sharing.shared)
        wide = [ABREAST] * (len(layouts) > 1)
        tables = [zeros((size, *wide, ROW), np.float32) for _ in range(2)]
        level.bricks.add_diagonal(self._tensors, *tables)
        along, across = map(by_solve, tables)
        if level.ghosts is not None:
            along += level.ghosts.diagonal(size)[:, None, None]
        on_tied = np.hstack([it[tied, :, :3].mean(axis=1) for it in (along, across)])[:, _VOIGT]
        for table, some in ((along, own & (i == j)), (across, own & (i < j))):
            table[row[some], :, _VOIGT[i[some], j[some]] % 3] += penalty.data[some, None]
        self._inverse = np.zeros((size, 3, *wide, ROW), np.float32)
        inverse = self._inverse.reshape(size, 3, len(layouts), ROW)
        _invert(sharing.add_up(along), sharing.add_up(across), inverse)
        del tables, along, across, table

        self._tied: TiedRows | None = None
        if level.penalty_cuts_cells and len(tied):
            self._tied = TiedRows(tied, on_tied, level.penalty.matrix)
            self._inverse[tied] = 0
        self._top = self._eigenvalue_bound(len(layouts) > 1)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.add_product(x, zeros_like(x))

    def add_product(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """y += K x"""
        level = self.level
        y[level.sharing.copies] = 0  # so that the ranks' sum has it once
        level.bricks.add_product(self._tensors, x, y)
        level.penalty.add_product(x, y)
        if level.ghosts is not None:
            level.ghosts.add_product(x, y)
        return level.sharing.add_up(y)

    def smooth(self, x: np.ndarray, defect: np.ndarray, change: np.ndarray, degree: int) -> None:
        """Improve x, whose defect is K x − f. The last `change` is not yet added to that."""
        for step, (kept, gain) in enumerate(chebyshev_steps(self._top, _SPAN, degree)):
            if step:
                self.add_product(change, defect)
            self._relax(x, defect, change, kept, -gain)

    def _relax(
        self, x: np.ndarray, residual: np.ndarray, change: np.ndarray, kept: Any, gain: Any
    ) -> None:
        """change ← kept · change + gain · D⁻¹ residual, and x ← x + change."""
        _relax(self._inverse, x, residual, change, as_row(kept, x), as_row(gain, x))
        if self._tied:
            self._tied.relax(as_row(gain, x), residual, x, change)

    def _eigenvalue_bound(self, is_wide: bool) -> np.ndarray:
        """Of D⁻¹K."""
        residual = random_start(self.level.keys, is_wide)
        # Even in the scale of D, so that stiff and soft unknowns count alike.
        scale = sum(self._inverse[:, i, ..., i] for i in range(3))
        residual /= np.sqrt(np.where(scale > 0, scale, 1), dtype=np.float32)[..., None]

        def relaxed(residual: np.ndarray) -> np.ndarray:
            z = zeros_like(residual)
            self._relax(z, residual, zeros_like(z), 0.0, 1.0)
            return z

        return eigenvalue_bound(self.apply, relaxed, self.level.sharing.dot, residual)


@njit(cache=True, error_model="numpy")
def _invert(along: np.ndarray, across: np.ndarray, inverse: np.ndarray) -> None:
    """Fill in (n, 3, solves, 4) the inverses of symmetric blocks, by their cofactors."""
    for n in range(len(along)):
        for solve in range(along.shape[1]):
            on, off, wide = along[n, solve], across[n, solve], np.float64
            a, b, c = wide(on[0]), wide(on[1]), wide(on[2])
            d, e, f = wide(off[0]), wide(off[1]), wide(off[2])
            rows = (
                (b * c - d * d, d * e - c * f, d * f - b * e),
                (d * e - c * f, a * c - e * e, e * f - a * d),
                (d * f - b * e, e * f - a * d, a * b - f * f),
            )
            factor = 1 / (a * rows[0][0] + f * rows[0][1] + e * rows[0][2])
            for i in range(3):
                for j in range(3):
                    inverse[n, i, solve, j] = factor * rows[i][j]


@intrinsic
def _relax_row(
    context: Any, inverse: Any, x: Any, residual: Any, change: Any, kept: Any, gain: Any, n: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        inverse, x, residual, change, kept, gain, n = buffers(
            context, builder, signature, arguments
        )
        count, own = inverse.width // ROW, residual.row(n)
        rows = inverse.after(n, 3 * count)
        z = sum(rows.tiled(count * i, count, x.width) * own.component(i) for i in range(3))
        new = kept.lanes(0, x.width) * change.row(n) + gain.lanes(0, x.width) * z
        change.set_row(n, new)
        x.set_row(n, x.row(n) + new)

    return types.void(inverse, x, residual, change, kept, gain, n), generate


@njit(cache=True)
def _relax(
    inverse: np.ndarray,
    x: np.ndarray,
    residual: np.ndarray,
    change: np.ndarray,
    kept: np.ndarray,
    gain: np.ndarray,
) -> None:
    for n in range(len(x)):
        _relax_row(inverse, x, residual, change, kept, gain, n)  # type: ignore[call-arg]
