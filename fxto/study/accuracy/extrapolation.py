"""From a response on a sequence of halved meshes to its converged value, with an error."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fxto.responses.doubt import Doubt
from fxto.responses.statistics import deviation, student

# What the next halving would add, as a share of what the last one did. For second order it is 1/16
# if the solution is smooth, and 1/2 at the tip of a crack.
_ASSUMED, _PLAUSIBLE, _DIVERGING = 0.35, (1 / 16, 0.7), 0.9
_DOUBT = (1.0, 0.6)  # of the extrapolation: its error, with that share assumed or measured
# What halving would add to second order, as a share of what that added to first order. It is next
# to nothing if the solution is smooth, and 1/2 at the tip of a crack.
_BEYOND_SECOND, _DOUBT_OF_THAT = 0.15, 0.3
_LEAST_ERROR = 2e-3  # relative: the triangles of a curved face stray from it by about this
_TOO_LARGE = 0.25  # after a change this large in second order, the share may not be assumed
_TOO_STIFF = 0.5  # nor if first order falls short by this much
_NEGLIGIBLE = 1e-3  # of the converged value: less on the mesh may be rounding, which gives no ratio
_FEWEST_FOR_SPREAD = 4  # samples

_UNSETTLED = Doubt(
    "it does not converge under mesh refinement, as at a point support, a sharp inner corner or a "
    "member thinner than the cells",
    "verify.refinements",
    "raise it or use smaller cells, and round or widen such places",
    factor=100.0,  # so that a limit this far off is still decided
)


@dataclass(frozen=True)
class MeshError:
    """How a response of the converged model follows from that on the mesh.

    Its mean is `factor` times the mesh's, plus `shift`. A sample's departure from the mean, and so
    a tail's, is `spread` times the mesh's. Errors are half widths of 95% intervals.
    """

    factor: float = 1.0
    shift: float = 0.0
    error: float | None = None  # of the mean; None if it is unknown
    spread: float = 1.0
    spread_error: float = 0.0  # of that factor
    deviation: float = 0.0  # of the few samples that all this was measured on
    doubts: tuple[Doubt, ...] = ()  # why the error is unknown

    def corrected(self, mean: float, departure: float = 0.0) -> float:
        """The real part's statistic, where the mesh's lies `departure` beyond its mean."""
        return self.factor * mean + self.shift + self.spread * departure

    def scaled(self, ratio: float, error: float, size: float) -> "MeshError":
        """The correction to a part that has `ratio` times a response of some `size`, ± `error`."""
        return replace(
            self,
            factor=ratio * self.factor,
            shift=ratio * self.shift,
            error=None if self.error is None else float(np.hypot(self.error, error * size)),
            spread=ratio * self.spread,
            spread_error=float(np.hypot(self.spread_error, error * self.spread)),
        )

    def unknown(self, *doubts: Doubt) -> "MeshError":
        """The same correction, with reasons why nothing can be said of its error."""
        return replace(self, error=None, doubts=self.doubts + doubts) if doubts else self


def extrapolated(values: np.ndarray, of_blocks: float = 0.0, floor: float = 0.0) -> MeshError:
    """Extrapolate values (models, samples): of first order, and then of second on halved cells.

    The relative error `of_blocks` is added. Changes are judged beside the response's size, or
    beside `floor` if that is larger, since a response that is really zero has no size.
    """
    sizes = (values * np.sign(values[-1])).mean(axis=1)  # a mean that no signs cancel in
    steps, size = np.diff(sizes), max(sizes[-1], floor)
    is_known = len(steps) > 2 and steps[-1] * steps[-2] > 0
    ratio = steps[-1] / steps[-2] if is_known else _ASSUMED
    too_large = abs(steps[-1]) > (_TOO_STIFF if len(steps) == 1 else _TOO_LARGE) * size
    if (too_large and not is_known) or (
        ratio > _DIVERGING and abs(steps[-1]) > _LEAST_ERROR * size
    ):
        return _fitted(values[0], values[-1], lambda of: 0.0).unknown(_UNSETTLED)
    ratio = float(np.clip(ratio, *_PLAUSIBLE))
    onward, doubt = ratio / (1 - ratio), _DOUBT[int(is_known)] * ratio / (1 - ratio)
    if len(steps) == 1:
        onward, doubt = _BEYOND_SECOND, _DOUBT_OF_THAT
    real = values[-1] + onward * (values[-1] - values[-2])

    def error(of: Callable[[np.ndarray], float]) -> float:
        changes = np.abs(np.diff([of(row) for row in values]))
        if len(steps) > 2 and not is_known:  # it does not even move one way
            return float(changes[-2:].sum())
        return doubt * float(changes[-1])

    least = np.hypot(of_blocks, _LEAST_ERROR) * sizes[-1]
    return _with_error(_fitted(values[0], real, error), least)


def measured(coarse: np.ndarray, real: np.ndarray, error: float) -> MeshError:
    """Map samples to `real` ones that need no extrapolation, and have that relative `error`."""
    return _fitted(coarse, real, lambda of: error * abs(of(real)))


def _fitted(
    coarse: np.ndarray, real: np.ndarray, error: Callable[[Callable[[np.ndarray], float]], float]
) -> MeshError:
    """Map the samples on the mesh to the real ones. `error` gives that of a statistic of those."""
    count, factor, shift = len(coarse), 1.0, 0.0
    one_sign = (coarse * coarse[0] > 0).all() and (real * coarse[0] > 0).all()
    one_sign = one_sign and abs(coarse.mean()) > _NEGLIGIBLE * abs(real.mean())
    if one_sign:
        factor = float(real.mean() / coarse.mean())
    spread, spread_error = factor, error(np.mean) / abs(coarse.mean()) if one_sign else 0.0
    if count >= _FEWEST_FOR_SPREAD and deviation(coarse) > _LEAST_ERROR * np.abs(coarse).mean():
        spread = deviation(real) / deviation(coarse)
        # To first order the ratio of the deviations is the mean of these.
        squares = [((x - x.mean()) / (deviation(x) or 1.0)) ** 2 for x in (real, coarse)]
        noise = student(count) * spread * deviation(squares[0] - squares[1]) / (2 * count**0.5)
        spread_error = float(np.hypot(error(deviation) / deviation(coarse), noise))
    if not one_sign:
        factor, shift = spread, float(real.mean() - spread * coarse.mean())
    noise = student(max(count, 4)) * deviation(real - factor * coarse) / count**0.5
    of_mean = float(np.hypot(error(np.mean), noise))
    return MeshError(factor, shift, of_mean, spread, float(spread_error), deviation(coarse))


def _with_error(found: MeshError, error: float) -> MeshError:
    return replace(found, error=float(np.hypot(found.error or 0.0, error)))
