"""How the responses of the part differ from those that the loop computes, so that limits hold."""

from dataclasses import replace
from functools import partial

import numpy as np

from fxto.loop.hot_spots import HotSpots, emphasize, local_peaks, settled_peaks
from fxto.problem.goals import Constraint
from fxto.responses.adjoint import Analysis
from fxto.responses.base import Emphasis, Shape
from fxto.responses.statistics import Estimate
from fxto.study.accuracy.mesh_error import refine
from fxto.study.library_error import library_errors
from fxto.study.progress import silent
from fxto.study.quantities import peak_names
from fxto.study.real import Errors
from fxto.study.sampling import Purpose
from fxto.study.study import Study
from fxto.study.tidying import smoothed

_TOLERANCE = 1e-3
_SPARE, _SPARE_OF_PEAK = 0.005, 0.025  # for the noise of the last steps and of the final check
_PEAK_GROWTH = 0.8  # the most correction of a peak by the end; early on it is of dents that pass
_TAIL = 2.0  # standard deviations from the mean, at which the correction of a tail is taken
_LARGEST = 5.0  # beyond this factor, as for a response near zero, a ratio means nothing


def part_over_core(
    study: Study, shape: Shape, spots: HotSpots
) -> tuple[dict[str, float], dict[str, float]]:
    """Measure each state response of the part against the core's, for the mean sample. Collective.

    The first ratios have the emphasis on the part, as its limits need, and the second have none,
    as the history shows. The `spots` are updated.
    """
    with study.analysis(replace(shape, core=None), _TOLERANCE) as analysis:
        states = analysis.solve([study.sampler.mean()])
        plain = part = core = analysis.values(states)[:, 0]
        if emphasis := spots.on_part(study):
            analysis.emphasis = emphasis
            part = core = analysis.values(states)[:, 0]
        of_part = local_peaks(study, analysis, states) if shape.core else {}
    del analysis, states
    if shape.core:
        with study.analysis(shape, _TOLERANCE) as analysis:
            states = analysis.solve([study.sampler.mean()])
            emphasize(study, spots.of_core, of_part, local_peaks(study, analysis, states))
            analysis.emphasis = spots.on_core(study)
            core = analysis.values(states)[:, 0]

    def over_core(values: np.ndarray, most: float) -> dict[str, float]:
        ratios = np.divide(values, core, out=np.ones(len(core)), where=values * core > 0)
        return dict(zip(study.state_responses, ratios.clip(1 / most, most).tolist(), strict=True))

    return over_core(part, _LARGEST), over_core(plain, np.inf)


def real_over_mesh(
    study: Study, level_set: np.ndarray, way: float, spots: HotSpots, samples: int = 1
) -> dict[str, float]:
    """By constraint: from the value that the loop sees to the real part's, or to its safe side.

    `way` is the share of its steps that the run has taken. The `spots` are updated, and their
    effect is measured on so many `samples`. Collective.
    """
    limits = [(e, e.quantity) for e in study.quantities if isinstance(e.quantity, Constraint)]
    limits = [(e, limit) for e, limit in limits if e.name in study.state_responses]
    # The real part is the smooth one, whose responses differ a little from the facets' too.
    part, factors = study.part_of(smoothed(study, level_set)), {}
    refinement = refine(study, part, silent)
    of_mesh = refinement.errors
    with study.analysis(part, _TOLERANCE) as analysis:
        of_part = analysis.values(analysis.solve([study.sampler.mean()]))[:, 0]
    with study.analysis(study.shape_of(level_set), _TOLERANCE) as analysis:
        states = analysis.solve([study.sampler.mean()])
        values, real_peaks = analysis.values(states)[:, 0], settled_peaks(study, refinement.peaks)
        emphasize(study, spots.of_mesh, real_peaks, local_peaks(study, analysis, states))
        if any(limit.held_with for _, limit in limits):
            of_library = library_errors(study, analysis)
        raised = _raised_by(spots.on_part(study), study, analysis, samples)
    for named, limit in limits:
        row = list(study.state_responses).index(named.name)
        is_peak = named.name in peak_names(study.quantities)
        mean = float(of_part[row])
        tail = named.side * _TAIL * of_mesh[named.name].deviation * (limit.statistic != "mean")
        value = mean + tail
        real = of_mesh[named.name].corrected(mean, tail)
        seen = (float(values[row]) + tail) * raised.get(named.name, 1.0)
        if limit.held_with:
            spare = (_SPARE_OF_PEAK if is_peak else _SPARE) * abs(value)
            found = Estimate(value, 0.0, (value, value))
            errors = Errors(of_mesh[named.name], of_library[named.name])
            safe = errors.verified(found, mean, limit.held_with).interval[named.side > 0]
            real = (safe or real) + named.side * spare
        if is_peak:
            real = min(real, (1 + _PEAK_GROWTH * way) * seen)
        if real * seen > 0:
            factors[named.slot] = float(np.clip(real / seen, 1 / _LARGEST, _LARGEST))
    return factors


def _raised_by(
    emphasis: Emphasis, study: Study, analysis: Analysis, samples: int
) -> dict[str, float]:
    """The factor on each peak. Scatter can put a sample's peak far from all hot spots."""
    if not emphasis:
        return {}
    draw = partial(study.sampler.draw, Purpose.MESH_ERROR, 0, block=samples)
    plain = study.solve(analysis, draw, range(samples), gradients=False).values
    analysis.emphasis = emphasis
    raised = study.solve(analysis, draw, range(samples), gradients=False).values
    return {
        name: float(raised[name].sum() / (plain[name].sum() or 1.0))
        for name, response in study.state_responses.items()
        if response.extreme in emphasis
    }
