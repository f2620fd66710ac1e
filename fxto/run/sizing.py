"""A last thickening of a part that just misses a limit with confidence, or one on an extreme."""

from typing import Any

import numpy as np

from fxto.design.parametrization import Variables
from fxto.study.quantities import SLACK, peak_names
from fxto.study.study import Study

_OVERSHOOT = 1.3
_SPARE_OF_PEAK = 0.02  # its mesh error changes by about so much with any change of the shape
_MOST = 0.5  # cell sizes, by which φ may fall
_TOLERANCE = 1e-3


def thickened(study: Study, level_set: np.ndarray, summary: dict[str, Any]) -> np.ndarray | None:
    """φ at the owned nodes. None without need, or if it would not help or might break a limit."""
    limits = summary["constraints"]
    if any(c["name"] not in study.state_responses for c in limits):
        return None
    if not (short := [limit for limit in limits if _is_short(study, limit)]):
        return None
    shape, mean = study.shape_of(level_set), study.sampler.mean()
    batch = study.evaluate(shape, lambda _: mean, 1, _TOLERANCE, gradients=True)
    fall = np.zeros(len(level_set))
    for limit in short:
        name, real = limit["name"], limit["verified"]
        if None in real["errors"].values() or not real["value"]:
            return None
        gradient = study.ranks.across.allreduce(batch.gradients[name][0])
        excess = (_aimed_at(limit) - limit["limit"]) / real["value"]
        if name in peak_names(study.quantities):
            excess += np.sign(excess) * _SPARE_OF_PEAK
        wanted = excess * batch.values[name][0]
        way = study.subdomain.node_size[: len(level_set)]
        if study.state_responses[name].extreme:  # thickening a notch would only sharpen it
            way = way * _helpful(study, wanted * gradient)
        slope = study.ranks.group.allreduce(gradient @ way)
        if not (wanted * slope > 0 and _OVERSHOOT * wanted / slope <= _MOST):
            return None
        fall = np.maximum(fall, _OVERSHOOT * wanted / slope * way)
    return np.maximum(level_set - fall, study.parametrization.lower)


def shortfall(summary: dict[str, Any]) -> float:
    """By how much the worst limit is missed, relative to it."""
    return max(_missed_by(limit) for limit in summary["constraints"])


def _helpful(study: Study, gain: np.ndarray) -> np.ndarray:
    """From 0 to 1, and smooth: where more solid gains something."""
    parametrization = study.parametrization
    (by_theta,) = parametrization.pull_back(Variables(np.zeros(len(gain))), gain[None])
    return parametrization.filtered(Variables(1.0 * (by_theta > 0))) / parametrization.band


def _aimed_at(limit: dict[str, Any]) -> float:
    """The value that is to meet the limit: with a confidence, the worse end of its interval."""
    real = limit["verified"]
    end = real["interval"][limit["relation"] == "max"] if limit["confidence"] else None
    return real["value"] if end is None else end


def _missed_by(limit: dict[str, Any]) -> float:
    side = {"max": 1, "min": -1, "equals": 0}[limit["relation"]]
    return side * (_aimed_at(limit) - limit["limit"]) / (abs(limit["limit"]) or 1.0)


def _is_short(study: Study, limit: dict[str, Any]) -> bool:
    if limit["confidence"]:
        return limit["verdict"] != "met"
    return _missed_by(limit) > SLACK and study.state_responses[limit["name"]].extreme is not None
