"""Exact quadrature weights of any degree, for simplices that a linear level set clips.

No quadrature is needed for that. Over a simplex T of dimension d, with corners v,

    ∫ x^α = |T| · d! α! / (|α| + d)! · (the coefficient of t^α in Π_v 1 / (1 − v·t))

and dividing a table of coefficients by 1 − v·t takes one pass over it.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic
from scipy.special import factorial

from fxto.cutfem.fitting import determinant
from fxto.cutfem.marching import clipping_cases
from fxto.mesh.reference import Reference, reference
from fxto.runtime.lanes import DOUBLES, buffers


@dataclass(frozen=True)
class Simplices:
    """Simplices of one dimension within reference cells. Each adds to one row of weights."""

    corners: np.ndarray  # (n, corners, dim): reference coordinates
    level_set: np.ndarray  # (n, corners)
    size: np.ndarray  # (n,): the signed measure, over the volume of the cell
    row: np.ndarray  # (n,)
    # φ at the corners is a mix (n, corners, k) of its values at these nodes (n, k) of the element.
    nodes: np.ndarray | None = None
    mix: np.ndarray | None = None

    def __getitem__(self, rows: np.ndarray) -> "Simplices":
        return replace(
            self, **{name: it[rows] for name, it in vars(self).items() if it is not None}
        )


def clipped_weights(cell: Reference, simplices: Simplices, rows: int) -> np.ndarray:
    """(rows, points): ∫ L_q where φ < 0, relative to the same over the whole cell."""
    dim, count = simplices.corners.shape[1] - 1, 2 * cell.degree + 1
    sums, tables = np.zeros((rows, count**cell.dim)), clipping_cases(dim, True)
    arrays = simplices.corners, simplices.level_set, simplices.size, simplices.row
    _add_coefficients((0,) * cell.dim, (0,) * count, sums, *arrays, *tables)
    return sums @ _to_weights(cell.name, cell.degree, dim)


@cache
def _to_weights(cell_type: str, degree: int, dim: int) -> np.ndarray:
    """The matrix from sums of coefficients, for simplices of dimension `dim`, to weights."""
    cell = reference(cell_type, degree)
    powers, count = cell.exponents, 2 * degree + 1
    to_moment = factorial(dim) * factorial(powers).prod(axis=1) / factorial(powers.sum(1) + dim)
    lagrange = np.linalg.inv(np.prod((2 * cell.points[:, None] - 1) ** powers, axis=2))
    matrix = np.zeros((count**cell.dim, len(cell.weights)))
    rows = powers @ count ** np.arange(cell.dim)[::-1]
    matrix[rows] = to_moment[:, None] * lagrange * cell.weights.sum() / cell.weights
    return matrix


@intrinsic
def _divide(context: Any, axes: Any, powers: Any, corner: Any, table: Any) -> Any:
    """Divide a table of coefficients by 1 − v·t, for one corner v of each lane's fragment."""
    shape = (len(powers),) * len(axes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, _, corner, table = buffers(context, builder, signature, arguments)
        v, new = [corner.lanes(DOUBLES * i, DOUBLES) for i in range(len(shape))], {}
        for n, power in enumerate(np.ndindex(shape)):
            new[power] = table.lanes(DOUBLES * n, DOUBLES)
            for i in np.flatnonzero(power):
                new[power] += v[i] * new[*power[:i], power[i] - 1, *power[i + 1 :]]
            table.set_lanes(DOUBLES * n, new[power])

    return types.void(axes, powers, corner, table), generate


@njit(cache=True, error_model="numpy")
def _add_coefficients(
    axes: tuple[int, ...],
    powers: tuple[int, ...],
    sums: np.ndarray,
    places: np.ndarray,
    phi: np.ndarray,
    size: np.ndarray,
    row: np.ndarray,
    counts: np.ndarray,
    cases: np.ndarray,
) -> None:
    """Queue each solid fragment f of each simplex s, until the lanes are full or its row ends.

    The compiler knows the lengths of `axes` and `powers`.
    """
    count, waiting = phi.shape[1], 0
    queue, unit = np.zeros((count, 3, DOUBLES)), np.zeros((4, 4))
    table, total = np.zeros((sums.shape[1], DOUBLES)), np.zeros((sums.shape[1], DOUBLES))
    for s in range(len(places)):
        signs = 0
        for c in range(count):
            signs |= (phi[s, c] < 0) << c
        for f in range(counts[signs]):
            for c in range(count):
                a, b = cases[signs, f, c, 0], cases[signs, f, c, 1]
                along = 0.0 if a == b else phi[s, a] / (phi[s, a] - phi[s, b])
                for i in range(len(axes)):
                    place = places[s, a, i] + along * (places[s, b, i] - places[s, a, i])
                    queue[c, i, waiting] = 2 * place - 1  # monomials are tamer on [−1, 1]
                for i in range(4):
                    unit[c, i] = (1 - along) * (a == i + 1) + along * (b == i + 1)
            table[0, waiting] = size[s] * determinant(unit, count - 1)
            waiting += 1
            if waiting == DOUBLES:
                _add_queue(axes, powers, queue, table, total)
                waiting = 0
        if s + 1 == len(places) or row[s + 1] != row[s]:
            _add_queue(axes, powers, queue, table, total)
            waiting = 0
            for n in range(len(total)):
                for lane in range(DOUBLES):
                    sums[row[s], n] += total[n, lane]
                    total[n, lane] = 0.0


@njit(cache=True)
def _add_queue(
    axes: tuple[int, ...],
    powers: tuple[int, ...],
    queue: np.ndarray,
    table: np.ndarray,
    total: np.ndarray,
) -> None:
    """Turn the fragments' sizes, in the first row of `table`, into coefficients, and clear it."""
    for c in range(len(queue)):
        _divide(axes, powers, queue[c], table)  # type: ignore[call-arg]
    for n in range(len(table)):
        for lane in range(DOUBLES):
            total[n, lane] += table[n, lane]
            table[n, lane] = 0.0
