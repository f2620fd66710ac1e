"""The coarsest level of the multigrid, which is small enough for every rank to factorize."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from fxto.physics.forms import voigt_index
from fxto.runtime.lanes import ROW
from fxto.runtime.petsc_options import set_up
from fxto.runtime.tables import by_solve, solves_in
from fxto.solvers.band import Skyline, factorize_band
from fxto.solvers.matrix_free.bricks import gradient_products
from fxto.solvers.matrix_free.coarsening import Pieces
from fxto.solvers.petsc import direct_options

_PREFIX = "fxto_coarsest_"
_SHIFT = 1e-10  # of the diagonal, since a coarse node may barely touch the solid
_WIDEST = 300  # band that is faster than MUMPS on one load at a time


class Coarsest:
    """Each rank brings its own pieces and its part of the penalty. `stiffness` is by material."""

    def __init__(self, pieces: Pieces, stiffness: np.ndarray) -> None:
        self._comm = comm = pieces.sharing.comm
        ids, places = _joined(comm, pieces.ids, pieces.places)
        ids, first = np.unique(ids, return_index=True)
        self.rows, size = np.searchsorted(ids, pieces.ids), len(ids)

        pairs, blocks = _summed(*_joined(comm, *_blocks(pieces, stiffness, self.rows, size)))
        row, column = np.divmod(pairs, size)
        blocks[row == column] *= 1 + _SHIFT * np.eye(3)
        start = np.searchsorted(row, np.arange(size + 1))
        band = factorize_band(start, column, lambda: blocks, places[first], _WIDEST)
        self._skyline = band and Skyline(band)
        self._size, self._held = size, []
        if band is None:
            self._held = _factorized(sparse.bsr_array((blocks, column, start)).tocsr())

    def solve(self, part: np.ndarray) -> np.ndarray:
        """From this rank's part of a residual to the solution on its rows. Collective."""
        loads, result = np.zeros((solves_in(part), self._size, 3), np.float32), np.zeros_like(part)
        loads[:, self.rows] = by_solve(part)[..., :3].swapaxes(0, 1)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, loads)
        for solve, load in enumerate(loads):
            by_solve(result)[:, solve, :3] = self._solved(load).take(self.rows, axis=0)
        return result

    def _solved(self, load: np.ndarray) -> np.ndarray:
        if self._skyline:
            return self._skyline.solve(load)
        solver, source, target, _ = self._held
        source.array[:] = load.ravel()
        solver.apply(source, target)
        return target.array_r.reshape(-1, 3)

    def destroy(self) -> None:
        for item in self._held:
            item.destroy()


def _joined(comm: MPI.Comm, *arrays: np.ndarray) -> list[np.ndarray]:
    """Each array, with those of all ranks one after another."""
    return [np.concatenate(parts) for parts in zip(*comm.allgather(arrays), strict=True)]


def _blocks(
    pieces: Pieces, stiffness: np.ndarray, rows: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """This rank's part of the matrix: each block's size · row + column, and the blocks."""
    voigt, count = voigt_index(3), len(pieces.moments)
    tensors = stiffness[:, voigt[:, :, None, None], voigt].transpose(0, 2, 4, 1, 3)
    products = pieces.moments @ gradient_products(tuple(pieces.spacing)).reshape(27, -1)
    elastic = products.reshape(count, 64, 9) @ tensors.reshape(-1, 9, 9)[pieces.material]
    nodes = rows[pieces.unknowns]

    penalty = pieces.penalty.tocoo()
    (row, i), (column, j) = np.divmod(penalty.row, ROW), np.divmod(penalty.col, ROW)
    on_supports = np.zeros((penalty.nnz, 3, 3))
    on_supports[np.arange(penalty.nnz), i, j] = penalty.data
    pairs = np.append(nodes[:, :, None] * size + nodes[:, None], rows[row] * size + rows[column])
    return _summed(pairs, np.concatenate([elastic.reshape(-1, 3, 3), on_supports]))


def _summed(pairs: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct pairs in order, and the sum of the blocks of each."""
    distinct, slot = np.unique(pairs, return_inverse=True)
    entries = (np.ones(len(slot)), slot, np.arange(len(slot) + 1))
    adding = sparse.csc_array(entries, (len(distinct), len(slot)))
    return distinct, (adding @ blocks.reshape(-1, 9)).reshape(-1, 3, 3)


def _factorized(whole: sparse.csr_array) -> list[PETSc.Object]:
    """The factorization, two vectors for it, and the matrix."""
    csr = (whole.indptr.astype(PETSc.IntType), whole.indices.astype(PETSc.IntType), whole.data)
    matrix = PETSc.Mat().createAIJ(whole.shape, 3, csr=csr, comm=MPI.COMM_SELF)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    solver = PETSc.PC().create(MPI.COMM_SELF)
    solver.setOperators(matrix)
    options = direct_options(3, "cholesky", MPI.COMM_SELF)
    set_up(solver, _PREFIX, {_PREFIX + key: value for key, value in options.items()})
    return [solver, *matrix.createVecs(), matrix]
