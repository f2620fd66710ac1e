"""What every optimizer is given, and what it must do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from mpi4py import MPI

Evaluate = Callable[[np.ndarray], np.ndarray]
"""The values of the functions at another point, on the same samples."""

_NEARLY_EQUAL = 1e-3  # an equality that is off by less than this could be left on either side


@dataclass(frozen=True)
class Functions:
    """The objective, then the constraints g ≤ 0 or g = 0, at one point."""

    values: np.ndarray  # (1 + constraints,)
    gradients: np.ndarray  # (1 + constraints, local variables)
    equalities: tuple[int, ...] = ()  # their rows
    bounds: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # of multipliers
    abrupt: bool = False  # whether a gradient may turn within a few steps, as an extreme's does

    def as_inequalities(self, comm: MPI.Comm) -> tuple["Functions", np.ndarray]:
        """Each equality as the inequality that is violated, or that the objective leans on.

        Also returns the sign that each row was given.
        """
        signs = np.ones(len(self.values))
        for row in self.equalities:
            leaning = -comm.allreduce(self.gradients[0] @ self.gradients[row])
            deciding = self.values[row] if abs(self.values[row]) > _NEARLY_EQUAL else leaning
            signs[row] = -1 if deciding < 0 else 1
        values, gradients = signs * self.values, signs[:, None] * self.gradients
        return replace(self, values=values, gradients=gradients, equalities=()), signs


class Optimizer(Protocol):
    def update(
        self, x: np.ndarray, functions: Functions, step: float, evaluate: Evaluate
    ) -> np.ndarray:
        """The next point. `step` is a learning rate or move limit, in units of x."""
