"""Solving for many layouts of one design, with one preconditioner for them all."""

import logging
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Self
from weakref import WeakSet

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fxto.errors import RunError
from fxto.physics.materials import Layout
from fxto.physics.matrices import Matrices
from fxto.physics.model import Model
from fxto.runtime.factorization import has_mumps
from fxto.solvers.band import Band, factorize_band
from fxto.solvers.petsc import Krylov, Options, affordable, direct_options, multigrid_options

log = logging.getLogger("fxto")

DIRECT_LIMIT = {2: 2_000_000, 3: 150_000}
"""Unknowns up to which the preconditioner is a factorization rather than multigrid."""
_RETRY_LIMIT = {2: 10_000_000, 3: 600_000}  # the same for factorizing after a failure
_WIDEST = 160  # band that is faster than MUMPS
_MAX_STEPS = 1000
_GMRES = {"ksp_type": "gmres", "ksp_gmres_restart": 200, "ksp_max_it": _MAX_STEPS}
_EXACT = 1e-9  # a first residual below this share of the load shows that the factors are its own
_IMBALANCE = 1e-3  # of the work of the load, by which a solution's energy may differ from it

_warned: WeakSet[Model] = WeakSet()  # the models whose unused PETSc options have been named


def accuracy(model: Model, tolerance: float) -> float:
    """The relative error in the energy norm at which a solve stops."""
    if model.imposes_strain:  # that swells the load, which the error is relative to
        tolerance *= 1e-4
    return model.settings.tolerance or max(tolerance, 1e-13)


class LinearSolver:
    """Use it in a `with` block, which frees PETSc's objects on all ranks together."""

    def __init__(self, matrices: Matrices, tolerance: float, many_loads: bool = False) -> None:
        """`many_loads` says that the mean material will be solved for dozens of them."""
        self.matrices, self.system = matrices, matrices.system
        self._model = model = matrices.system.model
        self._comm, self._dim = model.subdomain.comm, model.subdomain.dim
        small = self.system.size <= affordable(DIRECT_LIMIT[self._dim])
        self.direct = {"auto": small, "direct": True, "iterative": False}[model.settings.method]
        # The mean material's own matrix is costlier to factorize than a surrogate, but exact.
        self._factors_mean = self.direct and (model.degree == 2 or model.seeks_modes or many_loads)
        self.aim_at(tolerance)
        self.operator_bytes = 8 * len(matrices.pattern.columns) * self._dim**2
        self.steps = 0  # of the last batch
        self._shared: Krylov | None = None

    def aim_at(self, tolerance: float) -> None:
        """Set the relative error in the energy norm, unless the user has set another."""
        self.tolerance = accuracy(self._model, tolerance)

    def operator(self, layout: Layout) -> np.ndarray:
        """What `solve` needs of a layout."""
        return self.matrices.blocks(layout)

    def apply(self, blocks: np.ndarray, x: np.ndarray) -> np.ndarray:
        """K x, both (owned unknowns, dim)."""
        return self.matrices.apply(blocks, x)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, fault: type[BaseException] | None, *_: object) -> None:
        # After a fault on one rank, a collective call would wait for the others forever.
        if self._shared is not None and (fault is None or self._comm.size == 1):
            if fault is None:
                self._warn_of_unused(self._shared)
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
        failures = self._unbalanced(blocks, rhs, x) | failures
        if not failures:
            return x

        failed, reason = sorted(failures), next(iter(failures.values()))
        direct = self.direct or self.system.size <= affordable(_RETRY_LIMIT[self._dim])
        lu = "MUMPS LU" if has_mumps() else "PETSc's LU"
        stronger = lu if direct else "GMRES with the layout's own multigrid"
        if self._comm.rank == 0:
            log.warning("a linear solve failed (%s); retrying with %s", reason, stronger)
        blocks, rhs = [blocks[i] for i in failed], rhs[failed]
        x[failed], failures = self._one_by_one(blocks, rhs, transpose, self._alone(direct))
        failures = self._unbalanced(blocks, rhs, x[failed]) | failures
        if failures:
            raise RunError(
                f"a linear solve failed ({reason}), and so did {stronger} "
                f"({next(iter(failures.values()))}); the part may be a mechanism, with a piece "
                "that turns about a node or an edge, or slides on its supports: check the mesh "
                "and the supports, and then the moduli, loads and [solver] settings"
            )
        return x

    def _unbalanced(
        self, blocks: Sequence[np.ndarray], rhs: np.ndarray, x: np.ndarray
    ) -> dict[int, str]:
        """The solutions whose energy x·Kx is not the work x·f, with that as their failure.

        On a singular matrix any method can seem to converge, to a motion that rounding resists.
        """
        local = [
            (np.vdot(u, self.matrices.apply(matrix, u)), np.vdot(u, load))
            for matrix, load, u in zip(blocks, rhs, x, strict=True)
        ]
        energy, work = self._comm.allreduce(np.array(local)).T
        wrong = np.abs(energy - work) > max(_IMBALANCE, self.tolerance) * np.abs(work)
        return dict.fromkeys(map(int, np.flatnonzero(wrong)), "the forces are out of balance")

    def _warn_of_unused(self, krylov: Krylov) -> None:
        """Name the user's options that PETSc has passed over. Call it after a solve."""
        unused = krylov.unused(self._model.settings.petsc)
        if unused and self._model not in _warned and MPI.COMM_WORLD.rank == 0:
            _warned.add(self._model)
            log.warning(
                "solver.petsc: PETSc did not use %s; check the spelling, and that it is an option "
                "of the chosen pc_type and ksp_type",
                ", ".join(unused),
            )

    def _alone(self, direct: bool) -> Options:
        """Options for solving with a layout's own preconditioner."""
        if direct:
            return {**direct_options(self._dim, "lu", self._comm), "ksp_type": "preonly"}
        strong = {**multigrid_options("lu", self._comm), "mg_levels_ksp_max_it": 4}
        return {**strong, **_GMRES, "ksp_rtol": self.tolerance / 100}

    @cached_property
    def _preconditioner(self) -> Band | Krylov:
        """For CG. PETSc has it if ranks share the matrix, or if the user has given options."""
        is_plain = not (self._factors_mean or self._model.settings.petsc)
        if self.direct and self._comm.size == 1 and is_plain:
            points = self.system.space.points
            rows = self.matrices.pattern.start, self.matrices.pattern.columns
            if band := factorize_band(*rows, self._surrogate, points, _WIDEST):
                return band
        return self._shared_krylov()

    def _surrogate(self) -> np.ndarray:
        if self._factors_mean and self._model.symmetric:
            return self.matrices.blocks(self._model.materials.mean())
        if self._model.degree == 2:  # a fill would be far stiffer than its ghost penalty
            return self.matrices.surrogate(fill=0)
        # Multigrid smooths the unknowns of slivers better when they have more stiffness.
        return self.matrices.surrogate(fill=0.02 if self.direct else 0.05)

    def _shared_krylov(self) -> Krylov:
        if self._shared is None:
            has_ghosts = self._factors_mean or self._model.degree == 2
            rows = self.matrices.rows(self._surrogate(), ghost_penalty=has_ghosts)
            factorized = direct_options(self._dim, "cholesky", self._comm)
            options = {
                **(factorized if self.direct else multigrid_options("cholesky", self._comm)),
                **_GMRES,
                **self._model.settings.petsc,
            }
            self._shared = Krylov(self.system, rows, options, spd=True)
        return self._shared

    def _conjugate_gradients(
        self, blocks: Sequence[np.ndarray], rhs: np.ndarray
    ) -> tuple[np.ndarray, dict[int, str]]:
        """Independent CG iterations in lockstep, so that one pass over the factor serves all."""

        def dots(a: np.ndarray, b: Iterable[np.ndarray]) -> np.ndarray:
            products = np.array(list(map(np.vdot, a, b)))
            self._comm.Allreduce(MPI.IN_PLACE, products)
            return products

        shared, x, failures = self._preconditioner, np.zeros_like(rhs), {}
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
            if step == 0 and (dots(r, r) < _EXACT**2 * dots(rhs[live], rhs[live])).all():
                return x, failures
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
                    krylov = self._shared_krylov()
                    krylov.set_operator(rows)
                    # GMRES minimizes no energy, so it needs a margin.
                    krylov.ksp.setTolerances(rtol=max(self.tolerance / 1000, 1e-13))
                else:
                    krylov = Krylov(self.system, rows, own, spd=False)
            x[i], reason = krylov.solve(rhs[i], transpose)
            if reason or not np.isfinite(self._comm.allreduce(x[i].sum())):
                failures[i] = reason or "the solution is not finite"
            if own is not None and (i + 1 == len(blocks) or blocks[i + 1] is not matrix):
                self._warn_of_unused(krylov)
                krylov.destroy()
        return x, failures
