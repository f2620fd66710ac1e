"""The optimization loop."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fxto.design.parametrization import Variables
from fxto.loop.calibration import calibrated
from fxto.loop.correction import part_over_core, real_over_mesh
from fxto.loop.goals import Goals, Outcome
from fxto.loop.schedule import Schedule
from fxto.loop.state import State
from fxto.loop.step import has_collapsed, linked, new_gaps, proposed, take_step
from fxto.optim.methods import METHODS
from fxto.responses.base import Shape
from fxto.study.guard import Footprint, examine
from fxto.study.quantities import by_title
from fxto.study.sampling import Purpose
from fxto.study.smooth_study import for_loop
from fxto.study.study import Batch, Draw, Study
from fxto.study.tidying import with_fillets
from fxto.study.voids import with_vents

STEP_TOLERANCE = 1e-3
"""Of a step's solves, in the energy norm. Ψ is then right to its square."""
_EVERY, _FIRST_VENT = 10, 20  # steps
_BACK = 0.2  # the share of a harmful step that is kept
_LAST_FILLETS = 0.5  # of the settling
_VENTS = 4  # at a time
_FRAMES = {0, *(5 * 2**k for k in range(12))}  # the steps whose shape the report shows


def optimize(study: Study, state: State) -> Iterator[tuple[int, np.ndarray]]:
    """Advance `state`. After each step, yield the steps in all, and the busy nodes."""
    settings, plain, study = study.problem.optimizer, study, for_loop(study)
    goals = Goals(study, state.goals)
    schedule = Schedule(settings, goals, state.schedule)
    optimizer = METHODS[settings.method].make(study.ranks.group, state.optimizer, settings)
    shape = study.shape(state.variables)
    footprint = examine(study, shape)[0]
    while (iteration := state.iteration) < schedule.end:
        started = time.perf_counter()
        step, samples = schedule.step(iteration), schedule.samples(iteration)
        if study.quadratic:
            shape, footprint = _keep_up_with_part(plain, goals, shape, footprint, state, schedule)
        else:
            _measure_corrections(goals, shape, state, schedule)
        evaluate = partial(
            study.evaluate,
            draw=_fresh_samples(goals, iteration, samples),
            samples=samples,
            tolerance=STEP_TOLERANCE,
            emphasis={**state.hot_spots.on_core(study), **state.goals.calibration.emphasis(study)},
            shown_only=goals.shown_only,
            breadth=goals.breadth(state.history.get("objective", [])),
            displacements=state.displacements,
            multipliers=goals.multipliers,
        )
        batch = evaluate(shape, gradients=True)
        for mended in _mends(study, state, goals):
            if not _has_collapsed(goals, state, batch, partial(evaluate, shape)):
                break
            state.variables, shape = mended, study.shape(mended)
            footprint = examine(study, shape)[0]
            batch = evaluate(shape, gradients=True)
        variables, target = state.variables, shape.target
        if iteration in _FRAMES:
            state.frames[iteration] = shape.cut.level_set[: len(variables.theta)]
        del shape  # one at a time is enough in memory

        outcome = goals.outcome(
            variables, batch, step, state.optimizer.multipliers, schedule.settled(iteration)
        )
        elsewhere = partial(_values_at, study, target, variables, outcome, evaluate)
        theta = optimizer.update(variables.theta, outcome.functions, step, elsewhere)
        frozen, before = schedule.settled(iteration) > 0, footprint
        new = proposed(study, variables, theta, step, frozen or goals.abrupt)
        if _needs_vents(study, iteration, schedule):
            new, frozen = _vented(study, new, frozen)
        state.variables, shape, footprint = take_step(study, variables, before, new, frozen)
        state.dropped += state.variables is variables
        state.gaps = new_gaps(before, shape).astype(float)

        state.energy = float(batch.values["strain_energy"].mean())
        row = {
            "iteration": iteration,
            "objective": outcome.objective,
            **_of_part(study, state, batch),
        }
        row |= {"samples": samples, "step": step, "seconds": time.perf_counter() - started}
        for column, value in row.items():
            state.history.setdefault(column, []).append(float(value))
        schedule.observe(state.history["objective"], outcome.feasible)
        yield schedule.end, shape.analysed.system.busy_nodes()


def _is_due(iteration: int, schedule: Schedule) -> bool:
    """Whether this step makes the costlier examinations. They come faster as the run settles."""
    return iteration % (_EVERY // 2 if schedule.settled(iteration) else _EVERY) == 0


def _keep_up_with_part(
    plain: Study, goals: Goals, shape: Shape, footprint: Footprint, state: State, schedule: Schedule
) -> tuple[Shape, Footprint]:
    """Renew the fillets and the calibration when they are due. `plain` is the check's study."""
    study = goals.study
    if (
        _is_due(state.iteration, schedule)
        and state.iteration > 0
        and schedule.settled(state.iteration) < _LAST_FILLETS
    ):
        state.variables = with_fillets(study, state.variables)
        shape = study.shape(state.variables)
        footprint = examine(study, shape)[0]
    if goals.limits_state and schedule.measures_mesh(state.iteration):
        level_set = shape.cut.level_set[: study.subdomain.owned_nodes]
        state.goals.calibration = calibrated(plain, study, level_set)
    return shape, footprint


def _measure_corrections(goals: Goals, shape: Shape, state: State, schedule: Schedule) -> None:
    """Limits and the history are meant for the part, and not for its core or its mesh."""
    study, spots = goals.study, state.hot_spots
    measures_mesh = goals.limits_state and schedule.measures_mesh(state.iteration)
    if measures_mesh:
        level_set = shape.cut.level_set[: study.subdomain.owned_nodes]
        way, samples = state.iteration / schedule.end, schedule.samples(schedule.end - 1)
        state.goals.real_over_mesh = real_over_mesh(study, level_set, way, spots, samples)
    is_due = measures_mesh or _is_due(state.iteration, schedule)
    if (shape.core or spots.of_mesh) and (is_due or not state.shown):
        for_limits, state.shown = part_over_core(study, shape, spots)
        state.goals.part_over_core = for_limits if is_due else state.goals.part_over_core


def _of_part(study: Study, state: State, batch: Batch) -> dict[str, float]:
    """The mean of each response, as the history shows it: the part's own, in the worst case."""
    means = {name: it.mean() * state.shown.get(name, 1.0) for name, it in batch.values.items()}
    return {
        title: means[name]
        for title, name in by_title(study.quantities, means, means.__getitem__).items()
    }


def _needs_vents(study: Study, iteration: int, schedule: Schedule) -> bool:
    """Not at first, when many voids are yet to merge or to close."""
    forbidden = not study.problem.design.closed_voids and study.subdomain.dim == 3
    return forbidden and iteration >= _FIRST_VENT and _is_due(iteration, schedule)


def _vented(study: Study, variables: Variables, frozen: bool) -> tuple[Variables, bool]:
    """A new vent may pierce a wall even when the topology is frozen."""
    vented = with_vents(study, variables, _VENTS)
    return (vented, False) if vented else (variables, frozen)


def _has_collapsed(
    goals: Goals, state: State, batch: Batch, evaluate: Callable[..., Batch]
) -> bool:
    """Whether the last step broke a loaded member. Other samples alone can change Ψ as much."""
    before = state.history["strain_energy"][-1] if state.energy is None else state.energy
    if not has_collapsed(before, batch.values["strain_energy"].mean()):
        return False
    if goals.sampled:
        count = int(state.history["samples"][-1])
        batch = evaluate(draw=_fresh_samples(goals, state.iteration - 1, count), samples=count)
    return has_collapsed(before, batch.values["strain_energy"].mean())


def _mends(study: Study, state: State, goals: Goals) -> Iterator[Variables]:
    """What to try if the last step broke a loaded member: hold it, or go back."""
    if state.gaps is not None and study.ranks.group.allreduce(state.gaps.sum()):
        yield linked(study, state.variables, state.gaps > 0)
    if goals.abrupt and (last := state.goals.last_theta) is not None:
        yield replace(state.variables, theta=last + _BACK * (state.variables.theta - last))
        yield replace(state.variables, theta=last)


def _fresh_samples(goals: Goals, iteration: int, count: int) -> Draw:
    sampler = goals.study.sampler
    if not goals.sampled:
        return lambda number: sampler.mean()
    # The scatter within a paired batch is not that of the response.
    return partial(sampler.draw, Purpose.STEP, iteration, block=1 if goals.needs_scatter else count)


def _values_at(
    study: Study,
    target: np.ndarray,
    variables: Variables,
    outcome: Outcome,
    evaluate: Callable[[Shape], Batch],
    theta: np.ndarray,
) -> np.ndarray:
    """For GCMMA's inner iterations: the functions at a trial design, on the step's own samples."""
    trial = study.shape(replace(variables, theta=theta), target)
    return outcome.values_for(evaluate(trial))
