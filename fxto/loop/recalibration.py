"""Correcting a calibration by what the final check has found, for a run that lands again."""

from dataclasses import dataclass, replace

from fxto.loop.calibration import (
    SPARE_OF_ODDS,
    SPARE_OF_PEAK,
    Calibration,
    local_factors,
    mean_batch,
)
from fxto.responses.base import Shape
from fxto.study.accuracy.peaks import Settled
from fxto.study.quantities import SLACK, NamedQuantity
from fxto.study.study import Study

_OVERSHOOT = 0.3  # of a shortfall, so that one more landing is enough


@dataclass(frozen=True)
class Miss:
    """A limit that the final check found missed. A probability is given as its Weibull stress."""

    named: NamedQuantity
    limit: float
    found: float  # the value that had to meet it
    peaks: Settled | None  # if it is on a peak stress

    @property
    def shortfall(self) -> float:
        return self.named.side * (self.found / self.limit - 1)


def recalibrated(
    loop: Study, shape: Shape, known: Calibration, misses: list[Miss], sampled: bool
) -> Calibration:
    """Correct a calibration by the final check of the same design. Collective.

    If the loop's values are `sampled`, it is taken to have ended on the limits as it saw them.
    """
    found = replace(known, local=dict(known.local), margins=dict(known.margins))
    before = mean_batch(loop, shape, known.emphasis(loop)).values
    if peaks := {it.named.name: it.peaks for it in misses if it.peaks}:
        own = mean_batch(loop, shape).peaks
        for name, real in peaks.items():
            found.local[name] = local_factors(
                loop, real, known.for_limits(name) * own[name].at_nodes
            )
    after = mean_batch(loop, shape, found.emphasis(loop)).values
    for miss in misses:
        name, slot = miss.named.name, miss.named.slot
        seen = known.for_limits(name) * before[name][0]
        seen = miss.limit / known.margins.get(slot, 1.0) if sampled or seen <= 0 else seen
        seen *= after[name][0] / before[name][0] if name in peaks else 1.0
        spare = (
            SPARE_OF_PEAK if name in peaks else SPARE_OF_ODDS if name in loop.failures else SLACK
        )
        spare += _OVERSHOOT * miss.shortfall * (name not in peaks)
        # No margin is given back, or what has just been seen to hold would be thinned.
        margins = miss.found * (1 + miss.named.side * spare) / seen, known.margins.get(slot, 1.0)
        found.margins[slot] = float(max(margins) if miss.named.side > 0 else min(margins))
    return found
