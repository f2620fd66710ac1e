"""Quadrature weights fitted to cut cells, and their exact derivatives by the level set.

The points stay where they are. With L_q their Lagrange polynomials, and N_i linear on a simplex,

    w_q = ∫_solid L_q        ∂w_q/∂φ_i = −∫_Γ L_q N_i / |∇φ|

both on the reference cell. Monomials are integrated first and then combined into the L_q.
"""

from functools import cache

import basix
import numpy as np
from numba import njit

from fxto.mesh.distance import in_3d
from fxto.mesh.reference import SIMPLEX, Reference


def fit_weights(
    cell: Reference, ends: np.ndarray, row: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """(rows, points), from solid fragments, the row of each, and φ (rows, vertices)."""
    rule = simplex_rule(cell.dim, int(cell.exponents.sum(axis=1).max()))
    moments = _solid_moments(in_3d(cell.vertices), ends, row, values, *rule)
    return moments @ to_weights(cell)


def pull_back(
    cell: Reference, ends: np.ndarray, parents: np.ndarray, row: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """∂w/∂φ (rows, vertices, points), from interface fragments and the simplices around them."""
    rule = simplex_rule(cell.dim - 1, int(cell.exponents.sum(axis=1).max()) + 1)
    moments = _interface_moments(in_3d(cell.vertices), ends, parents, row, values, *rule)
    flat = moments.reshape(-1, moments.shape[2]) @ to_weights(cell)
    return flat.reshape(*values.shape, len(cell.weights))


def to_weights(cell: Reference) -> np.ndarray:
    """From the moments of x^i y^j z^k, held at i + 3j + 9k, to relative weights."""
    matrix = np.zeros((3**cell.dim, len(cell.weights)))
    matrix[cell.exponents @ 3 ** np.arange(cell.dim)] = cell.lagrange / cell.weights
    return matrix


@cache
def simplex_rule(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points (dim + 1, n) and weights on a simplex."""
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    points, weights = basix.make_quadrature(getattr(basix.CellType, SIMPLEX[dim]), degree)
    return np.ascontiguousarray(np.vstack([1 - points.sum(axis=1), points.T])), np.array(weights)


@njit(cache=True, inline="always")
def place_corners(
    vertices: np.ndarray, ends: np.ndarray, phi: np.ndarray, corners: np.ndarray, along: np.ndarray
) -> None:
    """Fill in the reference coordinates of a fragment's corners, and how far along their edges."""
    for c in range(len(ends)):
        a, b = ends[c, 0], ends[c, 1]
        along[c] = 0.0 if a == b else phi[a] / (phi[a] - phi[b])
        for i in range(3):
            corners[c, i] = vertices[a, i] + along[c] * (vertices[b, i] - vertices[a, i])


@njit(cache=True, inline="always")
def determinant(x: np.ndarray, dim: int) -> float:
    """dim! times the volume of the simplex with corners x[0], …, x[dim]."""
    a0, a1, a2 = x[1, 0] - x[0, 0], x[1, 1] - x[0, 1], x[1, 2] - x[0, 2]
    if dim == 1:
        return abs(a0)
    b0, b1, b2 = x[2, 0] - x[0, 0], x[2, 1] - x[0, 1], x[2, 2] - x[0, 2]
    if dim == 2:
        return abs(a0 * b1 - a1 * b0)
    c0, c1, c2 = x[3, 0] - x[0, 0], x[3, 1] - x[0, 1], x[3, 2] - x[0, 2]
    return abs(a0 * (b1 * c2 - b2 * c1) - a1 * (b0 * c2 - b2 * c0) + a2 * (b0 * c1 - b1 * c0))


@njit(cache=True, fastmath=True, inline="always")
def add_monomials(
    corners: np.ndarray, bary: np.ndarray, g: int, weight: float, total: np.ndarray
) -> None:
    """Add weight · x^i y^j z^k, at Gauss point g of a fragment, to total[i + 3j + 9k]."""
    x = y = z = 0.0
    for c in range(len(bary)):
        x += bary[c, g] * corners[c, 0]
        y += bary[c, g] * corners[c, 1]
        z += bary[c, g] * corners[c, 2]
    for k in range(3):
        for j in range(3):
            at = 9 * k + 3 * j
            if at >= len(total):
                return
            factor = weight * (1.0, y, y * y)[j] * (1.0, z, z * z)[k]
            total[at] += factor
            total[at + 1] += factor * x
            total[at + 2] += factor * x * x


@njit(cache=True, fastmath=True)
def _solid_moments(
    vertices: np.ndarray,
    ends: np.ndarray,
    row: np.ndarray,
    values: np.ndarray,
    bary: np.ndarray,
    gauss: np.ndarray,
) -> np.ndarray:
    dim = ends.shape[1] - 1
    moments = np.zeros((len(values), 3**dim))
    corners, along = np.zeros((4, 3)), np.zeros(4)
    for f in range(len(ends)):
        place_corners(vertices, ends[f], values[row[f]], corners, along)
        size, total = determinant(corners, dim), moments[row[f]]
        for g in range(len(gauss)):
            add_monomials(corners, bary, g, size * gauss[g], total)
    return moments


@njit(cache=True, fastmath=True)
def _interface_moments(
    vertices: np.ndarray,
    ends: np.ndarray,
    parents: np.ndarray,
    row: np.ndarray,
    values: np.ndarray,
    bary: np.ndarray,
    gauss: np.ndarray,
) -> np.ndarray:
    dim = ends.shape[1]
    moments = np.zeros((len(values), len(vertices), 3**dim))
    corners, along, total = np.zeros((4, 3)), np.zeros(4), np.zeros(3**dim)
    for f in range(len(ends)):
        phi = values[row[f]]
        place_corners(vertices, ends[f], phi, corners, along)
        # The cone from the fragment to a vertex has height |φ| / |∇φ| there, which gives
        # area / |∇φ| without a gradient. The vertex farthest from Γ is the most accurate.
        tip = parents[f, 0]
        for v in parents[f]:
            tip = v if abs(phi[v]) > abs(phi[tip]) else tip
        for i in range(3):
            corners[dim, i] = vertices[tip, i]
        size = -determinant(corners, dim) / abs(phi[tip])
        for c in range(dim):  # N_i is 1 − t and t at the two ends of corner c's edge
            total[:] = 0.0
            for g in range(len(gauss)):
                add_monomials(corners, bary, g, size * gauss[g] * bary[c, g], total)
            for m in range(len(total)):
                moments[row[f], ends[f, c, 0], m] += (1 - along[c]) * total[m]
                moments[row[f], ends[f, c, 1], m] += along[c] * total[m]
    return moments
