"""The derivatives of a smooth solid's quadrature weights by its level set.

As φ rises by δφ, an integral over the solid loses ∫ f δφ / |∇φ| over the interface.
"""

import itertools
import operator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.cutfem.fitting import determinant, places_in_lanes, rule_in_lanes
from fxto.cutfem.marching import clipping_cases
from fxto.cutfem.moments import Simplices
from fxto.mesh.reference import Reference, reference
from fxto.runtime.lanes import DOUBLES, buffers


@dataclass(frozen=True)
class MovingInterface:
    """The facets of the interface within some simplices, ready to be integrated over."""

    cell: Reference  # that the weights belong to
    row: np.ndarray  # (facets,): of the weights
    corners: np.ndarray  # (facets, corners, 3): on the reference cell, stretched to [−1, 1]
    nodes: np.ndarray  # (facets, k): those of the element whose φ moves the facet
    rates: np.ndarray  # (facets, corners, k): the solid that each node's φ adds, near each corner

    def gradient(self, rows: np.ndarray, sensitivity: np.ndarray, nodes: int) -> np.ndarray:
        """Give ∂J/∂φ (rows, nodes of the element), from ∂J/∂w (rows, points) of some `rows`."""
        cell, count = self.cell, self.corners.shape[1]
        place = np.full(max(self.row.max(initial=0), rows.max(initial=0)) + 1, -1)
        place[rows] = np.arange(len(rows))
        polynomials = sensitivity @ _to_polynomial(cell.name, cell.degree)
        rule = rule_in_lanes(count - 1, int(cell.exponents.sum(axis=1).max()) + 1)
        lengths = (0,) * cell.dim, (0,) * (2 * cell.degree + 1), (0,) * count
        slopes, facets = np.zeros((len(rows), nodes)), (self.corners, self.nodes, self.rates)
        _integrate(*lengths, slopes, polynomials, place[self.row], *facets, rule)
        return slopes / rule[:, 0].sum()


def moving_interface(cell: Reference, simplices: Simplices) -> MovingInterface:
    """Find the interface in some simplices."""
    assert simplices.nodes is not None and simplices.mix is not None
    phi, mix = simplices.level_set, np.ascontiguousarray(simplices.mix)
    tables = clipping_cases(phi.shape[1] - 1, False)
    within, corners, rates = _facets(simplices.corners, phi, simplices.size, mix, *tables)
    return MovingInterface(cell, simplices.row[within], corners, simplices.nodes[within], rates)


@cache
def _to_polynomial(cell_type: str, degree: int) -> np.ndarray:
    """The matrix from ∂J/∂w to the integrand's coefficients, with the first axis fastest."""
    cell, count = reference(cell_type, degree), 2 * degree + 1
    vandermonde = np.prod((2 * cell.points[:, None] - 1) ** cell.exponents, axis=2)
    matrix = np.zeros((len(cell.weights), count**cell.dim))
    matrix[:, cell.exponents @ count ** np.arange(cell.dim)] = np.linalg.inv(vandermonde).T
    return matrix * (cell.weights.sum() / cell.weights)[:, None]


@njit(cache=True, error_model="numpy")
def _facets(
    places: np.ndarray,
    phi: np.ndarray,
    size: np.ndarray,
    mix: np.ndarray,
    counts: np.ndarray,
    cases: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List each facet f of each simplex s: the simplex, and its `corners` and `rates`."""
    dim, most = phi.shape[1] - 1, len(phi) * counts.max()  # pages that stay unused cost no memory
    within, corners = np.empty(most, np.int64), np.empty((most, dim, 3))
    rates, unit, n = np.empty((most, dim, mix.shape[2])), np.zeros((4, 4)), 0
    for s in range(len(phi)):
        signs, tip = 0, 0
        for c in range(dim + 1):
            signs |= (phi[s, c] < 0) << c
            tip = c if abs(phi[s, c]) > abs(phi[s, tip]) else tip
        for f in range(counts[signs]):
            for c in range(dim):
                a, b = cases[signs, f, c, 0], cases[signs, f, c, 1]
                along = phi[s, a] / (phi[s, a] - phi[s, b])
                for i in range(places.shape[2]):
                    place = places[s, a, i] + along * (places[s, b, i] - places[s, a, i])
                    corners[n, c, i] = 2 * place - 1
                for k in range(mix.shape[2]):
                    rates[n, c, k] = mix[s, a, k] + along * (mix[s, b, k] - mix[s, a, k])
                for i in range(4):
                    unit[c, i] = (1 - along) * (a == i + 1) + along * (b == i + 1)
                    unit[dim, i] = tip == i + 1
            # The cone from a vertex to a facet has the volume |facet| · |φ| / (|∇φ| · dimension).
            rate = -dim * size[s] * determinant(unit, dim) / abs(phi[s, tip])
            for c in range(dim):
                for k in range(mix.shape[2]):
                    rates[n, c, k] *= rate
            within[n] = s
            n += 1
    return within[:n], corners[:n], rates[:n]


@intrinsic
def _add_at_corners(
    context: Any, lengths: Any, rule: Any, corners: Any, polynomials: Any, at: Any, sums: Any
) -> Any:
    """Add weight · polynomial · each corner's shape function, over eight points of a facet.

    `at` has the group of points, the facet and the polynomial.
    """
    dim, powers, count = map(len, lengths)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, rule, corners, polynomials, at, sums = buffers(context, builder, signature, arguments)
        g, f, row = at
        rule, own = rule.after(g, (count + 1) * DOUBLES), polynomials.after(row, powers**dim)
        terms = [own.spread(m, DOUBLES) for m in range(powers**dim)]
        for x in places_in_lanes(rule, corners.after(f, 3 * count), count, dim):
            terms = [_horner(line, x) for line in itertools.batched(terms, powers)]
        weighted = terms[0] * rule.lanes(0, DOUBLES)
        for c in range(count):
            sums.add_to(c, (weighted * rule.lanes(DOUBLES * (1 + c), DOUBLES)).fold(operator.add))

    return types.void(lengths, rule, corners, polynomials, at, sums), generate


def _horner(coefficients: tuple[Any, ...], x: Any) -> Any:
    return coefficients[0] + x * _horner(coefficients[1:], x) if coefficients else 0


@njit(cache=True)
def _integrate(
    axes: tuple[int, ...],
    powers: tuple[int, ...],
    ends: tuple[int, ...],
    slopes: np.ndarray,
    polynomials: np.ndarray,
    row: np.ndarray,
    corners: np.ndarray,
    nodes: np.ndarray,
    rates: np.ndarray,
    rule: np.ndarray,
) -> None:
    """Integrate each facet f's polynomial against its corners c, and share that among its nodes.

    The compiler knows the lengths of the tuples.
    """
    sums, lengths = np.zeros(3), (axes, powers, ends)
    for f in range(len(row)):
        if row[f] < 0:
            continue
        for g in range(len(rule)):
            _add_at_corners(lengths, rule, corners, polynomials, (g, f, row[f]), sums)  # type: ignore[call-arg]
        for c in range(len(ends)):
            for k in range(nodes.shape[1]):
                slopes[row[f], nodes[f, k]] += sums[c] * rates[f, c, k]
            sums[c] = 0.0
