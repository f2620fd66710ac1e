"""Stochastic gradient descent and Adam, on the box [−1, 1].

Both descend h = ∇R + Σ λ ∇g. With a `penalty` κ, λ = 2κ max(g, 0), as the paper prints it.
Otherwise λ is solved for, so that the step itself takes each constraint halfway to its limit.
"""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from fxto.optim.base import Evaluate, Functions, Memory
from fxto.optim.subproblem import Subproblem

_APPROACH = 0.5
_FLAT = 1e4  # asymptotes this many steps away make MMA's subproblem a quadratic program


@dataclass
class Descent:
    """Mini-batch SGD. Without a penalty, `step` is the largest change of a variable."""

    comm: MPI.Comm
    memory: Memory
    penalty: float | None = None

    def update(
        self, x: np.ndarray, functions: Functions, step: float, evaluate: Evaluate
    ) -> np.ndarray:
        h = self._direction(functions)
        if self.penalty is not None:
            return np.clip(x - step * h, -1, 1)
        largest = self.comm.allreduce(np.abs(h).max(initial=1e-30), MPI.MAX)
        return self._steer(x, functions, np.full(len(x), largest), step)

    def _direction(self, functions: Functions) -> np.ndarray:
        """h, with the penalty's multipliers or those of the last step."""
        g, gradients = functions.values[1:], functions.gradients
        if self.penalty is not None:
            counts = (g > 0) | np.isin(range(1, len(g) + 1), functions.equalities)
            return gradients[0] + 2 * self.penalty * (g * counts) @ gradients[1:]
        last = self.memory.shared.setdefault("multipliers", np.zeros(len(g)))
        return gradients[0] + last @ gradients[1:]

    def _steer(
        self, x: np.ndarray, functions: Functions, scale: np.ndarray, step: float
    ) -> np.ndarray:
        """x − step · clip(h / scale, −1, 1), with the λ that the constraints call for."""
        functions, signs = functions.as_inequalities(self.comm)
        slope, shared = functions.gradients, self.memory.shared
        convex = np.zeros_like(slope)
        convex[0] = _FLAT * scale / 4
        subproblem = Subproblem(
            comm=self.comm,
            values=_APPROACH * functions.values,
            centre=x,
            reach=np.full(len(x), _FLAT * step),
            rising=np.maximum(slope, 0) + convex,
            falling=np.maximum(-slope, 0) + convex,
            low=np.maximum(x - step, -1),
            high=np.minimum(x + step, 1),
        )
        x, multipliers = subproblem.solve(np.abs(shared["multipliers"]))
        shared["multipliers"] = signs[1:] * multipliers
        return x


class Adam(Descent):
    """Kingma and Ba's Adam, with their decay rates."""

    def update(
        self, x: np.ndarray, functions: Functions, step: float, evaluate: Evaluate
    ) -> np.ndarray:
        shared, h = self.memory.shared, self._direction(functions)
        shared["count"] = shared.get("count", np.zeros(())) + 1
        if self.penalty is not None:
            scale = np.sqrt(self._average("square", h**2, 0.999)) + 1e-8
            return np.clip(x - step * self._average("mean", h, 0.9) / scale, -1, 1)

        # Adam is fed h / |h|, or one spike would stay in the second moment for hundreds of steps.
        weight = 1 / max(np.sqrt(self.comm.allreduce(h @ h)), 1e-30)
        shared["weight"] = 0.9 * shared.get("weight", np.zeros(())) + 0.1 * weight
        typical = shared["weight"] / (1 - 0.9 ** shared["count"])
        scale = np.sqrt(self._average("square", (weight * h) ** 2, 0.999)) + 1e-8
        # Each gradient has its own first moment, so that a change of λ acts at once.
        means = [
            self._average(f"mean.{i}", weight * g, 0.9) for i, g in enumerate(functions.gradients)
        ]
        averaged = replace(functions, gradients=np.array(means) / typical)
        return self._steer(x, averaged, scale / typical, step)

    def _average(self, name: str, values: np.ndarray, decay: float) -> np.ndarray:
        """An exponential average, corrected for its start at zero."""
        local = self.memory.local
        local[name] = decay * local.get(name, 0.0) + (1 - decay) * values
        return local[name] / (1 - decay ** self.memory.shared["count"])
