"""MMA's convex, separable subproblem, solved through its dual.

With d = x − centre and s the distance of both asymptotes, function i is approximated by

    f_i + Σ_j s d (rising_ij / (s − d) − falling_ij / (s + d)).

A constraint may be exceeded by y ≥ 0 at a cost of 1000 y + y²/2, so a solution always exists.
Its multiplier is then at most about 1000. One with `bounds` has a cost to suit the upper bound.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI

from fxto.errors import RunError

_COST = 1000.0


@dataclass(frozen=True)
class Subproblem:
    comm: MPI.Comm
    values: np.ndarray  # (functions,): the objective, then the constraints
    centre: np.ndarray  # (variables,)
    reach: np.ndarray  # (variables,)
    rising: np.ndarray  # (functions, variables), positive
    falling: np.ndarray  # (functions, variables), positive
    low: np.ndarray  # (variables,)
    high: np.ndarray  # (variables,)
    bounds: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # as in `Functions`

    def approximation(self, x: np.ndarray) -> np.ndarray:
        s, d = self.reach, x - self.centre
        change = self.rising @ (s * d / (s - d)) - self.falling @ (s * d / (s + d))
        return self.values + self.comm.allreduce(change)

    def solve(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The minimizer and its multipliers, from a guess of those."""
        least, rising, falling = np.zeros(len(multipliers)), self.rising, self.falling
        if self.bounds:  # so much of each constraint is as good as a part of the objective
            least[[row - 1 for row in self.bounds]] = [low for low, _ in self.bounds.values()]
            rising, falling = (np.vstack([t[0] + least @ t[1:], t[1:]]) for t in (rising, falling))
        rest = replace(self, rising=rising, falling=falling)
        x, above = rest._ascend(np.maximum(multipliers - least, 0))
        return x, least + above

    def _ascend(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By projected Newton steps on the dual. Multipliers count from their lower bounds."""
        x, slope, curvature = self._dual(multipliers)
        for _ in range(500):
            free = (multipliers > 0) | (slope > 0)
            if np.abs(slope[free]).max(initial=0) < 1e-12:
                break
            direction = self._direction(multipliers, slope, curvature, free)
            moved, (x, slope, curvature) = self._line_search(multipliers, direction, slope)
            if np.array_equal(moved, multipliers):
                break
            multipliers = moved
        if not np.abs(slope[(multipliers > 0) | (slope > 0)]).max(initial=0) < 1e-6:
            raise RunError("MMA's subproblem did not converge; try optimizer.method = adam")
        return x, multipliers

    def _dual(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The minimizer of the Lagrangian, and the dual's gradient and negated Hessian."""
        weights, s = np.append(1.0, multipliers), self.reach
        rising, falling = weights @ self.rising, weights @ self.falling
        ratio = np.sqrt(falling / rising)
        x = np.clip(self.centre + s * (ratio - 1) / (ratio + 1), self.low, self.high)

        inside = np.flatnonzero((x > self.low) & (x < self.high))
        s, d = s[inside], (x - self.centre)[inside]
        up, down = (s / (s - d)) ** 2, (s / (s + d)) ** 2
        slopes = self.rising[1:, inside] * up - self.falling[1:, inside] * down
        bend = 2 * (rising[inside] * up / (s - d) + falling[inside] * down / (s + d))
        cost = np.full(len(multipliers), _COST)
        for row, (least, most) in self.bounds.items():
            cost[row - 1] = most - least
        give = _COST / cost * (multipliers > cost)  # dy / d(multiplier)
        curvature = self.comm.allreduce(slopes / bend @ slopes.T) + np.diag(give)
        return x, self.approximation(x)[1:] - give * (multipliers - cost), curvature

    @staticmethod
    def _direction(
        multipliers: np.ndarray, slope: np.ndarray, curvature: np.ndarray, free: np.ndarray
    ) -> np.ndarray:
        # The dual is flat where all variables rest on bounds, so the step needs a limit.
        damping = np.abs(slope) / (10 * multipliers + 1) + 1e-12 * np.diag(curvature) + 1e-300
        while True:
            direction = np.zeros(len(slope))
            matrix = (curvature + np.diag(damping))[np.ix_(free, free)]
            direction[free] = np.linalg.solve(matrix, slope[free])
            blocked = (multipliers == 0) & (direction < 0)
            if not blocked.any():
                return direction
            free = free & ~blocked

    def _line_search(
        self, multipliers: np.ndarray, direction: np.ndarray, slope: np.ndarray
    ) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Step until the dual, which is concave, has nearly stopped rising."""
        to_zero = np.full(len(slope), np.inf)
        np.divide(multipliers, -direction, out=to_zero, where=direction < 0)
        start = slope @ direction
        short, long = 0.0, min(1.0, to_zero.min())
        length = long
        for _ in range(60):
            moved = np.where(length >= to_zero, 0.0, multipliers + length * direction)
            dual = self._dual(moved)
            rate = dual[1] @ direction
            if abs(rate) <= 0.3 * start or (rate > 0 and length == long):
                break
            short, long = (length, long) if rate > 0 else (short, length)
            length = (short + long) / 2
        return moved, dual
