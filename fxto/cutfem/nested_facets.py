"""The solid parts of boundary facets, for a cut that is made on sub-cells."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from fxto.cutfem.marching import edge_zeros
from fxto.cutfem.moments import Simplices, clipped_weights
from fxto.cutfem.moving import MovingInterface, moving_interface
from fxto.cutfem.nested_cut import NestedCut
from fxto.mesh.reference import shape_values
from fxto.mesh.subdomain import Facets
from fxto.runtime.chunks import spans


class NestedFacetCut:
    """Like a `SurfaceCut`. Unless it is on a grid, its weights belong to the facet's own points."""

    def __init__(self, cut: NestedCut, facets: Facets) -> None:
        on_grid = facets.shards is not None
        self.reference = cut.reference if on_grid else cut.reference.facet
        piece, simplices = (_shards if on_grid else _faces)(cut, facets)
        solid, base = (simplices.level_set < 0).any(axis=1) & (piece >= 0), len(cut.cell) + 1
        keys, row = np.unique(simplices.row[solid] * base + piece[solid], return_inverse=True)
        # For each part: its facet, and the piece of the cell that it bounds.
        self.cell, self.piece = np.divmod(keys, base)
        self.crossed = cut.crossed[self.piece]
        simplices = replace(simplices[solid], row=row)
        self.weights = clipped_weights(self.reference, simplices, len(keys))
        self._whole, self._cut = cut, simplices[(simplices.level_set >= 0).any(axis=1)]

    def gradient(self, parts: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
        """∂J/∂φ at the owned nodes, from ∂J/∂w (parts, points) on some parts. Collective."""
        nodes = len(self._whole.subcells.element.points)
        slopes = self._moving.gradient(parts, sensitivity, nodes)
        return self._whole.pull_back(self.piece[parts], slopes)

    @cached_property
    def _moving(self) -> MovingInterface:
        return moving_interface(self.reference, self._cut)


def interface_edges(cut: NestedCut, facets: Facets) -> tuple[np.ndarray, np.ndarray]:
    """Find where the interface meets some facets: each edge's facet, and its ends (n, 2, dim).

    In 2D an edge is a point.
    """
    subdomain, on_grid = cut.subcells.subdomain, facets.shards is not None
    simplices = (_shards if on_grid else _faces)(cut, facets)[1]
    facet, (row, zeros) = simplices.row, edge_zeros(simplices.corners, simplices.level_set)
    shares = shape_values(subdomain.reference if on_grid else subdomain.reference.facet, zeros)
    places = np.einsum("nv,nvi->ni", shares, subdomain.points[facets.nodes[facet[row]]])
    each = subdomain.dim - 1
    return facet[row[::each]], np.stack([places[::each], places[each - 1 :: each]], axis=1)


def _shards(cut: NestedCut, facets: Facets) -> tuple[np.ndarray, Simplices]:
    """List the sub-cells' shards on the facets, with their pieces. Their rows are the facets."""
    subcells, trim = cut.subcells, cut.fine.trim
    assert trim and subcells.triangle is not None and facets.triangle is not None
    children = cut.subcells_of(np.unique(facets.cell))[1]
    shards, triangle = trim.shards.of(children), subcells.triangle[trim.shards.rows_of(children)]
    subcell, base = children[shards.owner], int(subcells.triangle.max(initial=0)) + 1
    keys, wanted = subcells.parent[subcell] * base + triangle, facets.cell * base + facets.triangle
    order = np.argsort(keys)  # a facet may be listed more than once
    ends = np.column_stack([np.searchsorted(keys, wanted, s, order) for s in ("left", "right")])
    facet, row = spans(ends.ravel(), 2 * np.arange(len(wanted)))
    row = order[row]
    subcell, corners = subcell[row], shards.corners[row]
    piece, nodes, phi = cut.within(subcell, subcells.split[subcell, shards.parent[row]])
    size = shards.area[row] / subcells.subdomain.cell_volume[facets.cell[facet]]
    places = corners @ subcells.element.points[nodes]
    phi = np.einsum("ncv,nv->nc", corners, phi)
    return piece, Simplices(places, phi, size, facet, nodes, corners)


def _faces(cut: NestedCut, facets: Facets) -> tuple[np.ndarray, Simplices]:
    """List the same for those faces of the sub-cells' simplices that lie in the facets."""
    element, cell = cut.subcells.element, cut.reference
    facet, subcell = cut.subcells_of(facets.cell)
    split = cut.subcells.split[subcell]
    count = split.shape[1]
    piece, nodes, phi = cut.within(subcell.repeat(count), split.reshape(-1, cell.dim + 1))
    facet = facet.repeat(count)
    turned = element.reordered(facets.order).argsort(axis=1)[facet[:, None], nodes]
    on_facet = np.isin(turned, element.on_facet)
    on_facet &= (is_face := on_facet.sum(axis=1) == cell.dim)[:, None]
    places = element.from_vertices[:, cell.facets[0]] @ cell.facet.vertices
    corners = places[turned[on_facet].reshape(-1, cell.dim)]
    size = np.abs(np.linalg.det(np.diff(corners, axis=1)))
    size /= math.factorial(cell.dim - 1) * cell.facet.weights.sum()
    phi, nodes = (it[on_facet].reshape(-1, cell.dim) for it in (phi, nodes))
    mix = np.broadcast_to(np.eye(cell.dim), (len(phi), cell.dim, cell.dim))
    return piece[is_face], Simplices(corners, phi, size, facet[is_face], nodes, mix)
