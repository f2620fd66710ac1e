"""The solid parts of boundary facets on a grid, where the boundary runs through the cells."""

from functools import cached_property

import numpy as np

from fxto.cutfem.cut import Cut
from fxto.cutfem.subsimplices import Subsimplices
from fxto.mesh.subdomain import Facets


class SurfaceCut:
    """Like a `Cut` of facets, but its weights belong to the points of the cell behind each."""

    def __init__(self, cut: Cut, facets: Facets, cell_volume: np.ndarray) -> None:
        shards = facets.shards
        assert shards is not None
        owner, self.reference, self._nodes = shards.owner, cut.reference, len(cut.level_set)
        cell = facets.cell[owner]
        parents = cut.split[cell, shards.parent]
        phi = np.einsum(
            "scv,sv->sc", shards.corners, cut.level_set[cut.cells[cell[:, None], parents]]
        )
        piece = cut.piece_at[cell[:, None], parents].max(axis=1, initial=-1)
        solid = np.flatnonzero((phi < 0).any(axis=1) & (piece >= 0))
        base = len(cut.cell) + 1
        keys, row = np.unique(owner[solid] * base + piece[solid], return_inverse=True)
        # For each part: its facet, and the piece of the cell that it bounds.
        self.cell, self.piece = np.divmod(keys, base)
        self.crossed = cut.crossed[self.piece]
        self._vertices = cut.cells[cut.cell[self.piece]]
        size = shards.area[solid] / cell_volume[cell[solid]]
        values = cut.level_set[self._vertices]
        self._simplices = Subsimplices(
            cut.reference, parents[solid], shards.corners[solid], size, row, values
        )

    @cached_property
    def weights(self) -> np.ndarray:
        """(parts, points): ∫ L_q over the part, relative to the same over the whole cell."""
        return self._simplices.weights()

    def gradient(self, parts: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
        """∂J/∂φ at the nodes, from ∂J/∂w (parts, points)."""
        slopes = np.einsum("pvq,pq->pv", self._derivatives[parts], sensitivity)
        return np.bincount(self._vertices[parts].ravel(), slopes.ravel(), self._nodes)

    @cached_property
    def _derivatives(self) -> np.ndarray:
        return self._simplices.derivatives()
