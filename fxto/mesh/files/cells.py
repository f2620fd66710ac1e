"""From elements as a file numbers them to checked cells in Basix's conventions."""

from collections.abc import Set
from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.formats.meshes.listing import FACET, SOLIDS, rows_of
from fxto.formats.refusals import checked_points
from fxto.mesh.files.orientation import oriented
from fxto.problem import limits


@dataclass(frozen=True)
class Body:
    """The cells of a file and the nodes that they use, with the way back to the file's numbers."""

    points: np.ndarray  # (nodes, dim)
    cells: np.ndarray  # (cells, vertices)
    tags: np.ndarray  # (nodes,): the file's number of each node, rising
    number: np.ndarray  # (listed elements,): the cell of each; an element may be listed twice

    def facets(self, listed: np.ndarray) -> np.ndarray:
        """Renumber facets. Those on a body whose cells were not saved are dropped."""
        listed = listed[_distinct(listed)[0]]
        return np.searchsorted(self.tags, listed[np.isin(listed, self.tags).all(axis=1)])


def choose_cell_type(present: Set[str]) -> str:
    """The one type among the elements of the highest dimension."""
    types = sorted(present & SOLIDS or present & {"triangle", "quadrilateral"})
    if not types:
        raise InputError(
            "has no 2D or 3D cells; mesh the body (in gmsh, also put it in a Physical Surface or "
            "Physical Volume, since only the groups are saved once there are any)"
        )
    if len(types) > 1:
        raise InputError(f"mixes cell types ({', '.join(types)}); mesh it with one type only")
    if types[0] not in FACET:
        raise InputError(f"has {types[0]} cells; mesh it with tetrahedra or hexahedra")
    return types[0]


def make_body(cell_type: str, listed: np.ndarray, tags: np.ndarray, points: np.ndarray) -> Body:
    """`listed` holds each element's vertices, as numbers among the `tags` of the file's points."""
    kept, number = _distinct(listed)
    if len(kept) > limits.MAX_CELLS:
        raise InputError(
            f"has {len(kept):,} cells, above the limit of {limits.MAX_CELLS:,}; use a coarser mesh"
        )
    used, cells = np.unique(listed[kept].ravel(), return_inverse=True)
    points = checked_points(points[rows_of(used, tags)], 3 if cell_type in SOLIDS else 2)
    return Body(points, oriented(cell_type, points, cells.reshape(len(kept), -1)), used, number)


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row with each set of nodes, in order; and each row's place among those.

    Version 2.2 of .msh lists an element once for every group that it is in.
    """
    keys = np.sort(rows, axis=1)
    order = np.lexsort(keys.T)
    new = np.ones(len(rows), bool)
    new[1:] = (np.diff(keys[order], axis=0) != 0).any(axis=1)
    first = np.empty(len(rows), np.int64)
    first[order] = order[new][np.cumsum(new) - 1]
    return np.unique(first, return_inverse=True)
