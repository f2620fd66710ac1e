"""From the Weibull stresses of some samples to the converged probability, with its interval.

The errors of the samples, the library, the mesh and the fitted laws add as squares, in log H.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from fxto.problem.goals import Quantity
from fxto.responses.adjoint import Analysis
from fxto.responses.equilibria import Equilibrium
from fxto.responses.failure import Failure
from fxto.responses.flaw_count import NOTHING, log_sum, pooled, probability
from fxto.responses.spectrum import Spectrum
from fxto.responses.statistics import estimate, widening
from fxto.study.real import Errors

_COARSER = 4  # levels are merged by so many, for the many draws of a fitted law
_FACTORS = 1e-6, 1e6  # on the loads, between which one is sought


@dataclass(frozen=True)
class Exposure:
    """What the flaws of one part have to bear, with the mean material."""

    failure: Failure
    spectra: list[Spectrum]  # one for each draw of the loads
    weights: np.ndarray

    @staticmethod
    def of(failure: Failure, analysis: Analysis, mean: list[Equilibrium]) -> "Exposure":
        """Collective."""
        fields, weights = failure.driving_stresses(analysis, mean)
        return Exposure(failure, [it.spectrum for it in fields], weights)

    def log_count(self, factor: float) -> float:
        """Give log H under a `factor` times the loads."""
        counts = [self.failure.flaws.log_count(it, factor) for it in self.spectra]
        return float(pooled(np.array(counts), self.weights))

    def factor_for(self, log_count: float) -> float:
        """Find the factor on the loads that gives this count, or 1 if none does."""

        def excess(log_factor: float) -> float:
            return self.log_count(np.exp(log_factor)) - log_count

        low, high = np.log(_FACTORS)
        return float(np.exp(brentq(excess, low, high))) if excess(low) < 0 < excess(high) else 1.0

    def log_counts_of_draws(self, factor: float) -> np.ndarray:
        """Give log H for each draw of the fitted laws."""
        flaws, counts = self.failure.flaws, []
        for spectrum in self.spectra:
            stress = factor * np.exp(np.log(spectrum.stress).reshape(-1, _COARSER).mean(axis=1))
            measure = spectrum.measure.sum(axis=1).reshape(2, 1, -1, _COARSER).sum(axis=3)
            by_population = []
            for i, population in enumerate(flaws.populations):
                law = population.fit.draws if population.fit else population.law
                own = log_sum(flaws.log_densities(stress[None], i, law), measure, (0, 2))
                by_population.append(np.random.default_rng(i).permutation(own))
            counts.append(log_sum(np.array(np.broadcast_arrays(*by_population)), np.ones(1), 0))
        return pooled(np.array(counts), self.weights)


@dataclass(frozen=True)
class Odds:
    """log H of the converged model, and its errors."""

    log_count: float
    errors: dict[str, float | None]  # half widths of 95% intervals; None is unknown
    exposure: Exposure

    @cached_property
    def factor(self) -> float:
        """The factor on the exposure's stresses with which it has that count."""
        return self.exposure.factor_for(self.log_count)

    @cached_property
    def of_draws(self) -> np.ndarray:
        """What each draw of the fitted laws adds to log H."""
        if not any(it.fit for it in self.exposure.failure.flaws.populations):
            return np.zeros(1)
        return self.exposure.log_counts_of_draws(self.factor) - self.exposure.log_count(self.factor)

    def of_fit(self, confidence: float) -> np.ndarray:
        """Give how far the fitted laws may lower log H, and raise it."""
        ends = np.quantile(self.of_draws, [(1 - confidence) / 2, (1 + confidence) / 2])
        return (ends * [-1, 1]).clip(0)

    def of_the_rest(self, confidence: float) -> float:
        errors = [it or 0.0 for it in self.errors.values()]
        return float(widening(confidence) * np.linalg.norm(errors))

    def ends(self, confidence: float) -> np.ndarray:
        """Give the interval of log H."""
        widths = np.hypot(self.of_fit(confidence), self.of_the_rest(confidence))
        return self.log_count + widths * [-1, 1]

    def weibull_stresses(self, confidence: float) -> list[float]:
        """Give that of the converged model, and the two ends of its interval."""
        logs = np.array([self.log_count, *self.ends(confidence)])
        return np.exp(logs / self.exposure.failure.modulus).tolist()


def odds_of(values: np.ndarray, block: int, errors: Errors, exposure: Exposure) -> Odds:
    """`values` are the Weibull stresses on the run's own mesh, in dependent runs of `block`."""
    modulus, mean = exposure.failure.modulus, float(values.mean())
    real = errors.mesh.factor * (mean + errors.thinning * (values - mean)) + errors.mesh.shift
    counts = np.maximum(modulus * np.log(real.clip(1e-300)), NOTHING)
    count, size = float(pooled(counts, np.full(len(real), 1 / len(real)))), abs(real.mean()) or 1.0
    chances = estimate(probability(counts - min(counts.max() + 40, 0)), Quantity(), block=block)
    sampling = ((chances.interval[1] or 0.0) - chances.value) / (chances.value or 1.0)
    relative = {"library": errors.library.of(size, 0.0), "mesh": errors.mesh.error}
    found = {
        k: it if it is None else modulus * float(np.log1p(it / size)) for k, it in relative.items()
    }
    return Odds(count, {"sampling": sampling, **found}, exposure)
