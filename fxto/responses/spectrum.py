"""The spectrum of a stress: how much of a part's volume, and of its surface, has each level of it.

Any law of flaws can then be integrated over the part, under any multiple of the loads, without the
part. The levels are 0.2% apart, and a stress is shared among three by a quadratic spline, so the
spectrum has exact derivatives.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numba import njit

from fxto.cutfem.fitting import simplex_rule
from fxto.cutfem.tessellation import Tessellation

_PER_LOG, _LEVELS = 512, 3072  # the lowest is 1/400 of the highest
_DEGREE = {1: 5, 2: 9}  # of the rule on each simplex, by that of the elements


@dataclass(frozen=True)
class Spectrum:
    """Each place counts once, for the cycle that is worst there."""

    stress: np.ndarray  # (levels,), falling
    measure: np.ndarray  # (2, cycles, levels): volumes, and then areas

    @property
    def highest(self) -> float:
        return float(self.stress[self.measure.any(axis=(0, 1))].max(initial=0))


class Binning:
    """Sorts the stresses at a tessellation's corners into levels. Collective."""

    def __init__(
        self,
        solid: Tessellation,
        stress: np.ndarray,
        clearance: np.ndarray,
        degree: int,
        comm: MPI.Comm,
    ) -> None:
        """Both are (corners, cycles). A place counts unless its clearance is negative."""
        self._solid, self._fields, self._comm = solid, (stress, clearance), comm
        top = comm.allreduce(stress.max(initial=0), MPI.MAX) or 1.0
        self._first = np.ceil(_PER_LOG * np.log(top)) + 2
        rules = (simplex_rule(it.shape[1] - 1, _DEGREE[degree]) for it in solid.simplices)
        self._rules = [(np.ascontiguousarray(points.T), w / w.sum()) for points, w in rules]

    def spectrum(self, measures: list[np.ndarray]) -> Spectrum:
        """Add up the `measures` of all ranks' simplices."""
        sums = np.zeros((2, self._fields[0].shape[1], _LEVELS))
        for total, simplices, measure, rule in zip(
            sums, self._solid.simplices, measures, self._rules, strict=True
        ):
            _add(total, simplices, measure, *self._fields, self._first, *rule)
        levels = np.exp((self._first - np.arange(_LEVELS)) / _PER_LOG)
        return Spectrum(levels, self._comm.allreduce(sums))

    def derivatives(
        self, measures: list[np.ndarray], densities: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Differentiate the spectrum's sum with `densities` (2, levels).

        Returns the derivatives by the measures, and by the stresses.
        """
        by_stress = np.zeros(self._fields[0].shape)
        by_measures = [
            _pull_back(by_stress, density, simplices, measure, *self._fields, self._first, *rule)
            for density, simplices, measure, rule in zip(
                densities, self._solid.simplices, measures, self._rules, strict=True
            )
        ]
        return by_measures, by_stress


@njit(cache=True, fastmath=True, inline="always")
def _worst(
    corners: np.ndarray, shares: np.ndarray, stress: np.ndarray, clearance: np.ndarray
) -> tuple[float, int]:
    """Give the highest stress that counts at a point of a simplex, and its cycle."""
    highest, cycle = 0.0, 0
    for c in range(stress.shape[1]):
        value = room = 0.0
        for v in range(len(corners)):
            value += shares[v] * stress[corners[v], c]
            room += shares[v] * clearance[corners[v], c]
        if value > highest and room >= 0:
            highest, cycle = value, c
    return highest, cycle


@njit(cache=True, fastmath=True)
def _add(
    total: np.ndarray,
    simplices: np.ndarray,
    measure: np.ndarray,
    stress: np.ndarray,
    clearance: np.ndarray,
    first: float,
    points: np.ndarray,
    weights: np.ndarray,
) -> None:
    """For each Gauss point g of each simplex s, which lies x beyond its nearest level k."""
    for s in range(len(simplices)):
        for g in range(len(weights) if measure[s] else 0):
            value, c = _worst(simplices[s], points[g], stress, clearance)
            x = first - _PER_LOG * np.log(max(value, 1e-300))
            if x < _LEVELS - 2:
                k, size = int(x + 0.5), measure[s] * weights[g]
                x -= k
                total[c, k - 1] += size * (0.5 - x) ** 2 / 2
                total[c, k] += size * (0.75 - x * x)
                total[c, k + 1] += size * (0.5 + x) ** 2 / 2


@njit(cache=True, fastmath=True)
def _pull_back(
    by_stress: np.ndarray,
    density: np.ndarray,
    simplices: np.ndarray,
    measure: np.ndarray,
    stress: np.ndarray,
    clearance: np.ndarray,
    first: float,
    points: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The transpose of `_add`'s derivative."""
    by_measure = np.zeros(len(simplices))
    for s in range(len(simplices)):
        for g in range(len(weights) if measure[s] else 0):
            value, c = _worst(simplices[s], points[g], stress, clearance)
            x = first - _PER_LOG * np.log(max(value, 1e-300))
            if x < _LEVELS - 2:
                k = int(x + 0.5)
                x -= k
                above, own, below = density[k - 1], density[k], density[k + 1]
                mean = (above * (0.5 - x) ** 2 + below * (0.5 + x) ** 2) / 2 + own * (0.75 - x * x)
                slope = above * (0.5 - x) + 2 * x * own - below * (0.5 + x)
                by_measure[s] += weights[g] * mean
                slope *= measure[s] * weights[g] * _PER_LOG / value
                for v in range(simplices.shape[1]):
                    by_stress[simplices[s, v], c] += slope * points[g, v]
    return by_measure
