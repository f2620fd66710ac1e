"""PETSc's matrices, vectors and solvers for assembled forms. All functions are collective."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from fxto.errors import InputError, RunError
from fxto.runtime.factorization import factorization
from fxto.runtime.petsc_options import set_up

_PREFIX = "fxto_blocks_"
_TOLERANCE = 1e-10  # of a Krylov method that the user has chosen
_RESIDUAL = 1e-4  # of the right-hand side, as in a run
_MEND = (
    "check that every loaded body is still joined to a boundary condition, and that the form "
    "has a ghost penalty"
)


def as_matrix(
    rows: sparse.csr_array, unknowns: int, widths: tuple[int, int], comm: MPI.Comm
) -> PETSc.Mat:
    """Wrap this rank's rows, which belong to so many `unknowns`."""
    sizes = [(unknowns * width, None) for width in widths]
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ(sizes, widths, csr=csr, comm=comm)


def as_vector(values: np.ndarray, comm: MPI.Comm) -> PETSc.Vec:
    """Copy values (owned unknowns, components)."""
    vector = PETSc.Vec().createMPI((values.size, None), values.shape[1], comm=comm)
    vector.array[:] = values.ravel()
    return vector


class Solver:
    """Solves with one matrix and with its transpose: by LU, unless the options say otherwise."""

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Comm, options: Mapping[str, Any]) -> None:
        # In parallel, PETSc frees what Python has dropped only at this call.
        PETSc.garbage_cleanup(comm)
        self._matrix, self._comm = matrix, comm
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(matrix)
        given = {key.lstrip("-"): value for key, value in options.items()}
        chosen: dict[str, Any] = {"ksp_rtol": _TOLERANCE}
        if "pc_type" not in given:
            chosen |= {"ksp_type": "preonly", **factorization("lu", comm), "mat_mumps_icntl_14": 50}
        try:
            set_up(self._ksp, _PREFIX, {_PREFIX + k: v for k, v in (chosen | given).items()})
        except PETSc.Error as error:
            for key in chosen | given:
                del PETSc.Options()[_PREFIX + key]
            if not given:
                raise
            lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:]]
            reason = " ".join(line for line in lines if "() at " not in line)
            raise InputError(f"petsc_options: PETSc says: {reason}; mend the option") from None

    def solve(self, rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Solve for values (owned unknowns, components), and refuse a result that is wrong."""
        b = as_vector(rhs, self._comm)
        x, residual = b.duplicate(), b.duplicate()
        (self._ksp.solveTranspose if transpose else self._ksp.solve)(b, x)
        (self._matrix.multTranspose if transpose else self._matrix.mult)(x, residual)
        residual.axpy(-1, b)
        left, solution = residual.norm() / (b.norm() or 1), x.array.reshape(rhs.shape).copy()
        for vector in (b, x, residual):
            vector.destroy()
        if (code := self._ksp.getConvergedReason()) < 0:
            names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
            raise RunError(f"the solve failed with {names.get(code, code)}; {_MEND}")
        if not left <= _RESIDUAL:
            raise RunError(f"the solve left a residual of {left:.1g} of the load; {_MEND}")
        return solution
