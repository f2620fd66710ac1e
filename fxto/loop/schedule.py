"""The step size and the batch size over a run, and when it ends.

A run settles in its last fifth: the step shrinks, no member may break, and the batch grows if a
constraint is noisy. It settles earlier once the objective has stalled, by a test that allows for
noise.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from fxto.loop.goals import Goals
from fxto.problem.goals import FAILURE
from fxto.problem.settings import Optimizer

_SHORTEST = 50  # a run of fewer steps is a trial, and does not settle
_LAST_STEP, _LAST_LOCAL_STEP = 0.04, 0.08  # of the first; a shape must follow local multipliers
_CALMING = 0.3  # with extremes, which every wobble of the surface raises, it shrinks all along
_WINDOW = 30  # steps, over which the objective is averaged to see whether it has stalled
_NOISY_TOLERANCE = 1e-3  # the default where a constraint is noisy, and steps grow costly
_CONVERGED = 1e-2  # a gain that counts as none, and the default on the smooth part
_EVERY = 10  # steps
_GROWTH_FOR_MEAN, _GROWTH_FOR_SCATTER = 4, 8  # of the batch, to pin a noisy constraint down
_GROWTH_RATE = 3  # the batch is fully grown a third of the way through the settling


class Aim(Enum):
    """What the steps are for. Only those towards a part calibrate."""

    PART = auto()
    DRAFT = auto()  # the start on a finer grid, which is never checked
    LANDING = auto()  # the last steps again, with a calibration from the final check


@dataclass
class ScheduleState:
    """When the objective stalled. A run that is extended afterwards goes on as if it had not."""

    stalled_at: int = 0
    planned: int | None = None  # `optimizer.iterations` at that time


@dataclass(frozen=True)
class Schedule:
    """What each step of a run may use."""

    settings: Optimizer
    goals: Goals
    state: ScheduleState
    aim: Aim = Aim.PART

    @property
    def end(self) -> int:
        """The number of steps that the run will take."""
        if self.state.planned == self.settings.iterations:
            return self.state.stalled_at + self._settling
        return self.settings.iterations

    def step(self, iteration: int) -> float:
        """The largest change of a design variable."""
        way = iteration / self.settings.iterations if self.goals.abrupt and self._settling else 0
        last = (_LAST_LOCAL_STEP if self.goals.local else _LAST_STEP) / _CALMING**way
        return self.settings.step * _CALMING**way * last ** self.settled(iteration)

    def samples(self, iteration: int) -> int:
        """The size of the batch."""
        if not self.goals.sampled:
            return 1
        first, growth = self.settings.samples, 1
        if self.goals.noisy_constraint:
            growth = _GROWTH_FOR_SCATTER if self.goals.needs_scatter else _GROWTH_FOR_MEAN
        final = self.settings.final_samples or growth * first
        return round(first * (final / first) ** min(_GROWTH_RATE * self.settled(iteration), 1))

    def settled(self, iteration: int) -> float:
        """How far through the settling this step is, from 0 to 1."""
        return max(0.0, 1 - (self.end - 1 - iteration) / self._settling) if self._settling else 0.0

    def firmness(self, iteration: int) -> float:
        """Tell how hard this step insists on local limits, from 0 to 1."""
        return 1.0 if self.aim == Aim.LANDING else self.settled(iteration)

    def is_due(self, iteration: int) -> bool:
        """Whether this step makes the costlier examinations. They come faster as it settles."""
        return iteration % (_EVERY // 2 if self.settled(iteration) else _EVERY) == 0

    def tries_holes(self, iteration: int) -> bool:
        """Tell whether this step may open holes, which then have half of the run to take shape."""
        study, is_early = self.goals.study, 0 < iteration <= self.settings.iterations // 2
        design = study.problem.design
        is_allowed = design.new_holes and not design.draw and study.subdomain.dim == 2
        return is_allowed and is_early and self.is_due(iteration) and not self.settled(iteration)

    def measures_noise(self, iteration: int) -> bool:
        """Tell whether this step decides anew between layouts and the mean material."""
        return iteration % _WINDOW == 0 and not self.settled(iteration)

    def measures_mesh(self, iteration: int) -> bool:
        """Tell whether this step calibrates: one early, one midway, and two as the run settles.

        The error of local peaks moves with the shape, so it is found more often where that
        needs no submodels in 3D.
        """
        if self.aim != Aim.PART or not ((settling := self._settling) and self.goals.limits_state):
            return False
        left, steps = self.end - iteration, self.settings.iterations
        study = self.goals.study
        if (self.goals.local and study.subdomain.dim == 2) or study.problem.uses(FAILURE):
            if left <= settling:
                return left in (settling, 3 * settling // 4, settling // 2, settling // 4)
            return iteration >= _WINDOW and iteration % _WINDOW == 0
        early = min(steps // 3, 2 * _WINDOW - 10), steps // 2
        return iteration in early or left in (settling, settling // 2)

    def observe(self, objectives: list[float], feasible: bool) -> None:
        """Start to settle if, with 95% confidence, two windows of steps gained too little."""
        tolerance, done = self.settings.tolerance, len(objectives)
        if tolerance is None:
            tolerance = _NOISY_TOLERANCE if self.goals.noisy_constraint else 0.0
            tolerance = _CONVERGED if self.goals.study.on_part else tolerance
        in_time = 2 * _WINDOW <= done < self.end - self._settling
        if not (tolerance and feasible and in_time):
            return
        if _has_stalled(objectives, tolerance):
            self.state.stalled_at, self.state.planned = done, self.settings.iterations

    def has_converged(self, objectives: list[float]) -> bool | None:
        """Tell whether the objective had stalled when the run began to settle.

        None if it took too few steps to tell.
        """
        if self.state.planned == self.settings.iterations:
            return True
        if len(free := objectives[: self.end - self._settling]) < 2 * _WINDOW:
            return None
        return _has_stalled(free, self.settings.tolerance or _CONVERGED)

    @property
    def _settling(self) -> int:
        return _settling(self.settings)


def landing_steps(settings: Optimizer) -> int:
    """Count the last steps of a run that are taken again, if its check finds a limit missed."""
    return _settling(settings) // 2


def _settling(settings: Optimizer) -> int:
    return settings.iterations // 5 if settings.iterations >= _SHORTEST else 0


def _has_stalled(objectives: list[float], tolerance: float) -> bool:
    before, after = np.reshape(objectives[-2 * _WINDOW :], (2, _WINDOW))
    stderr = np.sqrt((before.var(ddof=1) + after.var(ddof=1)) / _WINDOW)
    return bool(abs(before.mean() - after.mean()) + 2 * stderr < tolerance * abs(after.mean()))
