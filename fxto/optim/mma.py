"""Svanberg's method of moving asymptotes, and its globally convergent form."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from fxto.optim.base import Evaluate, Functions
from fxto.optim.subproblem import Subproblem
from fxto.runtime.state import PerNode

# Svanberg's constants. Distances are shares of the box's side.
_FIRST_REACH, _LEAST_REACH, _MOST_REACH = 0.5, 0.01, 10  # of the asymptotes from x
_ABRUPT_REACH = 0.05  # the most for an extreme, which is a high power of a member's thickness
_GROW, _SHRINK = 1.2, 0.7  # factors of that reach
_CLEARANCE = 0.9  # a step goes at most this share of the way to an asymptote


@dataclass
class MMAState:
    """What MMA and GCMMA carry from step to step."""

    multipliers: np.ndarray | None = None  # (constraints,)
    last: PerNode | None = None  # x at the step before
    before_last: PerNode | None = None
    reach: PerNode | None = None  # the asymptotes' distance from `last`


@dataclass
class MMA:
    """Plain MMA on the box [low, high]."""

    comm: MPI.Comm
    state: MMAState
    low: float = -1.0
    high: float = 1.0

    def update(
        self, x: np.ndarray, functions: Functions, step: float, evaluate: Evaluate
    ) -> np.ndarray:
        functions, signs = functions.as_inequalities(self.comm)
        rho = np.full(len(functions.values), 1e-5)
        reach = self._move_asymptotes(x, functions.abrupt)
        return self._solve(self._approximate(x, reach, functions, rho, step), signs)

    def _move_asymptotes(self, x: np.ndarray, abrupt: bool) -> np.ndarray:
        """Their distance from x: it grows where x keeps its course, and shrinks where it turns."""
        state, span = self.state, self.high - self.low
        reach = np.full(len(x), _FIRST_REACH * span)
        if state.last is not None and state.before_last is not None:
            trend = (x - state.last) * (state.last - state.before_last)
            # Rounding must not decide the course of a variable that stands still.
            steady = np.abs(trend) <= 1e-18 * span**2
            factor = np.where(steady, 1.0, np.where(trend > 0, _GROW, _SHRINK))
            reach = np.clip(factor * state.reach, _LEAST_REACH * span, _MOST_REACH * span)
        reach = np.minimum(reach, _ABRUPT_REACH * span) if abrupt else reach
        state.before_last, state.last, state.reach = state.last, x, reach
        return reach

    def _approximate(
        self, x: np.ndarray, reach: np.ndarray, functions: Functions, rho: np.ndarray, step: float
    ) -> Subproblem:
        slope = functions.gradients
        convex = 0.001 * np.abs(slope) + rho[:, None] / (self.high - self.low)
        move = np.minimum(_CLEARANCE * reach, step)
        return Subproblem(
            comm=self.comm,
            values=functions.values,
            centre=x,
            reach=reach,
            rising=np.maximum(slope, 0) + convex,
            falling=np.maximum(-slope, 0) + convex,
            low=np.maximum(self.low, x - move),
            high=np.minimum(self.high, x + move),
            bounds=functions.bounds,
        )

    def _solve(self, subproblem: Subproblem, signs: np.ndarray) -> np.ndarray:
        last = self.state.multipliers
        start = np.ones(len(subproblem.values) - 1) if last is None else np.abs(last)
        x, multipliers = subproblem.solve(start)
        self.state.multipliers = signs[1:] * multipliers
        return x


@dataclass
class GCMMA(MMA):
    """Each inner iteration adds curvature to the approximations that were too hopeful."""

    inner_iterations: int = 0

    def update(
        self, x: np.ndarray, functions: Functions, step: float, evaluate: Evaluate
    ) -> np.ndarray:
        functions, signs = functions.as_inequalities(self.comm)
        span, reach = self.high - self.low, self._move_asymptotes(x, functions.abrupt)
        *slopes, size = self.comm.allreduce(np.append(np.abs(functions.gradients).sum(1), len(x)))
        rho = np.maximum(0.1 * span / size * np.array(slopes), 1e-6)
        for remaining in range(self.inner_iterations, -1, -1):
            subproblem = self._approximate(x, reach, functions, rho, step)
            trial = self._solve(subproblem, signs)
            if not remaining:
                break
            excess = signs * evaluate(trial) - subproblem.approximation(trial)
            if excess.max() <= 1e-7:
                break
            # What one more unit of ρ adds to an approximation at the trial point.
            square = (trial - x) ** 2
            per_rho = self.comm.allreduce(np.sum(2 * reach * square / (reach**2 - square))) / span
            raised = np.minimum(1.1 * (rho + excess / max(per_rho, 1e-12)), 10 * rho)
            rho = np.where(excess > 0.5e-7, raised, rho)
        return trial
