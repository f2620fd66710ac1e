"""A probability of failure by its populations and cycles, and under other sizes of the loads."""

from typing import Any

import numpy as np

from fxto.micro.flaws.laws import Pores
from fxto.micro.flaws.population import Population
from fxto.responses.flaw_count import NOTHING, log_sum, probability
from fxto.study.failure_odds import Odds
from fxto.verify.origins import Origins

_CURVE = np.geomspace(1e-12, 20, 45)  # the values of H at which the loads' factor is given


def breakdown(odds: Odds, origins: Origins) -> dict[str, Any]:
    """Give the shares of the populations and cycles, and the curve over the loads' size."""
    exposure, failure = odds.exposure, odds.exposure.failure
    stress = odds.factor * np.concatenate([it.stress for it in exposure.spectra])
    pairs = zip(exposure.weights, exposure.spectra, strict=True)
    measure = np.concatenate([weight * it.measure for weight, it in pairs], axis=2)
    logs = log_sum(failure.flaws.of_all(stress)[:, :, None, :, None], measure[..., None], 4)
    shares = np.exp(logs - logs.max()) * (logs > NOTHING)  # (populations, 2, cycles, levels)
    shares /= shares.sum() or 1.0
    factors = [exposure.factor_for(np.log(it)) for it in _CURVE] if shares.any() else []
    by_cycle = shares.sum(axis=(0, 1, 3)).tolist()
    return {
        "copies": failure.flaws.copies,
        "at": origins.place,
        "flaws": [
            _of_population(it, stress, own.sum(axis=1))
            for it, own in zip(failure.flaws.populations, shares, strict=True)
        ],
        "cycles": [
            {"name": it.name, "share": share, "steady": it.is_steady}
            for it, share in zip(failure.cycles, by_cycle, strict=True)
        ],
        "beside_bands": origins.beside,
        "load_factors": [it / odds.factor for it in factors],
        "probabilities": probability(np.log(_CURVE))[: len(factors)].tolist(),
    }


def _of_population(
    population: Population, stress: np.ndarray, shares: np.ndarray
) -> dict[str, Any]:
    """`shares` (2, levels) are of all failures, in the volume and on the surface."""
    law, fit, order = population.law, population.fit, np.argsort(stress)
    totals = shares.sum(axis=0)[order].cumsum()
    typical = stress[order][[np.searchsorted(totals, totals[-1] / 2)]]
    on_surface = bool(shares[1].sum() > shares[0].sum())
    found: dict[str, Any] = {
        "key": population.key,
        "model": "pores" if isinstance(law, Pores) else "weibull",
        "share": float(shares.sum()),
        "surface_share": float(shares[1].sum()),
        "parameters": {name: float(it) for name, it in law.parameters.items()},
        "area" if getattr(law, "on_surface", False) else "volume": float(law.size),
        "stress": typical.item() if shares.any() else None,
        "fit": None,
    }
    if isinstance(law, Pores):
        size = law.critical_size(typical, on_surface).item()
        found["critical_size"] = size if shares.any() else None
    if fit:
        rarity = -np.log(fit.searched) - law.log_densities(typical).max()
        if isinstance(law, Pores):
            rarity = (size - law.parameters["location"]) / law.parameters["scale"]
        found["fit"] = {
            "count": fit.count,
            "intervals": {
                name: np.quantile(it, [0.025, 0.975]).tolist()
                for name, it in fit.draws.parameters.items()
            },
            "extreme": float(fit.extreme),
            "extrapolation": float(np.exp(min(rarity, 700))) if shares.any() else None,
            "faults": fit.faults,
        }
    return found
