"""The second-order stiffness of one design on a 3D grid, without a stored matrix."""

from dataclasses import dataclass

import numpy as np

from fxto.cutfem.ghost_facets import penalized_joints
from fxto.cutfem.patch import Data
from fxto.physics.materials import Layout
from fxto.physics.system import System
from fxto.solvers.matrix_free.bricks import packed
from fxto.solvers.matrix_free.rows import Rows
from fxto.solvers.matrix_free.second_order.bricks import make_bricks
from fxto.solvers.matrix_free.second_order.penalties import Ghosts, Supports, add_dense, make_ghosts


@dataclass(frozen=True)
class Terms:
    """What a layout adds to a design's stiffness."""

    layout: Layout
    tensors: np.ndarray  # packed
    entries: list[np.ndarray]  # (blocks, 16), for the whole bricks and for the cut ones
    supported: np.ndarray  # (pieces, 27) rows
    on_supports: np.ndarray  # (pieces, 81, 81)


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

    def supports(self, support_data: Data) -> Supports:
        """Prepare this rank's part of Nitsche's terms, for one set of supports."""
        supported, owns = self.system.supported, self.system.model.subdomain.owns
        return Supports(supported[owns[supported.cell]], support_data, self.spacing)

    def terms(self, layout: Layout, supports: Supports) -> Terms:
        entries = [layout.entry[self._cell[it.order]].astype(np.uint32) for it in self._bricks]
        rows, tensors = self.row[self.system.space.of_piece[supports.piece]], layout.stiffness
        return Terms(layout, packed(tensors, np.float64), entries, rows, supports.matrices(layout))

    def apply(self, terms: Terms, x: np.ndarray) -> np.ndarray:
        """K x, both (rows, 4)."""
        y = np.zeros_like(x)
        for bricks, entry in zip(self._bricks, terms.entries, strict=True):
            bricks.add_product(terms.tensors, entry, x, y)
        self._ghosts.add_product(x, y)
        add_dense(terms.supported, terms.on_supports, x, y)
        return self.sharing.add_up(y)


def ghosts_of(system: System, spacing: np.ndarray, first_in: np.ndarray | None = None) -> Ghosts:
    """Find the ghost penalty of the held solid, on the space's unknowns. See `penalized_joints`."""
    model, subdomain = system.model, system.model.subdomain
    joint, cells, joined = penalized_joints(
        subdomain, system.cut, system.space, first_in, system.loose
    )
    order = subdomain.joints.order[joint, 0]
    depth = spacing[(order[:, 0] ^ order[:, 4]) >> 1]  # vertex 4 lies opposite to the joint
    return make_ghosts(joined, model.ghost_factor(cells), depth, float(spacing.prod()))
