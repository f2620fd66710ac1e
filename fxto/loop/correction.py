"""How the responses of the part differ from those that the loop computes, so that limits hold."""

from dataclasses import replace

import numpy as np

from fxto.responses.base import Shape
from fxto.study.study import Study

_TOLERANCE = 1e-3
_LARGEST = 5.0  # beyond this factor, as for a response near zero, a ratio means nothing


def part_over_core(study: Study, shape: Shape) -> dict[str, float]:
    """The ratio of each state response, for the mean sample. Collective."""
    values = []
    for analysed in (replace(shape, core=None), shape):
        with study.analysis(analysed, _TOLERANCE) as analysis:
            values.append(analysis.values(analysis.solve([study.sampler.mean()]))[:, 0])
    part, core = values
    ratios = np.divide(part, core, out=np.ones(len(core)), where=part * core > 0)
    return dict(
        zip(study.state_responses, ratios.clip(1 / _LARGEST, _LARGEST).tolist(), strict=True)
    )
