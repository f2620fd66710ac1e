"""Drawing random loads for a probability of failure, which the few most severe ones decide.

With a modulus of 30, the top twentieth of a load's range can cause most failures. So loads are
drawn mostly near the ends of their ranges, and each draw is weighted back to the true odds. Each
cycle has its own share of the draws, in which only its own loads are favoured.
"""

import numpy as np

from fxto.physics.cycles import cycles_of
from fxto.physics.loads import load_turn
from fxto.physics.materials import LoadDraw
from fxto.problem.conditions import Load
from fxto.problem.problem import Problem

_BINS = 512
_MIDDLES = (np.arange(_BINS) + 0.5) / _BINS
_TILT = 0.7  # of the modulus: a load seldom causes all of the stress
# The shares of a load's draws that are large, small and even. A small one may relieve too little.
_OF_MAGNITUDE, _OF_ANGLE = (0.7, 0.1, 0.2), (0.25, 0.25, 0.5)
_TURNING = 0.5  # the relative change of a stress for each radian of a load's angle


class SevereLoads:
    """The density from which loads are drawn. It is the same for every design."""

    def __init__(self, problem: Problem, modulus: float) -> None:
        self._loads = problem.load
        own = np.array([_densities(load, _TILT * modulus) for load in problem.load])
        acting = [
            [any(map(load.acts_in, cycle.cases)) for load in problem.load]
            for cycle in cycles_of(problem)
        ]
        # (cycles, loads, 2, bins), of the shares of each load's ranges of magnitude and angle
        self._densities = np.where(np.array(acting)[:, :, None, None], own, 1.0)
        self._totals = np.pad(self._densities.cumsum(axis=3) / _BINS, [(0, 0)] * 3 + [(1, 0)])

    def draw(self, key: tuple[int, ...], count: int) -> tuple[LoadDraw, ...]:
        """Make a Latin hypercube, whose weights add up to 1 on average."""
        random, (cycles, *shape, _) = np.random.default_rng(key), self._densities.shape
        strata = random.permuted(np.tile(np.arange(count), (*shape, 1)), axis=2)
        evenly, first = (strata + random.random(strata.shape)) / count, random.integers(cycles)
        edges, draws = np.linspace(0, 1, _BINS + 1), []
        for number in range(count):
            totals, shares = self._totals[(first + number) % cycles], np.zeros(shape)
            for at in np.ndindex(*shape):
                shares[at] = np.interp(evenly[at][number], totals[at], edges)
            bins = np.minimum(shares * _BINS, _BINS - 1).astype(int)[None, :, :, None]
            density = np.take_along_axis(self._densities, bins, 3).prod(axis=(1, 2, 3)).mean()
            turns = [load_turn(load, *it) for load, it in zip(self._loads, shares, strict=True)]
            draws.append(LoadDraw(np.array(turns), float(1 / (count * density))))
        return tuple(draws)


def _densities(load: Load, power: float) -> np.ndarray:
    """(2, bins): for the load's magnitude and its angle."""
    sizes = np.abs(np.interp(_MIDDLES, [0, 1], load.magnitude))
    large = (sizes / sizes.max()) ** power if sizes.any() else np.ones(_BINS)
    end = np.exp(-power * _TURNING * np.radians(np.ptp(load.angle)) * _MIDDLES)
    return np.array(
        [
            np.dot(shares, [it / it.mean(), it[::-1] / it.mean(), np.ones(_BINS)])
            for shares, it in ((_OF_MAGNITUDE, large), (_OF_ANGLE, end))
        ]
    )
