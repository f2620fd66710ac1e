"""From spectra of the stress to H, the number of flaws that fail, and on to the probability.

The work is done on log H, and on the *Weibull stress* H^(1/m). With a modulus m that suits the
flaws, that grows about as the loads do, so it is optimized and extrapolated like a stress.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from fxto.micro.flaws.laws import Law
from fxto.micro.flaws.population import Population
from fxto.responses.spectrum import Spectrum

NOTHING = -1e4
"""Stands for log H where no flaw fails."""

_HOT = 0.03  # of the domain: about so much of a finished part is near its highest stress
_MODULI = (2.0, 100.0)
_LOG_RANGE = 250.0  # within which a stress is sought


@dataclass(frozen=True)
class FlawCount:
    """All populations of one part."""

    populations: Sequence[Population]
    copies: int  # of the model, in the whole part
    has_faces: bool  # the model is a plate, whose front and back are surface too

    def log_densities(self, stress: np.ndarray, number: int, law: Law | None = None) -> np.ndarray:
        """(2, …): of one population, by the model's volume and surface, or of another `law`."""
        own = self.populations[number]
        volume, surface = (law or own.law).log_densities(stress) + np.log(self.copies)
        if own.thickness is None:
            return np.array([volume, surface])
        depth = np.log(own.thickness)
        faces = np.log(2) + surface if self.has_faces else -np.inf
        return np.array([np.logaddexp(depth + volume, faces), depth + surface])

    def of_all(self, stress: np.ndarray) -> np.ndarray:
        """(populations, 2, levels)"""
        return np.array([self.log_densities(stress, i) for i in range(len(self.populations))])

    def shares(self, spectrum: Spectrum, log_count: float) -> np.ndarray:
        """(2, levels): what a unit of volume, or of surface, at each level has of that count."""
        together = log_sum(self.of_all(spectrum.stress), np.ones(1), 0)
        return np.exp((together - log_count).clip(max=300))

    def log_count(self, spectrum: Spectrum, factor: float = 1.0) -> float:
        """Give log H under a `factor` times the loads."""
        return float(log_sum(self.of_all(factor * spectrum.stress), spectrum.measure.sum(axis=1)))

    def bearable(self, volume: float, area: float, probability: float) -> tuple[float, float]:
        """Guess the stress that a part in a domain of that size may have, and the modulus there."""

        def log_count(log_stress: float) -> float:
            measure = _HOT * np.array([[[volume]], [[area]]])
            return self.log_count(Spectrum(np.exp([log_stress]), measure))

        wanted = log_count_of(np.array(probability))
        at = brentq(lambda x: log_count(x) - wanted, -_LOG_RANGE, _LOG_RANGE)
        slope = (log_count(at + 1e-3) - log_count(at - 1e-3)) / 2e-3
        return float(np.exp(at)), float(f"{np.clip(slope, *_MODULI):.3g}")


def log_sum(
    logs: np.ndarray, weights: np.ndarray, axis: int | tuple[int, ...] | None = None
) -> np.ndarray:
    """Give log Σ weights · exp(logs), or NOTHING."""
    logs = np.where(weights > 0, logs + np.log(np.maximum(weights, 1e-300)), -np.inf)
    return logsumexp(np.maximum(logs, NOTHING - 50), axis).clip(NOTHING)


def probability(log_count: np.ndarray) -> np.ndarray:
    return -np.expm1(-np.exp(np.minimum(log_count, 700)))


def log_count_of(chance: np.ndarray) -> np.ndarray:
    """Invert `probability`."""
    return np.log(-np.log1p(-chance))


def pooled(log_counts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give the log H whose probability is the weighted mean of those along the first axis.

    The weights need add up to 1 only on average, so that mean may miss a failure that is certain.
    """
    least, top = log_counts.min(axis=0), log_counts.max(axis=0)
    # Below this, the probability is H itself, which may be too small for a number.
    shift = np.minimum(top + 40, 0)
    mean = np.tensordot(weights, probability(log_counts - shift), 1).clip(1e-300, 1 - 1e-9)
    found = log_count_of(mean) + shift
    return np.where(least > 0, np.maximum(found, least), found)
