"""From a response on a sequence of halved meshes to its converged value, with an error."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fxto.responses.doubt import Doubt
from fxto.responses.statistics import deviation, student

# What the next halving would add, as a share of what the last one did. It is 1/4 for a smooth
# solution, and 1/2 at the tip of a crack.
_ASSUMED, _PLAUSIBLE, _DIVERGING = 0.38, (0.25, 0.7), 0.9
_LOCKED = 0.45  # a larger share is mostly that of cells that still lock, and falls as they shrink
_DOUBT = (0.8, 0.5)  # of the extrapolation: its error, with that share assumed or measured
_NEGLIGIBLE = 2e-3  # a change this small says nothing about convergence
_TOO_LARGE = 0.25  # after a change this large, the share may not be assumed
_PEAK_DOUBT = 0.03  # the least relative error of a peak
# A peak's growth in one halving: in a square inner corner it is 1.37, and in the kinks between the
# facets of a curved surface it stays below 1.12.
_SINGULAR, _IN_KINKS = 1.28, 1.12
_FEWEST_FOR_SPREAD = 4  # samples

_UNSETTLED = Doubt(
    "it does not settle as the cells are halved, as at a point support, a sharp inner corner or a "
    "member thinner than the cells",
    "verify.refinements",
    "raise it or use smaller cells, and round or widen such places",
    factor=100.0,  # so that a limit this far off is still decided
)


@dataclass(frozen=True)
class MeshError:
    """How a response of the real part follows from that on the mesh.

    Its mean is `factor` times the mesh's, plus `shift`. A sample's departure from the mean, and so
    a tail's, is `spread` times the mesh's. Errors are half widths of 95% intervals.
    """

    factor: float = 1.0
    shift: float = 0.0
    error: float | None = None  # of the mean; None if it is unknown
    spread: float = 1.0
    spread_error: float = 0.0  # of that factor
    deviation: float = 0.0  # of the few samples that all this was measured on
    hidden: float = 0.0  # the share by which a peak may be higher within its margin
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
    """Extrapolate values (meshes, samples) after Richardson.

    The relative error `of_blocks` is added. Changes are judged beside the response's size, or
    beside `floor` if that is larger, since a response that is really zero has no size.
    """
    sizes = (values * np.sign(values[-1])).mean(axis=1)  # a mean that no signs cancel in
    steps, size = np.diff(sizes), max(sizes[-1], floor)
    measured = len(steps) > 1 and steps[-1] * steps[-2] > 0
    ratio = steps[-1] / steps[-2] if measured else _ASSUMED
    too_large = not measured and np.abs(steps).max() > _TOO_LARGE * size
    if too_large or (ratio > _DIVERGING and abs(steps[-1]) > _NEGLIGIBLE * size):
        return _fitted(values[0], values[-1], lambda of: 0.0).unknown(_UNSETTLED)
    ratio = float(np.clip(min(ratio, (ratio + _LOCKED) / 2), *_PLAUSIBLE))
    real = values[-1] + (values[-1] - values[-2]) * ratio / (1 - ratio)

    def error(of: Callable[[np.ndarray], float]) -> float:
        if len(steps) > 1 and not measured:  # it does not even move one way
            return _DOUBT[0] * float(np.abs(np.diff([of(row) for row in values])).sum())
        return _DOUBT[int(measured)] * abs(of(real) - of(values[-1]))

    return _with_blocks(_fitted(values[0], real, error), of_blocks * sizes[-1])


def resolved_peak(values: np.ndarray, of_blocks: float = 0.0, floor: float = 0.0) -> MeshError:
    """Carry a peak stress on by one more halving.

    It has no limit to extrapolate to: the part's surface is made of flat facets, and the stress in
    the slight kinks between them grows by some percent with every halving.
    """
    means = values.mean(axis=1)
    if not means.all():  # then the margin has left nothing, or nothing is loaded
        found = _fitted(values[0], values[-1], lambda of: 0.0)
        return found.unknown(replace(_UNSETTLED, side=1)) if means.any() else found
    growths = means[1:] / means[:-1]
    quickens = len(growths) > 1 and growths[-1] > max(growths[-2], _IN_KINKS)
    onward = float(np.clip(growths[-1], 1, _SINGULAR))
    real = onward * values[-1]
    found = _fitted(values[0], real, lambda of: max(abs(growths[-1] - 1), _PEAK_DOUBT) * of(real))
    if (quickens or growths[-1] > _SINGULAR) and means[-1] > _NEGLIGIBLE * floor:
        # It is no lower than on the finest mesh.
        return found.unknown(
            replace(_UNSETTLED, side=1), replace(_UNSETTLED, side=-1, factor=onward)
        )
    return _with_blocks(found, of_blocks * real.mean())


def _fitted(
    coarse: np.ndarray, real: np.ndarray, error: Callable[[Callable[[np.ndarray], float]], float]
) -> MeshError:
    """Map the samples on the mesh to the real ones. `error` gives that of a statistic of those."""
    count, factor, shift = len(coarse), 1.0, 0.0
    one_sign = (coarse * coarse[0] > 0).all() and (real * coarse[0] > 0).all()
    if one_sign:
        factor = float(real.mean() / coarse.mean())
    spread, spread_error = factor, error(np.mean) / abs(coarse.mean()) if one_sign else 0.0
    if count >= _FEWEST_FOR_SPREAD and deviation(coarse) > _NEGLIGIBLE * np.abs(coarse).mean():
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


def _with_blocks(found: MeshError, error: float) -> MeshError:
    return replace(found, error=float(np.hypot(found.error or 0.0, error)))
