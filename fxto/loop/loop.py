"""The optimization loop."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from fxto.loop.collapse import unbroken
from fxto.loop.evaluation import evaluator, values_at
from fxto.loop.goals import Goals
from fxto.loop.history import keep_frame, record
from fxto.loop.holes import new_holes
from fxto.loop.schedule import Aim, Schedule
from fxto.loop.state import State
from fxto.loop.step import examined, move_to
from fxto.loop.upkeep import kept_up
from fxto.optim.methods import METHODS
from fxto.study.smooth_study import for_loop
from fxto.study.study import Study


def optimize(
    plain: Study, state: State, aim: Aim = Aim.PART
) -> Iterator[tuple[Schedule, np.ndarray]]:
    """Advance `state`. After each step, yield its schedule, and the busy nodes."""
    settings, study = plain.problem.optimizer, for_loop(plain)
    goals = Goals(study, state.goals)
    schedule = Schedule(settings, goals, state.schedule, aim)
    optimizer = METHODS[settings.method].make(study.ranks.group, state.optimizer, settings)
    now = examined(study, state.variables)
    while (iteration := state.iteration) < schedule.end:
        started, step = time.perf_counter(), schedule.step(iteration)
        now = kept_up(plain, schedule, state, now)
        evaluate = evaluator(schedule, state)
        now, batch = unbroken(goals, state, now, evaluate)
        keep_frame(state, now.shape)
        variables, target, footprint = state.variables, now.shape.target, now.footprint
        del now  # one shape at a time is enough in memory

        firmness, multipliers = schedule.firmness(iteration), state.optimizer.multipliers
        outcome = goals.outcome(variables, batch, step, firmness, multipliers)
        elsewhere = partial(values_at, study, target, variables, outcome, evaluate)
        theta = optimizer.update(variables.theta, outcome.functions, step, elsewhere)
        if schedule.tries_holes(iteration):
            theta = np.where(new_holes(study, state, outcome, evaluate, footprint), 1.0, theta)
        now = move_to(theta, schedule, state, footprint)

        record(schedule, state, outcome, time.perf_counter() - started)
        schedule.observe(state.history["objective"], outcome.feasible)
        del batch, outcome, elsewhere, variables, target, footprint  # the next step needs the room
        yield schedule, now.shape.analysed.system.busy_nodes()
