"""The last change of a part's thickness, which brings it onto its limits as the check sees them.

The loop knows a tail from few samples, and the mesh's error from an earlier shape. So a limit with
confidence, or one on an extreme, may be missed by some percent, either way. Rounding the part
moves any limit by a little.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fxto.design.parametrization import Variables
from fxto.problem.goals import Constraint, Term
from fxto.responses.base import ShapeResponse
from fxto.study.attachment import cohesion_of
from fxto.study.quantities import SLACK, peak_names
from fxto.study.sampling import Purpose
from fxto.study.study import Study
from fxto.study.tidying import smoothed, tidied
from fxto.verify.check import Check
from fxto.verify.limits import Limit, judged_limits

_TRIALS, _LANDINGS = 4, 3
_AIM, _ENOUGH = 0.015, 0.035  # by what share a limit on a peak should hold, and may hold
_NEAR = 0.15  # a larger shortfall is beyond the loop's last, short steps
_OVERSHOOT = 1.3
_CLOSER = 0.9  # of the shortfall: a trial that still misses must gain this to be worth its weight
_BATCHES = 4  # of the loop's first size, for a gradient
_MOST = 0.5  # cell sizes, by which φ may move in a trial
_INSIDE = (0.2, 0.8)  # where a trial may lie between two others
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Trial[T]:
    """A design, and what its check found."""

    level_set: np.ndarray  # at the owned nodes
    limits: list[Limit]  # on the state responses
    findings: T
    held_back_by: str | None = None  # the key of a limit on the shape that forbade a better one

    @property
    def shortfall(self) -> float:
        """By how much the worst limit is missed, relative to it. Negative if all hold."""
        return max(_missed_by(limit) for limit in self.limits)


def limits_to_size(study: Study, check: Check) -> list[Limit]:
    """List those on state responses. A probability is given as its Weibull stress."""
    limits = []
    for named, limit in judged_limits(study, check):
        if odds := check.odds.get(named.name):
            response = study.state_responses[named.name]
            value, low, high = odds.weibull_stresses(limit["confidence"])
            # The fresh samples that will report on it may differ by that much.
            high *= math.exp((odds.errors["sampling"] or 0) / odds.exposure.failure.modulus)
            real = limit["verified"] | {"value": value, "interval": [low, high]}
            limit = limit | {"limit": response.as_computed(limit["limit"]), "verified": real}
        limits += [limit] * (named.name in study.state_responses)
    return limits


def may_be_sized(study: Study) -> bool:
    """Whether the problem has a limit for which the check may choose among designs."""
    responses = study.state_responses
    return any(
        named.name in responses and (named.quantity.held_with or _is_strict(study, named.name))
        for named in study.quantities
        if isinstance(named.quantity, Constraint)
    )


def _is_strict(study: Study, name: str) -> bool:
    """Tell whether a limit without a confidence must hold too, and not just as often as not."""
    is_exact = bool(study.problem.design.smooth) and not study.sampler.is_random
    return is_exact or study.state_responses[name].extreme is not None


def sized[T](
    study: Study,
    level_set: np.ndarray,
    judge: Callable[[np.ndarray], Trial[T]],
    land_again: Callable[[T], np.ndarray] | None = None,
) -> Trial[T]:
    """The lightest trial that holds, or else the one that comes closest. Collective.

    Where the loop can `land_again` from a trial's findings, that is tried before thickening.
    """
    best = trial = judge(level_set)
    if not best.limits:
        return best
    for _ in range(_LANDINGS):
        if not (land_again and _missed(study, best) and trial.shortfall < _NEAR):
            break
        trial = judge(land_again(trial.findings))
        best = min(best, trial, key=lambda it: it.shortfall)
    trial = best
    short: Trial[None] | None = None
    for _ in range(_TRIALS):
        if _missed(study, trial):
            short = Trial(trial.level_set, trial.limits, None)
        del trial  # a check takes much memory
        if (proposed := _proposal(study, short, best)) is None:
            break
        proposed = smoothed(study, tidied(study, proposed), as_heavy=False)
        if key := _spoiled_limit(study, level_set, proposed):
            return replace(best, held_back_by=key)
        trial = judge(proposed)
        is_closer = trial.shortfall < _CLOSER * best.shortfall
        if not _missed(study, trial) or (_missed(study, best) and is_closer):
            best = trial
    return best


def _spoiled_limit(study: Study, first: np.ndarray, proposed: np.ndarray) -> str | None:
    """The key of a limit on the shape, such as the volume's, that a change would take it beyond."""
    shapes = [study.part_of(level_set) for level_set in (first, proposed)]
    for named in study.quantities:
        limit, response = named.quantity, study.responses[named.name]
        if isinstance(limit, Constraint) and isinstance(response, ShapeResponse):
            excess = [named.side * (response.evaluate(it)[0] - limit.limit) for it in shapes]
            before, after = np.abs(excess) if limit.relation == "equals" else excess
            if after > max(before, SLACK * abs(limit.limit)):
                return named.key
    return None


def _proposal(study: Study, short: Trial[Any] | None, best: Trial[Any]) -> np.ndarray | None:
    """The next φ to try. `short` is the last trial that missed a limit."""
    if short and _missed(study, best):
        return _thickened(study, short)
    if best.shortfall >= -_ENOUGH:
        return None
    if short:
        share = (short.shortfall + _AIM) / (short.shortfall - best.shortfall)
        return short.level_set + np.clip(share, *_INSIDE) * (best.level_set - short.level_set)
    return _thinned(study, best) if _may_thin(study, best) else None


def _thickened(study: Study, trial: Trial[Any]) -> np.ndarray | None:
    """Thicken towards the missed limits, unless all trials together could not reach them."""
    fall, missed = np.zeros(len(trial.level_set)), _missed(study, trial)
    if any(
        limit["confidence"] and None in limit["verified"]["errors"].values() for limit in missed
    ):
        return None
    for limit, (wanted, gradient) in zip(missed, _needs(study, trial, missed), strict=True):
        way = study.subdomain.node_size[: len(fall)]
        # Thickening a notch would only sharpen it, and some members add to a displacement.
        if study.state_responses[limit["name"]].extreme or limit["response"] == "displacement":
            way = way * _helpful(study, wanted * gradient)
        slope = study.ranks.group.allreduce(gradient @ way)
        if not (wanted * slope > 0 and wanted / slope <= _TRIALS * _MOST):
            return None
        fall = np.maximum(fall, min(_OVERSHOOT * wanted / slope, _MOST) * way)
    return np.maximum(trial.level_set - fall, study.parametrization.lower)


def _may_thin(study: Study, trial: Trial[Any]) -> bool:
    """Only the lightest part under limits on peaks, and if no rule or confidence is at stake."""
    design, peaks = study.problem.design, peak_names(study.quantities)
    terms = {e.name: e.quantity for e in study.quantities if isinstance(e.quantity, Term)}
    return (
        any(term.weight > 0 and term.response in ("volume", "mass") for term in terms.values())
        and not terms.keys() & study.state_responses.keys()
        and all(limit["name"] in peaks and not limit["confidence"] for limit in trial.limits)
        and not (design.min_thickness or design.overhang)
    )


def _thinned(study: Study, trial: Trial[Any]) -> np.ndarray | None:
    """Evenly, until the nearest limit is reached. None if that is far, or the part would break."""
    way = study.subdomain.node_size[: len(trial.level_set)]
    ((wanted, gradient),) = _needs(study, trial, [max(trial.limits, key=_missed_by)])
    slope = study.ranks.group.allreduce(gradient @ way)
    if not (wanted * slope < 0 and -wanted / slope <= _MOST):
        return None
    thinner = np.minimum(trial.level_set - wanted / slope * way, study.parametrization.upper)
    before, after = study.shape_of(trial.level_set), study.shape_of(thinner)
    if cohesion_of(after.system).is_worse_than(cohesion_of(before.system), study.allowed_pieces):
        return None
    return thinner


def _needs(study: Study, trial: Trial[Any], limits: list[Limit]) -> list[tuple[float, np.ndarray]]:
    """For each limit: how far the mean of its response should fall, and the gradient of that mean.

    The mean sample will not do, since scatter moves a peak to the thinnest members.
    """
    count = _BATCHES * study.problem.optimizer.samples if study.sampler.is_random else 1
    shape, needs = study.shape_of(trial.level_set), []
    draw = partial(study.sampler.draw, Purpose.MESH_ERROR, 0, block=count)
    batch = study.evaluate(shape, draw, count, _TOLERANCE, gradients=True)
    for limit in limits:
        name, real = limit["name"], limit["verified"]["value"]
        excess = (_aimed_at(limit) - limit["limit"]) / real if real else 0.0
        if name in {*peak_names(study.quantities), *study.failures}:
            excess += _AIM
        gradient = study.ranks.across.allreduce(batch.gradients[name].mean(axis=0))
        needs.append((excess * batch.values[name].mean(), gradient))
    return needs


def _helpful(study: Study, gain: np.ndarray) -> np.ndarray:
    """From 0 to 1, and smooth: where more solid gains something."""
    parametrization = study.parametrization
    (by_theta,) = parametrization.pull_back(Variables(np.zeros(len(gain))), gain[None])
    return parametrization.filtered(Variables(1.0 * (by_theta > 0))) / parametrization.band


def _aimed_at(limit: Limit) -> float:
    """The value that is to meet the limit: with a confidence, the worse end of its interval."""
    real = limit["verified"]
    end = real["interval"][limit["relation"] == "max"] if limit["confidence"] else None
    return real["value"] if end is None else end


def _missed_by(limit: Limit) -> float:
    side = {"max": 1, "min": -1, "equals": 0}[limit["relation"]]
    return side * (_aimed_at(limit) - limit["limit"]) / (abs(limit["limit"]) or 1.0)


def _missed(study: Study, trial: Trial[Any]) -> list[Limit]:
    """The limits that call for a thicker part."""

    def is_missed(limit: Limit) -> bool:
        if limit["confidence"]:
            return limit["verdict"] != "met" and _missed_by(limit) > 0
        return _is_strict(study, limit["name"]) and _missed_by(limit) > SLACK

    return [limit for limit in trial.limits if is_missed(limit)]
