"""Fitting the law of the largest pore to all the pores that were found in a volume.

The largest has a Gumbel law if the sizes above some threshold are exponential. Small pores often
follow another law, or are partly missed, so the threshold is raised until the rest agree.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv

from fxto.micro.flaws.fit import MISFIT, TRIALS, Fit, Series, chance_of, even_shares, straying
from fxto.micro.flaws.laws import Pores

FEWEST_PORES = 10  # above the threshold

_MOST_PORES = 2000
_AGREEMENT = 0.1  # a tail that chance explains more rarely is shortened
_SHORTER = 0.7


def fit_pores(sizes: np.ndarray, counts: np.ndarray, law: Pores) -> Fit:
    """Give a `law` its location and scale. Each √area stands for a `count` of pores."""
    order = np.argsort(-sizes, kind="stable")[: _MOST_PORES + 1]
    sizes, counts, tail = sizes[order], counts[order], len(order) - 1
    while (chance := _chance(sizes[: tail + 1])) < _AGREEMENT and tail > FEWEST_PORES:
        tail = max(int(_SHORTER * tail), FEWEST_PORES)
    threshold, number = sizes[tail], counts[:tail].sum()
    scale = np.average(sizes[:tail] - threshold, weights=counts[:tail])

    first, second = even_shares()
    scales = scale * tail / gammaincinv(tail, first)
    numbers = number / tail * gammaincinv(tail + 0.5, second)
    faults = [
        f"the law does not fit: even the {tail} largest pores are not exponential in size, so "
        "there may be two kinds of pore"
    ]
    larger = counts.cumsum() - counts / 2
    series = [Series("pores", sizes[:tail], larger[:tail])]
    series += [Series("smaller ones, left out", sizes[tail + 1 :], larger[tail + 1 :])] * (
        len(sizes) > tail + 1
    )
    return Fit(
        law=replace(law, location=threshold + scale * np.log(number), scale=scale),
        draws=replace(law, location=threshold + scales * np.log(numbers), scale=scales),
        count=tail,
        searched=law.size,
        extreme=sizes[0],
        series=series,
        faults=faults * (chance < MISFIT),
        table={"sqrt_area": sizes, "count": counts},
    )


def _chance(falling: np.ndarray) -> float:
    """Give the chance that exponential sizes stray as far, as a whole or in their largest."""
    count = len(falling) - 1
    excess = np.vstack(
        [falling[:-1] - falling[-1], np.random.default_rng(0).exponential(size=(TRIALS, count))]
    )
    if not excess[0].any():
        return 0.0
    residuals = excess / excess.mean(axis=1, keepdims=True)
    measures = straying(residuals, np.ones(residuals.shape, dtype=bool)), residuals.max(axis=1)
    return len(measures) * min(chance_of(it[0], it[1:]) for it in measures)
