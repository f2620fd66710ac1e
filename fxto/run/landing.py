"""Taking a run's last steps again, if the final check finds a limit just missed.

The loop knows a tail from few samples, and the mesh's error from an earlier shape. The check is
the best calibration there is, so the loop lands once more with what that has found.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fxto.loop.goals import Goals
from fxto.loop.loop import optimize
from fxto.loop.recalibration import Miss, recalibrated
from fxto.loop.schedule import Aim, landing_steps
from fxto.loop.state import State
from fxto.problem.goals import Constraint
from fxto.run import checkpoint
from fxto.study.progress import Progress
from fxto.study.quantities import SLACK, NamedQuantity
from fxto.study.smooth_study import for_loop
from fxto.study.study import Study
from fxto.study.tidying import delivered
from fxto.verify.check import Check
from fxto.verify.limits import judged_limits

_LANDINGS = 4
_CLOSER = 0.9  # of the shortfall: a design that still misses must gain this to be worth its weight
_NEAR = 0.25  # a larger shortfall is beyond the loop's last, short steps


@dataclass(frozen=True)
class Trial:
    """A design, with the history of the steps that led to it."""

    theta: np.ndarray
    level_set: np.ndarray  # at the owned nodes, as it is delivered
    history: dict[str, list[float]]


def may_land_again(study: Study) -> bool:
    """Tell whether the problem has a limit for which the check may choose among designs."""
    return any(_must_hold(study, named) for named in study.quantities)


def landed(
    folder: Path, study: Study, trial: Trial, judge: Callable[[Trial], Check], watch: Progress
) -> tuple[Trial, Check]:
    """Give the first design that misses no limit, or else the closest, with its check. Collective.

    The steps start from the last checkpoint, which stays as it is.
    """
    best, state = (trial, check := judge(trial)), None
    for _ in range(_LANDINGS if landing_steps(study.problem.optimizer) else 0):
        misses = _misses(study, check)
        if not 0 < max((it.shortfall for it in misses), default=0) < _NEAR:
            break
        state = state or checkpoint.restore(folder, study)
        assert state is not None
        del check  # it takes much memory
        _recalibrate(for_loop(study), state, misses)
        trial = _with_last_steps(study, state, trial, watch)
        check = judge(trial)
        (broken, shortfall), (least_broken, least) = (
            _badness(study, it) for it in (check, best[1])
        )
        if broken <= least_broken and shortfall < _CLOSER * least:
            best = trial, check
    return best


def _recalibrate(loop: Study, state: State, misses: list[Miss]) -> None:
    goals, shape = state.goals, loop.shape(state.variables)
    sampled = Goals(loop, goals).sampled
    goals.calibration = recalibrated(loop, shape, goals.calibration, misses, sampled)


def _with_last_steps(study: Study, state: State, trial: Trial, watch: Progress) -> Trial:
    """Take them from the design that the state has. The history gains their rows."""
    first = state.iteration - landing_steps(study.problem.optimizer)
    for column in state.history.values():
        del column[first:]
    for schedule, _ in optimize(study, state, Aim.LANDING):
        watch("Landing", state.iteration - first, schedule.end - first, "")
    history = {name: it + state.history[name][first:] for name, it in trial.history.items()}
    history["iteration"] = [float(number) for number in range(len(history["iteration"]))]
    return Trial(state.variables.theta, delivered(study, state.variables), history)


def _must_hold(study: Study, named: NamedQuantity) -> bool:
    """Tell a limit that must hold from one that is to hold just as often as not."""
    limit, response = named.quantity, study.state_responses.get(named.name)
    if not (response and isinstance(limit, Constraint)) or limit.relation == "equals":
        return False
    is_exact = study.problem.design.smooth and not study.sampler.is_random
    return bool(limit.held_with or is_exact or response.extreme)


def _misses(study: Study, check: Check) -> list[Miss]:
    """List the limits that are missed: with a confidence, by the worse end of the interval."""
    misses = []
    for named, limit in judged_limits(study, check):
        real, confidence = limit["verified"], limit["confidence"]
        if not _must_hold(study, named) or (confidence and limit["verdict"] == "met"):
            continue
        value, ends = real["value"], real["interval"]
        if odds := check.odds.get(named.name):
            value, low, high = odds.weibull_stresses(confidence)
            # The fresh samples that will report on it may differ by that much.
            noise = (odds.errors["sampling"] or 0) / odds.exposure.failure.modulus
            ends = low, high * math.exp(noise)
        wanted = study.state_responses[named.name].as_computed(limit["limit"])
        found = (ends[named.side > 0] if confidence else None) or value
        miss = Miss(named, wanted, found, check.refinement.peaks.get(named.name))
        if wanted > 0 and found > 0 and miss.shortfall > SLACK:
            misses.append(miss)
    return misses


def _badness(study: Study, check: Check) -> tuple[int, float]:
    """Count the broken limits on the shape, such as the volume's, and give the worst shortfall."""
    on_shape = (it for e, it in judged_limits(study, check) if e.name not in study.state_responses)
    shortfall = max((it.shortfall for it in _misses(study, check)), default=0.0)
    return sum(it["verdict"] == "not met" for it in on_shape), shortfall
