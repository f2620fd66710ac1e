"""The rows of the tables that products without a matrix work on.

Each rank applies the pieces that it owns, and the results are added up where ranks share unknowns.
Islands are left out: nothing loads them, so they do not move.
"""

import numpy as np

from fxto.physics.system import System
from fxto.runtime.lanes import ROW
from fxto.runtime.shared import SharedRows
from fxto.runtime.tables import zeros


class Rows:
    """The unknowns that this rank owns or touches, so that ranks overlap. Collective."""

    def __init__(self, system: System, spacing: np.ndarray, *touched: np.ndarray) -> None:
        self.system, space, model = system, system.space, system.model
        used = np.zeros(len(space.node), dtype=bool)
        used[system.solid.unknowns] = True
        used[space.owned :] = False
        for unknowns in touched:
            used[unknowns] = True
        self.unknown = np.flatnonzero(used)  # (rows,): the number in the space
        self.row = (np.cumsum(used) - 1).astype(np.uint32)  # of each unknown that has one
        self.owned = int(used[: space.owned].sum())
        points = space.points[self.unknown] - model.domain.mesh.lowest_node
        self.places = np.rint(points / spacing * model.degree).astype(np.int32)  # on the lattice
        self.sharing = SharedRows(model.subdomain.comm, space.number[self.unknown], self.places)

    def from_owned(self, values: np.ndarray) -> np.ndarray:
        """Make a table of (owned unknowns, 3), or a wide one of (owned unknowns, 4, 3)."""
        table = zeros((len(self.unknown), *values.shape[1:-1], ROW), float)
        table[: self.owned, ..., :3] = values.take(self.unknown[: self.owned], axis=0)
        return self.sharing.add_up(table)

    def to_owned(self, table: np.ndarray) -> np.ndarray:
        values = np.zeros((self.system.space.owned, *table.shape[1:-1], 3))
        values[self.unknown[: self.owned]] = table[: self.owned, ..., :3]
        return values
