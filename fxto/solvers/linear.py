"""Solving for many layouts of one design, with one preconditioner for them all."""

import logging
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from petsc4py import PETSc

from fxto.errors import RunError
from fxto.solvers.petsc import GAMG, Krylov, Options, mumps
from fxto.xfem.matrices import Matrices

log = logging.getLogger("fxto")

DIRECT_LIMIT = {2: 2_000_000, 3: 150_000}
"""Unknowns up to which the preconditioner is a factorization rather than multigrid."""
_RETRY_LIMIT = {2: 10_000_000, 3: 600_000}  # the same for factorizing after a failure
_MAX_STEPS = 1000
_GMRES = {"ksp_type": "gmres", "ksp_gmres_restart": 200, "ksp_max_it": _MAX_STEPS}


class LinearSolver:
    """Use it in a `with` block, which frees PETSc's objects on all ranks together."""

    def __init__(self, matrices: Matrices, tolerance: float) -> None:
        """`tolerance` is the relative error in the energy norm, unless the user set another."""
        self.matrices, self._system = matrices, matrices.system
        self._model = model = matrices.system.model
        self._comm, self._dim = model.subdomain.comm, model.subdomain.dim
        small = self._system.size <= DIRECT_LIMIT[self._dim]
        self.direct = {"auto": small, "direct": True, "iterative": False}[model.settings.method]
        if model.moves_supports:  # their penalty swells the load, which the error is relative to
            tolerance *= 1e-4
        self.tolerance = model.settings.tolerance or max(tolerance, 1e-13)
        self.steps = 0  # of the last batch
        self._shared: Krylov | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, fault: type[BaseException] | None, *_: object) -> None:
        # After a fault on one rank, a collective call would wait for the others forever.
        if self._shared is not None and (fault is None or self._comm.size == 1):
            self._shared.destroy()

    def solve(
        self, blocks: Sequence[np.ndarray], rhs: np.ndarray, transpose: bool = False
    ) -> np.ndarray:
        """Solve with blocks[i] for rhs[i]. Both `rhs` and the result are (n, owned, dim)."""
        user = self._model.settings.petsc
        if any(key.lstrip("-").startswith("ksp_") for key in user):
            options = {**self._alone(self.direct), **user}
            x, failures = self._one_by_one(blocks, rhs, transpose, options)
        elif self._model.symmetric:
            x, failures = self._conjugate_gradients(blocks, rhs)
        else:
            x, failures = self._one_by_one(blocks, rhs, transpose, None)
        if not failures:
            return x

        failed, reason = sorted(failures), next(iter(failures.values()))
        direct = self.direct or self._system.size <= _RETRY_LIMIT[self._dim]
        stronger = "MUMPS LU" if direct else "GMRES with the layout's own multigrid"
        if self._comm.rank == 0:
            log.warning("a linear solve failed (%s); retrying with %s", reason, stronger)
        x[failed], failures = self._one_by_one(
            [blocks[i] for i in failed], rhs[failed], transpose, self._alone(direct)
        )
        if failures:
            raise RunError(
                f"a linear solve failed ({reason}), and so did {stronger} "
                f"({next(iter(failures.values()))}); check the moduli, loads and [solver] settings"
            )
        return x

    def _alone(self, direct: bool) -> Options:
        """Options for solving with a layout's own preconditioner."""
        if direct:
            return {**mumps(self._dim, "lu"), "ksp_type": "preonly"}
        strong = {"mg_levels_ksp_max_it": 4, "mg_coarse_pc_type": "lu"}
        return {**GAMG, **strong, **_GMRES, "ksp_rtol": self.tolerance / 100}

    def _preconditioner(self) -> Krylov:
        if self._shared is None:
            # Multigrid smooths the unknowns of slivers better when they have more stiffness.
            surrogate = self.matrices.surrogate(fill=0.02 if self.direct else 0.05)
            rows = self.matrices.rows(surrogate, ghost_penalty=False)
            options = {
                **(mumps(self._dim, "cholesky") if self.direct else GAMG),
                **_GMRES,
                "ksp_rtol": max(self.tolerance / 1000, 1e-13),  # GMRES minimizes no energy
                **self._model.settings.petsc,
            }
            self._shared = Krylov(self._system, rows, options, spd=True)
        return self._shared

    def _conjugate_gradients(
        self, blocks: Sequence[np.ndarray], rhs: np.ndarray
    ) -> tuple[np.ndarray, dict[int, str]]:
        """Independent CG iterations in lockstep, so that one pass over the factor serves all."""

        def dots(a: np.ndarray, b: Iterable[np.ndarray]) -> np.ndarray:
            return self._comm.allreduce(np.array(list(map(np.vdot, a, b))))

        shared, x, failures = self._preconditioner(), np.zeros_like(rhs), {}
        live, r, p = np.arange(len(rhs)), rhs.copy(), np.zeros_like(rhs)
        rho, curvature = np.ones(len(rhs)), np.ones(len(rhs))
        for step in range(_MAX_STEPS):
            self.steps = step
            try:
                z = shared.precondition(r)
            except PETSc.Error:
                return x, dict.fromkeys(live.tolist(), "the preconditioner broke down")
            rho, before = dots(r, z), rho
            if step == 0:
                goal = self.tolerance**2 * rho
            broken = ~(np.isfinite(rho) & (rho >= 0) & (curvature > 0))
            failures.update(dict.fromkeys(live[broken].tolist(), "not definite, or not finite"))
            going = ~broken & (rho > goal[live])
            if not going.all():
                live, rho, before = live[going], rho[going], before[going]
                r, z, p = r[going], z[going], p[going]
            if not len(live):
                return x, failures
            p *= (rho / before)[:, None, None]
            p += z
            q = [self.matrices.apply(blocks[i], v) for i, v in zip(live.tolist(), p, strict=True)]
            curvature = dots(p, q)
            for k, alpha in enumerate(rho / np.where(curvature > 0, curvature, np.inf)):
                x[live[k]] += alpha * p[k]
                r[k] -= alpha * q[k]
        return x, failures | dict.fromkeys(live.tolist(), f"not converged in {_MAX_STEPS} steps")

    def _one_by_one(
        self, blocks: Sequence[np.ndarray], rhs: np.ndarray, transpose: bool, own: Options | None
    ) -> tuple[np.ndarray, dict[int, str]]:
        """PETSc's KSP on each matrix: with its `own` preconditioner, or else the shared one."""
        x, failures = np.zeros_like(rhs), {}
        for i, matrix in enumerate(blocks):
            if i == 0 or matrix is not blocks[i - 1]:  # load cases share their layout's matrix
                rows = self.matrices.rows(matrix)
                if own is None:
                    krylov = self._preconditioner()
                    krylov.set_operator(rows)
                else:
                    krylov = Krylov(self._system, rows, own, spd=False)
            x[i], reason = krylov.solve(rhs[i], transpose)
            if reason or not np.isfinite(self._comm.allreduce(x[i].sum())):
                failures[i] = reason or "the solution is not finite"
            if own is not None and (i + 1 == len(blocks) or blocks[i + 1] is not matrix):
                krylov.destroy()
        return x, failures
