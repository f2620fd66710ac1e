"""Where the ghost penalty acts: between connected pieces, of which at least one is frail."""

import numpy as np
from numba import njit

from fxto.cutfem.cut import Cut
from fxto.cutfem.space import Space
from fxto.mesh.subdomain import Subdomain

_STURDY = 0.75  # a cell that only the envelope trims, to no less than this, needs no ghost penalty


def penalized_joints(
    subdomain: Subdomain,
    cut: Cut,
    space: Space,
    first_in: np.ndarray | None = None,
    left_out: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair of pieces its joint, its cells (n, 2), and its unknowns (n, 2 · vertices).

    With a mask of cells, only the joints whose first cell is among them. A mask of pieces
    may be `left_out`.
    """
    joints, on_facet = subdomain.joints, subdomain.reference.facets[0]
    frail = cut.crossed.copy()
    if cut.trim is not None:
        frail |= cut.fraction < _STURDY
    if left_out is not None:
        frail &= ~left_out
    has_frail = np.zeros(len(subdomain.cells), dtype=bool)
    has_frail[cut.cell[frail]] = True
    first, second = joints.cells.T
    wanted = has_frail[first] | has_frail[second]
    rows = np.flatnonzero(wanted if first_in is None else wanted & first_in[first])
    arrays = (joints.cells, joints.order, on_facet, cut.piece_at, frail, space.of_piece)
    joint, unknowns = _joined(rows, *arrays)
    return joint, joints.cells[joint], unknowns


@njit(cache=True)
def _joined(
    wanted: np.ndarray,
    cells: np.ndarray,
    order: np.ndarray,
    on_facet: np.ndarray,
    piece_at: np.ndarray,
    frail: np.ndarray,
    of_piece: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of pieces a, b that share a solid vertex on a joint j, at least one of them frail.

    Returns the joint of each pair, and the unknowns of both pieces in the joint's vertex order.
    """
    found = np.empty((2 * len(wanted), 3), np.int64)
    n = 0
    for j in wanted:
        first = n
        for v in on_facet:
            a, b = piece_at[cells[j, 0], order[j, 0, v]], piece_at[cells[j, 1], order[j, 1, v]]
            new = a >= 0 and b >= 0 and (frail[a] or frail[b])
            for w in on_facet:  # on a grid, the vertex may lie in a gap of the envelope
                new = new and of_piece[a, order[j, 0, w]] == of_piece[b, order[j, 1, w]]
            for earlier in range(first, n):
                new &= found[earlier, 0] != a or found[earlier, 1] != b
            if new:
                found[n, 0], found[n, 1], found[n, 2] = a, b, j
                n += 1
    vertices = order.shape[2]
    unknowns = np.empty((n, 2 * vertices), np.int32)
    for i, side, v in np.ndindex(n, 2, vertices):
        unknowns[i, side * vertices + v] = of_piece[found[i, side], order[found[i, 2], side, v]]
    return found[:n, 2].copy(), unknowns
