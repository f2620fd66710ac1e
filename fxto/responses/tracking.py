"""A statistic of a noisy response, followed from step to step with a few samples each.

A batch of four says little about a tail. So the statistic is split into mean + k · std. The mean
is filtered over the steps, and k and the relative std come from the pooled scatter of recent
batches. Every sample then adds to the gradient, not only the rare one in the tail.
"""

from dataclasses import dataclass, field

import numpy as np

from fxto.problem.goals import Quantity
from fxto.responses.statistics import statistic

_POOL_STEPS = 50
_DRIFT = 0.08  # the relative change of the mean that its gradient misses, per unit of step
_FIRST_SPREAD = 0.02  # the relative std that is assumed before any has been seen
_SURPRISE = 5  # in standard deviations: a batch this far off means that a member broke


@dataclass(frozen=True)
class Tracked:
    """The statistic as it is known at one step."""

    value: float
    stderr: float
    weights: np.ndarray  # (samples,): the gradient is their sum with the samples' gradients


@dataclass
class TrackerState:
    """What a tracker carries from step to step."""

    mean: float | None = None
    variance: float = np.inf  # of that estimate of the mean
    pool: np.ndarray = field(default_factory=lambda: np.zeros(0))  # recent relative deviations
    ages: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of those, in steps


@dataclass(frozen=True)
class Tracker:
    """Follows one statistic. `side` is +1 if high values hurt, and −1 if low ones do."""

    quantity: Quantity
    side: int
    state: TrackerState
    # Samples of an extreme have their gradients in different places, so that the covariance of a
    # few is all noise. Its scatter is then taken to follow its mean.
    is_extreme: bool = False

    def update(self, values: np.ndarray, change: float, step: float) -> Tracked:
        """`change` is how far the mean should have moved since the last batch, by its gradient."""
        n, centred = len(values), values - values.mean()
        pool, ages = self.state.pool, self.state.ages
        spread = np.sqrt(np.mean(pool**2)) if len(pool) else _FIRST_SPREAD
        mean, variance = self._filter(values, spread, change, step)

        size = max(abs(mean), centred.std())
        if n > 1 and size:
            recent = ages < _POOL_STEPS
            pool = np.append(pool[recent], centred * np.sqrt(n / (n - 1)) / size)
            ages = np.append(ages[recent] + 1, np.ones(n))
        self.state.pool, self.state.ages = pool, ages

        weights = np.full(n, 1 / n)
        if self.quantity.statistic == "mean" or n == 1 or not pool.any():
            return Tracked(mean, np.sqrt(variance), weights)
        std, k = size * pool.std(), self.quantity.k
        margin = (
            size * statistic(pool, self.quantity, self.side) if k is None else self.side * k * std
        )
        if self.is_extreme:
            weights *= 1 + margin / size
        else:
            weights += margin / std * centred / ((n - 1) * std)  # ∇std = cov(f, ∇f) / std
        return Tracked(mean + margin, np.sqrt(variance + margin**2 / len(pool)), weights)

    def _filter(
        self, values: np.ndarray, spread: float, change: float, step: float
    ) -> tuple[float, float]:
        """One step of a Kalman filter: the mean, and the variance of that estimate."""
        seen = values.mean()
        mean = (seen if self.state.mean is None else self.state.mean) + change
        noise = (spread * max(abs(mean), values.std())) ** 2 / len(values)
        variance = self.state.variance + ((_DRIFT * step * mean) ** 2 + (change / 2) ** 2)
        if np.isinf(variance) or (seen - mean) ** 2 >= _SURPRISE**2 * (variance + noise):
            mean, variance = seen, noise  # the start, or a member broke: the past says nothing
        else:
            gain = variance / (variance + noise)
            mean, variance = mean + gain * (seen - mean), (1 - gain) * variance
        self.state.mean, self.state.variance = mean, variance
        return mean, variance
