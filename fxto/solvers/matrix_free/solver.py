"""Solves on a 3D grid: conjugate gradients without a matrix, preconditioned by multigrid."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from fxto.physics.materials import Layout
from fxto.physics.matrices import Matrices
from fxto.runtime.tables import ABREAST, by_solve
from fxto.solvers.linear import LinearSolver, accuracy
from fxto.solvers.matrix_free.conjugate_gradients import conjugate_gradients
from fxto.solvers.matrix_free.multigrid import Multigrid
from fxto.solvers.matrix_free.second_order.stiffness import Stiffness
from fxto.solvers.matrix_free.second_order.two_level import TwoLevel
from fxto.solvers.matrix_free.stiffness import MatrixFree

log = logging.getLogger("fxto")

GRID_FROM_WITH_MODES = 60_000
"""Unknowns from which multigrid is faster even where one factorization serves dozens of solves."""
_FACTORIZED_PER_SOLVE = 1000  # unknowns: to factorize n times as many costs about n solves
_WIDEST = 500_000  # rows on a rank, up to which the memory is spent on four solves abreast


@dataclass(frozen=True, eq=False)
class Operator:
    """One layout's stiffness. What a solve needs of it is prepared when first asked for."""

    layout: Layout
    prepared: dict[tuple[int, ...], "_Prepared"] = field(default_factory=dict)  # by layouts' ids


@dataclass
class _Prepared:
    """For one layout, or for four abreast. The types go with the degree."""

    layouts: list[Layout]
    terms: Any
    smoother: Any = None


class GridSolver:
    """Like `LinearSolver`, to which it turns if it fails. Use it in a `with` block."""

    def __init__(
        self, fine: MatrixFree | Stiffness, supports: dict[str, np.ndarray], tolerance: float
    ) -> None:
        self.system, self._fine, self._supports = fine.system, fine, supports
        self._held: Any = fine.supports(supports)
        self._stack = ExitStack()
        self.operator_bytes = 200 * len(fine.unknown)  # with its solution and its adjoint
        self._is_small = fine.sharing.comm.allreduce(len(fine.unknown), MPI.MAX) <= _WIDEST
        self._factorized: tuple[Layout, np.ndarray] | None = None
        self._repeats = 0  # of `solve_again`
        self.forcing = 0.0  # see `conjugate_gradients`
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
        return Operator(layout)

    def apply(self, operator: Operator, x: np.ndarray) -> np.ndarray:
        """K x, both (owned unknowns, 3)."""
        terms = self._prepared([operator]).terms
        return self._fine.to_owned(self._fine.apply(terms, self._fine.from_owned(x)))

    def groups(self, count: int) -> list[slice]:
        """Divide some solves into those that are made abreast. Two gain nothing by that."""
        wide = (count + 1) // ABREAST * ABREAST if self._is_small else 0
        alone = (slice(n, n + 1) for n in range(wide, count))
        return [*(slice(n, n + ABREAST) for n in range(0, wide, ABREAST)), *alone]

    def solve(
        self, operators: Sequence[Operator], rhs: np.ndarray, transpose: bool = False
    ) -> np.ndarray:
        """Solve with operators[i] for rhs[i]. Both are (n, owned, 3), and K is symmetric."""
        solutions = np.empty_like(rhs)
        for some in self.groups(len(operators)):
            solutions[some] = self.solve_from(None, operators[some], rhs[some])
        return solutions

    def solve_from(
        self, guesses: np.ndarray | None, operators: Sequence[Operator], loads: np.ndarray
    ) -> np.ndarray:
        """Make one of the `groups` of solves, which good guesses shorten. All are (n, owned, 3)."""
        fine, own = self._fine, self._prepared(operators)
        own.smoother = own.smoother or self._multigrid.smoother_for(own.layouts, own.terms)
        x, failed, self.steps = conjugate_gradients(
            partial(fine.apply, own.terms),
            partial(self._multigrid.precondition, own.smoother),
            fine.sharing.dot,
            self._as_table(loads),
            None if guesses is None else self._as_table(guesses),
            self.tolerance,
            self.forcing,
        )
        solutions = np.ascontiguousarray(fine.to_owned(by_solve(x)).swapaxes(0, 1)[: len(loads)])
        if again := np.flatnonzero(failed[: len(loads)]).tolist():
            if self.system.model.subdomain.comm.rank == 0:
                log.warning("multigrid did not converge; retrying with an assembled matrix")
            self._assembled.aim_at(self._asked)
            blocks = [self._assembled.operator(operators[i].layout) for i in again]
            solutions[again] = self._assembled.solve(blocks, loads[again])
        return solutions

    def solve_again(self, operator: Operator, load: np.ndarray) -> np.ndarray:
        """Make one of many solves, as for a mode.

        A small system is factorized, once its solves have cost as much as that would.
        """
        model, size, self._repeats = self.system.model, self.system.size, self._repeats + 1
        pays = size < min(GRID_FROM_WITH_MODES, _FACTORIZED_PER_SOLVE * self._repeats)
        if not (pays and model.degree == 1 and model.settings.method == "auto"):
            return self.solve([operator], load[None])[0]
        if self._factorized is None or self._factorized[0] is not operator.layout:
            self._factorized = operator.layout, self._assembled.operator(operator.layout)
        self._assembled.aim_at(self._asked)
        return self._assembled.solve([self._factorized[1]], load[None])[0]

    def _prepared(self, operators: Sequence[Operator]) -> _Prepared:
        """The first operator keeps it, since adjoints come in the same groups as their states."""
        layouts = [it.layout for it in [*operators, operators[-1]][:ABREAST]]
        layouts = layouts[:1] if all(it is layouts[0] for it in layouts) else layouts
        known, key = operators[0].prepared, tuple(map(id, layouts))
        if key not in known:
            known[key] = _Prepared(layouts, self._fine.terms(layouts, self._held))
        return known[key]

    def _as_table(self, vectors: np.ndarray) -> np.ndarray:
        if len(vectors) == 1:
            return self._fine.from_owned(vectors[0])
        spare = [np.zeros_like(vectors[0])] * (ABREAST - len(vectors))
        return self._fine.from_owned(np.stack([*vectors, *spare], axis=1))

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
        return self._stack.enter_context(LinearSolver(matrices, self._asked, many_loads=True))
