"""The solution for one sample, which pictures and ParaView show."""

from dataclasses import dataclass, field, replace

import numpy as np

from fxto.physics.materials import Layout
from fxto.responses.adjoint import Analysis
from fxto.responses.base import Shape
from fxto.responses.equilibria import Equilibrium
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
    swelling: dict[str, np.ndarray] = field(default_factory=dict)  # by case, if it is heated


def shown_solution(
    study: Study, shape: Shape, analysis: Analysis, mean: list[Equilibrium], extremes: Extremes
) -> Solution:
    """The loads are at the middle of their ranges, and the layout is a random one. Collective."""
    sample, states = study.sampler.mean(), mean
    if len(study.library) > 1:
        sample = replace(sample, layout=study.sampler.draw(Purpose.PICTURE, 0, 0).layout)
        states = analysis.solve([sample])
    by_case = {case: state.data["u"] for case, state in zip(study.model.cases, states, strict=True)}
    swelling = {it.case: it.data["swelling"] for it in states if study.model.is_heated}
    return Solution(shape, sample.layout, by_case, extremes, swelling)
