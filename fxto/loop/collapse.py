"""Undoing a step that broke a loaded member, which only the next solve shows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from fxto.design.parametrization import Variables
from fxto.loop.evaluation import Evaluator, fresh_samples
from fxto.loop.goals import Goals
from fxto.loop.state import State
from fxto.loop.step import Examined, examined, linked
from fxto.study.study import Batch

_COLLAPSE = 1.3  # a factor of the strain energy
_BACK = 0.2  # the share of a harmful step that is kept


def unbroken(
    goals: Goals, state: State, now: Examined, evaluate: Evaluator
) -> tuple[Examined, Batch]:
    """Evaluate the design with its gradients, and mend it for as long as it has collapsed."""
    batch = evaluate(now.shape, gradients=True)
    for mended in _mends(goals, state):
        if not _has_collapsed(goals, state, batch, partial(evaluate, now.shape)):
            break
        state.variables, now = mended, examined(goals.study, mended)
        batch = evaluate(now.shape, gradients=True)
    return now, batch


def _has_collapsed(goals: Goals, state: State, batch: Batch, evaluate: Evaluator) -> bool:
    """Whether the last step broke a loaded member. Other samples alone can change Ψ as much."""
    before = state.history["strain_energy"][-1] if state.energy is None else state.energy
    if not _has_jumped(before, batch.values["strain_energy"].mean()):
        return False
    if goals.sampled:
        count = int(state.history["samples"][-1])
        batch = evaluate(draw=fresh_samples(goals, state.iteration - 1, count), samples=count)
    return _has_jumped(before, batch.values["strain_energy"].mean())


def _mends(goals: Goals, state: State) -> Iterator[Variables]:
    """What to try if the last step broke a loaded member: hold it, or go back."""
    study = goals.study
    if state.gaps is not None and study.ranks.group.allreduce(state.gaps.sum()):
        yield linked(study, state.variables, state.gaps > 0)
    if goals.abrupt and (last := state.goals.last_theta) is not None:
        yield replace(state.variables, theta=last + _BACK * (state.variables.theta - last))
        yield replace(state.variables, theta=last)


def _has_jumped(before: float, after: float) -> bool:
    """Whether a step changed the strain energy by more than a broken idle member or noise would."""
    return max(before, after) > _COLLAPSE * min(before, after)
