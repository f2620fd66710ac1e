"""Solves on a 3D grid: conjugate gradients without a matrix, preconditioned by multigrid."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg.blas import daxpy

from fxto.solvers.level import Smoother
from fxto.solvers.linear import LinearSolver, accuracy
from fxto.solvers.multigrid import Multigrid
from fxto.xfem.matrices import Matrices
from fxto.xfem.matrix_free import LayoutTerms, MatrixFree
from fxto.xfem.model import Layout

log = logging.getLogger("fxto")

_MAX_STEPS = 1000
_DELAY = 3  # steps, whose gain in energy stands for the error that was left before them


@dataclass(frozen=True)
class Operator:
    """One layout's stiffness, and its finest smoother."""

    terms: LayoutTerms
    smoother: Smoother


class GridSolver:
    """Like `LinearSolver`, to which it turns if it fails. Use it in a `with` block."""

    def __init__(self, fine: MatrixFree, supports: int, tolerance: float) -> None:
        self.system, self._fine, self._supports = fine.system, fine, supports
        self._held = fine.supports(fine.system.model.support_data[supports])
        self._stack = ExitStack()
        self.operator_bytes = 200 * len(fine.unknown)  # with its solution and its adjoint
        self.steps = 0  # of the last solve
        self.aim_at(tolerance)

    def aim_at(self, tolerance: float) -> None:
        """Set the relative error in the energy norm, unless the user has set another."""
        self._asked, self.tolerance = tolerance, accuracy(self.system.model, tolerance)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *fault: object) -> None:
        self._stack.__exit__(*fault)  # type: ignore[arg-type]

    def operator(self, layout: Layout) -> Operator:
        terms = self._fine.terms(layout, self._held)
        return Operator(terms, self._multigrid.smoother_for(layout))

    def solve(
        self, operators: Sequence[Operator], rhs: np.ndarray, transpose: bool = False
    ) -> np.ndarray:
        """Solve with operators[i] for rhs[i]. Both `rhs` and the result are (n, owned, 3)."""
        solutions = np.empty_like(rhs)
        for i, operator in enumerate(operators):
            x = self._conjugate_gradients(operator, self._fine.from_owned(rhs[i]))
            if x is not None:
                solutions[i] = self._fine.to_owned(x)
                continue
            if self.system.model.subdomain.comm.rank == 0:
                log.warning("multigrid did not converge; retrying with an assembled matrix")
            self._assembled.aim_at(self._asked)
            blocks = self._assembled.operator(operator.terms.layout)
            solutions[i] = self._assembled.solve([blocks], rhs[i][None], transpose)[0]
        return solutions

    @cached_property
    def _multigrid(self) -> Multigrid:
        multigrid = Multigrid(self._fine, self._held.penalty)
        self._stack.callback(multigrid.destroy)
        return multigrid

    @cached_property
    def _assembled(self) -> LinearSolver:
        matrices = Matrices(self.system).for_supports(self._supports)
        return self._stack.enter_context(LinearSolver(matrices, self._asked))

    def _conjugate_gradients(self, operator: Operator, residual: np.ndarray) -> np.ndarray | None:
        """None if it fails. The error is estimated from the energy that the last steps gained."""
        dot, x, direction = self._fine.sharing.dot, np.zeros_like(residual), np.zeros_like(residual)
        size, before = np.sqrt(dot(residual, residual)), 1.0
        if not size > 0:
            return x if size == 0 else None
        residual /= size
        gains: list[float] = []
        for self.steps in range(1, _MAX_STEPS + 1):
            z = self._multigrid.cycle(operator.smoother, residual.astype(np.float32)).astype(float)
            rho = dot(residual, z)
            direction *= rho / before
            direction += z
            product = self._fine.apply(operator.terms, direction)
            curvature = dot(direction, product)
            if not (rho > 0 and curvature > 0):
                return size * x if rho == 0 else None
            if len(x):
                daxpy(direction.ravel(), x.ravel(), a=rho / curvature)
                daxpy(product.ravel(), residual.ravel(), a=-rho / curvature)
            gains.append(rho**2 / curvature)
            if sum(gains[-_DELAY:]) <= self.tolerance**2 * sum(gains):
                return size * x
            before = rho
        return None
