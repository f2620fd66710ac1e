"""From a number on the mesh and the library at hand, to an interval for the real part."""

from dataclasses import dataclass, field

import numpy as np

from fxto.responses.statistics import Estimate
from fxto.study.mesh_error import MeshError


@dataclass(frozen=True)
class Verified:
    """A statistic of the real part. Errors are half widths; None is unknown, or unbounded."""

    value: float
    interval: tuple[float | None, float | None]
    errors: dict[str, float | None]  # of the sampling, the library and the mesh


@dataclass(frozen=True)
class Errors:
    """Those of one response that more layouts would not lessen. A shape's own have none."""

    mesh: MeshError = field(default_factory=lambda: MeshError(error=0.0))
    library: tuple[float, float] = (0.0, 0.0)  # relative, plus absolute
    thinning: float = 1.0  # see `Tiles`

    def verified(self, found: Estimate, mean: float, confidence: float = 0.95) -> Verified:
        """`found` is a statistic on the mesh, and `mean` the response's mean there."""
        from scipy.special import ndtri

        value = self.mesh.corrected(mean + self.thinning * (found.value - mean))
        sampling = [
            None if end is None else self.mesh.factor * abs(end - found.value)
            for end in found.interval
        ]
        library = self.library[0] * abs(value) + self.library[1]
        mesh = self.mesh.error
        if mesh and not self.mesh.shift and mean:
            mesh *= abs(value / self.mesh.corrected(mean))
        wider = float(ndtri((1 + confidence) / 2) / ndtri(0.975))
        low, high = (
            None
            if part is None
            else value + side * wider * float(np.linalg.norm([part, library, mesh or 0]))
            for side, part in zip((-1, 1), sampling, strict=True)
        )
        largest = None if None in sampling else max(part or 0.0 for part in sampling)
        return Verified(value, (low, high), {"sampling": largest, "library": library, "mesh": mesh})
