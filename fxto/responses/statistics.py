"""Statistics of a response over samples, with their standard errors.

A statistic looks at the side of the distribution that hurts: the upper one, or the lower one
when `side` is −1, as for a `min` constraint.
"""

from dataclasses import dataclass

import numpy as np

from fxto.problem.goals import Quantity

# Samples in the tail of a CVaR: with fewer it has no upper bound; with more it is near normal.
_SHORTEST_TAIL, _LONG_TAIL = 4.99, 200


@dataclass(frozen=True)
class Estimate:
    value: float
    stderr: float
    interval: tuple[float | None, float | None]  # 95%; None where too few samples leave it open


def statistic(values: np.ndarray, quantity: Quantity, side: int = 1) -> float:
    """The mean, mean + k · std, a quantile, or CVaR: the mean of the outcomes beyond that."""
    if quantity.statistic == "quantile":
        return side * float(
            np.quantile(side * values, quantity.level or 0, method="median_unbiased")
        )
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
    if quantity.level is not None and np.ptp(values):
        if quantity.statistic == "quantile":
            return _quantile(values, quantity, side)
        if len(values) * (1 - quantity.level) < _LONG_TAIL:
            return _short_tail(values, quantity, side)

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
    half = stderr * student(runs)
    return Estimate(value, stderr, (value - half, value + half))


def student(count: int) -> float:
    """Standard errors in half of a 95% interval, if they come from so many independent values."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975))


def widening(confidence: float) -> float:
    """The width of a normal interval with that confidence, over that of a 95% one."""
    from scipy.special import ndtri

    return float(ndtri((1 + confidence) / 2) / ndtri(0.975))


def _quantile(values: np.ndarray, quantity: Quantity, side: int) -> Estimate:
    """Between two of the sorted samples, which holds for any distribution."""
    from scipy.special import bdtr

    loss, count = np.sort(side * values), len(values)
    below = bdtr(np.arange(count), count, quantity.level)  # P(quantile < loss[i])
    low, high = np.searchsorted(below, [0.025, 0.975]) - [1, 0]
    ends = (loss[low] if low >= 0 else None, loss[high] if high < count else None)
    return _one_sided(side * statistic(values, quantity, side), ends, deviation(values), side)


def _short_tail(values: np.ndarray, quantity: Quantity, side: int) -> Estimate:
    """A CVaR from few samples. Their excess is a skewed sum, bounded after Fay and Feuer."""
    from scipy.special import gammaincinv

    loss, level = side * values, quantity.level or 0.0
    threshold, expected = np.quantile(loss, level, method="inverted_cdf"), len(loss) * (1 - level)
    excess, value = (
        np.maximum(loss - threshold, 0) / expected,
        side * statistic(values, quantity, side),
    )
    if expected < _SHORTEST_TAIL or not excess.any():
        low = _quantile(values, quantity, side).interval[::side][0]
        return _one_sided(
            value, (None if low is None else side * low, None), deviation(values), side
        )

    def bound(terms: np.ndarray, chance: float) -> float:
        scale = terms @ terms / terms.sum()
        return threshold + scale * gammaincinv(terms.sum() / scale, chance)

    ends = bound(excess, 0.025), bound(np.append(excess, excess.max()), 0.975)
    return _one_sided(value, ends, 0.0, side)


def _one_sided(
    loss: float, ends: tuple[float | None, float | None], spread: float, side: int
) -> Estimate:
    """From an interval for the loss, which is `side` times the response."""
    stderr = spread if ends[0] is None or ends[1] is None else (ends[1] - ends[0]) / 3.92
    low, high = (None if end is None else float(side * end) for end in ends[::side])
    return Estimate(float(side * loss), float(stderr), (low, high))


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
