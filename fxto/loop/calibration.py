"""What the final check will find beyond the loop's values, where the loop analyses the part.

The two differ by the check's finer cells and windows, and by the width of its interval, all of
which must lie on the safe side of a limit.
"""

from dataclasses import dataclass, field

import numpy as np

from fxto.loop.hot_spots import settled_peaks
from fxto.problem.goals import Constraint
from fxto.responses.base import Emphasis
from fxto.responses.smooth_peak import SmoothPeak
from fxto.responses.statistics import Estimate
from fxto.runtime.state import PerNode
from fxto.study.accuracy.mesh_error import refine
from fxto.study.library_error import library_errors
from fxto.study.progress import silent
from fxto.study.quantities import SLACK
from fxto.study.real import Errors
from fxto.study.study import Study

_TOLERANCE = 1e-3
_SPARE_OF_PEAK = 0.018  # for the last steps, and since the width of a peak's interval varies
_FURTHEST = 1.5  # of a factor from 1; more would be that of a passing dent


@dataclass
class Calibration:
    """Factors on the loop's values."""

    local: dict[str, PerNode] = field(default_factory=dict)  # by peak: to the check's local peaks
    margins: dict[str, float] = field(default_factory=dict)  # by limit: on to its interval's end

    def emphasis(self, loop: Study) -> Emphasis:
        """Give the local factors as `Study.evaluate` takes them."""
        extremes = ((name, it.extreme) for name, it in loop.state_responses.items())
        return {it: self.local[name] for name, it in extremes if it and name in self.local}


def calibrated(study: Study, loop: Study, level_set: np.ndarray) -> Calibration:
    """Check a design as the final check would, and as the `loop`'s study does. Collective."""
    part, subdomain, found = study.part_of(level_set), study.subdomain, Calibration()
    refinement = refine(study, part, silent)
    with study.analysis(part, _TOLERANCE) as analysis:
        means = analysis.values(analysis.solve([study.sampler.mean()]))[:, 0]
        of_library = library_errors(study, analysis)
    batch = loop.evaluate(loop.shape_of(level_set), lambda _: study.sampler.mean(), 1, _TOLERANCE)
    seen = {name: float(values[0]) for name, values in batch.values.items()}

    for name, settled in settled_peaks(study, refinement.peaks).items():
        local = batch.peaks[name].at_nodes
        found.local[name] = _ratio(*map(subdomain.largest_nearby, (settled, local)))
        seen[name] = max(subdomain.comm.allgather((found.local[name] * local).max(initial=0)))

    of_part = dict(zip(study.state_responses, means.tolist(), strict=True))
    for named in study.quantities:
        if not (isinstance(limit := named.quantity, Constraint) and named.name in of_part):
            continue
        mean = of_part[named.name]
        errors = Errors(refinement.errors[named.name], of_library[named.name])
        real = errors.verified(Estimate(mean, 0.0, (mean, mean)), mean, limit.held_with or 0.95)
        aim = real.value
        if limit.relation != "equals" and (limit.held_with or not study.sampler.is_random):
            is_peak = isinstance(loop.state_responses[named.name].extreme, SmoothPeak)
            spare = _SPARE_OF_PEAK if is_peak else SLACK
            aim = (real.interval[named.side > 0] or aim) + named.side * spare * abs(aim)
        found.margins[named.slot] = float(_ratio(np.array(aim), np.array(seen[named.name])))
    return found


def _ratio(real: np.ndarray, seen: np.ndarray) -> np.ndarray:
    ratio = np.divide(real, seen, out=np.ones(seen.shape), where=real * seen > 0)
    return ratio.clip(1 / _FURTHEST, _FURTHEST)
