"""What every optimizer is given, and what it keeps between steps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from mpi4py import MPI

Evaluate = Callable[[np.ndarray], np.ndarray]
"""The values of the functions at another point, on the same samples."""


@dataclass(frozen=True)
class Functions:
    """The objective, then the constraints g ≤ 0 or g = 0, at one point."""

    values: np.ndarray  # (1 + constraints,)
    gradients: np.ndarray  # (1 + constraints, local variables)
    equalities: tuple[int, ...] = ()  # their rows

    def as_inequalities(self, comm: MPI.Comm) -> tuple["Functions", np.ndarray]:
        """Each equality as the inequality that is violated, or that the objective leans on.

        Also returns the sign that each row was given.
        """
        signs = np.ones(len(self.values))
        for row in self.equalities:
            leaning = -comm.allreduce(self.gradients[0] @ self.gradients[row])
            deciding = self.values[row] if abs(self.values[row]) > 1e-3 else leaning
            signs[row] = -1 if deciding < 0 else 1
        return Functions(signs * self.values, signs[:, None] * self.gradients), signs


@dataclass
class Memory:
    """State that outlives a step, so that a checkpoint can hold it."""

    local: dict[str, np.ndarray] = field(default_factory=dict)  # one entry per local variable
    shared: dict[str, np.ndarray] = field(default_factory=dict)  # the same on all ranks


class Optimizer(Protocol):
    def update(
        self, x: np.ndarray, functions: Functions, step: float, evaluate: Evaluate
    ) -> np.ndarray:
        """The next point. `step` is a learning rate or move limit, in units of x."""
