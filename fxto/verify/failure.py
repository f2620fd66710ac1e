"""What the final check says of a probability of failure: its interval, doubts and origins."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fxto.micro.flaws.laws import Pores
from fxto.micro.flaws.population import Population
from fxto.responses.adjoint import Analysis
from fxto.responses.bands import CORNERS
from fxto.responses.doubt import Doubt
from fxto.responses.equilibria import Equilibrium
from fxto.responses.failure import Failure
from fxto.responses.flaw_count import NOTHING, log_sum, probability
from fxto.study.failure_odds import Exposure, Odds
from fxto.study.real import Errors, Verified
from fxto.study.study import Study

ENOUGH_COUPONS = 30
"""Failures; fewer cannot show whether the law has the right form."""

_FURTHEST = 1e3  # fewer vouch for no probability that is this much below one in their number
_AT_CORNER = 0.1  # of the failures: with more beside sharp corners, those govern
_IN_CORNER = 3.0  # the factor on the stress by which a limit must then be off to be decided
_NEAR_ENDURANCE = 1.1  # by which the highest stress may be underrated
_CURVE = np.geomspace(1e-12, 20, 45)  # the values of H at which the loads' factor is given


@dataclass(frozen=True)
class Origins:
    """Where failures start, with the mean material."""

    exposure: Exposure
    shares: np.ndarray  # (local nodes,): of all failures, in a cell beside each
    place: list[float] | None  # of the likeliest start
    beside: dict[str, float]  # by band: the share within a cell of its edge


def origins_of(study: Study, analysis: Analysis, mean: list[Equilibrium]) -> dict[str, Origins]:
    """Find those of each response that is a probability of failure. Collective."""
    return {name: _origins(it, analysis, mean) for name, it in study.failures.items()}


def _origins(failure: Failure, analysis: Analysis, mean: list[Equilibrium]) -> Origins:
    fields, weights = failure.driving_stresses(analysis, mean)
    solid, subdomain = fields[0].solid, analysis.system.model.subdomain
    simplices, places = solid.tessellation.simplices, solid.tessellation.places
    total = log_sum(np.array([failure.flaws.log_count(it.spectrum) for it in fields]), weights)
    at_corners = np.zeros(len(places))
    for field, weight in zip(fields, weights, strict=True):
        densities = log_sum(failure.flaws.of_all(field.spectrum.stress), np.ones(1), 0) - total
        means, _ = field.binning.derivatives(
            solid.measures, weight * np.exp(densities.clip(max=300))
        )
        for corners, density, measure in zip(simplices, means, solid.measures, strict=True):
            each = (density * measure / corners.shape[1]).repeat(corners.shape[1])
            at_corners += np.bincount(corners.ravel(), each, len(places))
    cell, count = solid.tessellation.cell, len(subdomain.points)
    by_cell, vertices = (
        np.bincount(cell, at_corners, len(subdomain.cells)),
        subdomain.cells.shape[1],
    )
    at_nodes = np.bincount(subdomain.cells.ravel(), by_cell.repeat(vertices), count) / vertices
    at_corners *= subdomain.owns[cell]

    own = np.flatnonzero(cell == np.argmax(by_cell * subdomain.owns))
    best = (
        at_corners[own].sum(),
        np.average(places[own], 0, at_corners[own] + 1e-300).tolist() if len(own) else [],
    )
    likeliest = max(subdomain.comm.allgather(best))
    beside: dict[str, float] = {}
    for band in solid.bands:
        near = band.clearance(places, 2 * solid.reach) < solid.reach
        beside[band.key] = max(
            beside.get(band.key, 0), subdomain.comm.allreduce(float(at_corners @ near))
        )
    exposure = Exposure(failure, [it.spectrum for it in fields], weights)
    shares = subdomain.halo.extend(at_nodes[: subdomain.owned_nodes])
    return Origins(exposure, shares, likeliest[1] if likeliest[0] else None, beside)


def verified_probability(
    odds: Odds, errors: Errors, origins: Origins, confidence: float
) -> Verified:
    """Each of its errors is what that one alone would add to the probability."""
    value, (low, high) = _chance(odds.log_count), map(_chance, odds.ends(confidence))
    parts = odds.errors | {"fit": float(odds.of_fit(0.95)[1])}
    added = {k: it and _chance(odds.log_count + it) - value for k, it in parts.items()}
    doubts = [*errors.doubts, *errors.library.doubts]
    doubts += [_of_probability(it, odds) for it in errors.mesh.doubts]
    if origins.beside.get(CORNERS, 0) > _AT_CORNER:
        cause = f"{origins.beside[CORNERS]:.0%} of the failures start beside a sharp inner corner"
        mend = "round that corner, or keep the part away from it with design.keep_void"
        doubts.append(_of_probability(Doubt(cause, "mesh.file", mend, 1, _IN_CORNER), odds))
    peaks = [odds.factor * it.highest for it in odds.exposure.spectra]
    for population in odds.exposure.failure.flaws.populations:
        limit, key = population.law.certain_failure, population.key
        if min(peaks) > limit:
            value = high = 1.0
            low = 1.0 if min(peaks) > _NEAR_ENDURANCE * limit else low
        elif _NEAR_ENDURANCE * max(peaks) > limit:
            cause = f"the stress range may reach {2 * limit:g}, where even flawless material fails"
            key = f"{key.rsplit('.', 1)[0] if population.fit else key}.endurance_range"
            doubts.append(Doubt(cause, key, "add a limit on the peak_stress", side=1))
        for fault in population.fit.faults if population.fit else ():
            mend = "look at the probability plot, and fit each kind or size in a table of its own"
            doubts.append(Doubt(fault, population.key, mend))
    return Verified(value, (low, high), added, tuple(dict.fromkeys(doubts)))


def doubts_of_few_coupons(odds: Odds, limit: float) -> list[Doubt]:
    """Doubt a law that a handful of coupons would have to carry far beyond what they show."""
    return [
        Doubt(
            f"{fit.count} failed coupons cannot vouch for a probability of {limit:g}",
            it.key,
            f"test at least {ENOUGH_COUPONS - fit.count} more",
            side=1,
        )
        for it in odds.exposure.failure.flaws.populations
        if (fit := it.fit)
        and not isinstance(it.law, Pores)
        and fit.count < ENOUGH_COUPONS
        and limit * fit.count * _FURTHEST < 1
    ]


def more_data(odds: Odds, limit: float, confidence: float) -> str:
    """Say how many measurements would take the limit out of the interval, if the fit stayed."""
    gap = np.log(-np.log1p(-limit)) - odds.log_count
    room = gap**2 - odds.of_the_rest(confidence) ** 2
    if room <= 0:
        return "no number of measurements would settle it, as the other errors reach the limit too"
    times, wanted = odds.of_fit(confidence)[int(gap > 0)] ** 2 / room, []
    for it in odds.exposure.failure.flaws.populations:
        if it.fit and isinstance(it.law, Pores):
            wanted.append(f"a search of {_two_digits(times * it.fit.searched):,g} in volume")
        elif it.fit:
            tested = len(it.fit.table["stress"])
            wanted.append(f"about {int(np.ceil(_two_digits((times - 1) * tested))):,} more coupons")
    return f"{' and '.join(wanted)} would settle it, if the fit stays as it is"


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


def _of_probability(doubt: Doubt, odds: Odds) -> Doubt:
    """Turn a doubt's factor on the stress into one on the probability."""
    power = odds.exposure.failure.modulus * np.log(doubt.factor)
    return Doubt(
        doubt.cause, doubt.key, doubt.mend, doubt.side, np.exp(power) if power < 700 else np.inf
    )


def _chance(log_count: float) -> float:
    return float(probability(np.array(log_count)))


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
