"""Points on the surface of a solid and within it, and the values of a field there."""

from dataclasses import dataclass

import numpy as np

from fxto.cutfem.marching import clip, crossing
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.space import Space
from fxto.runtime.chunks import in_chunks


@dataclass(frozen=True)
class Points:
    """Points of the solid."""

    piece: np.ndarray  # (n,)
    local: np.ndarray  # (n, dim): reference coordinates in the piece's cell

    def __getitem__(self, rows: np.ndarray) -> "Points":
        return Points(self.piece[rows], self.local[rows])

    def values(self, space: Space, field: np.ndarray) -> np.ndarray:
        """(n, components): interpolate a field that is given at the unknowns."""

        def at(piece: np.ndarray, local: np.ndarray) -> np.ndarray:
            return (space.element.values(local)[:, None] @ field[space.of_piece[piece]])[:, 0]

        return in_chunks(at, self.piece, self.local)

    def gradients(self, space: Space, field: np.ndarray) -> np.ndarray:
        """(n, components, dim): differentiate such a field."""

        def at(piece: np.ndarray, local: np.ndarray) -> np.ndarray:
            slopes, unknowns = space.element.gradients(local), space.of_piece[piece]
            jacobian = space.points[unknowns].swapaxes(1, 2) @ slopes
            return field[unknowns].swapaxes(1, 2) @ slopes @ np.linalg.inv(jacobian)

        return in_chunks(at, self.piece, self.local)


def sample_points(cut: NestedCut, pieces: np.ndarray) -> Points:
    """Cover some pieces and their surface with points that are at most half a cell apart.

    They are the nodes that a piece holds, and the centres of its surface's facets.
    """
    fine, nodes = cut.fine, cut.subcells.element.points
    row, node = np.nonzero(cut.holds[pieces])
    found = [(pieces[row], nodes[node])]
    subcells = cut.subcells_of(np.unique(cut.cell[pieces[cut.partial[pieces]]]))[1]

    facets = clip(fine.cells, fine.split, fine.level_set, subcells, solid=False)
    if fine.trim is not None:
        facets = facets[fine.trim.inside[facets.nodes(fine.cells)].all(axis=(1, 2))]
    ends = nodes[cut.subcells.node[facets.cell[:, None, None], facets.ends]]
    along = crossing(fine.level_set, facets.nodes(fine.cells))[..., None]
    centres = (ends[:, :, 0] + along * (ends[:, :, 1] - ends[:, :, 0])).mean(axis=1)
    found.append((cut.piece[fine.piece_of(facets)], centres))

    if fine.trim is not None:
        shards = fine.trim.shards.of(subcells)
        subcell, centres = subcells[shards.owner], shards.corners.mean(axis=1)
        piece, corners, phi = cut.within(subcell, fine.split[subcell, shards.parent])
        solid = np.sum(centres * phi, axis=1) < 0
        found.append((piece[solid], np.einsum("nv,nvi->ni", centres, nodes[corners])[solid]))
    points = Points(*map(np.concatenate, zip(*found, strict=True)))
    return points[np.isin(points.piece, pieces)]
