"""What a fit of a law gives, and the statistics that all fits share."""

from dataclasses import dataclass

import numpy as np

from fxto.micro.flaws.laws import Law

DRAWS = 1000  # of a law's parameters, which stand for its uncertainty
TRIALS = 400  # made-up sets of data, against which a misfit is judged
MISFIT = 0.01  # a law does not fit if so few of those stray as far as the real data


@dataclass(frozen=True)
class Series:
    """Points of a probability plot: how many flaws are worse, in the law's size, than each."""

    label: str
    values: np.ndarray  # stresses or sizes
    counts: np.ndarray


@dataclass(frozen=True)
class Fit:
    """A law as measurements determine it."""

    law: Law  # of greatest likelihood
    draws: Law  # with parameters (DRAWS, 1), from their posterior
    count: int  # of the failures or pores that it rests on
    searched: float  # the volume or area of all that was tested or scanned
    extreme: float  # the lowest failure stress, or the largest pore
    series: list[Series]
    faults: list[str]  # how the data contradict the law
    table: dict[str, np.ndarray]  # the data, by column, in the problem's units


def even_shares() -> tuple[np.ndarray, np.ndarray]:
    """Give two arrays (DRAWS, 1) that together cover the unit square evenly."""
    steps = np.arange(DRAWS)[:, None] + 0.5
    return steps / DRAWS, steps * (np.sqrt(5) - 1) / 2 % 1


def straying(residuals: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Measure how far rows of residuals (…, n) are from unit exponential ones.

    Those that are not `observed` are only lower bounds. The measure compares the failures so far
    with the number that is expected, and like Anderson and Darling's it weighs both tails.
    """
    order, count = np.argsort(residuals, axis=-1), residuals.shape[-1]
    residuals, observed = (np.take_along_axis(it, order, -1) for it in (residuals, observed))
    expected = residuals.cumsum(axis=-1) + residuals * np.arange(count)[::-1]
    total = observed.sum(axis=-1, keepdims=True)
    share = ((observed.cumsum(axis=-1) - 0.5) / np.maximum(total, 1)).clip(1e-9, 1 - 1e-9)
    terms = (expected / np.maximum(total, 1) - share) ** 2 / (share * (1 - share))
    return np.sum(terms * observed, axis=-1)


def chance_of(found: float, made_up: np.ndarray) -> float:
    """Give the share of made-up data that stray at least as far."""
    return float((1 + np.sum(made_up >= found)) / (1 + len(made_up)))
