"""The second-order stiffness of one design on a 3D grid, without a stored matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxto.cutfem.ghost_facets import penalized_facets
from fxto.cutfem.patch import Data
from fxto.physics.materials import Layout
from fxto.physics.system import System
from fxto.runtime.tables import zeros_like
from fxto.solvers.matrix_free.rows import Rows
from fxto.solvers.matrix_free.second_order.bricks import Bricks, make_bricks
from fxto.solvers.matrix_free.second_order.penalties import Ghosts, Supports, add_dense, make_ghosts
from fxto.solvers.matrix_free.tensors import Tensors, solves_by_layout, tensors_of


@dataclass(frozen=True)
class Terms:
    """A design's stiffness with one layout, or with four in solves abreast, in one precision."""

    bricks: list[Bricks]  # the whole ones, and the cut ones
    tensors: list[Tensors]
    ghosts: Ghosts
    supported: np.ndarray  # (pieces, 27) rows
    on_supports: list[tuple[np.ndarray, list[int]]]  # (pieces, 81, 81), and the solves with them


class Stiffness(Rows):
    """For second-order elements."""

    def __init__(self, system: System, spacing: np.ndarray) -> None:
        subdomain, cut, self.spacing = system.model.subdomain, system.cut, spacing
        pieces = system.solid[subdomain.owns[system.solid.cell]]
        ghosts = ghosts_of(system, spacing, subdomain.owns)
        super().__init__(system, spacing, pieces.unknowns, ghosts.unknowns)
        self._ghosts = Ghosts(self.row[ghosts.unknowns], ghosts.factors)
        self._cell, rows, partial = (
            pieces.cell,
            self.row[pieces.unknowns],
            cut.partial[pieces.piece],
        )
        self._bricks = [
            make_bricks(spacing, rows, np.flatnonzero(~partial), None),
            make_bricks(spacing, rows, np.flatnonzero(partial), cut.weights[pieces.piece[partial]]),
        ]
        self._single: list[Bricks] = []

    def supports(self, support_data: Data) -> Supports:
        """Prepare this rank's part of Nitsche's terms, for one set of supports."""
        supported, owns = self.system.supported, self.system.model.subdomain.owns
        return Supports(supported[owns[supported.cell]], support_data, self.spacing)

    def terms(self, layouts: Sequence[Layout], supports: Supports) -> Terms:
        tensors = [tensors_of(layouts, self._cell[it.order], np.float64) for it in self._bricks]
        rows = self.row[self.system.space.of_piece[supports.piece]]
        matrices = [(supports.matrices(it), solves) for it, solves in solves_by_layout(layouts)]
        return Terms(self._bricks, tensors, self._ghosts, rows, matrices)

    def in_single(self, terms: Terms, length: float, modulus: float) -> Terms:
        """Give them in single precision, and in multiples of length · modulus."""

        def scaled(values: np.ndarray, unit: float = length * modulus) -> np.ndarray:
            return (values / unit).astype(np.float32)

        self._single = self._single or [it.in_single(length) for it in self._bricks]
        tensors = [Tensors(scaled(it.table, modulus), it.entry) for it in terms.tensors]
        ghosts = Ghosts(terms.ghosts.unknowns, scaled(terms.ghosts.factors))
        matrices = [(scaled(it), solves) for it, solves in terms.on_supports]
        return Terms(self._single, tensors, ghosts, terms.supported, matrices)

    def apply(self, terms: Terms, x: np.ndarray) -> np.ndarray:
        """K x, both tables."""
        return self.add_product(terms, x, zeros_like(x))

    def add_product(self, terms: Terms, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """y += K x"""
        y[self.sharing.copies] = 0  # so that the ranks' sum has it once
        for bricks, tensors in zip(terms.bricks, terms.tensors, strict=True):
            bricks.add_product(tensors, x, y)
        terms.ghosts.add_product(x, y)
        for matrices, solves in terms.on_supports:
            add_dense(terms.supported, matrices, solves, x, y)
        return self.sharing.add_up(y)


def ghosts_of(system: System, spacing: np.ndarray, first_in: np.ndarray | None = None) -> Ghosts:
    """Find the ghost penalty of the held solid, on the space's unknowns. See `penalized_facets`."""
    model, subdomain = system.model, system.model.subdomain
    facet, cells, joined = penalized_facets(
        subdomain, system.cut, system.space, first_in, system.loose
    )
    order = subdomain.interior.order(facet)[:, 0]
    depth = spacing[(order[:, 0] ^ order[:, 4]) >> 1]  # vertex 4 lies opposite to the facet
    return make_ghosts(joined, model.ghost_factor(cells), depth, float(spacing.prod()))
