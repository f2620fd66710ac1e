"""The error that a response has because the library is only a sample of the material.

The part is analysed with layouts that each use a small, separate group of the library's entries.
How much those differ tells how much whole libraries would, by the square root of their sizes.
"""

from dataclasses import dataclass

import numpy as np

from fxto.micro.library import is_sample
from fxto.problem.drawn import is_drawn
from fxto.responses.adjoint import Analysis
from fxto.responses.doubt import Doubt
from fxto.responses.statistics import deviation, student
from fxto.study.sampling import Purpose
from fxto.study.study import Study

_GROUPS = 16  # into which the library is divided; more would make each too unlike the whole
_SAMPLES_PER_DIVISION, _MOST_DIVISIONS = 250, 4
_ONE_DRAW = Doubt(
    "the library holds a single draw of a random material", "material.count", "raise it"
)


@dataclass(frozen=True)
class LibraryError:
    """Half the width of a 95% interval, in three parts."""

    relative: float = 0.0
    absolute: float = 0.0
    of_spread: float = 0.0  # relative to a tail's distance from the mean
    doubts: tuple[Doubt, ...] = ()  # why it is unknown

    def of(self, value: float, departure: float) -> float | None:
        """The error of a statistic that lies `departure` beyond the mean."""
        of_mean = self.relative * abs(value) + self.absolute
        return None if self.doubts else float(np.hypot(of_mean, self.of_spread * departure))


def library_errors(study: Study, analysis: Analysis) -> dict[str, LibraryError]:
    """Estimate the error of each state response. Collective."""
    problem, tiles = study.problem, study.sampler.tiles
    if len(tiles.library) == 1 or not is_sample(problem.material):
        doubts = (_ONE_DRAW,) if is_drawn(problem.material) else ()
        return dict.fromkeys(study.state_responses, LibraryError(doubts=doubts))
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
    entries, per_group = len(tiles.library), size * tiles.block**study.subdomain.dim
    scale = float(student(min(len(groups), entries)) * np.sqrt(per_group / entries))
    # That of a standard deviation from so many draws; too large where random loads scatter more.
    of_spread = student(entries) / (2 * (entries - 1)) ** 0.5
    return {
        name: LibraryError(scale * deviation(np.log(np.abs(values))), 0.0, of_spread)
        if (values * values[0] > 0).all()
        else LibraryError(0.0, scale * deviation(values), of_spread)
        for name, values in batch.values.items()
    }
