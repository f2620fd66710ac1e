"""How the responses of the part differ from those that the loop computes, so that limits hold."""

from dataclasses import replace

import numpy as np

from fxto.loop.hot_spots import HotSpots, OnFinerMeshes, emphasize, local_peaks
from fxto.problem.goals import Constraint
from fxto.responses.base import Shape
from fxto.responses.statistics import Estimate
from fxto.study.library_error import library_errors
from fxto.study.mesh_error import mesh_errors
from fxto.study.progress import silent
from fxto.study.real import Errors
from fxto.study.study import Study

_TOLERANCE = 1e-3
_SPARE, _SPARE_OF_PEAK = 0.005, 0.025  # for the noise of the last steps and of the final check
_PEAK_GROWTH = 0.8  # the most correction of a peak by the end; early on it is of dents that pass
_LARGEST = 5.0  # beyond this factor, as for a response near zero, a ratio means nothing


def part_over_core(study: Study, shape: Shape, spots: HotSpots) -> dict[str, float]:
    """The ratio of each state response, for the mean sample. Updates the `spots`. Collective."""
    with study.analysis(replace(shape, core=None), _TOLERANCE) as analysis:
        states, analysis.emphasis = analysis.solve([study.sampler.mean()]), spots.on_part(study)
        part, of_part = analysis.values(states)[:, 0], local_peaks(study, analysis, states)
    with study.analysis(shape, _TOLERANCE) as analysis:
        states = analysis.solve([study.sampler.mean()])
        emphasize(study, spots.of_core, of_part, local_peaks(study, analysis, states))
        analysis.emphasis = spots.on_core(study)
        core = analysis.values(states)[:, 0]
    ratios = np.divide(part, core, out=np.ones(len(core)), where=part * core > 0)
    return dict(
        zip(study.state_responses, ratios.clip(1 / _LARGEST, _LARGEST).tolist(), strict=True)
    )


def real_over_mesh(
    study: Study, level_set: np.ndarray, way: float, spots: HotSpots
) -> dict[str, float]:
    """By constraint: from the value on the mesh to the real part's, or to its safe side.

    `way` is the share of its steps that the run has taken. Updates the `spots`. Collective.
    """
    limits = [(e, e.quantity) for e in study.quantities if isinstance(e.quantity, Constraint)]
    limits = [(e, limit) for e, limit in limits if e.name in study.state_responses]
    finer, factors = OnFinerMeshes(), {}
    of_mesh = mesh_errors(study, level_set, silent, finer)[0]
    if (halvings := len(finer.levels) - 1) > 0:  # a peak is carried on by one more
        emphasize(study, spots.of_mesh, finer.levels[-1], finer.levels[0], 1 + 1 / halvings)
    with study.analysis(study.shape_of(level_set), _TOLERANCE) as analysis:
        states = analysis.solve([study.sampler.mean()])
        values = dict(
            zip(study.state_responses, analysis.values(states)[:, 0].tolist(), strict=True)
        )
        if any(limit.held_with for _, limit in limits):
            of_library = library_errors(study, analysis)
        analysis.emphasis = spots.on_part(study)
        seen = dict(zip(study.state_responses, analysis.values(states)[:, 0].tolist(), strict=True))
    for named, limit in limits:
        value = values[named.name]
        real = of_mesh[named.name].corrected(value)
        if limit.held_with:
            spare = (_SPARE_OF_PEAK if limit.response == "peak_stress" else _SPARE) * abs(value)
            found = Estimate(value, 0.0, (value, value))
            errors = Errors(of_mesh[named.name], of_library[named.name])
            safe = errors.verified(found, value, limit.held_with).interval[named.side > 0]
            real = (safe or real) + named.side * spare
        if limit.response == "peak_stress":
            real = min(real, (1 + _PEAK_GROWTH * way) * seen[named.name])
        if real * value > 0:
            factors[named.key] = float(np.clip(real / seen[named.name], 1 / _LARGEST, _LARGEST))
    return factors
