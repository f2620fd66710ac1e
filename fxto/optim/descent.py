"""Stochastic gradient descent and Adam, on the box [−1, 1].

Both descend h = ∇R + Σ λ ∇g. With a `penalty` κ, λ = 2κ max(g, 0), as the paper prints it.
Otherwise λ is solved for, so that the step itself takes each constraint halfway to its limit.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.optim.base import Evaluate, Functions
from fxto.optim.subproblem import Subproblem
from fxto.runtime.state import PerNode

_APPROACH = 0.5  # the share of the way to its limit that a step takes a constraint
_MEAN_DECAY, _SQUARE_DECAY, _EPSILON = 0.9, 0.999, 1e-8  # Kingma and Ba's β1, β2 and ε
_ABRUPT_DECAY = 0.5  # β1 where a member must stop thinning within a step or two
_FLAT = 1e4  # asymptotes this many steps away make MMA's subproblem a quadratic program


@dataclass
class DescentState:
    """What SGD and Adam carry from step to step."""

    multipliers: np.ndarray | None = None  # (constraints,)
    count: int = 0  # Adam's steps so far
    weight: float = 0.0  # the running mean of 1 / |h|
    means: dict[int, PerNode] = field(default_factory=dict)  # first moments, by function
    square: PerNode | None = None  # the second moment


@dataclass
class Descent:
    """Mini-batch SGD. Without a penalty, `step` is the largest change of a variable."""

    comm: MPI.Comm
    state: DescentState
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
        return gradients[0] + self._multipliers(functions) @ gradients[1:]

    def _multipliers(self, functions: Functions) -> np.ndarray:
        last = self.state.multipliers
        return np.zeros(len(functions.values) - 1) if last is None else last

    def _steer(
        self, x: np.ndarray, functions: Functions, scale: np.ndarray, step: float
    ) -> np.ndarray:
        """x − step · clip(h / scale, −1, 1), with the λ that the constraints call for."""
        functions, signs = functions.as_inequalities(self.comm)
        slope = functions.gradients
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
            bounds=functions.bounds,
        )
        x, multipliers = subproblem.solve(np.abs(self._multipliers(functions)))
        self.state.multipliers = signs[1:] * multipliers
        return x


class Adam(Descent):
    """Kingma and Ba's Adam, with their decay rates."""

    def update(
        self, x: np.ndarray, functions: Functions, step: float, evaluate: Evaluate
    ) -> np.ndarray:
        state, h = self.state, self._direction(functions)
        state.count += 1
        decay = _ABRUPT_DECAY if functions.abrupt else _MEAN_DECAY
        if self.penalty is not None:
            return np.clip(x - step * self._mean(0, h, decay) / self._root_mean_square(h), -1, 1)
        # Adam is fed h / |h|, or one spike would stay in the second moment for hundreds of steps.
        weight = 1 / max(np.sqrt(self.comm.allreduce(h @ h)), 1e-30)
        state.weight = decay * state.weight + (1 - decay) * weight
        typical = self._unbiased(state.weight, decay)
        scale = self._root_mean_square(weight * h)
        # Each gradient has its own first moment, so that a change of λ acts at once.
        means = [self._mean(i, weight * g, decay) for i, g in enumerate(functions.gradients)]
        averaged = replace(functions, gradients=np.array(means) / typical)
        return self._steer(x, averaged, scale / typical, step)

    def _mean(self, function: int, gradient: np.ndarray, decay: float) -> np.ndarray:
        means = self.state.means
        means[function] = decay * means.get(function, 0.0) + (1 - decay) * gradient
        return self._unbiased(means[function], decay)

    def _root_mean_square(self, gradient: np.ndarray) -> np.ndarray:
        before = 0.0 if self.state.square is None else self.state.square
        self.state.square = _SQUARE_DECAY * before + (1 - _SQUARE_DECAY) * gradient**2
        return np.sqrt(self._unbiased(self.state.square, _SQUARE_DECAY)) + _EPSILON

    def _unbiased(self, average: Any, decay: float) -> Any:
        """An exponential average, corrected for its start at zero."""
        return average / (1 - decay ** np.float64(self.state.count))
