"""Exact quadrature weights of any degree, for simplices that a linear level set clips.

No quadrature is needed for that. Over a simplex T of dimension d, with corners v,

    ∫ x^α = |T| · d! α! / (|α| + d)! · (the coefficient of t^α in Π_v 1 / (1 − v·t))

and dividing a table of coefficients by 1 − v·t takes one pass over it. The solid part of a simplex
is always a prism, if some corners may coincide. So eight simplices are clipped at once, without a
branch.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic
from scipy.special import factorial

from fxto.mesh.reference import Reference, reference
from fxto.runtime.lanes import DOUBLES, Lanes, buffers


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
    sums, lengths = np.zeros((rows, count**cell.dim)), ((0,) * it for it in (cell.dim, count, dim))
    arrays = simplices.corners, simplices.level_set, simplices.size, simplices.row.astype(np.int64)
    _add_coefficients(*lengths, sums, *map(np.ascontiguousarray, arrays))
    return sums @ _to_weights(cell.name, cell.degree, dim)


@cache
def _to_weights(cell_type: str, degree: int, dim: int) -> np.ndarray:
    """The matrix from sums of coefficients, for simplices of dimension `dim`, to weights."""
    cell = reference(cell_type, degree)
    powers, count = cell.exponents, 2 * degree + 1
    to_moment = factorial(dim) * factorial(powers).prod(axis=1) / factorial(powers.sum(1) + dim)
    matrix = np.zeros((count**cell.dim, len(cell.weights)))
    rows = powers @ count ** np.arange(cell.dim)[::-1]
    matrix[rows] = to_moment[:, None] * cell.centred * cell.weights.sum() / cell.weights
    return matrix


def _prism(dim: int, solid: int) -> list[list[tuple[int, int]]]:
    """Give the two bases of the solid part of a simplex whose first vertices are `solid`.

    Their corners are as in `Fragments`.
    """
    grid = [[(a, b) for b in [a, *range(solid, dim + 1)]] for a in range(solid)]
    if 1 < solid <= dim:
        return grid if solid == 2 else [list(base) for base in zip(*grid, strict=True)]
    *base, tip = itertools.chain(*grid)
    return [base, [tip] * dim]


def _determinant(rows: list[list[Any]]) -> Any:
    if len(rows) == 1:
        return rows[0][0]
    total: Any = 0
    for n, row in enumerate(rows):
        term = row[0] * _determinant([it[1:] for it in rows[:n] + rows[n + 1 :]])
        total = total - term if n % 2 else total + term
    return total


def _clipped(vertices: list[list[Lanes]]) -> list[list[Lanes]]:
    """Give the corners of the prism, base by base, from vertices that each begin with their φ.

    Each corner has the vertices' coordinates, followed by its own in their simplex.
    """
    dim, (zero, one) = len(vertices) - 1, map(vertices[0][0].like, (0, 1))
    for i in (n for last in range(dim, 0, -1) for n in range(last)):  # sort them by φ
        a, b = vertices[i : i + 2]
        vertices[i : i + 2] = [
            [a[0].where(relation, b[0], x, y) for x, y in zip(a, b, strict=True)]
            for relation in ("<=", ">")
        ]
    phi = [it[0] for it in vertices]
    points = [
        [*it[1:], *(one if v == n + 1 else zero for n in range(dim))]
        for v, it in enumerate(vertices)
    ]

    @cache
    def corner(a: int, b: int) -> list[Lanes]:
        if a == b:
            return points[a]
        along = phi[a] / (phi[a] - phi[b])
        return [x + along * (y - x) for x, y in zip(points[a], points[b], strict=True)]

    corners = [[zero] * len(points[0])] * (2 * dim)
    for solid in range(1, dim + 2):
        own = (corner(*ends) for ends in itertools.chain(*_prism(dim, solid)))
        corners = [
            [phi[solid - 1].where("<", zero, *it) for it in zip(new, old, strict=True)]
            for new, old in zip(own, corners, strict=True)
        ]
    return corners


@intrinsic
def _clip(context: Any, axes: Any, sides: Any, queue: Any, prism: Any, sizes: Any) -> Any:
    """Fill in the `prism` of each lane's simplex, and turn its size into those of its parts.

    Part i has the first base up to its corner i, and the second from there on.
    """
    count, dim = len(axes), len(sides)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, _, queue, prism, sizes = buffers(context, builder, signature, arguments)
        given = [queue.lanes(DOUBLES * n, DOUBLES) for n in range((dim + 1) * (1 + count))]
        corners = _clipped([list(it) for it in itertools.batched(given, 1 + count)])
        for n, x in enumerate(x for corner in corners for x in corner[:count]):
            prism.set_lanes(DOUBLES * n, x + x - x.like(1))  # monomials are tamer on [−1, 1]
        size = sizes.lanes(0, DOUBLES)
        for i in range(dim):  # its first corner is the simplex's, and so the origin
            share = _determinant([it[count:] for it in corners[1 : i + 1] + corners[dim + i :]])
            sizes.set_lanes(DOUBLES * i, size * share.max(0 - share))

    return types.void(axes, sides, queue, prism, sizes), generate


@intrinsic
def _divide(context: Any, axes: Any, powers: Any, prism: Any, c: Any, table: Any) -> Any:
    """Divide a table of coefficients by 1 − v·t, for the corner c of each lane's prism."""
    shape = (len(powers),) * len(axes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, _, prism, c, table = buffers(context, builder, signature, arguments)
        corner = prism.after(c, len(shape) * DOUBLES)
        v, new = [corner.lanes(DOUBLES * i, DOUBLES) for i in range(len(shape))], {}
        for n, power in enumerate(np.ndindex(shape)):
            new[power] = table.lanes(DOUBLES * n, DOUBLES)
            for i in np.flatnonzero(power):
                new[power] += v[i] * new[*power[:i], power[i] - 1, *power[i + 1 :]]
            table.set_lanes(DOUBLES * n, new[power])

    return types.void(axes, powers, prism, c, table), generate


@intrinsic
def _add_multiple(context: Any, target: Any, source: Any, n: Any, factors: Any, i: Any) -> Any:
    """target[n] += factors[i] · source[n], in all lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source, n, factors, i = buffers(context, builder, signature, arguments)
        own, other, factor = (
            it.after(at, DOUBLES).lanes(0, DOUBLES)
            for it, at in ((target, n), (source, n), (factors, i))
        )
        target.after(n, DOUBLES).set_lanes(0, own + factor * other)

    return types.void(target, source, n, factors, i), generate


@njit(cache=True, error_model="numpy")
def _add_coefficients(
    axes: tuple[int, ...],
    powers: tuple[int, ...],
    sides: tuple[int, ...],
    sums: np.ndarray,
    places: np.ndarray,
    phi: np.ndarray,
    size: np.ndarray,
    row: np.ndarray,
) -> None:
    """Each lane goes through its own stretch of the simplices s, and empties itself as a row ends.

    The compiler knows the lengths of the tuples.
    """
    dim, count, stretch = len(sides), len(powers) ** len(axes), -(-len(row) // DOUBLES)
    queue, sizes = np.zeros((dim + 1, 1 + len(axes), DOUBLES)), np.ones((dim + 1, DOUBLES))
    prism, tables = np.zeros((2 * dim, len(axes), DOUBLES)), np.zeros((3, count, DOUBLES))
    first, second, total = tables[0], tables[1], tables[2]
    for step in range(stretch):
        for lane in range(DOUBLES):
            s = np.uint64(min(lane * stretch + step, len(row) - 1))
            sizes[0, lane] = size[s]
            for c in range(dim + 1):
                queue[c, 0, lane] = phi[s, c]
                for i in range(len(axes)):
                    queue[c, 1 + i, lane] = places[s, c, i]
        _clip(axes, sides, queue, prism, sizes)  # type: ignore[call-arg]
        tables[:2].fill(0.0)
        first[0].fill(1.0)
        for c in range(dim):
            _divide(axes, powers, prism, c, first)  # type: ignore[call-arg]
            for n in range(count):
                _add_multiple(second, first, n, sizes, c)  # type: ignore[call-arg]
            _divide(axes, powers, prism, dim + c, second)  # type: ignore[call-arg]
        for n in range(count):
            _add_multiple(total, second, n, sizes, dim)  # type: ignore[call-arg]
        for lane in range(DOUBLES):
            at = lane * stretch + step
            if at < len(row) and (
                at + 1 == len(row) or step + 1 == stretch or row[at + 1] != row[at]
            ):
                for n in range(count):
                    sums[np.uint64(row[at]), n] += total[n, lane]
                    total[n, lane] = 0.0
