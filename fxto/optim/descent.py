"""Stochastic gradient descent and Adam, with constraints folded into the direction."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from fxto.optim.base import Evaluate, Functions, Memory

_GAIN = 8.0  # a relative violation of 1/8 doubles the multiplier
_FLOOR = 0.25  # the least pull of a violated constraint, relative to the objective's
_AVERAGING = 0.7  # the weight of earlier steps in the multiplier
_INTEGRATION = 0.05


@dataclass
class Descent:
    """Mini-batch SGD on [−1, 1]. With a `penalty` κ it descends R + κ Σ max(g, 0)²."""

    comm: MPI.Comm
    memory: Memory
    penalty: float | None = None

    def update(
        self, x: np.ndarray, functions: Functions, step: float, evaluate: Evaluate
    ) -> np.ndarray:
        direction = self.direction(functions)
        if self.penalty is None:  # so that the step is the largest change
            direction /= self.comm.allreduce(np.abs(direction).max(initial=1e-300), MPI.MAX)
        return np.clip(x - step * direction, -1, 1)

    def direction(self, functions: Functions) -> np.ndarray:
        """h = ∇R + Σ λ ∇g. Without a penalty it has unit length, so no spike lingers in Adam."""
        g, gradients = functions.values[1:], functions.gradients
        if self.penalty is not None:
            return gradients[0] + 2 * self.penalty * np.maximum(g, 0) @ gradients[1:]
        gram = self.comm.allreduce(gradients @ gradients.T)
        direction = gradients[0] + self._multipliers(g, gram) @ gradients[1:]
        return direction / max(np.sqrt(self.comm.allreduce(direction @ direction)), 1e-300)

    def _multipliers(self, g: np.ndarray, gram: np.ndarray) -> np.ndarray:
        """Those that keep g as it is, raised or lowered to steer it to zero."""
        shared = self.memory.shared
        lengths = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        cosines = gram / np.outer(lengths, lengths)
        push = np.clip(_GAIN * g, -1, 1)

        # In units of |∇R| / |∇g|, where averaging over steps is safe from spikes.
        holding, active = np.zeros(len(g)), push > -1
        while active.any():
            rows = 1 + np.flatnonzero(active)
            normal = cosines[np.ix_(rows, rows)] + 1e-6 * np.eye(len(rows))
            holding[active] = np.linalg.solve(normal, -cosines[rows, 0])
            if holding.min() >= 0:
                break
            active[holding.argmin()], holding[holding.argmin()] = False, 0
        holding += _AVERAGING * (shared.get("holding", holding) - holding)

        # Noise in ∇g, the bounds and Adam's scaling all bias it. The integral of g removes that.
        bias = shared.get("bias", np.zeros(len(g)))
        bias = np.clip(bias + _INTEGRATION * np.where(push < 1, push, 0.2), -0.5, 2) * (push > -1)
        shared["holding"], shared["bias"] = holding, bias
        steered = holding + np.maximum(holding, _FLOOR) * (push + bias)
        return np.maximum(steered, 0) * lengths[0] / lengths[1:]


class Adam(Descent):
    """Kingma and Ba's Adam, with their decay rates."""

    def update(
        self, x: np.ndarray, functions: Functions, step: float, evaluate: Evaluate
    ) -> np.ndarray:
        local, h = self.memory.local, self.direction(functions)
        count = self.memory.shared["count"] = self.memory.shared.get("count", np.zeros(())) + 1
        local["mean"] = 0.9 * local.get("mean", 0.0) + 0.1 * h
        local["square"] = 0.999 * local.get("square", 0.0) + 0.001 * h**2
        mean, square = local["mean"] / (1 - 0.9**count), local["square"] / (1 - 0.999**count)
        return np.clip(x - step * mean / (np.sqrt(square) + 1e-8), -1, 1)
