"""Chebyshev's iteration as a smoother, and the eigenvalue that it needs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from fxto.micro.layouts import independent
from fxto.runtime.lanes import ROW
from fxto.runtime.tables import ABREAST, by_solve, combine, zeros, zeros_like
from fxto.solvers.eigen import Map
from fxto.solvers.matrix_free.conjugate_gradients import Dot

_LANCZOS_STEPS = 8
_MARGIN = 1.15  # above the estimate of the largest eigenvalue, which is always too low


def chebyshev_steps(top: np.ndarray, span: float, degree: int) -> Iterator[tuple[Any, Any]]:
    """Give each step's factors in: change ← kept · change + gain · relaxed residual.

    They damp the eigenvalues from `top` / `span` to `top`, which may differ between solves.
    """
    middle, half = top * (1 + 1 / span) / 2, top * (1 - 1 / span) / 2
    ratio = half / middle
    yield 0.0, 1 / middle
    for _ in range(degree - 1):
        ratio, before = 1 / (2 * middle / half - ratio), ratio
        yield ratio * before, 2 * ratio / half


def eigenvalue_bound(apply: Map, relax: Map, dot: Dot, residual: np.ndarray) -> np.ndarray:
    """(solves,): bound the eigenvalues of `relax` after `apply`, by a few CG steps.

    They start from a random residual, which is used up.
    """
    direction, before, steps, ratios = zeros_like(residual), np.ones(1), [], []
    for _ in range(_LANCZOS_STEPS):
        z = relax(residual)
        rho = dot(residual, z)
        combine(direction, rho / before, z, 1.0)
        product = apply(direction)
        if not ((curvature := dot(direction, product)) > 0).all():
            break
        steps.append(rho / curvature)
        ratios.append(rho / before)
        combine(residual, 1.0, product, -steps[-1])
        before = rho
    if not steps:
        return np.full(1, _MARGIN)
    tops = []
    for alpha, beta in zip(np.transpose(steps), np.transpose(ratios)[:, 1:], strict=True):
        diagonal = 1 / alpha + np.append(0, beta / alpha[:-1])
        tops.append(eigvalsh_tridiagonal(diagonal, np.sqrt(np.abs(beta)) / alpha[:-1])[-1])
    return _MARGIN * np.array(tops)


def lattice_keys(places: np.ndarray) -> np.ndarray:
    """Give one number to each place on a lattice, rising with the last axis fastest."""
    return places.astype(np.int64) @ [1 << 40, 1 << 20, 1]


def random_start(keys: np.ndarray, is_wide: bool) -> np.ndarray:
    """Draw a table for `eigenvalue_bound`, which is the same on any number of ranks."""
    start = zeros((len(keys), *[ABREAST] * is_wide, ROW), np.float32)
    by_solve(start)[..., :3] = independent((0,), 3 * keys[:, None] + np.arange(3))[:, None] - 0.5
    return start
