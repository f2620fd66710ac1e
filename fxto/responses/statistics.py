"""Statistics of a response over samples, with their standard errors.

A statistic looks at the side of the distribution that hurts: the upper one, or the lower one
when `side` is −1, as for a `min` constraint.
"""

from dataclasses import dataclass

import numpy as np

from fxto.problem.goals import Quantity


@dataclass(frozen=True)
class Estimate:
    value: float
    stderr: float
    interval: tuple[float, float]  # 95% confidence


def statistic(values: np.ndarray, quantity: Quantity, side: int = 1) -> float:
    """The mean, mean + k · std, or CVaR: the mean of the worst 1 − level of the outcomes."""
    return float(_influence(values, quantity, side).mean())


def estimate(
    values: np.ndarray,
    quantity: Quantity,
    side: int = 1,
    block: int = 1,
    control: np.ndarray | None = None,
) -> Estimate:
    """Runs of `block` samples were drawn together, and only whole runs are independent.

    A `control` has a number per sample, whose expectation is zero. The part of the scatter that it
    explains is removed.
    """
    from scipy.special import stdtrit

    def by_run(numbers: np.ndarray) -> np.ndarray:
        return numbers[: runs * block].reshape(runs, block).mean(axis=1)

    influence, runs = _influence(values, quantity, side), len(values) // block
    if runs < 2 or not np.ptp(values):
        value = float(influence.mean())
        return Estimate(value, 0.0, (value, value))
    if control is not None:
        covariance = np.cov(by_run(influence), by_run(control))
        # Antithetic pairs may cancel the control exactly, and then it explains nothing.
        if covariance[1, 1] > 1e-12 * control.var():
            influence = influence - covariance[0, 1] / covariance[1, 1] * control
    value = float(influence.mean())
    stderr = float(by_run(influence).std(ddof=1) * np.sqrt(block / len(values)))
    half = stderr * float(stdtrit(runs - 1, 0.975))
    return Estimate(value, stderr, (value - half, value + half))


def deviation(values: np.ndarray) -> float:
    """The sample standard deviation: zero, exactly, without scatter."""
    return float(values.std(ddof=1)) if np.ptp(values) else 0.0


def _influence(values: np.ndarray, quantity: Quantity, side: int) -> np.ndarray:
    """A number per sample whose mean is the statistic, and whose scatter gives its error."""
    std = deviation(values)
    if quantity.k is not None and std:
        square = (values - values.mean()) ** 2
        return values + side * quantity.k * (std + (square - square.mean()) / (2 * std))
    if quantity.level is not None:
        loss = side * values
        threshold = np.quantile(loss, quantity.level, method="inverted_cdf")
        return side * (threshold + np.maximum(loss - threshold, 0) / (1 - quantity.level))
    return values
