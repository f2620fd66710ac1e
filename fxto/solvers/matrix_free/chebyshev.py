"""Chebyshev's iteration as a smoother, and the eigenvalue that it needs."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from fxto.micro.layouts import independent
from fxto.runtime.lanes import ROW
from fxto.solvers.eigen import Map

_LANCZOS_STEPS = 8
_MARGIN = 1.15  # above the estimate of the largest eigenvalue, which is always too low


def chebyshev_steps(top: float, span: float, degree: int) -> Iterator[tuple[float, float]]:
    """Give each step's factors in: change ← kept · change + gain · relaxed residual.

    They damp the eigenvalues from `top` / `span` to `top`.
    """
    middle, half = top * (1 + 1 / span) / 2, top * (1 - 1 / span) / 2
    ratio = half / middle
    yield 0.0, 1 / middle
    for _ in range(degree - 1):
        ratio, before = 1 / (2 * middle / half - ratio), ratio
        yield ratio * before, 2 * ratio / half


def eigenvalue_bound(
    apply: Map, relax: Map, dot: Callable[[np.ndarray, np.ndarray], float], residual: np.ndarray
) -> float:
    """Bound the eigenvalues of `relax` after `apply`, by a few CG steps from a random residual."""
    direction, before, steps, ratios = np.zeros_like(residual), 1.0, [], []
    number = residual.dtype.type
    for _ in range(_LANCZOS_STEPS):
        z = relax(residual)
        rho = dot(residual, z)
        direction = z + number(rho / before) * direction
        product = apply(direction)
        if not (curvature := dot(direction, product)) > 0:
            break
        steps.append(rho / curvature)
        ratios.append(rho / before)
        residual, before = residual - number(steps[-1]) * product, rho
    if not steps:
        return _MARGIN
    alpha, beta = np.array(steps), np.array(ratios[1:])
    diagonal = 1 / alpha + np.append(0, beta / alpha[:-1])
    return _MARGIN * float(eigvalsh_tridiagonal(diagonal, np.sqrt(np.abs(beta)) / alpha[:-1])[-1])


def lattice_keys(places: np.ndarray) -> np.ndarray:
    """Give one number to each place on a lattice, rising with the last axis fastest."""
    return places.astype(np.int64) @ [1 << 40, 1 << 20, 1]


def random_start(keys: np.ndarray, dtype: type) -> np.ndarray:
    """Draw a table (rows, 4) for `eigenvalue_bound`, which is the same on any number of ranks."""
    start: np.ndarray = np.zeros((len(keys), ROW), dtype)
    start[:, :3] = independent((0,), 3 * keys[:, None] + np.arange(3)) - 0.5
    return start
