"""Quadrature rules for steep functions of a smooth solid, such as a high power of its stress.

Fitted weights will not do for those: some are negative, and their points lie outside the solid.
These rules have positive weights, and their points on the interface move with it.
"""

import numpy as np
from numba import njit

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.samples import Points, fixed_points, joined
from fxto.runtime.polygons import area_vectors

_FADING = 0.25  # cells: a fixed point loses its weight as φ rises through this last stretch


class InterfaceRule:
    """The `points` on the interface of some pieces. Their `weights` take it as one cell deep."""

    def __init__(self, cut: NestedCut, pieces: np.ndarray) -> None:
        subdomain, self._cut, corners = cut.subcells.subdomain, cut, cut.interface
        self._counts = corners.inside & np.isin(corners.piece, pieces)
        self.points = Points(corners.piece, corners.local)[self._counts]
        self._shares = subdomain.cell_volume[cut.cell[self.points.piece]] / subdomain.dim
        self.weights = self._shares * corners.area[self._counts]

    def gradient(self, by_weight: np.ndarray, by_place: np.ndarray) -> np.ndarray:
        """Give ∂J/∂φ at the owned nodes, from those by the weights and by the points. Collective.

        The second are by reference coordinates (points, dim).
        """
        slopes = self.in_pieces(by_weight, by_place)
        pieces = np.flatnonzero(slopes.any(axis=1))
        return self._cut.pull_back(pieces, slopes[pieces])

    def in_pieces(self, by_weight: np.ndarray, by_place: np.ndarray) -> np.ndarray:
        """(pieces, nodes of the element): the same, by φ at the nodes of each piece."""
        corners, nodes = self._cut.interface, self._cut.subcells.element.points
        by_area, by_corner = np.zeros(len(corners.piece)), np.zeros(corners.local.shape)
        by_area[self._counts], by_corner[self._counts] = by_weight * self._shares, by_place
        _add_area_slopes(by_corner, corners.facets, corners.local, by_area)
        slopes = np.zeros((len(self._cut.cell), len(nodes)))
        _add_along_edges(slopes, corners.piece, corners.nodes, corners.level_set, nodes, by_corner)
        return slopes


class SurfaceRule:
    """An `InterfaceRule`, with fixed points for the inside and for the domain's faces."""

    def __init__(self, cut: NestedCut, pieces: np.ndarray) -> None:
        subdomain, element = cut.subcells.subdomain, cut.subcells.element
        assert cut.level_set.in_cells is not None
        self._cut, self._moving = cut, InterfaceRule(cut, pieces)
        self._fixed = fixed_points(cut, pieces)
        cell, self._shapes = cut.cell[self._fixed.piece], element.values(self._fixed.local)
        self._reach = _FADING * subdomain.cell_size[cell]
        self._depth = -np.sum(self._shapes * cut.level_set.in_cells[cell], axis=1) / self._reach
        self._shares = subdomain.cell_volume[cell] / len(element.points)
        self.points = joined([self._moving.points, self._fixed])
        self.weights = np.append(self._moving.weights, self._shares * self._depth.clip(0, 1))

    def gradient(self, by_weight: np.ndarray, by_place: np.ndarray) -> np.ndarray:
        """As for an `InterfaceRule`. Collective."""
        moving, fades = len(self._moving.weights), (self._depth > 0) & (self._depth < 1)
        slopes = self._moving.in_pieces(by_weight[:moving], by_place[:moving])
        by_phi = -(by_weight[moving:] * self._shares / self._reach)[fades]
        np.add.at(slopes, self._fixed.piece[fades], by_phi[:, None] * self._shapes[fades])
        pieces = np.flatnonzero(slopes.any(axis=1))
        return self._cut.pull_back(pieces, slopes[pieces])


def area_slopes(corners: np.ndarray) -> np.ndarray:
    """Differentiate the areas of facets by their corners (facets, corners, dim)."""
    normal = area_vectors(corners)
    normal /= np.linalg.norm(normal, axis=1, keepdims=True) + 1e-300
    if corners.shape[2] == 2:
        return (normal[:, ::-1] * [-1, 1])[:, None] * [[-1], [1]]
    return np.cross(normal[:, None], np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)) / 2


@njit(cache=True, error_model="numpy")
def _add_area_slopes(
    by_corner: np.ndarray, facets: np.ndarray, local: np.ndarray, by_area: np.ndarray
) -> None:
    """Each corner counts the area of its facets f, which grows along the height on the far side."""
    dim = local.shape[1]
    height = np.empty(dim)
    for f in range(len(facets)):
        factor = 0.0
        for c in range(dim):
            factor += by_area[facets[f, c]]
        for c in range(dim if factor else 0):
            own, a, b = facets[f, c], facets[f, c - 1], facets[f, c + 1 - dim]
            base, along, square = 1e-300, 0.0, 1e-300
            for i in range(dim):
                base += (local[b, i] - local[a, i]) ** 2
                along += (local[own, i] - local[a, i]) * (local[b, i] - local[a, i])
            for i in range(dim):
                height[i] = local[own, i] - local[a, i] - along / base * (local[b, i] - local[a, i])
                square += height[i] ** 2
            rate = factor / np.sqrt(square) if dim == 2 else factor * np.sqrt(base / square) / 2
            for i in range(dim):
                by_corner[own, i] += rate * height[i]


@njit(cache=True, error_model="numpy")
def _add_along_edges(
    slopes: np.ndarray,
    piece: np.ndarray,
    ends: np.ndarray,
    phi: np.ndarray,
    nodes: np.ndarray,
    by_corner: np.ndarray,
) -> None:
    """Each corner n moves along its edge, as φ changes at the two ends."""
    for n in range(len(piece)):
        a, b, rate = ends[n, 0], ends[n, 1], 0.0
        for i in range(nodes.shape[1]):
            rate += by_corner[n, i] * (nodes[b, i] - nodes[a, i])
        rate /= (phi[n, 1] - phi[n, 0]) ** 2
        slopes[piece[n], a] -= rate * phi[n, 1]
        slopes[piece[n], b] += rate * phi[n, 0]
