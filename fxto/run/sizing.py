"""A last, even thickening of a part whose limits were to hold with confidence, and do not yet."""

from typing import Any

import numpy as np

from fxto.study.study import Study

_OVERSHOOT = 1.3
_MOST = 0.3  # cell sizes, by which φ may fall
_TOLERANCE = 1e-3


def thickened(study: Study, level_set: np.ndarray, summary: dict[str, Any]) -> np.ndarray | None:
    """φ at the owned nodes. None without need, or if it would not help or might break a limit."""
    limits = summary["constraints"]
    short = [c for c in limits if c["confidence"] and c["verdict"] != "met"]
    if not short or any(c["name"] not in study.state_responses for c in limits):
        return None
    size, lower = study.subdomain.node_size[: len(level_set)], study.parametrization.lower
    shape, mean = study.shape_of(level_set), study.sampler.mean()
    batch, shift = study.evaluate(shape, lambda _: mean, 1, _TOLERANCE, gradients=True), 0.0
    for limit in short:
        real = limit["verified"]
        end = real["interval"][limit["relation"] == "max"]
        if None in real["errors"].values() or not real["value"]:
            return None
        slope = study.ranks.world.allreduce(batch.gradients[limit["name"]][0] @ size)
        wanted = (end - limit["limit"]) / real["value"] * batch.values[limit["name"]][0]
        if not wanted * slope > 0:
            return None
        shift = max(shift, _OVERSHOOT * wanted / slope)
    return np.maximum(level_set - shift * size, lower) if shift <= _MOST else None
