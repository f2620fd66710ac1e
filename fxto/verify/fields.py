"""The solution for one sample, which pictures and ParaView show."""

from dataclasses import dataclass, replace

import numpy as np

from fxto.physics.model import Layout
from fxto.responses.adjoint import Analysis, Equilibrium
from fxto.responses.base import Shape
from fxto.study.sampling import Purpose
from fxto.study.study import Study
from fxto.verify.cases import Extremes


@dataclass(frozen=True)
class Solution:
    """This rank's share of it."""

    shape: Shape
    layout: Layout
    displacement: dict[str, np.ndarray]  # by load case: (unknowns, dim)
    extremes: Extremes


def shown_solution(
    study: Study, shape: Shape, analysis: Analysis, mean: list[Equilibrium], extremes: Extremes
) -> Solution:
    """The loads are at the middle of their ranges, and the layout is a random one. Collective."""
    sample, states = study.sampler.mean(), mean
    if len(study.library) > 1:
        sample = replace(sample, layout=study.sampler.draw(Purpose.PICTURE, 0, 0).layout)
        states = analysis.solve([sample])
    by_case = {case: state.data["u"] for case, state in zip(study.model.cases, states, strict=True)}
    return Solution(shape, sample.layout, by_case, extremes)
