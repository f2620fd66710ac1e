"""A last, even thickening of a part that just misses a limit with confidence, or on an extreme."""

from typing import Any

import numpy as np

from fxto.study.quantities import SLACK
from fxto.study.study import Study

_OVERSHOOT = 1.3
_MOST = 1.0  # cell sizes, by which φ may fall
_TOLERANCE = 1e-3


def thickened(study: Study, level_set: np.ndarray, summary: dict[str, Any]) -> np.ndarray | None:
    """φ at the owned nodes. None without need, or if it would not help or might break a limit."""
    limits = summary["constraints"]
    if any(c["name"] not in study.state_responses for c in limits):
        return None
    if not (short := [limit for limit in limits if _is_short(study, limit)]):
        return None
    size, lower = study.subdomain.node_size[: len(level_set)], study.parametrization.lower
    shape, mean = study.shape_of(level_set), study.sampler.mean()
    batch, shift = study.evaluate(shape, lambda _: mean, 1, _TOLERANCE, gradients=True), 0.0
    for limit in short:
        real = limit["verified"]
        end = real["interval"][limit["relation"] == "max"] if limit["confidence"] else real["value"]
        if end is None or real["errors"]["mesh"] is None or not real["value"]:
            return None
        slope = study.ranks.world.allreduce(batch.gradients[limit["name"]][0] @ size)
        wanted = (end - limit["limit"]) / real["value"] * batch.values[limit["name"]][0]
        if not wanted * slope > 0:
            return None
        shift = max(shift, _OVERSHOOT * wanted / slope)
    return np.maximum(level_set - shift * size, lower) if shift <= _MOST else None


def _is_short(study: Study, limit: dict[str, Any]) -> bool:
    if limit["confidence"]:
        return limit["verdict"] != "met"
    side = {"max": 1, "min": -1, "equals": 0}[limit["relation"]]
    beyond = side * (limit["verified"]["value"] - limit["limit"]) > SLACK * abs(limit["limit"])
    return beyond and study.state_responses[limit["name"]].extreme is not None
