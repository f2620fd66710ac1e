"""Conjugate gradients on a table, for one load or for four abreast."""

from collections.abc import Callable

import numpy as np

from fxto.runtime.tables import combine, converted, zeros_like
from fxto.solvers.eigen import Map

_MAX_STEPS = 1000
_DELAY = 3  # steps, whose gain in energy stands for the error that was left before them
_ROUGHEST = 0.05  # in the energy norm; what is left after the delay is about half of it

Dot = Callable[[np.ndarray, np.ndarray], np.ndarray]


def conjugate_gradients(
    apply: Map,
    precondition: Map,
    dot: Dot,
    load: np.ndarray,
    guess: np.ndarray | None,
    tolerance: float,
    forcing: float = 0.0,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Give the solutions, a mask of those that failed, and the steps. The `guess` is used up.

    Each solve stops by itself, once its last steps have gained too little energy. With `forcing`,
    it is also enough that the guess's error has fallen to that share, if that is not too rough.
    """
    size = np.sqrt(dot(load, load))
    x, direction, residual = (zeros_like(load) for _ in range(3))
    combine(residual, 0.0, load, _ratio(1.0, size))
    failed, going, energy, before = ~np.isfinite(size), size > 0, 0 * size, 1 + 0 * size
    if guess is not None:  # its best multiple, which is never worse than zero
        product, work = apply(guess), dot(residual, guess)
        factor = _ratio(work, dot(guess, product))
        combine(x := guess, factor, direction, 0.0)
        combine(residual, 1.0, product, -factor)
        energy = factor * work
        del product
    gains: list[np.ndarray] = []
    while going.any() and len(gains) < _MAX_STEPS:
        z = converted(precondition(residual), float)
        rho = dot(residual, z)
        going &= rho != 0
        combine(direction, going * _ratio(rho, before), z, going)
        del z
        product = apply(direction)
        curvature = dot(direction, product)
        failed |= going & ~((rho > 0) & (curvature > 0))
        going &= ~failed
        step = np.where(going, _ratio(rho, curvature), 0.0)
        combine(x, 1.0, direction, step)
        combine(residual, 1.0, product, -step)
        del product
        gains.append(step * rho)
        energy, before = energy + gains[-1], rho
        if len(gains) >= _DELAY:
            enough = np.minimum(forcing**2 * sum(gains), _ROUGHEST**2 * energy)
            going &= sum(gains[-_DELAY:]) > np.maximum(tolerance**2 * energy, enough)
    # After a guess, only the best multiple has its work right to the square of the error.
    work = _ratio(dot(load, x), size)
    combine(x, size * _ratio(work, work - dot(residual, x)), x, 0.0)
    return x, failed | going | ((size > 0) & ~(work > 0)), len(gains)


def _ratio(above: np.ndarray | float, below: np.ndarray | float) -> np.ndarray:
    """Zero where `below` is not positive."""
    return above / np.where(np.greater(below, 0), below, np.inf)
