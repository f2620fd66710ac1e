"""The step size and the batch size over a run, and when it ends.

A run settles in its last fifth: the step shrinks to 1/25, no member may break, and the batch grows
if a constraint is noisy.
It settles earlier once the objective has stalled, by a test that allows for noise.
"""

from dataclasses import dataclass

import numpy as np

from fxto.loop.goals import Goals
from fxto.optim.base import Memory

_SHORTEST = 50  # a run of fewer steps is a trial, and does not settle
_WINDOW = 30


@dataclass(frozen=True)
class Schedule:
    goals: Goals
    memory: Memory

    @property
    def end(self) -> int:
        """The number of steps that the run will take."""
        iterations = self.goals.study.problem.optimizer.iterations
        planned, stalled_at = self.memory.shared.get("stalled", (None, 0))
        return int(stalled_at) + self._settling if planned == iterations else iterations

    def step(self, iteration: int) -> float:
        return self.goals.study.problem.optimizer.step * 0.04 ** self.settled(iteration)

    def samples(self, iteration: int) -> int:
        goals, settings = self.goals, self.goals.study.problem.optimizer
        if not goals.sampled:
            return 1
        growth = (8 if goals.needs_scatter else 4) if goals.noisy_constraint else 1
        final = settings.final_samples or growth * settings.samples
        return round(
            settings.samples * (final / settings.samples) ** min(3 * self.settled(iteration), 1)
        )

    def observe(self, objectives: list[float], feasible: bool) -> None:
        """Start to settle if, with 95% confidence, two windows of steps gained too little."""
        settings, done = self.goals.study.problem.optimizer, len(objectives)
        tolerance = settings.tolerance
        if tolerance is None:
            tolerance = 1e-3 if self.goals.noisy_constraint else 0.0
        if not (tolerance and feasible and 2 * _WINDOW <= done < self.end - self._settling):
            return
        before, after = np.reshape(objectives[-2 * _WINDOW :], (2, _WINDOW))
        stderr = np.sqrt((before.var(ddof=1) + after.var(ddof=1)) / _WINDOW)
        if abs(before.mean() - after.mean()) + 2 * stderr < tolerance * abs(after.mean()):
            self.memory.shared["stalled"] = np.array([settings.iterations, done])

    @property
    def _settling(self) -> int:
        iterations = self.goals.study.problem.optimizer.iterations
        return iterations // 5 if iterations >= _SHORTEST else 0

    def settled(self, iteration: int) -> float:
        """How far through the settling this step is, from 0 to 1."""
        return max(0.0, 1 - (self.end - 1 - iteration) / self._settling) if self._settling else 0.0
