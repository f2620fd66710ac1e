"""The stiffness of one design on a 3D grid, without a stored matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxto.cutfem.ghost_facets import penalized_facets
from fxto.cutfem.patch import Data
from fxto.physics.materials import Layout
from fxto.physics.system import System
from fxto.runtime.chunks import in_chunks
from fxto.runtime.tables import zeros_like
from fxto.solvers.matrix_free.brick_penalties import BrickSupports, Ghosts
from fxto.solvers.matrix_free.bricks import make_bricks, weights_to_moments
from fxto.solvers.matrix_free.rows import Rows
from fxto.solvers.matrix_free.tensors import Tensors, solves_by_layout, tensors_of


@dataclass(frozen=True)
class LayoutTerms:
    """What one layout adds to a design's stiffness, or four in solves abreast."""

    tensors: Tensors
    supports: BrickSupports
    fluxes: list[tuple[np.ndarray, list[int]]]  # of those


class MatrixFree(Rows):
    """For first-order elements."""

    def __init__(self, system: System, spacing: np.ndarray) -> None:
        subdomain, space, cut = system.model.subdomain, system.space, system.cut
        pieces = system.solid[subdomain.owns[system.solid.cell]]
        facet, cells, joined = penalized_facets(subdomain, cut, space, subdomain.owns, system.loose)
        super().__init__(system, spacing, pieces.unknowns, joined)
        self.cell = pieces.cell.astype(np.int32)
        self.partial = cut.partial[pieces.piece]
        self._cut_pieces, self._spacing = pieces.piece[self.partial], spacing
        self.bricks = make_bricks(
            spacing, self.row[pieces.unknowns], self.partial, self.cut_moments()
        )
        self.ghosts = self._ghosts(facet, cells, joined, spacing)
        self._supported = system.supported[subdomain.owns[system.supported.cell]]

    def unknowns(self) -> np.ndarray:
        """(pieces, 8): their rows, which are stored only as the bricks have them."""
        rows, count = self.bricks.unknowns.swapaxes(1, 2).reshape(-1, 8), len(self.cell)
        unknowns = np.empty_like(rows[:count])
        unknowns[self.bricks.order.ravel()[:count]] = rows[:count]
        return unknowns

    def cut_moments(self) -> np.ndarray:
        """(partial pieces, 27)"""
        weights, matrix = self.system.cut.weights, weights_to_moments(self._spacing)
        return in_chunks(lambda pieces: weights[pieces] @ matrix, self._cut_pieces)

    def terms(self, layouts: Sequence[Layout], supports: BrickSupports) -> LayoutTerms:
        tensors = tensors_of(layouts, self.cell[self.bricks.order], np.float64)
        fluxes = [(supports.flux(it), solves) for it, solves in solves_by_layout(layouts)]
        return LayoutTerms(tensors, supports, fluxes)

    def apply(self, terms: LayoutTerms, x: np.ndarray) -> np.ndarray:
        """K x, both tables."""
        y = zeros_like(x)
        self.bricks.add_product(terms.tensors, x, y)
        self.ghosts.add_product(x, y)
        terms.supports.add_product(terms.fluxes, x, y)
        return self.sharing.add_up(y)

    def supports(self, support_data: Data) -> BrickSupports:
        """This rank's part of Nitsche's terms, for one set of supports."""
        patch, kernels = self._supported, self.system.model.kernels
        held, penalty = (support_data[name][patch.facet] for name in ("held", "penalty"))
        mass = penalty[:, None, None] * patch.tensors(kernels.surface_mass, {})
        products = patch.tensors(kernels.surface_products, {}).reshape(-1, 8, 8, 3)
        normals = self.system.model.supported.normal[patch.facet]
        rows, size = self.row[patch.unknowns], len(self.unknown)
        return BrickSupports(size, rows, patch.cell, held, normals, mass, products)

    def _ghosts(
        self, facet: np.ndarray, cells: np.ndarray, joined: np.ndarray, spacing: np.ndarray
    ) -> Ghosts:
        model = self.system.model
        # Both cells have the facet as their facet 0, so vertices 4 to 7 lie opposite to it.
        unknowns = self.row.take(
            joined.take([4, 5, 6, 7, 0, 1, 2, 3, 12, 13, 14, 15], axis=1)
        ).reshape(-1, 3, 4)
        order = model.subdomain.interior.order(facet)[:, 0]
        depth = spacing[(order[:, 0] ^ order[:, 4]) >> 1]
        factor = model.ghost_factor(cells) * spacing.prod() ** (4 / 3) / (36 * depth**3)
        return Ghosts(unknowns, factor)
