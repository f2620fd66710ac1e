"""Fitting Weibull's law to tests of coupons, which may differ in size and may have run out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, gammaincinv, logsumexp, softmax

from fxto.micro.flaws.fit import MISFIT, TRIALS, Fit, Series, chance_of, even_shares, straying
from fxto.micro.flaws.laws import Weibull

FEWEST_FAILURES = 5
MODULI = (0.5, 200.0)  # the range that a fit may find

_DISAGREEMENT = 0.05  # sizes disagree if chance explains their strengths more rarely than this
_MOST_SERIES = 5  # sizes that are plotted apart
_BISECTIONS = 40


@dataclass(frozen=True)
class Coupons:
    """The logarithms of their stresses (…, n) and sizes (n,), and whether each has failed."""

    stress: np.ndarray
    size: np.ndarray
    failed: np.ndarray

    def modulus(self) -> np.ndarray:
        """(…, 1): that of greatest likelihood."""
        count = self.failed.sum(axis=-1, keepdims=True).clip(1)
        mean = np.sum(self.stress * self.failed, axis=-1, keepdims=True) / count
        modulus = np.full(mean.shape, np.sqrt(np.prod(MODULI)))
        for step in np.log(MODULI[1] / MODULI[0]) / 2.0 ** np.arange(2, _BISECTIONS):
            weighted = np.sum(self._shares(modulus) * self.stress, axis=-1, keepdims=True)
            modulus *= np.exp(step * np.sign(1 / modulus + mean - weighted))
        return modulus

    def exposure(self, modulus: np.ndarray) -> np.ndarray:
        """(…, 1): log Σ size · stress^modulus"""
        return logsumexp(self.size + modulus * self.stress, axis=-1, keepdims=True)

    def residuals(self) -> np.ndarray:
        """Count the flaws that the fitted law expects to have failed in each coupon."""
        return self._shares(self.modulus()) * self.failed.sum(axis=-1, keepdims=True)

    def log_likelihood(self, modulus: np.ndarray) -> np.ndarray:
        """(…, 1): with the best strength for each modulus, and but for a constant."""
        of_failed = (self.size + modulus * self.stress + np.log(modulus)) * self.failed
        return of_failed.sum(axis=-1, keepdims=True) - self.failed.sum() * self.exposure(modulus)

    def _shares(self, modulus: np.ndarray) -> np.ndarray:
        return softmax(self.size + modulus * self.stress, axis=-1)


def fit_coupons(
    stress: np.ndarray, failed: np.ndarray, sizes: np.ndarray, size: float, on_surface: bool
) -> Fit:
    """Give the law for pieces of one `size`."""
    unit, count = np.median(stress), int(failed.sum())
    coupons = Coupons(np.log(stress / unit), np.log(sizes / size), failed)

    def strength(modulus: np.ndarray, failures: np.ndarray | int) -> np.ndarray:
        return unit * np.exp((coupons.exposure(modulus) - np.log(failures)) / modulus)

    best = coupons.modulus()
    law = Weibull(best.item(), strength(best, count).item(), size, on_surface)
    first, second = even_shares()
    moduli = _likely_moduli(coupons, best.item(), first)
    draws = replace(law, modulus=moduli, strength=strength(moduli, gammaincinv(count, second)))
    table = {"stress": stress, "failed": 1 * failed, "area" if on_surface else "volume": sizes}
    faults = _of_sizes(coupons) or _of_shape(coupons)
    series = _series(stress, failed, sizes, size, "area" if on_surface else "volume")
    return Fit(law, draws, count, sizes.sum(), stress[failed].min(), series, faults, table)


def _likely_moduli(coupons: Coupons, best: float, shares: np.ndarray) -> np.ndarray:
    """Give quantiles of the modulus's posterior.

    The prior is the one that has no scale. With it, the intervals of a complete sample's modulus
    and quantiles cover the truth exactly as often as they say (Lawless).
    """
    logs = np.log(best) + np.linspace(-8, 6, 400) / np.sqrt(coupons.failed.sum())
    density = softmax(coupons.log_likelihood(np.exp(logs)[:, None])[:, 0] - logs)
    return np.exp(np.interp(shares, density.cumsum() - density / 2, logs))


def _of_sizes(coupons: Coupons) -> list[str]:
    """Test whether flaws grow in number as the size does, against any other power of it."""
    if not np.ptp(coupons.size) > 1e-6:
        return []

    def unlikeliness(power: float) -> float:
        scaled = replace(coupons, size=power * coupons.size)
        return -scaled.log_likelihood(scaled.modulus()).item()

    reach = 50 / np.ptp(coupons.size)
    best = minimize_scalar(unlikeliness, bounds=(1 - reach, 1 + reach))
    chance = chdtrc(1, 2 * max(unlikeliness(1.0) - best.fun, 0))
    if chance >= _DISAGREEMENT:
        return []
    return [
        f"the sizes disagree: the larger coupons are {'weaker' if best.x > 1 else 'stronger'} than "
        f"the smaller ones predict, as chance would have it in {_percent(chance)} of such tests"
    ]


def _of_shape(coupons: Coupons) -> list[str]:
    """Test the law against sets of coupons that are made up from it, and stopped alike."""
    modulus, failed = coupons.modulus(), coupons.failed
    expected = np.random.default_rng(0).exponential(size=(TRIALS, len(failed))) / failed.sum()
    strength = (np.log(expected) + coupons.exposure(modulus) - coupons.size) / modulus
    highest = coupons.stress[~failed].max(initial=-np.inf)
    stop = np.where(failed, np.where(coupons.stress <= highest, highest, np.inf), coupons.stress)
    made_up = replace(coupons, stress=np.minimum(strength, stop), failed=strength <= stop)
    real, others = (straying(it.residuals(), it.failed) for it in (coupons, made_up))
    if (chance := chance_of(float(real), others)) >= MISFIT:
        return []
    return [
        "the law does not fit: the strengths stray from one Weibull line as they would by chance "
        f"in {_percent(chance)} of such tests, so there may be two kinds of flaw"
    ]


def _percent(chance: float) -> str:
    return f"{chance:.1%}" if chance > 2 / TRIALS else f"under {2 / TRIALS:.1%}"


def _series(
    stress: np.ndarray, failed: np.ndarray, sizes: np.ndarray, size: float, kind: str
) -> list[Series]:
    """Give Nelson and Aalen's estimate, which allows for run-outs, for each size of coupon."""
    groups = {f"{kind} {it:.4g}": sizes == it for it in np.unique(sizes[failed])}
    series = []
    for label, own in (groups if len(groups) <= _MOST_SERIES else {"coupons": sizes > 0}).items():
        rows = np.flatnonzero(own)[np.lexsort([~failed[own], stress[own]])]
        steps = failed[rows] * size / sizes[rows][::-1].cumsum()[::-1]
        counts = steps.cumsum() - steps / 2
        series.append(Series(label, stress[rows][failed[rows]], counts[failed[rows]]))
    return series
