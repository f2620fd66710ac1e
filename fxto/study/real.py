"""From a number on the mesh and the library at hand, to an interval for the converged model."""

from dataclasses import dataclass, field, replace

import numpy as np

from fxto.responses.doubt import Doubt
from fxto.responses.statistics import Estimate, widening
from fxto.study.accuracy.extrapolation import MeshError
from fxto.study.library_error import LibraryError

FEW_SAMPLES = Doubt("the samples are too few to bound it", "verify.samples", "raise it")


@dataclass(frozen=True)
class Verified:
    """A statistic of the converged model. Errors are half widths; None is unknown, or unbounded."""

    value: float
    interval: tuple[float | None, float | None]  # from the errors that are known
    errors: dict[str, float | None]  # of the sampling, the library and the mesh
    doubts: tuple[Doubt, ...]  # why the truth may lie outside that interval


@dataclass(frozen=True)
class Errors:
    """Those of one response that more layouts would not lessen. A shape's own have none."""

    mesh: MeshError = field(default_factory=lambda: MeshError(error=0.0))
    library: LibraryError = field(default_factory=LibraryError)
    thinning: float = 1.0  # see `Tiles`
    doubts: tuple[Doubt, ...] = ()  # beside those of the mesh and the library

    def verified(self, found: Estimate, mean: float, confidence: float = 0.95) -> Verified:
        """`found` is a statistic on the mesh, and `mean` the response's mean there."""
        departure = self.thinning * (found.value - mean)
        value = self.mesh.corrected(mean, departure)
        stretch = self.mesh.spread if departure else self.mesh.factor
        sampling = [
            None if end is None else stretch * abs(end - found.value) for end in found.interval
        ]
        library, mesh = self.library.of(value, self.mesh.spread * departure), self.mesh.error
        if mesh is not None:
            mesh += self.mesh.spread_error * abs(departure)
        wider = widening(confidence)
        low, high = (
            None
            if part is None
            else value + side * wider * float(np.linalg.norm([part, library or 0, mesh or 0]))
            for side, part in zip((-1, 1), sampling, strict=True)
        )
        largest = None if None in sampling else max(part or 0.0 for part in sampling)
        doubts = (*self.doubts, *self.mesh.doubts, *self.library.doubts)
        if largest is None:
            doubts += (replace(FEW_SAMPLES, side=(high is None) - (low is None)),)
        errors = {"sampling": largest, "library": library, "mesh": mesh}
        return Verified(value, (low, high), errors, tuple(dict.fromkeys(doubts)))
