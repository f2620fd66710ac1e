"""The solution for one sample, gathered on rank 0 for pictures and ParaView."""

from dataclasses import dataclass, replace

import numpy as np

from fxto.responses.base import Shape
from fxto.runtime.collective import any_size
from fxto.study.sampling import Purpose
from fxto.study.study import Study
from fxto.verify.check import CHECK_TOLERANCE


@dataclass(frozen=True)
class Solution:
    """Pieces are numbered as in a cut of the whole mesh."""

    displacement: dict[str, np.ndarray]  # by load case: (pieces, vertices, dim)
    stiffness: np.ndarray  # (entries, k, k)
    entry: np.ndarray  # (pieces,)
    loose: np.ndarray  # (pieces,) bool


def gather_solution(study: Study, shape: Shape) -> Solution | None:
    """Collective. The loads are at the middle of their ranges, and the layout is a random one."""
    layout = study.sampler.draw(Purpose.PICTURE, 0, 0).layout
    sample = replace(study.sampler.mean(), layout=layout)
    with study.analysis(shape, CHECK_TOLERANCE) as analysis:
        states = analysis.solve([sample])
    subdomain, system = study.subdomain, analysis.system
    mine = system.pieces[subdomain.owns[system.pieces.cell]]
    columns = [subdomain.cell_id[mine.cell], layout.entry[mine.cell], system.loose[mine.piece]]
    columns += [state.data["u"][mine.unknowns] for state in states]
    shares = any_size(subdomain.comm).gather(columns)
    if study.ranks.world.rank:
        return None
    cell, *rest = (np.concatenate(column) for column in zip(*shares, strict=True))
    entry, loose, *displacements = (column[np.argsort(cell, kind="stable")] for column in rest)
    by_case = dict(zip(study.model.cases, displacements, strict=True))
    return Solution(by_case, layout.stiffness, entry, loose)
