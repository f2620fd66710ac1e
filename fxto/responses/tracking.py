"""A statistic of a noisy response, followed from step to step with a few samples each.

A batch of four says little about a tail. So the statistic is split into mean + k · std. The mean
is filtered over the steps, and k and the relative std come from the pooled scatter of recent
batches. Every sample then adds to the gradient, not only the rare one in the tail.
"""

from dataclasses import dataclass

import numpy as np

from fxto.problem.goals import Quantity
from fxto.responses.statistics import statistic

_POOL_STEPS = 50
_DRIFT = 0.08  # the relative change of the mean that its gradient misses, per unit of step


@dataclass(frozen=True)
class Tracked:
    value: float
    stderr: float
    weights: np.ndarray  # (samples,): the gradient is their sum with the samples' gradients


@dataclass(frozen=True)
class Tracker:
    """Keeps its state in `memory`, under keys that begin with `name`."""

    name: str
    quantity: Quantity
    side: int
    memory: dict[str, np.ndarray]

    def update(self, values: np.ndarray, change: float, step: float) -> Tracked:
        """`change` is how far the mean should have moved since the last batch, by its gradient."""
        n, centred = len(values), values - values.mean()
        pool, ages = self.memory.get(f"{self.name}.pool", np.zeros((2, 0)))
        spread = np.sqrt(np.mean(pool**2)) if len(pool) else 0.02
        mean, variance = self._filter(values, spread, change, step)

        size = max(abs(mean), centred.std())
        if n > 1 and size:
            recent = ages < _POOL_STEPS
            pool = np.append(pool[recent], centred * np.sqrt(n / (n - 1)) / size)
            ages = np.append(ages[recent] + 1, np.ones(n))
        self.memory[f"{self.name}.pool"] = np.array([pool, ages])

        weights = np.full(n, 1 / n)
        if self.quantity.statistic == "mean" or n == 1 or not pool.any():
            return Tracked(mean, np.sqrt(variance), weights)
        std, k = size * pool.std(), self.quantity.k
        margin = (
            size * statistic(pool, self.quantity, self.side) if k is None else self.side * k * std
        )
        weights += margin / std * centred / ((n - 1) * std)  # ∇std = cov(f, ∇f) / std
        return Tracked(mean + margin, np.sqrt(variance + margin**2 / len(pool)), weights)

    def _filter(
        self, values: np.ndarray, spread: float, change: float, step: float
    ) -> tuple[float, float]:
        """One step of a Kalman filter: the mean, and the variance of that estimate."""
        seen = values.mean()
        mean, variance = self.memory.get(f"{self.name}.mean", (seen, np.inf))
        mean += change
        noise = (spread * max(abs(mean), values.std())) ** 2 / len(values)
        variance += (_DRIFT * step * mean) ** 2 + (change / 2) ** 2
        if np.isinf(variance) or (seen - mean) ** 2 >= 25 * (variance + noise):
            mean, variance = seen, noise  # the start, or a member broke: the past says nothing
        else:
            gain = variance / (variance + noise)
            mean, variance = mean + gain * (seen - mean), (1 - gain) * variance
        self.memory[f"{self.name}.mean"] = np.array([mean, variance])
        return mean, variance
