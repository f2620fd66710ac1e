"""Whether scatter matters to a step, from the measured noise of its gradients.

Scatter moves a gradient in proportion to its size, but the mean of a gradient or of Ψ only by the
square of that. So where one layout differs little from the mean material, that alone will do.
"""

from statistics import median

import numpy as np

from fxto.design.parametrization import Variables
from fxto.loop.evaluation import STEP_TOLERANCE
from fxto.loop.goals import Goals
from fxto.loop.schedule import Schedule
from fxto.loop.state import State
from fxto.responses.base import Shape
from fxto.study.sampling import Purpose


def weigh_noise(schedule: Schedule, state: State, shape: Shape) -> None:
    """Decide between layouts and the mean material, by the settings as they now are. Collective."""
    goals, noise = schedule.goals, state.goals.noise
    if (may := may_use_mean(goals)) and schedule.measures_noise(state.iteration):
        noise.append(gradient_noise(goals, state.variables, shape, state.iteration))
    most = schedule.settings.noise or 0
    state.goals.mean_will_do = bool(may and noise and median(noise) < most)
    if state.goals.mean_will_do:
        state.goals.trackers.clear()


def may_use_mean(goals: Goals) -> bool:
    """Tell whether the goals are such that the mean material could stand for the layouts."""
    study, problem = goals.study, goals.study.problem
    quantities = [quantity for _, quantity in (*goals.terms, *goals.limits)]
    return bool(
        problem.optimizer.noise
        and problem.optimizer.design_for == "scatter"
        and study.sampler.is_random
        and not (problem.has_random_loads or study.failures)
        and all(it.statistic == "mean" for it in quantities)
    )


def gradient_noise(goals: Goals, variables: Variables, shape: Shape, iteration: int) -> float:
    """Measure how far a layout moves the gradients from the mean material's. Collective.

    It is the largest relative change among the state responses that the goals use, or the root of
    that of Ψ: the filter hides much of the noise from a gradient, but not that scatter softens.
    """
    study = goals.study
    samples = [study.sampler.mean(), study.sampler.draw(Purpose.STEP, iteration, 0)]
    batch = study.evaluate(
        shape,
        samples.__getitem__,
        2,
        STEP_TOLERANCE,
        True,
        multipliers=goals.multipliers,
        shown_only=goals.shown_only,
    )
    of_mean, of_layout = batch.values["strain_energy"]
    squares = [abs(of_layout / of_mean - 1) if of_mean else 1.0]
    for name in sorted(study.state_responses.keys() - goals.shown_only):
        by_phi = study.ranks.across.allreduce(batch.gradients[name])
        mean, drawn = study.parametrization.pull_back(variables, by_phi)
        apart, size = study.ranks.group.allreduce(np.sum([(drawn - mean) ** 2, mean**2], axis=1))
        squares.append(apart / size if size else 1.0)
    return float(np.sqrt(max(squares)))
