"""PETSc's matrices, preconditioners and Krylov solvers for the enriched unknowns."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fxto.errors import InputError
from fxto.xfem.bodies import rigid_modes
from fxto.xfem.system import System

Options = Mapping[str, Any]

_prefixes = itertools.count()


def mumps(dim: int, factorization: str) -> Options:
    return {
        "pc_type": factorization,
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_7": 0 if dim == 2 else 5,  # ordering: AMD is quickest in 2D, else METIS
        "mat_mumps_icntl_13": 1,  # ScaLAPACK at the root slows each of our many solves
        "mat_mumps_icntl_14": 50,  # spare workspace, in percent
    }


GAMG: Options = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.03,  # keeps aggregates from reaching across thin walls' weak links
    "pc_gamg_threshold_scale": 0.5,
    "pc_gamg_coarse_eq_limit": 8000,
    "mg_coarse_pc_type": "cholesky",
    "mg_coarse_pc_factor_mat_solver_type": "mumps",
    "mg_levels_ksp_max_it": 1,
}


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
        """The solution, and PETSc's reason if it did not converge."""
        x, b = self._matrices[0].createVecs()
        b.array[:] = rhs.ravel()
        (self.ksp.solveTranspose if transpose else self.ksp.solve)(b, x)
        solution, code = x.array.reshape(rhs.shape).copy(), self.ksp.getConvergedReason()
        x.destroy()
        b.destroy()
        names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
        return solution, None if code > 0 else names.get(code, f"reason {code}")

    def destroy(self) -> None:
        for item in (self.ksp, *self._matrices):
            item.destroy()
        for key in self._keys:
            del self._options[key]

    def _matrix(self, rows: sparse.csr_array) -> PETSc.Mat:
        subdomain = self._system.model.subdomain
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ((rows.shape,) * 2, subdomain.dim, csr=csr, comm=subdomain.comm)

    def _attach_rigid_modes(self) -> None:
        subdomain, enrichment = self._system.model.subdomain, self._system.enrichment
        points = subdomain.points[enrichment.node[: enrichment.owned]]
        centre = subdomain.comm.allreduce(points.sum(axis=0)) * subdomain.dim / self._system.size
        modes = rigid_modes(points - centre)
        modes = modes.reshape(-1, modes.shape[2])
        factor = np.linalg.cholesky(subdomain.comm.allreduce(modes.T @ modes))
        vectors = [self._matrices[0].createVecLeft() for _ in factor]
        for vector, mode in zip(vectors, np.linalg.solve(factor, modes.T), strict=True):
            vector.array[:] = mode
        space = PETSc.NullSpace().create(vectors=vectors, comm=subdomain.comm)
        self._matrices[0].setNearNullSpace(space)
        for item in (space, *vectors):
            item.destroy()
