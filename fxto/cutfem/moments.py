"""Exact quadrature weights of any degree, for simplices that a linear level set clips.

No quadrature is needed for that. Over a simplex T of dimension d, with corners v,

    ∫ x^α = |T| · d! α! / (|α| + d)! · (the coefficient of t^α in Π_v 1 / (1 − v·t))

and dividing a table of coefficients by 1 − v·t takes one pass over it.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numba import njit
from scipy.special import factorial

from fxto.cutfem.fitting import determinant
from fxto.cutfem.marching import clipping_cases
from fxto.cutfem.subsimplices import place_corners, signs_of
from fxto.mesh.distance import in_3d
from fxto.mesh.reference import Reference, reference

_LANES = 8  # fragments that are integrated side by side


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
    sums = np.zeros((rows, *[count] * cell.dim, *[1] * (3 - cell.dim)))
    corners = in_3d(2 * simplices.corners - 1)  # monomials are better conditioned on [−1, 1]
    arrays = simplices.level_set, simplices.size, simplices.row, np.eye(dim + 1, 3, -1)
    _add_coefficients(sums, corners, *arrays, *clipping_cases(dim, True))
    return sums.reshape(rows, count**cell.dim) @ _to_weights(cell.name, cell.degree, dim)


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


@njit(cache=True)
def _add_coefficients(
    sums: np.ndarray,
    places: np.ndarray,
    phi: np.ndarray,
    size: np.ndarray,
    row: np.ndarray,
    unit: np.ndarray,
    counts: np.ndarray,
    cases: np.ndarray,
) -> None:
    """Queue each solid fragment f of each simplex s, and add a full queue to its rows."""
    corners, along, waiting = np.zeros((4, 3)), np.zeros(4), 0
    queue, sizes = np.zeros((len(unit), 3, _LANES)), np.zeros(_LANES)
    rows = np.zeros(_LANES, np.int64)
    table = np.zeros((sums.shape[1] + 1, sums.shape[2] + 1, sums.shape[3] + 1, _LANES))
    for s in range(len(places)):
        signs = signs_of(phi[s])
        for f in range(counts[signs]):
            place_corners(unit, cases[signs, f], phi[s], corners, along)
            sizes[waiting], rows[waiting] = size[s] * determinant(corners, len(unit) - 1), row[s]
            place_corners(places[s], cases[signs, f], phi[s], corners, along)
            for c in range(len(unit)):
                for axis in range(3):
                    queue[c, axis, waiting] = corners[c, axis]
            waiting += 1
            if waiting == _LANES:
                _add_queue(sums, queue, sizes, rows, table, waiting)
                waiting = 0
    _add_queue(sums, queue, sizes, rows, table, waiting)


@njit(cache=True, fastmath=True)
def _add_queue(
    sums: np.ndarray,
    queue: np.ndarray,
    sizes: np.ndarray,
    rows: np.ndarray,
    table: np.ndarray,
    count: int,
) -> None:
    """The coefficient of x^i y^j z^k for fragment n is table[i + 1, j + 1, k + 1, n]."""
    table.fill(0.0)
    for n in range(_LANES):
        table[1, 1, 1, n] = sizes[n]
    for v in queue:
        for i in range(sums.shape[1]):
            for j in range(sums.shape[2]):
                for k in range(sums.shape[3]):
                    for n in range(_LANES):
                        table[i + 1, j + 1, k + 1, n] += (
                            v[0, n] * table[i, j + 1, k + 1, n]
                            + v[1, n] * table[i + 1, j, k + 1, n]
                            + v[2, n] * table[i + 1, j + 1, k, n]
                        )
    for n in range(count):
        row = sums[rows[n]]
        for i in range(row.shape[0]):
            for j in range(row.shape[1]):
                for k in range(row.shape[2]):
                    row[i, j, k] += table[i + 1, j + 1, k + 1, n]
