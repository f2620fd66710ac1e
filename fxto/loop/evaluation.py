"""How a step evaluates designs: on which samples, and how closely."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fxto.design.parametrization import Variables
from fxto.loop.goals import Goals, Outcome
from fxto.loop.schedule import Schedule
from fxto.loop.state import State
from fxto.study.sampling import Purpose
from fxto.study.study import Batch, Draw, Study

STEP_TOLERANCE = 1e-3
"""Of a step's solves, in the energy norm. Ψ is then right to its square."""

Evaluator = Callable[..., Batch]
"""`Study.evaluate`, with all but the shape given."""


def evaluator(schedule: Schedule, state: State) -> Evaluator:
    """Make that of the step which is about to be taken."""
    goals, study, samples = schedule.goals, schedule.goals.study, schedule.samples(state.iteration)
    return partial(
        study.evaluate,
        draw=fresh_samples(goals, state.iteration, samples),
        samples=samples,
        tolerance=STEP_TOLERANCE,
        emphasis=state.goals.calibration.emphasis(study),
        shown_only=goals.shown_only,
        displacements=state.displacements,
        multipliers=goals.multipliers,
    )


def fresh_samples(goals: Goals, iteration: int, count: int) -> Draw:
    """Draw a step's batch."""
    sampler = goals.study.sampler
    if not goals.sampled:
        return lambda number: sampler.mean()
    # The scatter within a paired batch is not that of the response.
    return partial(sampler.draw, Purpose.STEP, iteration, block=1 if goals.needs_scatter else count)


def values_at(
    study: Study,
    target: np.ndarray,
    variables: Variables,
    outcome: Outcome,
    evaluate: Evaluator,
    theta: np.ndarray,
) -> np.ndarray:
    """For GCMMA's inner iterations: the functions at a trial design, on the step's own samples."""
    trial = study.shape(replace(variables, theta=theta), target)
    return outcome.values_for(evaluate(trial))
