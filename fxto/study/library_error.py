"""The error that a response has because the library is only a sample of the material.

The part is analysed with layouts that each use a small, separate group of the library's entries.
How much those differ tells how much whole libraries would, by the square root of their sizes.
"""

import numpy as np

from fxto.micro.library import is_sample
from fxto.responses.adjoint import Analysis
from fxto.responses.statistics import deviation, student
from fxto.study.sampling import Purpose
from fxto.study.study import Study

_GROUPS = 16  # into which the library is divided; more would make each too unlike the whole
_SAMPLES_PER_DIVISION, _MOST_DIVISIONS = 250, 4


def library_errors(study: Study, analysis: Analysis) -> dict[str, tuple[float, float]]:
    """By state response, the half width of a 95% interval: relative, plus absolute. Collective."""
    problem, tiles = study.problem, study.sampler.tiles
    if len(tiles.library) == 1 or not is_sample(problem.material):
        return dict.fromkeys(study.state_responses, (0.0, 0.0))
    count = len(tiles.tensors)
    size, random = (
        max(count // _GROUPS, 1),
        np.random.default_rng((problem.seed, Purpose.LIBRARY_ERROR)),
    )
    groups: list[np.ndarray] = []
    for _ in range(np.clip(problem.verify.samples // _SAMPLES_PER_DIVISION, 1, _MOST_DIVISIONS)):
        groups += list(random.permutation(count)[: count // size * size].reshape(-1, size))
    batch = study.solve(
        analysis, lambda n: study.sampler.draw_among(groups[n], n), range(len(groups)), False
    )
    per_group = size * tiles.block**study.subdomain.dim
    scale = student(min(len(groups), len(tiles.library))) * np.sqrt(per_group / len(tiles.library))
    scale = float(scale)
    return {
        name: (scale * deviation(np.log(np.abs(values))), 0.0)
        if (values * values[0] > 0).all()
        else (0.0, scale * deviation(values))
        for name, values in batch.values.items()
    }
