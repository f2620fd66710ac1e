"""Integration over the interface of a smooth solid, with its shape derivative.

Each flat facet of the interface has weights at the points of its cell, the means of their Lagrange
polynomials over it, and an area vector on the reference cell. Both follow the facet's corners, and
those follow φ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fxto.cutfem.fitting import simplex_rule
from fxto.cutfem.kernels import Kernel
from fxto.cutfem.marching import clip
from fxto.cutfem.moments import Simplices, clipped_weights
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Data, Patch
from fxto.cutfem.symbols import Input, Place
from fxto.mesh.reference import Reference
from fxto.runtime.chunks import chunks
from fxto.runtime.polygons import area_vectors

_NOTHING = 1e-14  # of a cell: a facet or a simplex that is smaller has no normal
_AT_A_TIME = 2000  # facets, at whose Gauss points all monomials are in memory together


class InterfaceFacets:
    """The flat facets of the interface, in reference coordinates of their cells."""

    def __init__(self, cut: NestedCut) -> None:
        self.cut, simplices = cut, cut.crossed_simplices()
        simplices = simplices[np.abs(simplices.size) > _NOTHING]
        phi, count = simplices.level_set, cut.reference.dim + 1
        whole = np.tile(np.arange(count, dtype=np.int8), (len(phi), 1, 1))
        vertices = np.arange(phi.size).reshape(phi.shape)
        facets = clip(vertices, whole, phi.ravel(), np.arange(len(phi)), solid=False)

        # Each corner lies on an edge from a solid vertex to a void one.
        at = facets.cell[:, None, None], facets.ends
        ends, values = simplices.corners[at], phi[at]
        edges, rise = ends[:, :, 1] - ends[:, :, 0], np.diff(values)
        corners = ends[:, :, 0] - values[..., :1] / rise * edges
        area = area_vectors(corners)
        kept = np.linalg.norm(area, axis=1) > _NOTHING

        assert simplices.nodes is not None and simplices.mix is not None
        rates = np.einsum("fce,fcek->fck", values[..., ::-1] * [-1, 1] / rise**2, simplices.mix[at])
        parent = facets.cell[kept]
        self._corners, self._edges = corners[kept], edges[kept]
        self._rates, self._nodes = rates[kept], simplices.nodes[parent]  # d(share of edge) / dφ
        self._outward = np.sign(np.einsum("fi,fci->f", area, edges))[kept, None]
        self._sign = np.sign(simplices.size[parent])  # an envelope's shadows take facets away
        self.piece, self.area = simplices.row[parent], self._outward * area[kept]

    @cached_property
    def weights(self) -> np.ndarray:
        """(facets, points): the mean of L_q over the facet, relative to ∫ L_q over the cell."""
        cell, rows = self.cut.reference, np.arange(len(self.piece))
        solid, size = np.full(self._corners.shape[:2], -1.0), self._sign / cell.weights.sum()
        return clipped_weights(cell, Simplices(self._corners, solid, size, rows), len(rows))

    def gradient(
        self, facets: np.ndarray, by_weights: np.ndarray, by_area: np.ndarray
    ) -> np.ndarray:
        """Give ∂J/∂φ at the owned nodes, from J's derivatives on some facets. Collective."""
        cut, corners = self.cut, self._corners[facets]
        by_corners = _through_area(corners, self._outward[facets] * by_area)
        values = self._sign[facets, None] * by_weights / cut.reference.weights
        for rows in chunks(np.arange(len(facets)), _AT_A_TIME):
            by_corners[rows] += _through_means(cut.reference, corners[rows], values[rows])
        by_nodes = np.einsum(
            "fci,fci,fck->fk", by_corners, self._edges[facets], self._rates[facets]
        )
        pieces, row = np.unique(self.piece[facets], return_inverse=True)
        slopes = np.zeros((len(pieces), len(cut.subcells.element.points)))
        np.add.at(slopes, (row[:, None], self._nodes[facets]), by_nodes)
        return cut.pull_back(pieces, slopes)


@dataclass(frozen=True, kw_only=True)
class InterfacePatch(Patch):
    """Its parts are facets of the interface. They give a form `WEIGHTS`, and areas as `NORMALS`."""

    interface: InterfaceFacets

    def moved_gradient(self, by_weights: Kernel, by_area: Kernel, data: Data) -> np.ndarray:
        """Give ∂J/∂φ at the owned nodes, from the kernels of J's two derivatives. Collective."""
        slopes = self.tensors(by_weights, data), self.tensors(by_area, data)
        return self.interface.gradient(self.part, *slopes)

    def _rows(self, wanted: Input, data: Data) -> np.ndarray:
        if wanted.place is Place.WEIGHTS:
            return self.interface.weights[self.part]
        if wanted.place is Place.NORMALS:
            return self.interface.area[self.part]
        return super()._rows(wanted, data)


def interface_patch(cells: Patch) -> InterfacePatch:
    """The interface in the cells that have an owned node."""
    subdomain, space, cut = cells.subdomain, cells.space, cells.cut
    assert isinstance(cut, NestedCut)
    interface = InterfaceFacets(cut)
    part = np.flatnonzero(subdomain.near[cut.cell[interface.piece]])
    piece = interface.piece[part]
    arrays = part, piece, cut.cell[piece], space.of_piece[piece]
    return InterfacePatch(subdomain, space, cut, *arrays, interface=interface)


def _through_area(corners: np.ndarray, by_area: np.ndarray) -> np.ndarray:
    """Carry a derivative by `area_vectors` back to the corners (facets, corners, dim)."""
    if corners.shape[2] == 2:
        return (by_area[:, ::-1] * [-1, 1])[:, None] * [[-1], [1]]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    return np.cross(by_area[:, None], opposite) / 2


def _through_means(cell: Reference, corners: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Differentiate, by the corners, each facet's mean of a polynomial that has these values."""
    powers = cell.exponents
    vandermonde = np.prod((2 * cell.points[:, None] - 1) ** powers, axis=2)
    coefficients = np.linalg.solve(vandermonde, values.T).T
    shares, weights = simplex_rule(cell.dim - 1, int(powers.sum(axis=1).max()))
    table = (2 * shares.T @ corners - 1)[..., None] ** np.arange(powers.max() + 1)
    slopes = np.empty(corners.shape)
    for axis, unit in enumerate(np.eye(cell.dim, dtype=int)):
        lowered = (powers - unit).clip(0)
        monomials = np.prod([table[:, :, i, lowered[:, i]] for i in range(cell.dim)], axis=0)
        at_points = np.einsum("fgm,fm->fg", monomials, 2 * powers[:, axis] * coefficients)
        slopes[..., axis] = at_points * weights @ shares.T / weights.sum()
    return slopes
