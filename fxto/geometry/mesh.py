"""A whole background mesh, as plain arrays."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Mesh:
    """First-order cells of one type. Every point belongs to a cell.

    Vertices follow Basix: those of a quadrilateral or hexahedron are in tensor order (x runs
    fastest), not counter-clockwise.
    """

    cell_type: str  # triangle, quadrilateral, tetrahedron or hexahedron
    points: np.ndarray  # (nodes, dim) float64
    cells: np.ndarray  # (cells, vertices) int64
    cell_groups: dict[str, np.ndarray] = field(default_factory=dict)  # name → cell numbers
    facet_groups: dict[str, np.ndarray] = field(default_factory=dict)  # name → (facets, nodes)

    @property
    def dim(self) -> int:
        return self.points.shape[1]
