"""The exact derivatives, by the level set, of quadrature weights that are fitted to cut cells.

The points stay where they are. With L_q their Lagrange polynomials, and N_i linear on a simplex,

    w_q = ∫_solid L_q        ∂w_q/∂φ_i = −∫_Γ L_q N_i / |∇φ|

both on the reference cell. Monomials are integrated first and then combined into the L_q.
"""

import itertools
import operator
from functools import cache
from typing import Any

import basix
import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.mesh.distance import in_3d
from fxto.mesh.reference import SIMPLEX, Reference
from fxto.runtime.lanes import DOUBLES, Buffer, buffers


def interface_geometry(
    cell: Reference, ends: np.ndarray, parents: np.ndarray, row: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """(fragments, dim + 1): how far along its edge each corner lies, and then −area / |∇φ|."""
    return _interface_geometry(in_3d(cell.vertices), ends, parents, row, values)


def pull_back(
    cell: Reference,
    ends: np.ndarray,
    geometry: np.ndarray,
    row: np.ndarray,
    sensitivity: np.ndarray,
) -> np.ndarray:
    """∂J/∂φ (rows, vertices), from ∂J/∂w (rows, points). A fragment of the row −1 adds nothing."""
    rule = rule_in_lanes(cell.dim - 1, int(cell.exponents.sum(axis=1).max()) + 1)
    polynomials = sensitivity @ to_weights(cell).T
    return _pull_back((0,) * cell.dim, in_3d(cell.vertices), ends, geometry, row, polynomials, rule)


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


@cache
def rule_in_lanes(dim: int, degree: int) -> np.ndarray:
    """(groups, dim + 2, 8): the weights, then the barycentric coordinates, of eight points each."""
    points, weights = simplex_rule(dim, degree)
    table = np.pad(np.vstack([weights, points]), ((0, 0), (0, -len(weights) % DOUBLES)))
    return table.reshape(dim + 2, -1, DOUBLES).swapaxes(0, 1).copy()


def places_in_lanes(rule: Buffer, corners: Buffer, count: int, dim: int) -> list[Any]:
    """The coordinates of eight points of a rule, on a fragment with `count` corners."""
    shares = [rule.lanes(DOUBLES * (1 + c), DOUBLES) for c in range(count)]
    return [
        sum(s * corners.spread(3 * c + i, DOUBLES) for c, s in enumerate(shares))
        for i in range(dim)
    ]


@intrinsic
def _add_at_corners(
    context: Any, axes: Any, rule: Any, g: Any, corners: Any, polynomials: Any, row: Any, sums: Any
) -> Any:
    """Add weight · polynomial · each corner's shape function, over the points of group g."""
    dim = len(axes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, rule, g, corners, polynomials, row, sums = buffers(
            context, builder, signature, arguments
        )
        rule, own = rule.after(g, (dim + 1) * DOUBLES), polynomials.after(row, 3**dim)
        terms = [own.spread(m, DOUBLES) for m in range(3**dim)]
        for x in places_in_lanes(rule, corners, dim, dim):  # Horner's rule, axis by axis
            terms = [a + x * (b + x * c) for a, b, c in itertools.batched(terms, 3)]
        weighted = terms[0] * rule.lanes(0, DOUBLES)
        for c in range(dim):
            sums.add_to(c, (weighted * rule.lanes(DOUBLES * (1 + c), DOUBLES)).fold(operator.add))

    return types.void(axes, rule, g, corners, polynomials, row, sums), generate


# In the kernels below, the dimension is the length of `axes`, which the compiler knows.


@njit(cache=True, inline="always")
def _corner(
    vertices: np.ndarray, a: int, b: int, along: float, corners: np.ndarray, c: int
) -> None:
    for i in range(3):
        corners[c, i] = vertices[a, i] + along * (vertices[b, i] - vertices[a, i])


@njit(cache=True, error_model="numpy")
def _interface_geometry(
    vertices: np.ndarray, ends: np.ndarray, parents: np.ndarray, row: np.ndarray, values: np.ndarray
) -> np.ndarray:
    dim = ends.shape[1]
    geometry, corners = np.empty((len(ends), dim + 1)), np.zeros((4, 3))
    for f in range(len(ends)):
        r = row[f]
        for c in range(dim):
            a, b = ends[f, c, 0], ends[f, c, 1]
            geometry[f, c] = values[r, a] / (values[r, a] - values[r, b])
            _corner(vertices, a, b, geometry[f, c], corners, c)
        # The cone from the fragment to a vertex has height |φ| / |∇φ| there, which gives
        # area / |∇φ| without a gradient. The vertex farthest from Γ is the most accurate.
        tip = parents[f, 0]
        for i in range(dim + 1):
            tip = parents[f, i] if abs(values[r, parents[f, i]]) > abs(values[r, tip]) else tip
        _corner(vertices, tip, tip, 0.0, corners, dim)
        geometry[f, dim] = -determinant(corners, dim) / abs(values[r, tip])
    return geometry


@njit(cache=True)
def _pull_back(
    axes: tuple[int, ...],
    vertices: np.ndarray,
    ends: np.ndarray,
    geometry: np.ndarray,
    row: np.ndarray,
    polynomials: np.ndarray,
    rule: np.ndarray,
) -> np.ndarray:
    dim = len(axes)
    slopes, corners, sums = (
        np.zeros((len(polynomials), len(vertices))),
        np.zeros((4, 3)),
        np.zeros(3),
    )
    for f in range(len(ends)):
        r = np.int64(row[f])
        if r < 0:
            continue
        for c in range(dim):
            _corner(vertices, ends[f, c, 0], ends[f, c, 1], geometry[f, c], corners, c)
            sums[c] = 0
        for g in range(len(rule)):
            _add_at_corners(axes, rule, g, corners, polynomials, r, sums)  # type: ignore[call-arg]
        for c in range(dim):  # N_i is 1 − t and t at the two ends of corner c's edge
            slopes[r, ends[f, c, 0]] += (1 - geometry[f, c]) * geometry[f, dim] * sums[c]
            slopes[r, ends[f, c, 1]] += geometry[f, c] * geometry[f, dim] * sums[c]
    return slopes
