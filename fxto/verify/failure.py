"""What the final check says of a probability of failure: its interval, and the doubts."""

import numpy as np

from fxto.micro.flaws.laws import Pores
from fxto.responses.bands import CORNERS
from fxto.responses.doubt import Doubt
from fxto.responses.flaw_count import log_count_of, probability
from fxto.study.failure_odds import Odds
from fxto.study.real import Errors, Verified
from fxto.verify.origins import Origins

ENOUGH_COUPONS = 30
"""Failures; fewer cannot show whether the law has the right form."""

_FURTHEST = 1e3  # fewer vouch for no probability that is this much below one in their number
_AT_CORNER = 0.1  # of the failures: with more beside sharp corners, those govern
_IN_CORNER = 3.0  # the factor on the stress by which a limit must then be off to be decided
_NEAR_ENDURANCE = 1.1  # by which the highest stress may be underrated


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
            f"{fit.count} failed coupons are too few to support a probability of {limit:g}",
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
    gap = log_count_of(np.array(limit)) - odds.log_count
    room = gap**2 - odds.of_the_rest(confidence) ** 2
    if room <= 0:
        return "no number of measurements would settle it, as the other errors reach the limit too"
    times, wanted = odds.of_fit(confidence)[int(gap > 0)] ** 2 / room, []
    for it in odds.exposure.failure.flaws.populations:
        if it.fit and isinstance(it.law, Pores):
            wanted.append(f"a search of {_two_digits(times + 0.05):,g} times the volume")
        elif it.fit:
            tested = len(it.fit.table["stress"])
            wanted.append(f"about {int(np.ceil(_two_digits((times - 1) * tested))):,} more coupons")
    return f"{' and '.join(wanted)} would settle it, if the fit stays as it is"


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
