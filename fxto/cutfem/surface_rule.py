"""Quadrature rules for steep functions of a smooth solid, such as a high power of its stress.

Fitted weights will not do for those: some are negative, and their points lie outside the solid.
These rules have positive weights, and their points on the interface move with it.
"""

import numpy as np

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
        by_facet = by_area[corners.facets].sum(axis=1)
        facets, by_facet = corners.facets[by_facet != 0], by_facet[by_facet != 0]
        by_corners = by_facet[:, None, None] * area_slopes(corners.local[facets])
        for column, values in zip(by_corner.T, by_corners.reshape(-1, len(nodes.T)).T, strict=True):
            column += np.bincount(facets.ravel(), values, len(column))
        edges = nodes[corners.nodes[:, 1]] - nodes[corners.nodes[:, 0]]
        by_along = np.einsum("ni,ni->n", by_corner, edges)[:, None]
        rates = corners.level_set[:, ::-1] * [-1, 1] / np.diff(corners.level_set) ** 2
        slots, count = len(nodes) * corners.piece[:, None] + corners.nodes, len(self._cut.cell)
        slopes = np.bincount(slots.ravel(), (by_along * rates).ravel(), count * len(nodes))
        return slopes.astype(float).reshape(count, len(nodes))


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
