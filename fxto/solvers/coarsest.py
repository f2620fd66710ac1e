"""The coarsest level of the multigrid, which is small enough for every rank to factorize."""

from functools import reduce
from operator import add

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from fxto.runtime.lanes import ROW
from fxto.solvers.petsc import direct_options
from fxto.xfem.bricks import gradient_products
from fxto.xfem.forms import voigt_index

_SHIFT = 1e-10  # of the diagonal, since a coarse node may barely touch the solid


class Coarsest:
    """Its rows have the `keys`, and each rank brings its own pieces and its part of the penalty."""

    def __init__(
        self,
        comm: MPI.Comm,
        keys: np.ndarray,
        spacing: np.ndarray,
        unknowns: np.ndarray,
        moments: np.ndarray,
        stiffness: np.ndarray,
        penalty: sparse.csr_array,
    ) -> None:
        self._comm, self.keys = comm, keys
        every = np.unique(np.concatenate(comm.allgather(keys)))
        self._rows, size = np.searchsorted(every, keys), len(every)

        voigt, count = voigt_index(3), len(moments)
        tensors = stiffness[:, voigt[:, :, None, None], voigt].transpose(0, 2, 4, 1, 3)
        products = moments @ gradient_products(tuple(spacing)).reshape(27, -1)
        blocks = products.reshape(count, 64, 9) @ tensors.reshape(count, 9, 9)
        nodes = self._rows[unknowns]
        pairs, slot = np.unique(nodes[:, :, None] * size + nodes[:, None, :], return_inverse=True)
        summed = np.column_stack(
            [np.bincount(slot.ravel(), b, len(pairs)) for b in blocks.reshape(-1, 9).T]
        )
        start = np.searchsorted(pairs, size * np.arange(size + 1))
        mine = sparse.bsr_array((summed.reshape(-1, 3, 3), pairs % size, start), (3 * size,) * 2)
        extra = penalty.tocoo()
        index = tuple(3 * self._rows[i // ROW] + i % ROW for i in (extra.row, extra.col))
        mine = mine.tocsr() + sparse.csr_array((extra.data, index), (3 * size,) * 2)
        whole = mine if comm.size == 1 else reduce(add, comm.allgather(mine))
        whole = (whole + sparse.diags_array(_SHIFT * whole.diagonal())).tocsr()

        csr = (whole.indptr.astype(PETSc.IntType), whole.indices.astype(PETSc.IntType), whole.data)
        self._matrix = PETSc.Mat().createAIJ(whole.shape, 3, csr=csr, comm=MPI.COMM_SELF)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._solver = PETSc.PC().create(MPI.COMM_SELF)
        self._solver.setOperators(self._matrix)
        self._solver.setOptionsPrefix("fxto_coarsest_")
        options = PETSc.Options("fxto_coarsest_")
        settings = direct_options(3, "cholesky", MPI.COMM_SELF)
        for key, value in settings.items():
            options[key] = value
        self._solver.setFromOptions()
        self._solver.setUp()
        for key in settings:
            del options[key]
        self._solution, self._load = self._matrix.createVecs()

    def solve(self, part: np.ndarray) -> np.ndarray:
        """From this rank's part of a residual (rows, 4) to the solution on its rows. Collective."""
        load = self._load.array.reshape(-1, 3)
        load[:], load[self._rows] = 0, part[:, :3]
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, load)
        self._solver.apply(self._load, self._solution)
        result = np.zeros_like(part)
        result[:, :3] = self._solution.array_r.reshape(-1, 3)[self._rows]
        return result

    def destroy(self) -> None:
        for item in (self._solver, self._matrix, self._solution, self._load):
            item.destroy()
