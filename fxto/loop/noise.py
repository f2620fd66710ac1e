"""Whether scatter matters to a step, from the measured noise of its gradients.

The two layouts of an antithetic pair are soft where the other is stiff. So half their gradients'
difference is what scatter does to first order, and the mean material's gradient is their mean but
for the square of that. Where it is small, one solve of the mean material replaces a batch.
"""

from functools import partial

import numpy as np

from fxto.design.parametrization import Variables
from fxto.loop.evaluation import STEP_TOLERANCE
from fxto.loop.goals import Goals
from fxto.responses.base import Shape
from fxto.study.sampling import Purpose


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
    """Measure one layout's departure from the mean gradient, relative to that. Collective.

    It is the largest over the state responses that the goals use.
    """
    study = goals.study
    draw = partial(study.sampler.draw, Purpose.STEP, iteration, block=2)
    batch = study.evaluate(
        shape,
        draw,
        2,
        STEP_TOLERANCE,
        True,
        multipliers=goals.multipliers,
        shown_only=goals.shown_only,
    )
    noise = 0.0
    for name in sorted(study.state_responses.keys() - goals.shown_only):
        by_phi = study.ranks.across.allreduce(batch.gradients[name])
        first, second = study.parametrization.pull_back(variables, by_phi)
        squares = np.array([np.sum((first - second) ** 2), np.sum((first + second) ** 2)])
        apart, together = study.ranks.group.allreduce(squares)
        noise = max(noise, float(np.sqrt(apart / together)) if together else 1.0)
    return noise
