"""The optimization loop."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from fxto.loop.goals import Goals, Outcome
from fxto.loop.schedule import Schedule
from fxto.loop.state import State
from fxto.loop.topology import take_step
from fxto.optim.methods import METHODS
from fxto.responses.base import Shape
from fxto.study.sampling import Purpose
from fxto.study.study import Draw, Study

STEP_TOLERANCE = 1e-3
"""Of a step's solves, in the energy norm. Ψ is then right to its square."""
_FRAMES = {0, *(5 * 2**k for k in range(12))}  # the steps whose shape the report shows


def optimize(study: Study, state: State) -> Iterator[tuple[int, Shape]]:
    """Advance `state`. After each step, yield the steps that the run will take, and the shape."""
    settings = study.problem.optimizer
    goals = Goals(study, state.goals)
    schedule = Schedule(settings, goals, state.schedule)
    optimizer = METHODS[settings.method].make(study.ranks.group, state.optimizer, settings)

    shape = study.shape(state.theta)
    while (iteration := state.iteration) < schedule.end:
        started = time.perf_counter()
        if iteration in _FRAMES:
            state.frames[iteration] = shape.cut.level_set[: len(state.theta)]
        step, samples = schedule.step(iteration), schedule.samples(iteration)
        draw = _fresh_samples(goals, iteration, samples)

        batch = study.evaluate(shape, draw, samples, STEP_TOLERANCE, gradients=True)
        outcome = goals.outcome(state.theta, batch, step)
        elsewhere = partial(_values_at, study, shape, outcome, draw, samples)
        proposal = optimizer.update(state.theta, outcome.functions, step, elsewhere)
        frozen = schedule.settled(iteration) > 0
        state.theta, shape = take_step(study, state.theta, shape, proposal, frozen)

        means = {name: values.mean() for name, values in batch.values.items()}
        row = {"iteration": iteration, "objective": outcome.objective, **means}
        row |= {"samples": samples, "step": step, "seconds": time.perf_counter() - started}
        for column, value in row.items():
            state.history.setdefault(column, []).append(float(value))
        schedule.observe(state.history["objective"], outcome.feasible)
        del elsewhere  # it holds the shape, and one at a time is enough in memory
        yield schedule.end, shape


def _fresh_samples(goals: Goals, iteration: int, count: int) -> Draw:
    sampler = goals.study.sampler
    if not goals.sampled:
        return lambda number: sampler.mean()
    # The scatter within a paired batch is not that of the response.
    return partial(sampler.draw, Purpose.STEP, iteration, block=1 if goals.needs_scatter else count)


def _values_at(
    study: Study,
    anchor: Shape,
    outcome: Outcome,
    draw: Draw,
    samples: int,
    theta: np.ndarray,
) -> np.ndarray:
    """For GCMMA's inner iterations: the functions at a trial design, on the step's own samples."""
    batch = study.evaluate(study.shape(theta, anchor), draw, samples, STEP_TOLERANCE)
    return outcome.values_for(batch)
