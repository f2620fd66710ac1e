"""How an envelope trims the cells of a grid: its surface, cut up cell by cell."""

from dataclasses import dataclass, replace

import numpy as np

from fxto.runtime.chunks import spans


@dataclass(frozen=True)
class Shards:
    """Simplices of the envelope's surface, each within one simplex of a cell's split.

    They are sorted by their owners, which are cells or boundary facets.
    """

    start: np.ndarray  # (owners + 1,): where each owner's shards begin
    parent: np.ndarray  # (shards,) int8: which simplex of the split
    corners: np.ndarray  # (shards, dim, dim + 1): barycentric in that simplex
    area: np.ndarray  # (shards,)
    sign: np.ndarray  # (shards,) int8: +1 if the parent's first vertex lies on the void side

    def of(self, owners: np.ndarray) -> "Shards":
        """The shards of some owners, in that order."""
        start = np.append(0, np.cumsum(self.start[owners + 1] - self.start[owners]))
        rows = self.rows_of(owners)
        if len(rows) == len(self.area) and (np.diff(rows) == 1).all():  # they need no copy
            return replace(self, start=start)
        return Shards(
            start, self.parent[rows], self.corners[rows], self.area[rows], self.sign[rows]
        )

    def rows_of(self, owners: np.ndarray) -> np.ndarray:
        """The numbers of those shards."""
        return spans(self.start, owners)[1]

    @property
    def owner(self) -> np.ndarray:
        """(shards,)"""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def cones(self) -> tuple[np.ndarray, np.ndarray]:
        """Simplices (2 · shards, dim + 1, dim + 1) and their signed shares of their parents.

        Seen from the parent's first vertex, each shard casts a shadow in which solid and void are
        swapped. A shadow is the cone to the parent's far face, less the cone to the shard. So the
        solid is the sum of these cones, plus the whole parent if its first vertex is solid.
        """
        count, dim = self.corners.shape[:2]
        cones = np.zeros((2, count, dim + 1, dim + 1))
        cones[:, :, 0, 0] = 1
        cones[0, :, 1:] = self.corners
        away = self.corners[:, :, 1:]
        cones[1, :, 1:, 1:] = away / away.sum(axis=2, keepdims=True)
        shares = np.abs(np.linalg.det(cones[:, :, 1:, 1:])) * self.sign * np.array([[-1], [1]])
        return cones.reshape(-1, dim + 1, dim + 1), shares.ravel()


@dataclass(frozen=True, eq=False)
class Trim:
    """The envelope, as the cells of a grid or of one rank's share of it see it."""

    inside: np.ndarray  # (nodes,) bool
    shards: Shards  # by cell
    neighbours: np.ndarray  # (cells, facets): the cell across each facet, or -1

    @property
    def trimmed(self) -> np.ndarray:
        """(cells,) bool: the envelope's surface runs through the cell."""
        return np.diff(self.shards.start) > 0

    def of(self, cells: np.ndarray, nodes: np.ndarray) -> "Trim":
        """The same for some cells and their nodes, renumbered in that order."""
        local = np.full(len(self.neighbours) + 1, -1, np.int32)
        local[cells] = np.arange(len(cells))
        return Trim(self.inside[nodes], self.shards.of(cells), local[self.neighbours[cells]])
