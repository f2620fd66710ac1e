"""Solves on a 3D grid: conjugate gradients without a matrix, preconditioned by multigrid."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg.blas import daxpy

from fxto.physics.materials import Layout
from fxto.physics.matrices import Matrices
from fxto.solvers.linear import LinearSolver, accuracy
from fxto.solvers.matrix_free.multigrid import Multigrid
from fxto.solvers.matrix_free.second_order.stiffness import Stiffness
from fxto.solvers.matrix_free.second_order.two_level import TwoLevel
from fxto.solvers.matrix_free.stiffness import MatrixFree

log = logging.getLogger("fxto")

_MAX_STEPS = 1000
_DELAY = 3  # steps, whose gain in energy stands for the error that was left before them


@dataclass(frozen=True)
class Operator:
    """One layout's stiffness and its finest smoother, of the types that go with the degree."""

    terms: Any
    smoother: Any


class GridSolver:
    """Like `LinearSolver`, to which it turns if it fails. Use it in a `with` block."""

    def __init__(
        self, fine: MatrixFree | Stiffness, supports: dict[str, np.ndarray], tolerance: float
    ) -> None:
        self.system, self._fine, self._supports = fine.system, fine, supports
        self._held: Any = fine.supports(supports)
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
        terms: Any = self._fine.terms(layout, self._held)
        return Operator(terms, self._multigrid.smoother_for(terms))

    def apply(self, operator: Operator, x: np.ndarray) -> np.ndarray:
        """K x, both (owned unknowns, 3)."""
        return self._fine.to_owned(self._fine.apply(operator.terms, self._fine.from_owned(x)))

    def solve(
        self, operators: Sequence[Operator], rhs: np.ndarray, transpose: bool = False
    ) -> np.ndarray:
        """Solve with operators[i] for rhs[i]. Both are (n, owned, 3), and K is symmetric."""
        solutions = np.empty_like(rhs)
        for i, operator in enumerate(operators):
            solutions[i] = self.solve_from(None, operator, rhs[i])
        return solutions

    def solve_from(
        self, guess: np.ndarray | None, operator: Operator, load: np.ndarray
    ) -> np.ndarray:
        """One solve, which a good guess shortens. All three are (owned, 3)."""
        fine = self._fine
        start = None if guess is None else fine.from_owned(guess)
        if (x := self._conjugate_gradients(operator, fine.from_owned(load), start)) is not None:
            return fine.to_owned(x)
        if self.system.model.subdomain.comm.rank == 0:
            log.warning("multigrid did not converge; retrying with an assembled matrix")
        self._assembled.aim_at(self._asked)
        blocks = self._assembled.operator(operator.terms.layout)
        return self._assembled.solve([blocks], load[None])[0]

    @cached_property
    def _multigrid(self) -> Multigrid | TwoLevel:
        multigrid = (
            TwoLevel(self._fine, self._supports)
            if isinstance(self._fine, Stiffness)
            else Multigrid(self._fine, self._held.penalty)
        )
        self._stack.callback(multigrid.destroy)
        return multigrid

    @cached_property
    def _assembled(self) -> LinearSolver:
        matrices = Matrices(self.system).for_supports(self._supports)
        return self._stack.enter_context(LinearSolver(matrices, self._asked))

    def _conjugate_gradients(
        self, operator: Operator, load: np.ndarray, guess: np.ndarray | None
    ) -> np.ndarray | None:
        """None if it fails. The error is estimated from the energy that the last steps gained."""
        dot, x, direction = self._fine.sharing.dot, np.zeros_like(load), np.zeros_like(load)
        size, before, energy = np.sqrt(dot(load, load)), 1.0, 0.0
        if not size > 0:
            return x if size == 0 else None
        residual = load / size
        if guess is not None:  # its best multiple, which is never worse than zero
            product, work = self._fine.apply(operator.terms, guess), dot(residual, guess)
            if (curvature := dot(guess, product)) > 0:
                x, energy = work / curvature * guess, work**2 / curvature
                residual -= work / curvature * product
        gains: list[float] = []
        for self.steps in range(1, _MAX_STEPS + 1):
            z = self._multigrid.precondition(operator.smoother, residual)
            if (rho := dot(residual, z)) == 0:
                break
            direction *= rho / before
            direction += z
            product = self._fine.apply(operator.terms, direction)
            curvature = dot(direction, product)
            if not (rho > 0 and curvature > 0):
                return None
            if len(x):
                daxpy(direction.ravel(), x.ravel(), a=rho / curvature)
                daxpy(product.ravel(), residual.ravel(), a=-rho / curvature)
            gains.append(rho**2 / curvature)
            energy, before = energy + gains[-1], rho
            if self.steps >= _DELAY and sum(gains[-_DELAY:]) <= self.tolerance**2 * energy:
                break
        else:
            return None
        # After a guess, only the best multiple has its work right to the square of the error.
        work = dot(load, x) / size
        return size * work / (work - dot(residual, x)) * x if work > 0 else None
