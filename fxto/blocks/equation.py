"""Solving a residual form for a field, and the adjoint of a chain of such solves. Collective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fxto.blocks.assembly import width_of
from fxto.blocks.fields import Fields
from fxto.blocks.integrals import Integrals
from fxto.blocks.linear import Solver, as_matrix
from fxto.cutfem.symbols import Expr
from fxto.errors import InputError, RunError

_NEWTON_STEPS, _HALVINGS = 50, 12
_CONVERGED = 1e-7  # of the solution: the error after a Newton step this small is rounding


class Equation:
    """F(u; v) = 0 on one cut, with the factorization that its adjoint uses again.

    A connected body on which F(0; v) vanishes keeps u = 0. So an island that nothing loads needs
    no boundary condition, and has no part in a gradient.
    """

    def __init__(
        self, fields: Fields, residual: Integrals, u: Expr, options: Mapping[str, Any]
    ) -> None:
        self.residual, self.u, self._fields, self._options = residual, u, fields, options
        self._assembler = fields.assembler(residual.notation.degree)
        self._comm, self._jacobian = self._assembler.subdomain.comm, residual.derivative(u)
        if not self._assembler.size:
            raise RunError("no solid is left in the design; use a smaller step, or another start")
        if not self._jacobian.kernels:
            raise InputError("solve: the form does not depend on the field; give its own unknown")

    def solve(self) -> None:
        """Give u its values: by one solve, or by Newton's method from those that it has."""
        owned, is_linear = self._assembler.space.owned, self.u not in self._jacobian.fields
        guess = None if is_linear else self._fields.values.get(self.u)
        x = np.zeros((owned, width_of(self.u))) if guess is None else guess[:owned]
        try:
            left = self._residual_at(x)
            self._idle = self._assembler.untouched((left != 0).any(axis=1) | (x != 0).any(axis=1))
            if is_linear:
                self._fields.set(self.u, self._newton_step(left))
            else:
                self._newton(x, left)
        except Exception:
            del self._fields.values[self.u]  # so that nothing goes on with a failed solve
            raise
        self._solved_with = self._inputs()

    def adjoint(self, source: np.ndarray) -> np.ndarray:
        """Solve (∂F/∂u)ᵀ z = source."""
        pairs = zip(self._solved_with, self._inputs(), strict=True)
        if self._comm.allreduce(not all(np.array_equal(*pair) for pair in pairs)):
            raise InputError(
                f"differentiate: the equation of {self.u} has changed since it was solved, as by a "
                "new layout; differentiate before you draw again, or solve again"
            )
        return self._solver.solve(source * ~self._idle[:, None], transpose=True)

    def _newton(self, x: np.ndarray, left: np.ndarray) -> None:
        for _ in range(_NEWTON_STEPS):
            step, before = self._newton_step(left), self._norm(left)
            if self._norm(step) <= _CONVERGED * self._norm(x):
                self._fields.set(self.u, x + step)
                self._factorize()
                return
            for share in 0.5 ** np.arange(_HALVINGS):
                try:
                    left = self._residual_at(x + share * step)
                except RunError:  # it is not finite that far away
                    continue
                if self._norm(left) < before:
                    break
            else:
                break
            x = x + share * step
        raise RunError(
            "Newton's method did not converge; start nearer to the solution with cut.assign, or "
            "raise the load in steps"
        )

    def _newton_step(self, residual: np.ndarray) -> np.ndarray:
        self._factorize()
        return self._solver.solve(-residual)

    def _factorize(self) -> None:
        """Prepare the Jacobian at the present u, with unit rows on the idle bodies."""
        assembler, width = self._assembler, width_of(self.u)
        rows = assembler.rows(self._jacobian, self._fields.data(self._jacobian))
        idle = self._idle.repeat(width)
        first = self._comm.exscan(len(idle)) or 0
        if len(own := np.flatnonzero(idle)):
            rows.data[idle.repeat(np.diff(rows.indptr))] = 0
            rows = rows + sparse.csr_array((np.ones(len(own)), (own, first + own)), rows.shape)
        matrix = as_matrix(rows, assembler.space.owned, (width, width), self._comm)
        self._solver = Solver(matrix, self._comm, self._options)

    def _residual_at(self, x: np.ndarray) -> np.ndarray:
        self._fields.set(self.u, x)
        return self._assembler.vector(self.residual, self._fields.data(self.residual), x.shape[1])

    def _norm(self, values: np.ndarray) -> float:
        return float(np.sqrt(self._comm.allreduce(np.vdot(values, values))))

    def _inputs(self) -> list[np.ndarray]:
        constants = [np.array(it.value) for it in self.residual.form.constants()]
        return [*self._fields.data(self.residual).values(), *constants]


def total_gradient(fields: Fields, functional: Integrals, solved: Sequence[Equation]) -> np.ndarray:
    """Give dJ/dφ at the owned nodes, as ∂/∂φ of the Lagrangian J + Σ F(u; z).

    Going back through the solves, each adjoint z makes the Lagrangian stationary in its u.
    """
    assembler, terms = fields.assembler(functional.notation.degree), [functional]
    for equation in reversed(solved):
        u = equation.u
        if slopes := [term.derivative(u) for term in terms if u in term.fields]:
            sources = [assembler.vector(it, fields.data(it), width_of(u)) for it in slopes]
            adjoint, term = equation.residual.with_adjoint
            fields.set(adjoint, equation.adjoint(-np.sum(sources, axis=0)))
            terms.append(term)
    return np.sum([assembler.shape_gradient(it, fields.data(it)) for it in terms], axis=0)
