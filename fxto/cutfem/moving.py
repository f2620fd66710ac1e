"""The derivatives of a smooth solid's quadrature weights by its level set.

As φ rises by δφ, an integral over the solid loses ∫ f δφ / |∇φ| over the interface.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from fxto.cutfem.fitting import simplex_rule
from fxto.cutfem.marching import clip, crossing
from fxto.cutfem.moments import Simplices
from fxto.mesh.distance import in_3d
from fxto.mesh.reference import Reference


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
        cell, count = self.cell, 2 * self.cell.degree + 1
        place = np.full(max(self.row.max(initial=0), rows.max(initial=0)) + 1, -1)
        place[rows] = np.arange(len(rows))
        vandermonde = np.prod((2 * cell.points[:, None] - 1) ** cell.exponents, axis=2)
        integrands = np.zeros((len(rows), *[count] * cell.dim, *[1] * (3 - cell.dim)))
        values = sensitivity * cell.weights.sum() / cell.weights
        integrands[:, *in_3d(cell.exponents).astype(int).T] = values @ np.linalg.inv(vandermonde).T

        dim = self.corners.shape[1] - 1
        points, weights = simplex_rule(dim, int(cell.exponents.sum(axis=1).max()) + 1)
        slopes, rule = np.zeros((len(rows), nodes)), (points, weights / weights.sum())
        _integrate(slopes, integrands, place[self.row], self.corners, self.nodes, self.rates, *rule)
        return slopes


def moving_interface(cell: Reference, simplices: Simplices) -> MovingInterface:
    """Find the interface in some simplices."""
    phi, count = simplices.level_set, simplices.level_set.shape[1]
    vertices, unit = np.arange(phi.size).reshape(phi.shape), np.eye(count)
    whole = np.tile(np.arange(count, dtype=np.int8), (len(phi), 1, 1))
    facets = clip(vertices, whole, phi.ravel(), np.arange(len(phi)), solid=False)
    along, within = crossing(phi.ravel(), facets.nodes(vertices))[..., None], simplices[facets.cell]
    corners = (1 - along) * unit[facets.ends[..., 0]] + along * unit[facets.ends[..., 1]]

    # The cone from a vertex to a facet has the volume |facet| · |φ| / (|∇φ| · dimension).
    depth = np.abs(within.level_set)
    cones = np.concatenate([corners, unit[depth.argmax(axis=1), None]], axis=1)
    rate = -(count - 1) * within.size * np.abs(np.linalg.det(cones)) / depth.max(axis=1)
    places, rates = in_3d(2 * corners @ within.corners - 1), rate[:, None, None] * corners
    assert within.nodes is not None and within.mix is not None
    return MovingInterface(cell, within.row, places, within.nodes, rates @ within.mix)


@njit(cache=True, fastmath=True)
def _integrate(
    slopes: np.ndarray,
    integrands: np.ndarray,
    row: np.ndarray,
    corners: np.ndarray,
    nodes: np.ndarray,
    rates: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Evaluate each facet f's polynomial at its Gauss points g, and share it among corners c."""
    for f in np.flatnonzero(row >= 0):
        coefficients = integrands[row[f]]
        for g in range(len(weights)):
            x = y = z = value = 0.0
            for c in range(len(points)):
                x += points[c, g] * corners[f, c, 0]
                y += points[c, g] * corners[f, c, 1]
                z += points[c, g] * corners[f, c, 2]
            for i in range(coefficients.shape[0] - 1, -1, -1):
                on_plane = 0.0
                for j in range(coefficients.shape[1] - 1, -1, -1):
                    on_line = 0.0
                    for k in range(coefficients.shape[2] - 1, -1, -1):
                        on_line = on_line * z + coefficients[i, j, k]
                    on_plane = on_plane * y + on_line
                value = value * x + on_plane
            for c in range(len(points)):
                for n in range(nodes.shape[1]):
                    slopes[row[f], nodes[f, n]] += (
                        weights[g] * value * points[c, g] * rates[f, c, n]
                    )
