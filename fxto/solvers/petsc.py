"""PETSc's matrices, preconditioners and Krylov solvers for the enriched unknowns."""

import ctypes
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from fxto.errors import InputError
from fxto.physics.rigid_motions import rigid_modes
from fxto.physics.system import System
from fxto.runtime.factorization import factorization, has_mumps

Options = Mapping[str, Any]

_COARSEST = 8000  # unknowns on multigrid's last level
_SMALLER_WITHOUT_MUMPS = 10  # PETSc's own factorization is serial, and uses no dense blocks
_RESIDUAL = 1e-4  # of the load; rounding leaves nearly this much in a very slender part
_prefixes = itertools.count()


def direct_options(dim: int, kind: str, comm: MPI.Comm) -> Options:
    """A factorization of the `kind` "cholesky" or "lu"."""
    for_mumps = {
        "mat_mumps_icntl_7": 0 if dim == 2 else 5,  # ordering: AMD is quickest in 2D, else METIS
        "mat_mumps_icntl_13": 1,  # ScaLAPACK at the root slows each of our many solves
        "mat_mumps_icntl_14": 50,  # spare workspace, in percent
    }
    return factorization(kind, comm) | for_mumps


def multigrid_options(kind: str, comm: MPI.Comm) -> Options:
    """GAMG, with a factorization of that `kind` on its coarsest level."""
    return {
        "pc_type": "gamg",
        "pc_gamg_threshold": 0.03,  # keeps aggregates from reaching across thin walls' weak links
        "pc_gamg_threshold_scale": 0.5,
        "pc_gamg_coarse_eq_limit": affordable(_COARSEST),
        "mg_levels_ksp_max_it": 1,
        **factorization(kind, comm, "mg_coarse_"),
    }


def affordable(unknowns: int) -> int:
    """The size of matrix to factorize with this PETSc, where MUMPS would take `unknowns`."""
    return unknowns if has_mumps() else unknowns // _SMALLER_WITHOUT_MUMPS


def _was_read(option: str) -> bool:
    """Whether PETSc has read an option. It is asked in C, since Debian's petsc4py cannot ask."""
    read = ctypes.c_int(0)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, option.encode(), ctypes.byref(read))
    return bool(read.value)


class Krylov:
    """A PETSc KSP and the matrices that it holds. `destroy` is collective."""

    def __init__(self, system: System, rows: sparse.csr_array, options: Options, spd: bool) -> None:
        self._system = system
        self._matrices = [self._matrix(rows)]
        self._matrices[0].setOption(PETSc.Mat.Option.SPD, spd)
        self.ksp = PETSc.KSP().create(system.model.subdomain.comm)
        self.ksp.setOperators(self._matrices[0])

        prefix = f"fxto{next(_prefixes) % 64}_"
        self._options = PETSc.Options(prefix)
        self._keys = [key.lstrip("-") for key in options]
        for key, value in zip(self._keys, options.values(), strict=True):
            self._options[key] = value
        self.ksp.setOptionsPrefix(prefix)
        try:
            self.ksp.setFromOptions()
            if self.ksp.getPC().getType() == "gamg":
                self._attach_rigid_modes()
            self.ksp.setUp()
        except PETSc.Error as error:
            self.destroy()
            if not system.model.settings.petsc:
                raise
            reasons = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
            reason = " ".join(line for line in reasons[1:] if "() at " not in line)
            raise InputError(f"solver.petsc: PETSc says: {reason}; mend the option") from None

    def precondition(self, residuals: np.ndarray) -> np.ndarray:
        """Apply the preconditioner to (vectors, owned unknowns, dim)."""
        results, pc, comm = np.empty_like(residuals), self.ksp.getPC(), self.ksp.getComm()
        rows = self._matrices[0].getSizes()[0]
        if pc.getType() in ("cholesky", "lu"):  # one pass over the factor serves all vectors
            size, apply, batches = (
                (rows, (None, len(residuals))),
                pc.matApply,
                [(residuals, results)],
            )

            def wrap(array: np.ndarray) -> Any:
                return PETSc.Mat().createDense(size, array=array.reshape(-1), comm=comm)
        else:  # GAMG's block form is no faster, and crashes on ranks without rows
            apply, batches = pc.apply, list(zip(residuals, results, strict=True))

            def wrap(array: np.ndarray) -> Any:
                return PETSc.Vec().createWithArray(array.reshape(-1), rows, comm=comm)

        for arrays in batches:
            source, target = map(wrap, arrays)
            apply(source, target)
            source.destroy()
            target.destroy()
        return results

    def set_operator(self, rows: sparse.csr_array) -> None:
        """Solve with another matrix, and keep the preconditioner."""
        self._matrices.append(self._matrix(rows))
        self.ksp.getPC().setUseAmat(False)
        self.ksp.getPC().setReusePreconditioner(True)
        self.ksp.setOperators(self._matrices[-1], self._matrices[0])
        if len(self._matrices) > 2:
            self._matrices.pop(1).destroy()

    def solve(self, rhs: np.ndarray, transpose: bool) -> tuple[np.ndarray, str | None]:
        """The solution, and the reason if it is not to be trusted."""
        x, b = self._matrices[0].createVecs()
        b.array[:] = rhs.ravel()
        (self.ksp.solveTranspose if transpose else self.ksp.solve)(b, x)
        solution, code = x.array.reshape(rhs.shape).copy(), self.ksp.getConvergedReason()
        names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
        reason = None if code > 0 else names.get(code, f"reason {code}")
        if reason is None and self.ksp.getType() == "preonly":  # which never looks at a residual
            residual = self._relative_residual(x, b, transpose)
            if residual > _RESIDUAL:
                reason = f"the residual is {residual:.1g} of the load"
        x.destroy()
        b.destroy()
        return solution, reason

    def unused(self, options: Options) -> list[str]:
        """Those of these options that were given here, and that PETSc has not read so far."""
        given = [key for key in options if key.lstrip("-") in self._keys]
        prefix = self.ksp.getOptionsPrefix()
        return [key for key in given if not _was_read(prefix + key.lstrip("-"))]

    def destroy(self) -> None:
        for item in (self.ksp, *self._matrices):
            item.destroy()
        for key in self._keys:
            del self._options[key]

    def _relative_residual(self, x: PETSc.Vec, b: PETSc.Vec, transpose: bool) -> float:
        matrix, residual = self._matrices[-1], b.duplicate()
        (matrix.multTranspose if transpose else matrix.mult)(x, residual)
        residual.axpy(-1, b)
        size = residual.norm()
        residual.destroy()
        return size / (b.norm() or 1)

    def _matrix(self, rows: sparse.csr_array) -> PETSc.Mat:
        subdomain = self._system.model.subdomain
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ((rows.shape,) * 2, subdomain.dim, csr=csr, comm=subdomain.comm)

    def _attach_rigid_modes(self) -> None:
        subdomain, space = self._system.model.subdomain, self._system.space
        points = space.points[: space.owned]
        centre = subdomain.comm.allreduce(points.sum(axis=0)) * subdomain.dim / self._system.size
        modes = rigid_modes(points - centre)
        modes = modes.reshape(-1, modes.shape[2])
        factor = np.linalg.cholesky(subdomain.comm.allreduce(modes.T @ modes))
        vectors = [self._matrices[0].createVecLeft() for _ in factor]
        for vector, mode in zip(vectors, np.linalg.solve(factor, modes.T), strict=True):
            vector.array[:] = mode
        near_null = PETSc.NullSpace().create(vectors=vectors, comm=subdomain.comm)
        self._matrices[0].setNearNullSpace(near_null)
        for item in (near_null, *vectors):
            item.destroy()
